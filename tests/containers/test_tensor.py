"""SparseTensor."""

import copy
import math
import pickle
import random
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from gpuconv import SparseTensor, convolve, convolve_all, convolve_batch, convolve_nd, power
from gpuconv.containers import packed
from gpuconv.inputs import point_index as cells

STORED = Path(__file__).parents[1] / "data" / "tensor1.pickle"
# One word; several, with ties in the first; and axes that fill a word each.
AXES = [[range(-3, 3)] * 3, [[7]] + [[0] * 40 + [1, 2**20]] * 12, [[1 - 2**62, 0, 1, 2**62 - 1]] * 3]


def draw(seed, axes, count=300):
    rng = random.Random(seed)
    points = [tuple(map(rng.choice, axes)) for _ in range(count)]
    values, sums = [rng.choice([0, 1, -1, 2**40]) for _ in points], Counter()
    for point, value in zip(points, values, strict=True):
        sums[point] += value
    return np.array(points).T.copy(), np.array(values), {point: x for point, x in sorted(sums.items()) if x}


def check_members(axes, upload):
    (coords, values, terms), (other_coords, other_values, others) = draw(1, axes), draw(2, axes, 40)
    x, y = SparseTensor(upload(coords), upload(values)), SparseTensor(other_coords, other_values)
    assert list(x.items()) == list(terms.items())
    assert (x.nnz, x.ndim, x.shape, x.dtype, x.report) == (len(terms), len(axes), None, np.int64, None)
    assert type(x.coords) is type(x.values) is type(upload(values))
    assert x.to_host().coords.T.tolist() == list(map(list, terms))
    assert [x[point] for point in others] == [terms.get(point, 0) for point in others]
    assert x[(2**70,) * len(axes)] == 0 and x.sum() == sum(terms.values())
    difference = {
        point: z for point in terms | others if (z := terms.get(point, 0) - 2 * others.get(point, 0))
    }
    assert list((0 + x - 2 * y).items()) == sorted(difference.items())
    exact = {point: Fraction(terms.get(point, 0), 3) + others.get(point, 0) for point in terms | others}
    assert (x * Fraction(1, 3) + y).to_dict() == {point: z for point, z in exact.items() if z}
    assert x == SparseTensor.from_dict(terms) == pickle.loads(pickle.dumps(x)) == x / 1.0 != y
    assert (x - x).nnz == 0 and -x != x


@pytest.mark.parametrize("axes", AXES)
def test_members_on_the_host(axes):
    check_members(axes, np.asarray)


@pytest.mark.parametrize("axes", AXES)
def test_members_on_a_device(axes, cupy):
    check_members(axes, cupy.asarray)


def test_dense_arrays_on_a_device(cupy):
    found = convolve_nd(cupy.asarray(np.array([[1, 2], [0, 3]])), np.ones((2, 1), int), "same")
    assert found.to_dense().get().tolist() == np.asarray(found).tolist() == [[1, 2], [1, 5]]


def test_dense_and_scipy_forms():
    dense = np.random.default_rng(1).choice([0, 0, 1.5, -2], (3, 4, 2))
    coo = scipy.sparse.coo_array(dense)
    tensor = SparseTensor(coo.coords, coo.data, coo.shape)
    for form in tensor.to_dense(), np.asarray(tensor), tensor.to_scipy().toarray():
        assert np.array_equal(form, dense)
    assert SparseTensor([[1], [2]], [2**70]).to_dense().tolist() == [[0, 0, 0], [0, 0, 2**70]]
    assert SparseTensor([], [], (2, 0)).to_dense().shape == (2, 0)
    assert tensor != SparseTensor(coo.coords, coo.data, (3, 4, 3))
    assert (tensor + SparseTensor([], [], (1, 9, 1))).shape == (3, 9, 2)
    assert repr(SparseTensor([[1], [2]], 0.5)) == "SparseTensor({(1, 2): 0.5}, nnz=1, dtype=float64, ndim=2)"


def test_an_empty_mapping_suits_any_number_of_axes():
    empty, x = SparseTensor.from_dict({}), SparseTensor([[1], [2]], 3)
    assert (empty.ndim, empty.to_dict(), empty[1, 2], empty.to_dense().size) == (0, {}, 0, 0)
    assert empty + x == x + empty == x and convolve_nd(empty, x) == x - x == copy.deepcopy(empty)


def test_it_owns_its_arrays():
    coords, values = np.array([[0, 1], [2, 3]]), np.array([1.0, 2.0])
    tensor = SparseTensor(coords, values)
    coords[:], values[:] = 0, 0
    assert tensor.to_dict() == {(0, 2): 1, (1, 3): 2}
    assert not (tensor.coords.flags.writeable or tensor.values.flags.writeable)


@pytest.mark.parametrize("axes", AXES[:2])
def test_coordinates_wait_until_they_are_asked_for(axes, monkeypatch):
    x = SparseTensor(*draw(3, axes, 30)[:2])
    expected = convolve_nd(x, x, seed=1).to_dict()
    with monkeypatch.context() as patch:
        patch.delattr(cells, "unpack")
        patch.delattr(packed, "key_order")
        square = convolve_nd(x, x, seed=1)
        assert (square.nnz, square.ndim, square.report.error_bound) == (len(expected), len(axes), 0)
    assert square.to_dict() == expected


def test_a_stored_pickle_loads():
    wide, narrow, exact, result = pickle.loads(STORED.read_bytes())
    assert (wide.to_dict(), wide.shape) == ({(-5, 2**61, 0): -(2**100), (2**61, 1, 1): 3}, None)
    assert (narrow.to_dict(), narrow.dtype, narrow.shape) == ({(2, 1): 0.5 - 2j}, np.complex64, (4, 2))
    assert exact.to_dict() == {(0, 1): Fraction(-1, 3**50)}
    assert (result.to_dict(), result.report.backend) == ({(0, 0): 3, (0, 1): 10, (0, 2): 8}, "numpy")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: SparseTensor([1, 2], [1, 2]), ValueError, r"shape \(ndim, nnz\)"),
        (
            lambda: SparseTensor(np.ones((3, 2), int), [1, 2, 3]),
            ValueError,
            "2 columns, but there are 3 values",
        ),
        (lambda: SparseTensor([[1, 2], [1]], [1, 2]), ValueError, "rows of coords differ in size"),
        (lambda: SparseTensor([[0.5]], [1]), ValueError, "coords must be integers"),
        (lambda: SparseTensor([[Fraction(1, 2)]], [1]), TypeError, "coords holds a Fraction"),
        (lambda: SparseTensor([[2**62]], [1]), ValueError, r"2\*\*62"),
        (lambda: SparseTensor([[0], [3]], [1], (1, 3)), ValueError, "not hold the coordinate 3 on axis 1"),
        (lambda: SparseTensor([[-1]], [1], (1,)), ValueError, "not hold the coordinate -1 on axis 0"),
        (lambda: SparseTensor([[0]], [1], (1, 1)), ValueError, "has 2 axes, but coords"),
        (lambda: SparseTensor([[0]], [1], 4), TypeError, "shape must be a tuple"),
        (lambda: SparseTensor([[4], [5]], [math.nan]), ValueError, r"NaN at index \(4, 5\)"),
        (lambda: SparseTensor.from_dict({(1,): 1, (1, 2): 1}), ValueError, "differ in dimension"),
        (lambda: SparseTensor([[-1]], 1).to_dense(), ValueError, "negative coordinate -1"),
        (lambda: SparseTensor([[2**25]] * 2, 1).to_dense(), MemoryError, "a dense array of"),
        (lambda: SparseTensor([[2**40]] * 2, 1).to_dense(), MemoryError, "cannot fit"),
        (lambda: SparseTensor([[0]] * 65, 1).to_scipy(), ValueError, "cannot have 65 axes"),
        (lambda: SparseTensor([[0]] * 2, 1)[0], IndexError, "needs 2 coordinates, not 1"),
        (lambda: SparseTensor([[0]] * 2, 1) + SparseTensor([[0]], 1), ValueError, "must match"),
        (lambda: SparseTensor([[0]], 1) * SparseTensor([[0]], 1), TypeError, "convolve_nd"),
        (lambda: list(SparseTensor([[0]], 1)), TypeError, "not iterable"),
        (lambda: convolve(SparseTensor([[0]], 1), [1]), TypeError, "a is a SparseTensor.*convolve_nd"),
        (lambda: convolve_batch([1], SparseTensor([[0]], 1)), TypeError, "b is a SparseTensor"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_tensor_without_axes_is_a_constant_in_any_number_of_them():
    one, other = power(SparseTensor.from_dict({}), 0), SparseTensor.from_dict({(0, 0): 5, (2, -1): 3})
    assert (one.to_dict(), one.ndim, one.to_dense().tolist()) == ({(): 1}, 0, [1])
    assert one.to_scipy().toarray().tolist() == [1] and "{(): 1}" in repr(one)
    assert (one[()], one[0], one[0, 0], one[1, 0]) == (1, 1, 1, 0)
    assert pickle.loads(pickle.dumps(one)) == SparseTensor.from_dict(one.to_dict()) == one
    assert one == SparseTensor([[0], [0]], 1) and one != SparseTensor([[0], [1]], 1) and one != 2 * one
    assert (other + one).to_dict() == (one + other).to_dict() == {(0, 0): 6, (2, -1): 3}
    assert (one + one).to_dict() == {(): 2} and power(3 * one, 4).to_dict() == {(): 81}
    assert convolve_nd(2 * one, other) == convolve_all([other, one + one]) == 2 * other
    assert power(one, 5, degree=-1).to_dict() == {}
