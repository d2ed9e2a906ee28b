"""convolve_nd."""

import math
import random

import flint
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import sparse

from gpuconv import SparseTensor, convolve_nd

from ..oracle import METHODS


def test_on_every_backend(backend):
    result = convolve_nd({(1, 0): 1, (0, -1): 1}, {(1, 0): 1, (0, -1): -1}, backend=backend)
    assert result == {(2, 0): 1, (0, -2): -1}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimensions", [1, 2, 4])
def test_polynomials_against_flint(dimensions, method):
    rng = random.Random(dimensions)
    a, b = (
        {tuple(rng.randrange(4) for _ in range(dimensions)): rng.randint(-(2**90), 2**90) for _ in range(20)}
        for _ in range(2)
    )
    ring = flint.fmpz_mpoly_ctx.get(tuple("wxyz"[:dimensions]), "lex")
    truth = {
        tuple(map(int, key)): int(x) for key, x in (ring.from_dict(a) * ring.from_dict(b)).to_dict().items()
    }
    assert convolve_nd(a, b, method=method, backend="cpu") == truth
    assert convolve_nd(a, b, method=method, backend="cpu", modulus=6) == {
        i: x % 6 for i, x in truth.items() if x % 6
    }


@pytest.mark.parametrize(
    ("wrap", "kind", "dimensions"),
    [
        (scipy.sparse.coo_array, scipy.sparse.coo_array, 1),
        (scipy.sparse.coo_array, scipy.sparse.coo_array, 3),
        (scipy.sparse.csr_array, scipy.sparse.coo_array, 2),
        (scipy.sparse.dok_array, scipy.sparse.coo_array, 2),
        (scipy.sparse.csc_matrix, scipy.sparse.coo_matrix, 2),
        (sparse.COO.from_numpy, sparse.COO, 3),
    ],
)
@pytest.mark.parametrize("scale", [1, 0.5, 1j, 0])
def test_arrays_against_scipy(wrap, kind, dimensions, scale):
    rng = np.random.default_rng(1)
    a, b = (rng.choice([0, 0, 1, 5], shape[:dimensions]) for shape in ((6, 4, 2), (5, 1, 3)))
    result = convolve_nd(wrap(a * scale), wrap(b), backend="cpu")
    expected = scipy.signal.convolve(a * scale, b, method="direct")
    assert (type(result), result.shape, result.dtype) == (kind, expected.shape, expected.dtype)
    assert np.allclose(result.todense(), expected, rtol=0, atol=1e-10)


def test_narrow_coordinates_and_values_do_not_overflow():
    last = 2**31 - 2
    a = scipy.sparse.coo_array(
        (np.int8([127, 100]), (np.int32([0, last]), np.int32([last, 1]))), (last + 1,) * 2
    )
    result = convolve_nd(a, a)
    entries = zip(*(column.tolist() for column in (*result.coords, result.data)), strict=True)
    assert list(entries) == [(0, 2 * last, 127**2), (last, last + 1, 25400), (2 * last, 2, 10**4)]


def test_offsets_and_strides_are_taken_out_before_packing():
    far = 2**62 - 1
    a = {(-far, far, 5): 2, (far, far - 1, 5): 3}
    assert convolve_nd(a, a) == {
        (-2 * far, 2 * far, 10): 4,
        (0, 2 * far - 1, 10): 12,
        (2 * far, 2 * far - 2, 10): 9,
    }


def test_either_side_of_the_largest_box_that_can_be_packed():
    side = 2**31
    a, one = {(0, 0): 1, (1, 1): 2, (side - 1, side - 1): 3}, {(0, 0): 1}
    assert convolve_nd(a, one) == a
    assert convolve_nd(a | {(side, 0): 1}, one) == a | {(side, 0): 1}


def test_empty_mappings():
    assert convolve_nd({}, {(1, 2): 3}) == convolve_nd({(1, 2): 3}, {}) == convolve_nd({}, {}) == {}


def test_accuracy_options():
    a = {(0, 0): 1.0, (0, 1): 1e-40}
    assert convolve_nd(a, a, rtol=1e-9) == pytest.approx(
        {(0, 0): 1, (0, 1): 2e-40, (0, 2): 1e-80}, rel=1e-9, abs=0
    )
    assert list(convolve_nd(a, a, threshold=1e-50)) == [(0, 0), (0, 1)]


def test_wide_integers_go_where_they_fit():
    a = np.array([[2**62, 1]])
    with pytest.raises(ValueError, match="SciPy cannot hold"):
        convolve_nd(scipy.sparse.coo_array(a), scipy.sparse.coo_array(a))
    assert convolve_nd(sparse.COO(a), sparse.COO(a)).data.tolist() == [2**124, 2**63, 1]


@pytest.mark.parametrize(
    ("b", "error", "message"),
    [
        ({(0, 0, 0): 1}, ValueError, "a has 2 dimensions and b has 3"),
        ({(0, 0): 1, (0,): 1}, ValueError, "keys of b differ in dimension"),
        ({0: 1}, TypeError, "keys of b must be tuples"),
        ({(0, 0.5): 1}, ValueError, "coordinates of b must be integers"),
        ({(0, 2**62): 1}, ValueError, r"coordinates of b .*2\*\*62"),
        ({(3, 4): 1, (5, -9): math.nan}, ValueError, r"b has NaN at index \(5, -9\)"),
        ({(3, 4): "x"}, TypeError, "b must be an array of numbers"),
        (np.array([[1, 2], [math.inf, 0]]), ValueError, r"b has infinity at index \(1, 0\)"),
        ([[1, 2], [3]], ValueError, "rows of b differ in size"),
        (np.array(2), ValueError, "b must have at least one axis"),
        (2, TypeError, "b must be a SparseTensor, a dense or sparse array"),
    ],
)
def test_bad_operands(b, error, message):
    with pytest.raises(error, match=message):
        convolve_nd({(0, 0): 1}, b)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("shapes", [((7,), (4,)), ((6, 5), (3, 4)), ((2, 1, 3), (5, 4, 3)), ((4, 4), (4, 4))])
def test_dense_arrays_in_each_mode(shapes, mode, backend):
    rng = np.random.default_rng(2)
    a, b = (rng.integers(-2, 3, shape) for shape in shapes)
    expected = scipy.signal.convolve(a, b, mode, method="direct")
    exact = convolve_nd(a, b.tolist(), mode, backend=backend)
    assert (type(exact), exact.shape) == (SparseTensor, expected.shape)
    assert np.array_equal(exact, expected)
    rounded = convolve_nd(np.asfortranarray(a / 3), b * 1j, mode, backend=backend)
    assert abs(rounded.to_dense() - expected * 1j / 3).max() <= rounded.report.error_bound + 1e-14


def test_modes_with_strides_and_sparse_kinds():
    a, b = np.zeros((9, 8), int), np.zeros((4, 3), int)
    a[1::3, ::2], b[::3, ::2] = 2, 5
    for mode in "same", "valid":
        result = convolve_nd(scipy.sparse.lil_array(a), scipy.sparse.dia_array(b), mode)
        assert np.array_equal(result.toarray(), scipy.signal.convolve(a, b, mode))


def test_different_kinds_give_a_tensor():
    eye = scipy.sparse.eye_array(2, dtype=int)
    assert convolve_nd({(0, -1): 3}, eye) == SparseTensor([[0, 1], [-1, 0]], 3)
    assert convolve_nd(sparse.COO(np.eye(2, dtype=int)), eye) == SparseTensor(
        [range(3)] * 2, [1, 2, 1], (3, 3)
    )
    assert convolve_nd(np.ones((0, 2)), np.ones((2, 2))).to_dense().shape == (0, 3)


@pytest.mark.parametrize(
    ("b", "options", "error", "message"),
    [
        ({(0, 0): 1}, {"mode": "same"}, ValueError, "needs both shapes, and b has none"),
        (np.ones((3, 1)), {"mode": "valid"}, ValueError, "at least as large as the other on every axis"),
        (np.ones((3, 1)), {"mode": "same", "degree": 1}, ValueError, "degree needs mode='full'"),
        (np.ones((3, 1)), {"mode": "wrap"}, ValueError, "mode must be one of"),
        (np.ones((3, 1)), {"degree": 1.5}, TypeError, "degree must be an integer"),
        ({(0, 2**62 - 1): 1}, {}, ValueError, r"coordinate 4611686018427387904 on axis 1.*2\*\*62"),
    ],
)
def test_bad_modes_degrees_and_ranges(b, options, error, message):
    with pytest.raises(error, match=message):
        convolve_nd(np.ones((2, 2)), b, **options)


@pytest.mark.parametrize("ndim", [31, 32, 33, 64])
def test_dense_arrays_with_very_many_axes(ndim):
    found = convolve_nd(np.full((1,) * (ndim - 2) + (2, 2), 3), np.full((1,) * ndim, 2))
    assert found.shape == (1,) * (ndim - 2) + (2, 2) and found.values.tolist() == [6] * 4
