"""convolve_nd."""

import math
import random

import flint
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import sparse

from gpuconv import convolve_nd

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


def test_the_largest_box_that_can_be_packed():
    side = 2**31
    a, one = {(0, 0): 1, (1, 1): 2, (side - 1, side - 1): 3}, {(0, 0): 1}
    assert convolve_nd(a, one) == a
    with pytest.raises(ValueError, match="too large to pack"):
        convolve_nd(a | {(side, 0): 1}, one)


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
        (np.ones((2, 2)), TypeError, "b must be a SciPy or pydata sparse array"),
        (scipy.sparse.eye_array(2), TypeError, "two of one kind"),
    ],
)
def test_bad_operands(b, error, message):
    with pytest.raises(error, match=message):
        convolve_nd({(0, 0): 1}, b)
