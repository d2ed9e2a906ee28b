"""cuFFT plans, memory budgets, and running out of memory."""

import itertools
import random
from functools import partial

import numpy as np
import pytest

from gpuconv import SparseVector, convolve, correlate, power, sumset
from gpuconv.backends import cuda, make_backend

from ..oracle import METHODS, product
from ..simulator.machine import CUDADriverError, CUDARuntimeError, CuFFTError, OutOfMemoryError

A, B = {0: 3, 17: -1, 400: 2, 901: 7}, {5: 1, 6: 4, 333: -2}


def fail(gpus, kind, error, when=lambda number: True):
    """Raise at those events of this kind whose number, from 0, is chosen."""
    numbers = itertools.count()

    def before(event):
        if event.kind == kind and when(next(numbers)):
            raise error()

    gpus.before = before


def heal(gpus):
    gpus.before = lambda event: None


def transform(backend, batch, length):
    backend.fft(backend.zeros((batch, length), np.complex128), inverse=False)


def test_transforms_are_unscaled_and_by_row(cupy):
    backend = make_backend("cuda")
    rows = np.random.default_rng(1).normal(size=(3, 60)).view(np.complex128)
    matrix = np.exp(-2j * np.pi * np.outer(range(30), range(30)) / 30)
    with backend.session():
        spectra = backend.fft(backend.upload(rows), inverse=False)
        np.testing.assert_allclose(backend.download(spectra), rows @ matrix, atol=1e-11)
        np.testing.assert_allclose(
            backend.download(backend.fft(spectra, inverse=True)), 30 * rows, atol=1e-11
        )


@pytest.mark.parametrize("method", ["fft", "peel", "median"])
def test_a_repeated_call_makes_no_plan_and_loads_no_kernel(simulator, method):
    convolve(A, B, method=method, backend="cuda", seed=1)
    assert simulator.logged("plan")
    simulator.events.clear()
    assert convolve(A, B, method=method, backend="cuda", seed=1).to_dict() == product(A, B)
    assert simulator.logged("fft")
    assert not simulator.logged("plan", "load")


def test_the_plan_cache_keeps_the_most_recent_few(simulator):
    backend = make_backend("cuda")
    with backend.session():
        for length in range(1, 3 * cuda.MOST_PLANS):
            transform(backend, 1, 4096)
            transform(backend, 1, length)
            assert simulator.plans <= cuda.MOST_PLANS + 1
    assert simulator.plans == cuda.MOST_PLANS
    assert [event.name for event in simulator.logged("plan")].count("1 x 4096") == 1


def test_the_plan_cache_is_bounded_in_bytes(simulator, monkeypatch):
    monkeypatch.setattr(cuda, "MOST_PLAN_BYTES", 40_000)
    backend, kept = make_backend("cuda"), []
    for length in (1000, 1024, 1080, 4096):
        with backend.session():
            transform(backend, 1, length)
        kept.append(simulator.pools[0].used // 16)
    assert kept == [1000, 1000 + 1024, 1024 + 1080, 0]


@pytest.mark.parametrize("bound", ["capacity", "limit"])
def test_work_is_sized_to_the_free_memory(simulator, bound):
    rng, pool = random.Random(1), simulator.pools[0]
    a, b = ({rng.randrange(1 << 40): rng.randrange(1, 99) for _ in range(25)} for _ in range(2))
    convolve(a, b, method="median", backend="cuda", seed=1)
    setattr(pool, bound, pool.peak * 3 // 4)
    cuda._plans.cache.clear()
    pool.held = 0
    assert convolve(a, b, method="median", backend="cuda", seed=1).to_dict() == product(a, b)


CALLS = {
    **{method: (partial(convolve, method=method, seed=1), product(A, B)) for method in METHODS},
    "correlate": (partial(correlate, seed=1), product(A, {-j: y for j, y in B.items()})),
    "power": (lambda x, y: power(x, 3, seed=1), product(product(A, A), A)),
    "sumset": (
        lambda x, y: SparseVector(*[sumset(x.indices, y.indices, seed=1)] * 2),
        {index: index for index in product(A, B)},
    ),
    "vector": (lambda x, y: SparseVector(y.values, y.indices), {value: j for j, value in B.items()}),
    "dense": (lambda x, y: convolve(x, y.to_dense()[::-1], seed=1), product(A, {333 - j: B[j] for j in B})),
}


@pytest.mark.parametrize("name", CALLS)
def test_any_failed_allocation_is_a_clear_error_that_holds_no_memory(simulator, name):
    up, pool = simulator.cupy.asarray, simulator.pools[0]
    x, y = (SparseVector(up(list(terms)), up(list(terms.values()))) for terms in (A, B))
    call, expected = CALLS[name]
    call(x, y)
    simulator.events.clear()
    assert call(x, y).to_dict() == expected
    count = len(simulator.logged("allocate"))
    cuda._plans.cache.clear()
    before = pool.used
    for first in range(0, count, max(count // 12, 1)):
        fail(simulator, "allocate", lambda: OutOfMemoryError(1, 1), lambda number, at=first: number >= at)
        with pytest.raises(MemoryError, match=r"GPU 0 ran out of memory.*memory_limit") as caught:
            call(x, y)
        assert caught.type is MemoryError
        assert simulator.plans == 0
        assert pool.used - before <= 8 * 1024  # what is as small as the operands may remain
        del caught
    heal(simulator)
    assert call(x, y).to_dict() == expected


@pytest.mark.parametrize(
    ("kind", "error"),
    [
        ("plan", lambda: CuFFTError(2)),
        ("plan", lambda: CuFFTError(5)),
        ("fft", lambda: CuFFTError(2)),
        ("launch", lambda: CUDADriverError(2)),
        ("load", lambda: CUDADriverError(2)),
        ("upload", lambda: CUDARuntimeError(2)),
        ("routine", lambda: MemoryError("std::bad_alloc")),
    ],
)
def test_every_library_s_way_of_running_out_is_a_memory_error(simulator, kind, error):
    fail(simulator, kind, error)
    with pytest.raises(MemoryError, match="GPU 0"):
        convolve(A, B, method="peel", backend="cuda")
    heal(simulator)
    assert convolve(A, B, method="peel", backend="cuda").to_dict() == product(A, B)


def test_planning_is_tried_again_once_the_pool_has_given_memory_back(simulator):
    backend, pool = make_backend("cuda"), simulator.pools[0]
    backend.empty(1 << 20, np.uint8)
    fail(simulator, "plan", lambda: CuFFTError(5), lambda _: pool.held > pool.used)
    assert convolve(A, B, method="fft", backend="cuda").to_dict() == product(A, B)


@pytest.mark.parametrize(("kind", "error"), [("fft", CuFFTError(6)), ("launch", CUDADriverError(700))])
def test_other_failures_are_not_taken_for_lack_of_memory(simulator, kind, error):
    fail(simulator, kind, lambda: error)
    with pytest.raises(type(error)):
        convolve(A, B, method="fft", backend="cuda")
