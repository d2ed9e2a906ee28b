"""SparseVector."""

import copy
import itertools
import math
import pickle
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from gpuconv import SparseVector, convolve

STORED = Path(__file__).parents[1] / "data" / "format1.pickle"
VALUES = [[3, -4], [2**100, -1], [0.5, 1e-300], [1j, 2.5], np.float32([0.1, 2]), np.complex64([1j, 3])]


@pytest.mark.parametrize("count", [6, 5000])
def test_it_sorts_sums_and_drops_zeros(count):
    rng = random.Random(count)
    indices = [rng.randint(-count // 6, count // 6) for _ in range(count)]
    values = [rng.choice([0, 1, -1, 2**63 - 1, -(2**63)]) for _ in range(count)]
    sums = Counter()
    for index, value in zip(indices, values, strict=True):
        sums[index] += value
    vector = SparseVector(indices, np.array(values))
    assert list(vector.to_dict().items()) == sorted(item for item in sums.items() if item[1])
    assert (vector.indices.dtype, vector.nnz) == (np.int64, len(vector.to_dict()))


def test_duplicate_floats_are_summed_exactly():
    for values in itertools.permutations([1e300, 0.1, -1e300, 5e-324]):
        assert SparseVector([7] * 4, values).to_dict() == {7: 0.1}
    values = np.random.default_rng(1).standard_normal(3000) * 10.0 ** np.arange(-150, 150, 0.1)
    assert SparseVector(np.zeros(3000, int), values).to_dict() == {0: math.fsum(values)}
    assert SparseVector([1, 1, 2, 2], [1 + 1j, -1 + 1j, 1j, -1j]).to_dict() == {1: 2j}
    assert SparseVector([1, 1], [0.0, -0.0]).nnz == 0
    with pytest.raises(ValueError, match="overflows float32"):
        SparseVector([1, 1], np.float32([3e38, 3e38]))


def test_duplicate_integers_do_not_wrap():
    assert SparseVector([0, 0], np.int8([127, 127])).to_dict() == {0: 254}
    assert SparseVector([0, 0], [True, True]).to_dict() == {0: 2}
    assert SparseVector([0, 0], [2**80, 1 - 2**80]).values.dtype == np.int64


@pytest.mark.parametrize("count", [3, 300])
@pytest.mark.parametrize("dtype", [np.int64, np.float64, np.complex128])
def test_it_neither_changes_nor_aliases(count, dtype):
    for indices in np.arange(count), np.arange(count)[::-1].copy():
        values, original = np.ones(count, dtype), indices.copy()
        vector = SparseVector(indices, values)
        result = convolve(values, [1])
        assert (indices == original).all() and indices.flags.writeable and values.flags.writeable
        indices[:], values[:] = 0, 5
        vector.to_dense()[:] = 9
        vector.to_scipy().data[:] = 9
        assert vector.to_dict() == dict.fromkeys(range(count), 1)
        assert result.to_dict() == pytest.approx(vector.to_dict())


@pytest.mark.parametrize("values", VALUES)
def test_it_is_read_only(values):
    vector = SparseVector([1, 3], values)
    for array in vector.indices, vector.values:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        vector.length = 9


@pytest.mark.parametrize("values", VALUES)
def test_conversions(values):
    x, y = np.asarray(values).tolist()
    vector = SparseVector([1, 3], values, 5)
    assert vector.to_dense().tolist() == np.asarray(vector).tolist() == [0, x, 0, y, 0]
    assert vector.to_dense().dtype == vector.values.dtype == np.asarray(values).dtype
    assert SparseVector([1, 3], values).to_dense().tolist() == [0, x, 0, y]
    assert [(type(i), type(v)) for i, v in vector.to_dict().items()] == [(int, type(x))] * 2
    assert np.asarray(vector, complex).dtype == complex
    assert vector.to_host() is vector
    assert vector.report is None


def test_empty_vectors():
    assert SparseVector([], []).to_dense().shape == (0,)
    assert SparseVector([], [], 2).to_dense().tolist() == [0, 0]
    assert SparseVector([], np.zeros(0, np.float32)).values.dtype == np.float32
    assert SparseVector([], np.zeros(0, np.uint64)).values.dtype == np.int64


def test_negative_indices_have_no_dense_form():
    for convert in SparseVector.to_dense, SparseVector.to_scipy, np.asarray:
        with pytest.raises(ValueError, match="negative index -1"):
            convert(SparseVector([-1, 2], [1, 1]))


def test_equality():
    vector = SparseVector([1, 3], [2, 5], 4)
    assert vector == SparseVector([3, 1], [5.0, 2.0], 4) == SparseVector([1, 3], [2 + 0j, 5])
    assert vector == SparseVector([1, 3], [2, 5])
    for other in SparseVector([1, 3], [2, 5], 9), SparseVector([1, 2], [2, 5]), SparseVector([1, 3], [2, 6]):
        assert vector != other
    with pytest.warns(UserWarning, match="to_dense"):
        assert vector != {1: 2, 3: 5}
    assert SparseVector([0], [2**53 + 1]) != SparseVector([0], [2.0**53])
    assert SparseVector([0], [2**64 + 1]) != SparseVector([0], [1])
    assert SparseVector([0], [2**80]) == SparseVector([0], [2.0**80])


def test_repr_is_short():
    assert repr(SparseVector([1], [2], 3)) == "SparseVector({1: 2}, nnz=1, dtype=int64, length=3)"
    assert len(repr(SparseVector(range(10**4), [10**5000] * 10**4))) < 200


@pytest.mark.parametrize("values", VALUES)
def test_pickling_and_copying(values):
    vector = convolve(SparseVector([1, 3], values, 5), [True], method="peel")
    for twin in *(pickle.loads(pickle.dumps(vector, protocol)) for protocol in (2, 5)), copy.deepcopy(vector):
        assert twin == vector
        assert (twin.length, twin.values.dtype, twin.report) == (5, vector.values.dtype, vector.report)
        assert not twin.indices.flags.writeable
        assert convolve(twin, [2], backend="cpu") == convolve(vector, [2], backend="cpu")


def test_a_stored_pickle_of_format_1_loads():
    wide, narrow, result = pickle.loads(STORED.read_bytes())
    assert (wide.to_dict(), wide.length, wide.report) == ({-5: -(2**100), 2**61: 3}, None, None)
    assert (narrow.to_dict(), narrow.values.dtype, narrow.length) == ({2: 0.5 - 2j}, np.complex64, 4)
    assert (result.to_dict(), result.length) == ({0: 3, 1: 10, 2: 8}, 3)
    assert (result.report.method, result.report.backend, result.report.error_bound) == ("peel", "numpy", 0)


def test_a_later_format_is_refused():
    state = SparseVector([0], [1]).__getstate__() | {"format": 3}
    with pytest.raises(ValueError, match="format 3; upgrade"):
        SparseVector.__new__(SparseVector).__setstate__(state)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([0, 1], [1]), ValueError, "indices and values differ in size: 2 and 1"),
        (([3], [1], 3), ValueError, "index 3 lies outside .*length=3"),
        (([-1], [1], 3), ValueError, "index -1 lies outside"),
        (([0], [1], -1), ValueError, "length must be at least 0"),
        (([0], [1], 2.5), TypeError, "length must be an integer"),
        (([0.5], [1]), ValueError, "indices must be integers"),
        ((np.float32([2**25]), [1]), ValueError, "may have been rounded"),
        ((np.uint64([2**63]), [1]), ValueError, r"2\*\*62"),
        (([1j], [1]), TypeError, "indices must be integers"),
        (([[0]], [1]), ValueError, "indices must be 1-D"),
        (([4, 9], [1, math.nan]), ValueError, "values has NaN at index 9"),
        (([4, 4], [math.inf, -math.inf]), ValueError, "values has infinity at index 4"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        SparseVector(*arguments)
