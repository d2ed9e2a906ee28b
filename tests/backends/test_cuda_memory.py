"""cuFFT plans, memory budgets, and running out of memory."""

import itertools
import random
import threading
from functools import partial

import numpy as np
import pytest

from gpuconv import SparseVector, convolve, correlate, power, sumset
from gpuconv.backends import cuda_plans, make_backend

from ..oracle import METHODS, product
from ..simulator.allocators import foreign_allocator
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


def test_the_plan_cache_keeps_the_most_recent(simulator):
    backend = make_backend("cuda")
    with backend.session():
        for length in range(1, 2 * cuda_plans.MOST_PLANS):
            transform(backend, 1, 4096)
            transform(backend, 1, length)
            assert simulator.plans <= cuda_plans.MOST_PLANS
    assert simulator.plans == cuda_plans.MOST_PLANS
    assert [event.name for event in simulator.logged("plan")].count("1 x 4096") == 1


@pytest.mark.parametrize("step", [1, -1])
def test_dozens_of_shapes_share_work_areas_and_are_planned_once_for_all_streams(simulator, step):
    shapes = [(batch, length) for batch in range(1, 9) for length in range(512, 1024, 64)][::step]
    for _ in range(2):
        with simulator.cupy.cuda.Stream():
            backend = make_backend("cuda")
            for shape in shapes:
                transform(backend, *shape)
    assert len(simulator.logged("plan")) == len(shapes) == 64
    assert simulator.pools[0].used < 4 * 16 * 8 * 960
    assert not simulator.logged("wait")


def test_the_plan_cache_is_bounded_in_bytes(simulator, monkeypatch):
    monkeypatch.setattr(cuda_plans, "MOST_PLAN_BYTES", 16 * 2560)
    backend, kept = make_backend("cuda"), []
    for length in (512, 256, 640, 1000, 1280, 4096):
        with backend.session():
            transform(backend, 1, length)
        kept.append((simulator.plans, simulator.pools[0].used // 16))
    assert kept == [(1, 512), (2, 512), (3, 512 + 1024), (4, 512 + 1024), (1, 1280), (0, 0)]


def test_a_thread_that_ends_waits_before_its_plans_go(simulator):
    thread = threading.Thread(target=lambda: transform(make_backend("cuda"), 1, 64))
    thread.start()
    thread.join()
    assert (simulator.plans, len(simulator.logged("wait")), simulator.faults) == (0, 1, [])


MIB = 1 << 20


@pytest.mark.parametrize("kind", ["MemoryPool", "MemoryAsyncPool"])
def test_the_pool_in_use_is_the_one_that_is_asked_and_emptied(simulator, kind):
    cupy, backend = simulator.cupy, make_backend("cuda")
    simulator.pools[0].capacity, simulator.pools[0].limit = 16 * MIB, MIB
    pool = getattr(cupy.cuda, kind)()
    with cupy.cuda.using_allocator(pool.malloc):
        held = cupy.empty(2 * MIB, np.uint8)
        cupy.empty(12 * MIB, np.uint8)
        assert backend.free_memory() == 16 * MIB - held.nbytes
        pool.set_limit(8 * MIB)
        assert backend.free_memory() == 6 * MIB
        fail(simulator, "launch", lambda: CUDADriverError(2))
        with pytest.raises(MemoryError, match="GPU 0"):
            convolve(A, B, backend="cuda")
        assert pool.free_bytes() == 0


@pytest.mark.parametrize(("reserved", "used", "found"), [(8, 0, 56), (64, 0, 32), (62, 50, 8), (62, 61, 2)])
def test_what_another_library_s_allocator_holds_counts_as_free(simulator, reserved, used, found):
    simulator.pools[0].capacity = 64 * MIB
    with simulator.cupy.cuda.using_allocator(foreign_allocator(simulator, reserved * MIB)):
        held = simulator.cupy.empty(used * MIB, np.uint8)
        assert make_backend("cuda").free_memory() == found * MIB
        del held


def test_a_product_runs_while_another_library_s_allocator_holds_the_whole_device(simulator):
    simulator.pools[0].capacity = 64 * MIB
    with simulator.cupy.cuda.using_allocator(foreign_allocator(simulator, 64 * MIB)):
        assert convolve(A, B, method="peel", backend="cuda").to_dict() == product(A, B)


@pytest.mark.parametrize("bound", ["capacity", "limit"])
def test_work_is_sized_to_the_free_memory(simulator, bound):
    rng, pool = random.Random(1), simulator.pools[0]
    a, b = ({rng.randrange(1 << 40): rng.randrange(1, 99) for _ in range(50)} for _ in range(2))
    convolve(a, b, method="median", backend="cuda", seed=1)
    setattr(pool, bound, pool.peak * 3 // 4)
    cuda_plans.kept.by_device.clear()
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
def test_any_failed_allocation_is_a_clear_error_that_holds_no_memory(simulator, planned, name):
    up, pool = simulator.cupy.asarray, simulator.pools[0]
    x, y = (SparseVector(up(list(terms)), up(list(terms.values()))) for terms in (A, B))
    call, expected = CALLS[name]
    call(x, y)
    simulator.events.clear()
    call(x, y)
    count = len(simulator.logged("allocate"))
    cuda_plans.kept.by_device.clear()
    before = pool.used
    for first in range(0, count, max(count // 12, 1)):
        fail(simulator, "allocate", lambda: OutOfMemoryError(1, 1), lambda number, at=first: number >= at)
        with pytest.raises(MemoryError, match=r"GPU 0 ran out of memory.*memory_limit") as caught:
            call(x, y)
        assert caught.type is MemoryError
        assert simulator.plans == 0
        assert pool.used - before <= 12 * 1024  # what is as small as the operands may remain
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
        ("allocate", lambda: type("OutOfMemoryError", (RuntimeError,), {})("as from PyTorch's allocator")),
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


@pytest.mark.parametrize(
    ("kind", "error"), [("fft", CuFFTError(5)), ("fft", CuFFTError(6)), ("launch", CUDADriverError(700))]
)
def test_other_failures_are_not_taken_for_lack_of_memory(simulator, kind, error):
    fail(simulator, kind, lambda: error)
    with pytest.raises(type(error)):
        convolve(A, B, method="fft", backend="cuda")
