"""How often a call makes the device work, and the host wait. The simulator's events are the count."""

import numpy as np
import pytest

from bench.inputs import lattice
from gpuconv import SparseVector, convolve
from gpuconv.backends.cpu import CpuBackend
from gpuconv.backends.kernel import KERNELS

# Operations and waits. A prime under which the lattice collides in bulk can cost a further level.
GOALS = {"peel": (100, 15), "median": (60, 12), "iterative": (80, 12), "direct": (40, 6)}
# Kernels of a line or two, which compile faster than a file of their own would.
SLIGHT = {
    "change_pitch", "count_kept", "count_up", "gather_rows", "map_indices", "random_weights", "scatter_rows",
    "search_indices", "sum_pair_indices",
}  # fmt: skip


@pytest.fixture
def gpus(simulator):
    simulator.pools[0].capacity = 24 << 30
    return simulator


def operands(seed):
    return lattice(np.random.default_rng(seed), (600, 600), 12)


def counted(gpus, *arguments, **options):
    gpus.events.clear()
    result = convolve(*arguments, backend="cuda", **options)
    return result, len(gpus.logged("launch", "routine", "fft")), len(gpus.logged("wait"))


@pytest.mark.parametrize("method", GOALS)
def test_a_lattice_takes_few_operations_and_waits(gpus, method):
    for seed in range(2 if method == "median" else 6):
        a, b = operands(seed)
        expected = convolve(a, b, backend="cpu").to_dict()
        if seed % 2:
            a, b = (SparseVector(*map(gpus.cupy.asarray, (x.indices, x.values))) for x in (a, b))
        result, operations, waits = counted(gpus, a, b, method=method, seed=seed)
        assert operations <= GOALS[method][0] and waits <= GOALS[method][1], (seed, operations, waits)
        assert result.to_dict() == expected


@pytest.mark.parametrize("method", ["fft", "direct"])
def test_dense_floats_take_six_waits(gpus, method, planned):
    """The kernel for rows that need no plan takes fewer."""
    a, b = np.random.default_rng(1).normal(size=(2, 2000))
    result, operations, waits = counted(gpus, a, b, method=method)
    assert operations <= 40 and waits <= 6
    assert abs(result.to_dense() - np.convolve(a, b)).max() <= result.report.error_bound


@pytest.mark.parametrize("method", ["peel", "iterative", "median"])
def test_calls_that_draw_new_primes_transform_the_same_few_shapes(monkeypatch, method):
    """A shape is a cuFFT plan. They do not depend on the backend, so the quickest one stands in."""
    transform, shapes, primes, planning = CpuBackend.fft, set(), set(), []

    def logged(backend, planes, inverse):
        shapes.add(planes.shape)
        return transform(backend, planes, inverse)

    monkeypatch.setattr(CpuBackend, "fft", logged)
    monkeypatch.setattr(CpuBackend, "convolve_in_cache", None)
    a, b = lattice(np.random.default_rng(0), (60, 60), 5) if method == "median" else operands(0)
    for seed in range(30):
        known = len(shapes)
        primes.add(convolve(a, b, method=method, backend="cpu", seed=seed).report.primes)
        planning.append(len(shapes) > known)
    assert len(primes) > 25
    assert planning[0] and sum(planning[5:]) <= 2


@pytest.mark.parametrize("method", ["peel", "direct"])
def test_a_first_call_compiles_little_that_it_does_not_launch(gpus, method):
    counted(gpus, *operands(0), method=method, seed=0)
    launched = {event.name for event in gpus.logged("launch")}
    files = {KERNELS[name].source for name in launched}
    idle = {name for name, kernel in KERNELS.items() if kernel.source in files} - launched
    assert len(files) > 5
    assert idle <= SLIGHT
