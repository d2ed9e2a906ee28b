"""Entries, totals, sums and multiples of a SparseVector."""

import itertools
import math
import operator

import numpy as np
import pytest

from gpuconv import SparseVector, convolve

VALUES = [[3, -4], [2**63 - 1, -(2**63)], [2**100, -1], [0.5, 1e-300], [1j, 2.5], []]
SCALARS = [0, 1, -1, True, 7, 2**40, -(3**90), 0.3, 1e-200, 2 - 1j]


def vector(values, indices=(-1, 3), length=None):
    return SparseVector(indices[: len(values)], values, length)


def without_zeros(terms):
    return {index: value for index, value in terms.items() if value}


def test_sums_are_pythons():
    for x, y, join in itertools.product(VALUES, VALUES, (operator.add, operator.sub)):
        for v, w in (vector(x), vector(y)), (vector(x), vector(y, (3, 8))):
            a, b = v.to_dict(), w.to_dict()
            expected = {i: join(a.get(i, 0), b.get(i, 0)) for i in a | b}
            if {v.dtype.kind, w.dtype.kind} & set("fc"):
                expected = {i: value * 1.0 for i, value in expected.items()}
            assert join(v, w).to_dict() == without_zeros(expected)


@pytest.mark.parametrize("values", VALUES)
def test_multiples_are_pythons(values):
    v = vector(values)
    for c in SCALARS:
        assert c * v == v * c
        assert (v * c).to_dict() == without_zeros({i: x * c for i, x in v.items()})
        if c:
            quotients = without_zeros({i: x / c for i, x in v.items()})
            assert (v / c).to_dict() == pytest.approx(quotients, rel=1e-15, abs=0)
    assert (-v).to_dict() == (0 - v).to_dict() == {i: -x for i, x in v.items()}
    assert sum([v, v]) == 2 * v


def test_types_lengths_and_reports():
    v, wide = convolve([1, 2], [1, 1]), vector([2**100, -1])
    assert [(w.length, w.report) for w in (0 + v, -v, v / 2)] == [(3, None)] * 3
    assert [(v + w).length for w in (SparseVector([], [], 9), wide)] == [9, None]
    assert (wide.dtype, (wide - wide + v).dtype, (v / 1).dtype) == (object, np.int64, np.float64)
    singles = vector(np.float32([0.1, 3]))
    assert (0.3 * singles + singles).dtype == np.float32 and (singles * 1j).dtype == np.complex64
    assert (singles / 3)[-1] == np.float32(0.1) / np.float32(3)
    assert (vector([6**2000, 3 * 6**2000]) / (4 * 6**2000)).to_dict() == {-1: 0.25, 3: 0.75}


@pytest.mark.parametrize("values", VALUES[:-1])
def test_entries_and_totals(values):
    v = vector(values)
    assert [v[-1], v[0], v[np.int8(3)], v[10**30]] == [values[0], 0, values[1], 0]
    assert {type(v[0]), type(v[3]), type(v.sum())} == {type(values[0])}
    assert v.sum() == sum(values)
    assert v.to_dense((-2, 4)).tolist() == [0, values[0], 0, 0, 0, values[1]]
    assert v.to_dense(range(10**30, 10**30 + 2)).tolist() == [0, 0]
    assert v.to_dense((3, 3)).dtype == v.dtype == v.values.dtype


def test_totals_neither_wrap_nor_cancel():
    assert SparseVector(range(5), 2**63 - 1).sum() == 5 * (2**63 - 1)
    assert SparseVector(range(4), [1e308, 1e308, -1e308, 0.5]).sum() == 1e308
    assert SparseVector(range(3), [1e30, 0.1, -1e30]).sum() == 0.1


def test_one_scalar_serves_every_index():
    assert SparseVector([4, 2, 4], 1).to_dict() == {2: 1, 4: 2}
    assert SparseVector([4], 2**70)[4] == 2**70
    assert SparseVector([4], np.float32(2)).dtype == np.float32
    assert SparseVector([], 0.5).dtype == SparseVector([1], np.array(0.5)).dtype == np.float64


def test_numpy_gets_the_dense_form():
    v = SparseVector([0, 2], [1, 5])
    for result in np.float64(2) * v, v * np.float64(2), v + np.array([1, 0, 5]), v / np.float32(0.5):
        assert type(result) is np.ndarray and result.tolist() == [2, 0, 10]
    assert type(np.sum(v)) is np.int64 and np.sum(v, keepdims=True).tolist() == [6]
    assert bool(SparseVector([], []))


@pytest.mark.parametrize(
    ("work", "error", "message"),
    [
        (lambda v: v * v, TypeError, "use convolve"),
        (lambda v: v + 1, TypeError, "unsupported operand"),
        (lambda v: v / 0, ZeroDivisionError, "divided by zero"),
        (lambda v: v * math.nan, ValueError, "must be finite"),
        (lambda v: v * 1e300, ValueError, "overflows float64"),
        (lambda v: v / 1e-300, ValueError, "overflows float64"),
        (lambda v: v + v, ValueError, "overflows float64"),
        (lambda v: v + vector([10**400]), ValueError, "overflows float64"),
        (lambda v: v.sum(), ValueError, "total overflows"),
        (lambda v: v[1:2], TypeError, "index must be an integer"),
        (lambda v: v.to_dense((2, 1)), ValueError, "reversed"),
        (lambda v: v.to_dense((0, 10**30)), MemoryError, "dense array"),
        (list, TypeError, "not iterable"),
        (lambda v: 1 in v, TypeError, "iterable|container"),
        (len, TypeError, "no len"),
    ],
)
def test_refusals(work, error, message):
    with pytest.raises(error, match=message):
        work(vector([1e308, 1e308]))


@pytest.mark.parametrize("values", [[3, -4], [0.5, 2.0], [1j, 2.5]])
def test_on_a_device(values, cupy):
    host = vector(values)
    v = SparseVector(cupy.asarray(np.array([-1, 3])), cupy.asarray(np.array(values)))
    for work in (
        lambda x: x + x,
        lambda x: host - 3 * x,
        lambda x: x / 4,
        lambda x: 0.5j * x,
        lambda x: x * 2**70 - x,
        lambda x: x - x,
    ):
        assert isinstance(work(v).indices, cupy.ndarray) and work(v) == work(host)
    assert (v[3], v[4], v.sum()) == (values[1], 0, sum(values))
    assert v.to_dense((-1, 1)).get().tolist() == [values[0], 0]
    assert SparseVector(v.indices, 2).values.get().tolist() == [2, 2]
