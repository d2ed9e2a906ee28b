"""A corrupted result never gets past the final check."""

import logging

import numpy as np
import pytest

from gpuconv import RecoveryError, convolve, power, sumset
from gpuconv.algorithms.methods import METHODS as IMPLEMENTATIONS
from gpuconv.algorithms.planned.parts import ATTEMPTS
from gpuconv.backends.host_convolver import HostConvolver
from gpuconv.ops.terms import Terms

from ..differential.validate import validate_product
from ..oracle import METHODS, product

A = {0: 3, 1: -1, 40: 2**70, 900: 4}
B = {0: 2, 3: 5, 77: -(2**65)}


def _add(indices, values, amount):
    number = int.from_bytes(values[1].tobytes(), "little", signed=True) + amount
    values[1] = np.frombuffer(number.to_bytes(values[1].nbytes, "little", signed=True), np.uint64)
    return indices, values


def _move(indices, values):
    indices[-2] += 1
    return indices, values


FAULTS = {
    "a value off by one": lambda i, v: _add(i, v, 1),
    "a value off by a multiple of well-known primes": lambda i, v: _add(i, v, (2**61 - 1) * (2**31 - 1)),
    "a value off by a whole word": lambda i, v: _add(i, v, 2**64),
    "a term lost": lambda i, v: (i[1:], v[1:]),
    "all terms lost": lambda i, v: (i[:0], v[:0]),
    "a term moved": _move,
    "values exchanged": lambda i, v: (i, v[::-1]),
    "terms out of order": lambda i, v: (i[::-1], v[::-1]),
    "a spurious term beyond the span": lambda i, v: (np.append(i, 2**50), np.concatenate([v, v[:1]])),
}


@pytest.fixture
def corrupt(monkeypatch, planned):
    """Spoils the first `times` results of a method. Returns a list that grows with each call."""

    def install(method, fault, times):
        honest, calls = IMPLEMENTATIONS[method], []

        def faulty(run, problem, schedule):
            terms = honest(run, problem, schedule)
            calls.append(schedule)
            if len(calls) > times:
                return terms
            spoiled = fault(*(run.backend.download(array).copy() for array in terms))
            return Terms(*(run.backend.upload(np.ascontiguousarray(array)) for array in spoiled))

        monkeypatch.setitem(IMPLEMENTATIONS, method, faulty)
        return calls

    return install


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_attempt_is_repeated(corrupt, fault, method):
    corrupt(method, FAULTS[fault], 1)
    result = convolve(A, B, method=method, backend="cpu", seed=1)
    assert result.to_dict() == product(A, B)
    assert result.report.retries == 1


def test_every_backend_checks(corrupt, backend):
    corrupt("direct", FAULTS["a value off by one"], 1)
    result = convolve(A, B, method="direct", backend=backend)
    assert (result.to_dict(), result.report.retries) == (product(A, B), 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_a_lasting_fault_ends_in_recovery_error(corrupt, host, method):
    calls = corrupt(method, FAULTS["a term moved"], 10**9)
    with pytest.raises(RecoveryError, match=f"(?s){method}.*final check.*Try"):
        convolve(A, B, method=method, backend=host, seed=2)
    assert len(calls) == ATTEMPTS


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{"window": (1, 950)}, {"modulus": 2**80}, {"threshold": 4}])
def test_options_do_not_switch_the_check_off(corrupt, method, options):
    corrupt(method, FAULTS["a value off by one"], 10**9)
    with pytest.raises(RecoveryError):
        convolve(A, B, method=method, backend="cpu", **options)


@pytest.mark.parametrize("call", [lambda **k: power(A, 3, **k), lambda **k: sumset(list(A), list(B), **k)])
def test_functions_built_on_convolve_are_checked(corrupt, call):
    corrupt("peel", FAULTS["a term lost"], 10**9)
    with pytest.raises(RecoveryError):
        call(method="peel", backend="cpu")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("window", [None, (1, 4)])
def test_floats_are_checked(corrupt, method, window):
    a, b = [0.1, -0.7, 2.5], [1.5, 1 / 3, 2.0]
    corrupt(method, FAULTS["a term lost"], 1)
    result = convolve(a, b, method=method, backend="cpu", window=window, workers=1, delta=1e-20)
    assert result.report.retries == 1
    low, high = window or (0, 5)
    assert result.values == pytest.approx(np.convolve(a, b)[low:high], abs=1e-11)


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_a_nan_in_a_result_is_caught(corrupt, method):
    corrupt(method, lambda i, v: (i, v * np.nan), 1)
    a, b = [0.1, -0.7, 2.5], [1.5, 1 / 3]
    result = convolve(a, b, method=method, backend="numpy")
    validate_product(result, a, b)
    assert result.report.retries == 1


@pytest.mark.parametrize("method", ["median", "iterative", "peel", "fft"])
@pytest.mark.parametrize("damage", [lambda planes: planes * 2, lambda planes: planes + 1000.25 + 1000.25j])
def test_a_faulty_fft_never_gives_a_wrong_answer(monkeypatch, planned, method, damage):
    honest = HostConvolver.convolve

    def faulty(self, points, *arguments):
        honest(self, points, *arguments)
        points[:] = damage(points)

    monkeypatch.setattr(HostConvolver, "convolve", faulty)
    with pytest.raises(RecoveryError):
        convolve(A, B, method=method, backend="cpu", seed=3)


def test_a_retry_is_logged_and_draws_fresh_primes(corrupt, caplog):
    corrupt("iterative", FAULTS["a term lost"], 1)
    with caplog.at_level(logging.INFO, "gpuconv"):
        report = convolve(A, B, method="iterative", backend="cpu", seed=4).report
    assert any("retry" in message and "final check" in message for message in caplog.messages)
    assert len(set(report.primes)) == report.levels > 1
