"""A share of the differential run, the identities of convolution, and the validator's own sharpness."""

import random
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

from gpuconv import SparseVector, convolve, power

from ..differential.cases import make_case, run_case, validate_case
from ..differential.draw import draw_case, validated_result
from ..differential.exact import Exact, added, integer_product
from ..differential.validate import (
    OutsideBound,
    WrongResult,
    validate_floats,
    validate_integers,
    validate_power,
)
from ..oracle import METHODS, product


@pytest.mark.parametrize("seed", range(400))
def test_random_case(seed):
    case = draw_case(seed)
    assert validated_result(case) is not None or case.may_be_refused


def test_the_command():
    command = [sys.executable, "-m", "tests.differential", "--cases", "8", "--seed", "5", "--jobs", "1"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True)
    assert "8 cases from seed 5" in done.stdout
    assert "wrong results: 0" in done.stdout


def _random_terms(rng, count=25, span=3000):
    return {rng.randint(-span, span): rng.randint(-(2**70), 2**70) for _ in range(count)}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("host", "count"), [("numpy", 5), ("cpu", 16)])
def test_identities(host, count, method):
    rng = random.Random(method)
    a, b, c = (_random_terms(rng, count, 300) for _ in range(3))

    def times(x, y):
        return convolve(x, y, method=method, backend=host, seed=rng.getrandbits(32)).to_dict()

    def mapped(terms, stride, shift):
        return {stride * index + shift: value for index, value in terms.items()}

    ab = times(a, b)
    assert times(b, a) == ab
    assert times(a, added(b, c)) == added(ab, times(a, c))
    assert times(ab, c) == times(a, times(b, c))
    assert times(a, {0: 1}) == a
    assert times(mapped(a, 1, 2**60), mapped(b, 1, -17)) == mapped(ab, 1, 2**60 - 17)
    assert times(mapped(a, -(10**9), 0), mapped(b, -(10**9), 0)) == mapped(ab, -(10**9), 0)
    assert sum(ab.values()) == sum(a.values()) * sum(b.values())


@pytest.mark.parametrize("method", METHODS)
def test_floats_agree_with_scipy(method):
    rng = np.random.default_rng(1)
    a, b = rng.standard_normal(300), rng.standard_normal(70) + 1j * rng.standard_normal(70)
    result = convolve(a, b, method=method, backend="cpu")
    expected = scipy.signal.convolve(a, b, method="direct")
    assert np.abs(result.to_dense() - expected).max() <= result.report.error_bound + 1e-13


def test_the_two_oracles_agree():
    rng = random.Random(2)
    a, b = _random_terms(rng, 60), _random_terms(rng, 60, 2**61)
    assert integer_product(a, b) == product(a, b)


def test_the_validator_notices_faults():
    good = convolve([0.5, 0.25], [1.0, 1.0], backend="cpu")
    truth = Exact.of([0.5, 0.75, 0.25])
    validate_floats(good, truth, 1)
    for error, wrong, options in [
        (OutsideBound, Exact.of([0.5, 0.75 + 1e-14, 0.25]), {}),
        (OutsideBound, Exact.of([0.5, 0.75 + 1e-14j, 0.25]), {}),
        (OutsideBound, Exact.of([0.5, 0.75, 0.25, 1e-14]), {}),
        (OutsideBound, Exact.of([0.5, 0.75, 0.25, 1e-100]), {"rtol": 0.1}),
        (OutsideBound, truth, {"atol": 1e-17}),
        (WrongResult, Exact.of([0.5, 0.75]), {}),
        (WrongResult, Exact.of([0.5, 0.75, 0.25, 0.125]), {"threshold": 0.125}),
        (WrongResult, truth, {"threshold": 0.3}),
    ]:
        with pytest.raises(error):
            validate_floats(good, wrong, 1, **options)
    with pytest.raises(WrongResult):
        validate_integers(SparseVector([0], [2**70]), {0: 2**70 + 1})
    case = make_case(random.Random(0), 0, "convolve")
    with pytest.raises(WrongResult):
        validate_case(replace(case, length=-1), run_case(case))


def test_a_chain_that_barely_misses_atol_under_a_threshold_makes_a_strict_pass():
    base = [0.1, 0.7, 0.2]
    peak = power(base, 30).values.max()
    for step in range(60):
        accuracy = {"atol": 1e-13 * 1.07**step, "rtol": 1e-3, "threshold": 0.9 * peak}
        validate_power(power(base, 30, method="fft", **accuracy), dict(enumerate(base)), 30, **accuracy)
