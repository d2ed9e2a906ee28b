"""Fractions, in every function, against Python's own arithmetic."""

import pickle
import random
from fractions import Fraction as F
from functools import reduce
from pathlib import Path

import flint
import numpy as np
import pytest
import sympy

from gpuconv import (
    SparseBatch,
    SparseVector,
    convolve,
    convolve_all,
    convolve_batch,
    convolve_nd,
    convolve_pieces,
    correlate,
    power,
)
from gpuconv.lowering import fractions as rationals

from ..oracle import METHODS, product

STORED = Path(__file__).parents[1] / "data" / "fractions2.pickle"


def draw(seed, count, span, is_related):
    rng = random.Random(seed)
    return {
        index: F(
            rng.choice([-1, 1]) * rng.randint(1, 99),
            rng.choice([1, 2, 6, 35]) if is_related else rng.getrandbits(90) + 1,
        )
        for index in rng.sample(range(-span, span), count)
    }


def assert_exact(vector, expected):
    assert list(vector.items()) == sorted(expected.items())
    assert vector.dtype == object and all(type(x) is F for x in vector.values)


def within(terms, low, high, threshold=0):
    return {i: x for i, x in terms.items() if low <= i < high and abs(x) >= threshold}


@pytest.mark.parametrize("span", [12, 10**6])
@pytest.mark.parametrize("is_related", [True, False])
def test_every_function(is_related, span, backend):
    a, b, c = draw(1, 20, span, is_related), draw(2, 15, span, is_related), {0: 2, 3: -(2**70)}
    ab, options = product(a, b), {"backend": backend, "seed": 1}
    assert_exact(convolve(a, b, **options), ab)
    assert_exact(convolve(c, a, **options), product(a, c))
    assert_exact(correlate(a, b, **options), product(a, {-i: x for i, x in b.items()}))
    assert_exact(sum(convolve_pieces(a, b, **options)), ab)
    for row, x in zip(
        convolve_batch([a, {}, c, {1: F(1, 2)}], b, **options), [a, {}, c, {1: F(1, 2)}], strict=True
    ):
        assert_exact(row, product(x, b))
    few = draw(3, 8, span, is_related)
    assert_exact(power(few, 3, **options), reduce(product, [few] * 3))
    assert_exact(convolve_all([few, c, a, few], [1, 2, 0, 1], **options), reduce(product, [few, c, c, few]))


@pytest.mark.parametrize("is_related", [True, False])
def test_windows_and_exact_thresholds(is_related):
    a = draw(4, 12, 300, is_related)
    for n, call in (
        (1, lambda **options: power(a, 1, **options)),
        (2, lambda **options: convolve(a, a, **options)),
        (2, lambda **options: sum(convolve_pieces(a, a, **options))),
        (2, lambda **options: convolve_batch([a], [a], **options)[0]),
        (4, lambda **options: power(a, 4, **options)),
    ):
        truth = within(reduce(product, [a] * n), -200, 250)
        least = sorted(map(abs, truth.values()))[len(truth) // 2]
        for threshold in least, least + F(1, 10**500):
            assert_exact(call(window=(-200, 250), threshold=threshold), within(truth, -200, 250, threshold))


@pytest.mark.parametrize("method", METHODS)
def test_a_named_method_runs(method):
    a = draw(5, 6, 10, is_related=False)
    found = convolve(a, a, method=method, seed=1)
    assert_exact(found, product(a, a))
    assert method in ("auto", found.report.method)


def test_the_loop_runs_only_where_a_common_denominator_costs_more(monkeypatch):
    looped, loop = [], rationals._pair_by_pair
    monkeypatch.setattr(rationals, "_pair_by_pair", lambda *x: looped.append(len(x[1])) or loop(*x))
    harmonic, scattered = {i: F(1, i + 1) for i in range(200)}, draw(6, 60, 10**9, is_related=False)
    rows = convolve_batch([harmonic, scattered], [harmonic, scattered])
    assert looped == [60]
    assert_exact(rows[1], product(scattered, scattered))
    assert rows[0][199] == sum(harmonic[i] * harmonic[199 - i] for i in range(200))


def test_unrelated_denominators_come_in_pieces_under_a_limit():
    a = draw(7, 110, 10**9, is_related=False)
    pieces = list(convolve_pieces(a, a, memory_limit=4 << 20))
    assert len(pieces) > 1
    assert [item for piece in pieces for item in piece.items()] == sorted(product(a, a).items())


def test_dense_operands_modes_and_cancellation():
    a, b = [F(1, 2), 0, F(1, 3), 2], np.array([F(3), F(-1, 5)])
    full = np.convolve(np.array(a), b).tolist()
    assert convolve(a, b).to_dense().tolist() == full
    assert convolve(a, b, "valid").to_dense().tolist() == full[1:4]
    assert convolve_batch(np.array([a, a]), b, "same").to_dense().tolist() == [full[:4]] * 2
    assert convolve_nd(np.array([a]), [list(b)], "same").to_dense().tolist() == [full[:4]]
    assert_exact(convolve([F(1, 2), F(1, 2)], [2, -2]), {0: 1, 2: -1})
    assert_exact(convolve([F(0)], [1]), {})
    assert_exact(power(a, 0), {0: 1})


def test_beside_floats_they_are_floats():
    third = {0: F(1, 3), 9: F(1, 10**400)}
    for found in (
        convolve(third, [1.0]), convolve([1.0], third), convolve(third | {5: 0.0}, [1]),
        convolve_all([third, [1.0]]), convolve_all([third, [1.0], [1]]), convolve_batch([third], [[1.0]])[0],
        next(convolve_pieces(third, [1.0])), SparseVector(list(third), list(third.values())) * 1.0,
    ):  # fmt: skip
        assert (found.dtype, found.to_dict()) == (np.float64, pytest.approx({0: 1 / 3}))
    with pytest.raises(ValueError, match="a has a Fraction that is too large"):
        convolve([F(10**400)], [1.0])


@pytest.mark.parametrize(
    ("integer", "rational"), [(sympy.Integer, sympy.Rational), (flint.fmpz, flint.fmpq), (sympy.ZZ, sympy.QQ)]
)
def test_the_numbers_of_other_libraries(integer, rational):
    whole = {(integer(1), integer(0)): integer(2**70), (0, 1): 1}
    assert convolve_nd(whole, {(0, 0): 1}) == {(1, 0): 2**70, (0, 1): 1}
    assert_exact(convolve([rational(1, 3), integer(2)], [rational(3, 2)]), {0: F(1, 2), 1: 3})
    assert_exact(SparseVector([1, 2], rational(1, 2)), {1: F(1, 2), 2: F(1, 2)})


def test_modulus_and_hopeless_powers_are_refused():
    for call in convolve, correlate, convolve_pieces, convolve_batch:
        with pytest.raises(TypeError, match="b holds Fractions"):
            call([1], [F(1, 2)], modulus=5)
    with pytest.raises(TypeError, match="a holds Fractions"):
        power({(1, 1): F(1, 2)}, 3, modulus=5)
    for base in {0: F(1, 2)}, draw(8, 12, 20, is_related=False):
        with pytest.raises(MemoryError, match="are free"):
            power(base, 10**15)


def test_a_vector_of_them():
    v, w = SparseVector([3, 1, 3, 0, 0], [F(1, 2), 2, F(1, 3), F(1, 7), F(-1, 7)], 5), SparseVector([1], [4])
    assert_exact(v, {1: 2, 3: F(5, 6)})
    assert (v[3], type(v[2]), v.sum(), v.length) == (F(5, 6), F, F(17, 6), 5)
    assert v.to_dense((-1, 2)).tolist() == [0, 0, 2] and set(map(type, v.to_dense())) == {F}
    assert_exact(2 * v - w, {3: F(5, 3)})
    assert_exact(v / 3, {1: F(2, 3), 3: F(5, 18)})
    assert_exact(F(1, 8) * w, {1: F(1, 2)})
    assert (
        w / F(8) == SparseVector([1], [0.5]) == SparseVector([1], [2.0]) * F(1, 4) != SparseVector([1], [1])
    )
    assert (v + w * 0.5).to_dict() == {1: 4.0, 3: 5 / 6}
    assert repr(v) == "SparseVector({1: 2/1, 3: 5/6}, nnz=2, dtype=object, length=5)"
    with pytest.raises(ValueError, match=r"SciPy cannot hold .* Fractions"):
        v.to_scipy()


def test_beside_a_device_they_stay_on_the_host(cupy):
    ones = SparseVector(cupy.asarray(np.array([0, 1])), cupy.asarray(np.array([1, 1])))
    half, expected = {0: F(1, 2)}, {0: F(1, 2), 1: F(1, 2)}
    for found in (
        convolve(ones, half),
        convolve_all([ones, half]),
        ones * F(1, 2),
        SparseVector(ones.indices, F(1, 2)),
    ):
        assert isinstance(found.indices, np.ndarray)
        assert_exact(found, expected)


def test_pickles():
    vector, batch = pickle.loads(STORED.read_bytes())
    assert_exact(vector, {-5: F(-(2**100), 3), 7: F(1, 5**40)})
    assert batch == SparseBatch([[F(1, 2), 0, 3], {}, {9: F(-2, 7)}]) == pickle.loads(pickle.dumps(batch))
    assert batch.values.tolist() == [F(1, 2), 3, F(-2, 7)]
    assert_exact(pickle.loads(pickle.dumps(vector - vector)), {})
    assert [x.__getstate__()["format"] for x in (vector, SparseVector([0], [2**99]), vector * 1.0)] == [
        2,
        1,
        1,
    ]
