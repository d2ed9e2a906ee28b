"""Polynomials in many variables, against FLINT: each index map, with truncation and in chains."""

import math
import random
from fractions import Fraction

import flint
import numpy as np
import pytest

from gpuconv import RecoveryError, SparseTensor, SparseVector, convolve_all, convolve_nd, power
from gpuconv.lowering.tensors import hashed, product
from gpuconv.ops.pairs import Band

# The number of variables, and the exponents: in one word, hashed, and hashed modulo a prime.
FAMILIES = {
    "box": (3, range(-4, 5)),
    "strided": (4, range(-(10**15), 10**15, 5 * 10**14)),
    "hashed": (30, range(-3, 5)),
    "200": (200, [0] * 30 + [1, 2, -1]),
    "wrapped": (3, range(-(2**58), 2**58)),
}


def draw(rng, family, count, rational=False):
    ndim, exponents = FAMILIES[family]

    def value():
        number = rng.choice([1, -1, 2, rng.randint(1, 2**70)])
        return Fraction(number, rng.choice([1, 2, 3, 10])) if rational else number

    return {tuple(rng.choice(exponents) for _ in range(ndim)): value() for _ in range(count)}


def with_signs(rng, terms):
    """So that many cross terms cancel in a product with the original."""
    return {point: x * rng.choice([1, -1]) for point, x in terms.items()}


def by_flint(factors, powers=None, degree=None):
    """FLINT has no negative exponents, so each factor is moved."""
    ndim, shift, powers = len(next(iter(factors[0]))), 2**62, powers or [1] * len(factors)
    is_rational = any(type(x) is not int for terms in factors for x in terms.values())
    ring = (flint.fmpq_mpoly_ctx if is_rational else flint.fmpz_mpoly_ctx).get(("x", ndim), "lex")
    total = ring.constant(1)
    for terms, n in zip(factors, powers, strict=True):
        numbers = (flint.fmpq(*x.as_integer_ratio()) if is_rational else x for x in terms.values())
        total *= (
            ring.from_dict(
                dict(zip((tuple(e + shift for e in point) for point in terms), numbers, strict=True))
            )
            ** n
        )
    found = {
        tuple(int(e) - shift * sum(powers) for e in point): Fraction(int(x.p), int(x.q))
        if is_rational
        else int(x)
        for point, x in total.terms()
    }
    return {point: found[point] for point in sorted(found) if degree is None or sum(point) <= degree}


def middle_degree(terms):
    return sorted(map(sum, terms))[len(terms) // 2]


def assert_same(found, expected):
    """In order and in type."""
    assert list(found.items()) == list(expected.items())
    assert {type(x) for _, x in found.items()} == set(map(type, expected.values()))


@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_products(family, rational, backend):
    rng = random.Random(family)
    a = draw(rng, family, 9, rational)
    for b in draw(rng, family, 7), with_signs(rng, a):
        whole = by_flint([a, b])
        assert_same(convolve_nd(a, b, backend=backend, seed=1), whole)
        degree = middle_degree(whole)
        found = convolve_nd(SparseTensor.from_dict(a), b, degree=degree, backend=backend, seed=2)
        assert_same(found, {point: x for point, x in whole.items() if sum(point) <= degree})


@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_chains(family, rational):
    rng = random.Random(family)
    a, c, d = draw(rng, family, 3, rational), draw(rng, family, 2), draw(rng, family, 1)
    factors, powers = [a, with_signs(rng, a), c, d], [2, 1, 0, 3]
    for degree in None, middle_degree(by_flint(factors, powers)):
        assert_same(
            convolve_all(iter(factors), powers, degree=degree, seed=3), by_flint(factors, powers, degree)
        )
    for n in 0, 1, 2, 5:
        for degree in None, middle_degree(by_flint([a], [n])):
            found = power(SparseTensor.from_dict(a), n, degree=degree, seed=n)
            assert found.to_dict() == by_flint([a], [n], degree)


@pytest.mark.parametrize("family", FAMILIES)
def test_modulus_and_threshold(family):
    rng = random.Random(family)
    a = {point: rng.randint(1, 9) for point in draw(rng, family, 6)}
    whole = by_flint([a], [3])
    assert power(a, 3, modulus=6, seed=4) == {point: x % 6 for point, x in whole.items() if x % 6}
    assert power(a, 3, threshold=300, seed=5) == {point: x for point, x in whole.items() if x >= 300}


@pytest.mark.parametrize("family", FAMILIES)
def test_floats_keep_their_bounds(family):
    rng = random.Random(family)
    a = {point: rng.random() for point in draw(rng, family, 8)}
    tensor, b = SparseTensor.from_dict(a), with_signs(rng, a)
    for found, truth in (
        (convolve_nd(tensor, b, seed=6), by_flint([a, b])),
        (power(tensor, 3, atol=1e-9, seed=7), by_flint([a], [3])),
        (power(tensor, 3, rtol=1e-9, seed=8), by_flint([a], [3])),
    ):
        assert found.to_dict().keys() == truth.keys()
        assert (
            max(abs(Fraction(x) - truth[point]) for point, x in found.items())
            <= found.report.error_bound
            < 1e-7
        )
    large = {point for point, x in by_flint([a], [3]).items() if x >= 0.5}
    assert power(a, 3, threshold=0.5, seed=9).keys() == large
    narrow = SparseTensor(tensor.coords, tensor.values.astype(np.float32))
    assert convolve_nd(narrow, narrow, seed=10).dtype == np.float32


@pytest.mark.parametrize("family", ["box", "hashed", "wrapped"])
def test_on_a_device(family, cupy):
    rng = random.Random(family)
    a = {point: rng.randint(1, 9) for point in draw(rng, family, 6)}
    b = with_signs(rng, a)
    x = SparseTensor(cupy.asarray(np.array(list(a)).T.copy()), cupy.asarray(np.array(list(a.values()))))
    degree = middle_degree(by_flint([a, b, a]))
    for found, truth in (
        (convolve_nd(x, b, seed=1), by_flint([a, b])),
        (convolve_all([x, b], [2, 1], degree=degree, seed=2), by_flint([a, b, a], degree=degree)),
    ):
        assert isinstance(found.coords, cupy.ndarray) and isinstance(found.values, cupy.ndarray)
        assert_same(found, truth)
    halves = {point: Fraction(value, 2) for point, value in b.items()}
    assert_same(convolve_nd(x, halves, seed=3), by_flint([a, halves]))


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_takes_its_own_map(family, monkeypatch):
    taken = []
    for module, name in (
        (product, "_multiply_in_box"),
        (hashed, "draw_plain_map"),
        (hashed, "draw_wrapped_map"),
    ):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *x, real=real, name=name: taken.append(name) or real(*x))
    a = draw(random.Random(1), family, 30)
    convolve_nd(a, a, seed=1)
    ways = {"box": "_multiply_in_box", "strided": "_multiply_in_box", "wrapped": "draw_wrapped_map"}
    assert taken == [ways.get(family, "draw_plain_map")]


def unit(axis):
    return tuple(int(other == axis) for other in range(200))


@pytest.mark.parametrize("scale", [1, 0.5])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("within_an_operand", [False, True])
def test_a_collision_of_the_index_map_is_caught(scale, sign, within_an_operand, backend, monkeypatch):
    """x0 x198 and x1 x199 share an index. With opposite signs they leave no trace in the product."""
    a = {unit(0): scale, unit(1): scale, (1,) * 200: scale}
    b = {unit(198): 1, unit(199): sign}

    def colliding(frame, bound, random):
        weights = [random.randrange(10, 2**40) for _ in range(200)]
        weights[1] = weights[0] + 5 * (not within_an_operand)
        weights[198] = weights[199] + 5
        return [factor.weighed(weights) for factor in frame.factors], 2**60

    maps = iter([colliding, hashed.draw_plain_map])
    monkeypatch.setattr(hashed, "draw_plain_map", lambda *arguments: next(maps)(*arguments))
    found = convolve_nd(SparseTensor.from_dict(a), b, backend=backend, seed=1)
    assert (found.to_dict(), found.report.retries) == (by_flint([a, b]), 1)
    monkeypatch.setattr(hashed, "draw_plain_map", colliding)
    monkeypatch.setattr(hashed, "_PLAIN_ATTEMPTS", hashed.ATTEMPTS)
    with pytest.raises(RecoveryError, match="two points of this product to one index"):
        convolve_nd(a, b, backend=backend, seed=1)


def test_witnesses_wait_if_no_two_pairs_share_an_index(monkeypatch):
    rng = random.Random(4)
    a, b = draw(rng, "hashed", 9), draw(rng, "hashed", 7)
    with monkeypatch.context() as patch:
        patch.delattr(hashed, "find_witnesses")
        found = convolve_nd(SparseTensor.from_dict(a), b, seed=1)
    assert_same(found, by_flint([a, b]))


def test_witnesses_over_many_blocks():
    rng = random.Random(5)
    a, b = draw(rng, "hashed", 90), draw(rng, "hashed", 40)
    for other in b, with_signs(rng, a):
        assert_same(convolve_nd(a, other, seed=1), by_flint([a, other]))


def test_degree_pays_only_for_the_pairs_that_are_kept(monkeypatch):
    variables, degree, pairs = 8, 5, []
    plus, minus = (
        {(0,) * variables: 1} | {unit(k)[:variables]: sign for k in range(variables)} for sign in (1, -1)
    )
    a, b = power(plus, degree), power(minus, degree)
    products = Band.products
    monkeypatch.setattr(
        Band, "products", lambda band, limbs: pairs.append(band.pairs) or products(band, limbs)
    )
    assert convolve_nd(a, b, degree=degree, backend="numpy", method="direct") == by_flint(
        [plus, minus], [degree] * 2, degree
    )
    assert sum(pairs) == math.comb(2 * variables + degree, degree) < len(a) * len(b) / 50


def test_a_high_power_to_a_low_degree():
    n, a = 10**6, {(0,) * 200: 1} | {unit(k): 1 for k in range(0, 200, 4)}
    found = power(SparseTensor.from_dict(a), n, degree=2, seed=1)
    assert found.nnz == math.comb(52, 2)
    assert (found[unit(4)], found[tuple(np.add(unit(0), unit(196)))]) == (n, n * (n - 1))


def test_the_edges_of_chains():
    a, shaped = {(1, 2): 3, (2, 2): 1}, SparseTensor([[1], [0]], [2.0], (2, 3))
    assert power(a, 0) == power(a, 0, degree=0) == {(0, 0): 1}
    assert power(a, 0, degree=-1) == power(a, 2, degree=5) == convolve_all([a, {}]) == {}
    assert power({}, 2) == SparseVector([], [])
    assert (
        power([1, 1], 5, degree=1).to_dict()
        == convolve_all([[1, 1]], [5], degree=1).to_dict()
        == {0: 1, 1: 5}
    )
    assert (power(shaped, 3).shape, power(shaped, 0).shape, convolve_all([shaped, a]).shape) == (
        (4, 7),
        (1, 1),
        None,
    )
    assert convolve_all([shaped, a], [0, 1]).dtype == np.float64


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: power({(1, 2): 1}, 2, window=(0, 1)), TypeError, "window needs vectors"),
        (lambda: power({(2**60, 2): 1}, 4), ValueError, "out of the range"),
        (lambda: convolve_all([{(1, 2): 1}, [1, 2]]), TypeError, "row 1 of factors must be a SparseTensor"),
        (
            lambda: convolve_all([{(1, 2): 1}, {(1,): 1}]),
            ValueError,
            "row 0 .* 2 dimensions and row 1 .* has 1",
        ),
        (lambda: convolve_all(SparseTensor([[1]], 1)), TypeError, "not one"),
    ],
)
def test_bad_chains(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
def test_a_power_of_hundreds_of_digits():
    n, origin = 10**400, (0,) * 200
    variables = [tuple(int(i == j) for i in range(200)) for j in range(200)]
    f = {origin: 1} | dict.fromkeys(variables, 1)
    assert power(f, n, degree=1) == {origin: 1} | dict.fromkeys(variables, n)
    with pytest.raises(MemoryError, match="would reach"):
        power(f | {origin: 2}, n, degree=1)


@pytest.mark.parametrize("unit", [1.0, 1j, np.float32(1)])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(4))
def test_a_threshold_near_the_limit_of_coordinates_is_no_tolerance(seed, sign, unit):
    """It lies far below the rounding of the largest entries, which with a sign cancel exactly."""
    x, y, z = ((2**60 * i, 2**60 - 7 * i, i * i) for i in (-1, 0, 1))
    a = {x: unit * 2.0**50, y: unit * 2.0**50, z: unit / 2}
    b = {x: 2.0**50, y: sign * 2.0**50, (1, 1, 1): 4.0, (0, 0, 0): 0.5}
    exact = by_flint(
        [
            {point: Fraction(float(abs(value))) for point, value in a.items()},
            {i: Fraction(v) for i, v in b.items()},
        ]
    )
    found = convolve_nd(SparseTensor.from_dict(a), SparseTensor.from_dict(b), threshold=1.0, seed=seed)
    assert found.to_dict() == {
        point: unit * float(value) for point, value in exact.items() if abs(value) >= 1
    }
    assert found.report.error_bound <= 2.0**-50 * 2.0**101


def test_so_it_is_in_a_chain_and_atol_is_still_kept():
    base = {(2**59, -3, 1): 1e10 / 3, (5, 2**59 + 1, 0): 1e10 / 7, (0, 0, 2**58): 0.1, (1, 2, 3): 1e-3}
    exact = by_flint([{point: Fraction(x) for point, x in base.items()}], [3])
    found = power(base, 3, threshold=1e-6, seed=1)
    assert found == pytest.approx({point: float(x) for point, x in exact.items() if x >= 1e-6}, rel=1e-6)
    assert convolve_nd(SparseTensor.from_dict(base), base, atol=1e4).report.error_bound <= 1e4
    with pytest.raises(ValueError, match="atol=1 cannot be met"):
        convolve_nd(base, base, atol=1)
