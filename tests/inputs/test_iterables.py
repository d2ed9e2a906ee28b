"""Ranges and iterators that stand for more entries than memory holds."""

import itertools

import numpy as np
import pytest

import gpuconv
from gpuconv.backends.numpy import NumpyBackend

USES = {
    "set": lambda x: gpuconv.sumset(x, [0, 1]),
    "train": lambda x: gpuconv.correlogram(x, bins=[0, 1]),
    "powers": lambda x: gpuconv.convolve_all([[1]], x),
    "operand": lambda x: gpuconv.convolve(x, [1]),
    "operand under a limit": lambda x: gpuconv.convolve(x, [1], memory_limit=1 << 26),
    "base": lambda x: gpuconv.power(x, 2),
    "row": lambda x: gpuconv.convolve_batch([x], [1]),
    "row of a matrix": lambda x: gpuconv.convolve_nd([x], [[1]]),
    "bins": lambda x: gpuconv.correlogram([1], bins=x),
    "indices": lambda x: gpuconv.SparseVector(x, 1),
    "coordinates": lambda x: gpuconv.SparseTensor([x], 1),
}


@pytest.mark.parametrize("name", USES)
@pytest.mark.parametrize("given", [range(10**12), range(10**30, 0, -7)], ids=["long", "beyond len"])
def test_a_range_too_long_to_list_is_refused_with_its_size(name, given):
    with pytest.raises(MemoryError, match=r"listing the .* entries of .* needs [\d,]+ bytes"):
        USES[name](given)


@pytest.mark.parametrize("start", [5, -(2**62) + 1, 2**63 - 70_000, 10**30])
@pytest.mark.parametrize("step", [1, -3])
def test_a_long_range_has_the_entries_of_its_list(start, step):
    given = range(start, start + 70_000 * step, step)
    assert gpuconv.convolve(given, [1]).to_dense().tolist() == list(given)


def test_a_long_range_as_a_set_and_as_edges():
    assert np.array_equal(gpuconv.sumset(range(0, 200_000, 2), [0, 1]), np.arange(200_000))
    assert np.flatnonzero(gpuconv.correlogram([7, 90_000], [0], bins=range(100_000))).tolist() == [7, 90_000]


@pytest.mark.parametrize(
    "use", [USES["set"], USES["train"], USES["powers"], gpuconv.convolve_all, gpuconv.SparseBatch]
)
def test_an_endless_iterator_is_refused_before_memory_is_full(use, monkeypatch):
    monkeypatch.setattr(NumpyBackend, "free_memory", lambda _: 40 << 20)
    with pytest.raises(MemoryError, match="beyond its first 1,048,576 entries"):
        use(itertools.count())
