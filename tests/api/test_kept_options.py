"""`backend`, `workers` and `progress` hold for all of a call's work, from reading its inputs on."""

from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import pytest

from gpuconv import (
    SparseTensor,
    convolve,
    convolve_all,
    convolve_batch,
    convolve_nd,
    convolve_pieces,
    correlate,
    correlogram,
    power,
    sumset,
)
from gpuconv.algorithms.events import lags
from gpuconv.backends import numpy as numpy_backend
from gpuconv.backends import wrapper
from gpuconv.dispatch.progress import Progress

from ..differential.events import counted_lags

RNG = np.random.default_rng(0)
VECTOR = {int(i): 1.5 for i in RNG.integers(0, 10**9, 100)}
IMAGE = RNG.random((9, 9)).astype(np.float32)


def points(ndim, reach, value=3):
    return {tuple(point): value for point in RNG.integers(-reach, reach, (8, ndim)).tolist()}


CALLS = {
    "convolve": lambda **options: convolve(VECTOR, VECTOR, **options),
    "pieces": lambda **options: list(convolve_pieces(VECTOR, VECTOR, **options)),
    "correlate": lambda **options: correlate(VECTOR, IMAGE[0], **options),
    "batch": lambda **options: convolve_batch([VECTOR, {0: 1.0}], VECTOR, **options),
    "power": lambda **options: power({0: Fraction(1, 3), 5: 1}, 5, **options),
    "chain": lambda **options: convolve_all([points(30, 5), points(30, 5)], [2, 1], **options),
    "sumset": lambda **options: sumset(VECTOR.keys(), [5, 1], **options),
    "correlogram": lambda **options: correlogram(IMAGE, bins=[0, 1], **options),
    "image": lambda **options: convolve_nd(IMAGE, IMAGE[:3, :3], "same", **options),
    "truncated": lambda **options: convolve_nd(points(3, 5), points(3, 5), degree=0, **options),
    "hashed": lambda **options: convolve_nd(points(30, 5), points(30, 5), **options),
    "wrapped": lambda **options: convolve_nd(points(3, 2**60), points(3, 2**60), **options),
    "wrapped floats": lambda **options: convolve_nd(points(3, 2**60, 0.5), points(3, 2**60), **options),
}


@contextmanager
def watching_backends(monkeypatch):
    """Yields the name and the threads of every backend that is made, on a machine of eight cores."""
    monkeypatch.setattr(numpy_backend, "usable_cpus", lambda: 8)
    made = set()
    token = wrapper.set(lambda backend: made.add((backend.name, backend.workers)) or backend)
    try:
        yield made
    finally:
        wrapper.reset(token)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(("backend", "workers"), [("numpy", 3), ("cpu", 1)])
def test_no_step_takes_another_backend_or_more_threads(name, backend, workers, monkeypatch):
    CALLS[name]()  # the first call tries which backends can run
    with watching_backends(monkeypatch) as made:
        CALLS[name](backend=backend, workers=workers)
        assert made == {(backend, workers)}
        CALLS[name](seed=1)
        assert ("cpu", 8) in made


def test_nor_does_the_work_that_a_tensor_leaves_for_later(monkeypatch):
    a, b = (SparseTensor.from_dict(points(30, 5)) for _ in "ab")
    result, launchers = convolve_nd(a, b, backend="numpy", workers=1), set()
    launch = numpy_backend.NumpyBackend.launch

    def watching(self, kernel, *arguments):
        launchers.add((kernel.name, self.workers))
        launch(self, kernel, *arguments)

    monkeypatch.setattr(numpy_backend.NumpyBackend, "launch", watching)
    assert result.coords.shape == (30, 64)
    assert ("find_witnesses", 1) in launchers


@pytest.fixture
def steps(monkeypatch):
    """The shares by which the bar moves."""
    shares = []
    monkeypatch.setattr(Progress, "advance", lambda _, share: share and shares.append(share))
    return shares


@pytest.mark.parametrize("reach", [3, 400], ids=["by pairs", "by edges"])
@pytest.mark.parametrize("origin", [0, 2**64], ids=["in a word", "in bands"])
def test_the_bar_of_a_correlogram_moves(backend, reach, origin, steps, monkeypatch):
    monkeypatch.setattr(lags, "_NANOSECONDS_PER_STEP", 150)
    a, b = RNG.integers(0, 2000, (2, 120)).tolist()
    trains, edges = [a, [x + origin for x in b]], [reach * x for x in range(-2, 3)]
    found = correlogram(trains, bins=edges, backend=backend, progress=True)
    assert found.tolist() == [[counted_lags(x, None if x is y else y, edges) for y in trains] for x in trains]
    assert len(steps) > 3 and sum(steps) == pytest.approx(1)


@pytest.mark.parametrize("exponent", [2, 3])
def test_so_does_that_of_fractions_that_go_pair_by_pair(exponent, steps):
    a = {int(i): Fraction(1, int(i) ** 4 + 1) for i in RNG.integers(0, 10**9, 12)}
    power(a, exponent, progress=True)
    assert len(steps) > 10 and sum(steps) == pytest.approx(1)
