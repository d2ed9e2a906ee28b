"""SparseBatch."""

import math
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from gpuconv import SparseBatch, SparseVector, convolve_batch

STORED = Path(__file__).parents[1] / "data" / "batch1.pickle"
ROWS = [{5: 2, 1: -3}, [], [0, 7, 0], SparseVector([2], [4], 9)]


def test_its_parts():
    batch = SparseBatch(iter(ROWS))
    assert (len(batch), batch.report) == (4, None)
    assert (batch.indptr.tolist(), batch.indices.tolist()) == ([0, 2, 2, 3, 4], [1, 5, 1, 2])
    assert batch.values.tolist() == [-3, 2, 7, 4] and batch.values.dtype == np.int64
    assert [row.to_dict() for row in batch] == [{1: -3, 5: 2}, {}, {1: 7}, {2: 4}]
    assert [row.length for row in batch] == [None, 0, 3, 9] and batch[-1] == batch[np.int8(3)] == ROWS[3]
    assert repr(batch) == "SparseBatch(rows=4, nnz=4, dtype=int64)"
    for number, error in (4, IndexError), (-5, IndexError), (0.5, TypeError), (slice(2), TypeError):
        with pytest.raises(error):
            batch[number]


def test_dense_and_scipy_forms():
    batch, expected = SparseBatch(ROWS), np.zeros((4, 9), int)
    expected[[0, 0, 2, 3], [1, 5, 1, 2]] = -3, 2, 7, 4
    assert np.array_equal(batch.to_dense(), expected)
    assert isinstance(batch.to_scipy(), scipy.sparse.csr_array) and np.array_equal(
        batch.to_scipy().toarray(), expected
    )
    assert SparseBatch([]).to_dense().shape == (0, 0) and SparseBatch([{}, {}]).to_dense().shape == (2, 0)
    for convert in SparseBatch.to_dense, SparseBatch.to_scipy:
        with pytest.raises(ValueError, match="negative index -2 of row 1"):
            convert(SparseBatch([[1], {-2: 1}]))
    with pytest.raises(MemoryError, match="dense array"):
        SparseBatch([{2**50: 1}]).to_dense()


def test_it_is_immutable_and_a_copy():
    given = np.ones((2, 3))
    batch = SparseBatch(given)
    given[:] = 5
    batch.to_dense()[:] = 6
    for array in batch.indptr, batch.indices, batch.values, batch[0].values, batch[0].indices:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 9
    assert batch.to_dense().tolist() == [[1, 1, 1]] * 2


@pytest.mark.parametrize(
    ("rows", "dtype", "values"),
    [
        ([[1], {0: 0.5}], np.float64, [1, 0.5]),
        ([np.float32([1]), [], SparseVector([3], np.float32([2]))], np.float32, [1, 2]),
        ([[1j], {2: 3}, np.float32([2])], np.complex128, [1j, 3, 2]),
        ([np.int8([-1]), np.uint64([2**64 - 1])], object, [-1, 2**64 - 1]),
        ([{-(2**62) + 1: 1, 2**62 - 1: 2}] * 3, np.int64, [1, 2] * 3),
        (scipy.sparse.coo_array(([2**62, 2**62, 1, -1], ([0, 0, 1, 1], [1, 1, 0, 0]))), object, [2**63]),
    ],
)
def test_rows_share_one_type(rows, dtype, values):
    batch = SparseBatch(rows)
    assert batch.values.dtype == dtype and batch.values.tolist() == values


def test_a_narrow_row_of_a_wide_batch():
    batch = SparseBatch([[2**80], [3]])
    assert (batch[1].values.dtype, batch.to_dense().tolist()) == (np.int64, [[2**80], [3]])
    with pytest.raises(ValueError, match="beyond int64"):
        batch.to_scipy()


def test_equality():
    assert SparseBatch([[1, 0], {2: 3}]) == SparseBatch([{0: 1.0}, {2: 3.0}])
    for other in [[1], {2: 3}], [[1, 0]], [{}, {0: 1, 2: 3}], [[1, 0], {2: 4}]:
        assert SparseBatch([[1, 0], {2: 3}]) != SparseBatch(other)
    assert SparseBatch([[2**53 + 1]]) != SparseBatch([[2.0**53]])


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        ([1, 2], TypeError, "For one vector"),
        ({0: 1}, TypeError, "For one vector"),
        ([[1], [math.nan]], ValueError, "row 1 has NaN at index 0"),
        (np.ma.masked_array([[1]], [[True]]), TypeError, "mask"),
    ],
)
def test_bad_rows(rows, error, message):
    with pytest.raises(error, match=message):
        SparseBatch(rows)


def test_pickles_name_no_private_module():
    result = convolve_batch([[0.1, 0.2], {7: 1e9}, []], [0.5, 1.0])
    data = pickle.dumps(result)
    copy = pickle.loads(data)
    assert copy == result and copy.report == result.report
    assert [(row.length, row.report.error_bound) for row in copy] == [
        (x.length, x.report.error_bound) for x in result
    ]
    assert not [x for _, x, _ in pickletools.genops(data) if isinstance(x, str) and x.startswith("gpuconv.")]
    with pytest.raises(ValueError, match="format 2"):
        SparseBatch.__new__(SparseBatch).__setstate__(result.__getstate__() | {"format": 2})


def test_a_stored_pickle_opens():
    wide, floats = pickle.loads(STORED.read_bytes())
    assert [(row.to_dict(), row.length) for row in wide] == [({-4: 2**70, 1: -3}, None), ({}, 0), ({1: 7}, 3)]
    assert floats.values.dtype == np.complex64 and floats.to_dense().tolist() == [
        [0.5, 0.5 + 1j, 1j],
        [2, 2, 0],
    ]
    assert 0 < floats[0].report.error_bound < floats[1].report.error_bound == floats.report.error_bound
