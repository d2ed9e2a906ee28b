"""SciPy's and pydata's sparse arrays, and DLPack."""

import numpy as np
import pytest
import scipy.sparse
import sparse

from gpuconv import SparseVector, convolve, sumset

from ..oracle import product

DENSE = np.array([0, 3, 0, -2, 0])
OTHER = [1, 10]


class Exported:
    """An array that can be read through DLPack alone."""

    def __init__(self, array):
        self._array = array

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()


def assert_reads_as_dense(given):
    result = convolve(given, OTHER, backend="cpu")
    assert (result.to_dict(), result.length) == (product(DENSE.tolist(), OTHER), 6)


@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "dok", "lil", "dia", "bsr"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_scipy_rows_and_columns(layout, kind):
    for shape in (1, 5), (5, 1):
        assert_reads_as_dense(getattr(scipy.sparse, f"{layout}_{kind}")(DENSE.reshape(shape)))


@pytest.mark.parametrize("layout", ["coo", "csr", "dok"])
def test_scipy_vectors(layout):
    assert_reads_as_dense(scipy.sparse.coo_array(DENSE).asformat(layout))


def test_scipy_duplicates_and_stored_zeros_are_left_as_they_are():
    given = scipy.sparse.coo_array(([-2, 1, 0, 2], ([3, 1, 0, 1],)), shape=(5,))
    assert_reads_as_dense(given)
    assert (given.coords[0].tolist(), given.data.tolist()) == ([3, 1, 0, 1], [-2, 1, 0, 2])


def test_a_long_scipy_vector_goes_there_and_back():
    given = scipy.sparse.coo_array((np.float32([0.5, 2]), ([3, 2**50],)), shape=(2**51,))
    result = convolve(given, given).to_scipy()
    assert (type(result), result.shape, result.dtype) == (scipy.sparse.coo_array, (2**52 - 1,), np.float32)
    assert (result.coords[0].tolist(), result.data.tolist()) == ([6, 2**50 + 3, 2**51], [0.25, 2, 4])


def test_what_scipy_cannot_hold():
    assert SparseVector([1], np.float16([0.5])).to_scipy().dtype == np.float32
    assert SparseVector([], [], 3).to_scipy().toarray().tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match="SciPy cannot hold integers beyond int64"):
        SparseVector([0], [2**63]).to_scipy()


def test_pydata_vectors():
    assert_reads_as_dense(sparse.COO.from_numpy(DENSE))
    assert_reads_as_dense(sparse.COO.from_numpy(DENSE[None]))
    assert_reads_as_dense(sparse.DOK((5,), {(1,): 3, (3,): -2}, np.int64))


def test_ambiguous_sparse_arrays_are_refused():
    with pytest.raises(ValueError, match="a has the fill value 3"):
        convolve(sparse.COO.from_numpy(DENSE, fill_value=3), OTHER)
    for matrix in scipy.sparse.eye_array(2), sparse.COO.from_numpy(np.eye(2)):
        with pytest.raises(ValueError, match=r"a must be 1-D.*convolve_nd"):
            convolve(matrix, OTHER)


def test_dlpack():
    for array in DENSE, DENSE.astype(np.float32), np.repeat(DENSE, 2)[::2]:
        assert_reads_as_dense(Exported(array))
    assert SparseVector(Exported(np.array([7, 2])), Exported(np.array([1j, 2]))).to_dict() == {2: 2, 7: 1j}
    assert sumset(Exported(np.array([1, 5])), [0, 1]).tolist() == [1, 2, 5, 6]
    assert np.from_dlpack(convolve(DENSE, [2]).to_dense()).tolist() == (2 * DENSE).tolist()
