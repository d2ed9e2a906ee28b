"""power."""

import math
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest

from gpuconv import SparseVector, power
from gpuconv.algorithms.methods import METHODS as IMPLEMENTATIONS

from ...differential.exact import Exact
from ...differential.validate import validate_integers, validate_power
from ...oracle import METHODS, product

PMF = [0.5, 0.3, 0.0, 0.2]


@pytest.fixture(params=[*METHODS, "auto"])
def options(request):
    return {"method": request.param, "backend": "cpu", "seed": 1}


def checked(a, n, options, **accuracy):
    result = power(a, n, **options, **accuracy)
    validate_power(result, a, n, **accuracy)
    return result


def test_on_every_backend(backend):
    assert power([1, -1], 3, backend=backend).to_dict() == {0: 1, 1: -3, 2: 3, 3: -1}
    checked([0.25, 0.75], 3, {"backend": backend}, threshold=0.1)


@pytest.mark.parametrize("n", [0, 1, 2, 3, 7, 70])
def test_binomials(options, n):
    result = power([1, 1], n, **options)
    validate_integers(result, {i: math.comb(n, i) for i in range(n + 1)})
    assert result.length == n + 1


def test_modulus_and_window(options):
    assert power([1, 1], 7**3, modulus=7, **options).to_dict() == {0: 1, 7**3: 1}
    assert power([2, 2], 5, modulus=8, **options).to_dict() == {}
    a = {-3: 2, 0: -1, 4: 5}
    truth = Exact.of(a) ** 9
    for window in (-27, -26), (-5, 6), (36, 99), (40, 50), (0, 0):
        validate_integers(power(a, 9, window=window, **options), truth.cropped(*window).real)


def test_huge_exponents():
    n = 10**12
    assert power([1, 1], n, window=(0, 4)).to_dict() == {i: math.comb(n, i) for i in range(4)}
    assert power({3: 5}, n, modulus=1009).to_dict() == {3 * n: pow(5, n, 1009)}
    assert power({0: -1}, 10**30 + 1).to_dict() == {0: -1}
    with pytest.raises(MemoryError, match="power"):
        power({0: 3}, 10**15)
    with pytest.raises(ValueError, match=r"2\*\*62"):
        power({2**61: 1}, 3)


@pytest.mark.parametrize(
    "a",
    [PMF, [0.1, -0.7, 1.3], [0.6 + 0.3j, -0.5j], np.float32([0.1, 0.9]), [1e10, 3.3], [1e-9, 3e-10], [-0.7]],
)
def test_the_bound_covers_the_whole_chain(options, a):
    for n in 1, 2, 3, 14, 27:
        checked(a, n, options)


def test_tails_with_rtol(options):
    result = checked(PMF, 150, options, rtol=1e-9)
    assert result.values[-1] == pytest.approx(0.2**150, rel=1e-9, abs=0)


@pytest.mark.parametrize("atol", [10, 1e-2, 1e-7, 1e-13])
def test_atol(options, atol):
    for a in PMF, [0.5, -0.3, 0.2]:
        checked(a, 45, options, atol=atol)


@pytest.mark.parametrize("threshold", [1e-2, 1e-15, 1e-60])
def test_a_threshold_far_below_the_rounding_of_the_peak(options, threshold):
    result = checked(PMF, 100, options, threshold=threshold)
    truth = Exact.of(PMF) ** 100
    assert list(result.to_dict()) == sorted(
        i for i, x in truth.real.items() if Fraction(x, 2**truth.shift) >= threshold
    )


def test_a_threshold_that_cancellation_hides_is_refused():
    with pytest.raises(ValueError, match="threshold=1e-20 cannot be resolved"):
        power({0: 1.0, 100: -1e-9}, 3, threshold=1e-20)


def test_a_threshold_applies_to_the_result_alone():
    assert power([1, 1], 8, threshold=56).to_dict() == {3: 56, 4: 70, 5: 56}


def test_a_long_chain_stays_accurate():
    n = 10**4
    result = power([0.5, 0.5], n, backend="cpu")
    found = result.to_dict()
    for i in range(n // 2 - 600, n // 2 + 600, 37):
        assert abs(found.get(i, 0) - math.comb(n, i) / 2**n) <= result.report.error_bound < 1e-11


def test_a_billion_factors():
    n = 10**9
    result = power([0.5, 0.5], n, backend="cpu")
    middle = math.sqrt(2 / (math.pi * n))  # by Stirling's formula, to a relative 1 / (4 n)
    assert abs(result.to_dict()[n // 2] - middle) <= result.report.error_bound < middle / 100


@pytest.mark.parametrize("a", [[1.0, 1.0, -1.0], [0.3 + 0.4j, 0.3 + 0.4j]])
def test_the_default_accuracy_follows_the_result_where_terms_cancel(a):
    result = checked(a, 200, {"backend": "cpu"})
    assert result.report.error_bound < 1e-9 * np.abs(result.values).max()


def test_zero_and_the_zeroth_power():
    assert power([], 0).to_dict() == power([0, 0], 0).to_dict() == {0: 1}
    assert power(np.float32([2]), 0).values.dtype == np.float32
    for n in 1, 2, 5:
        assert power([0.0, 0.0], n) == SparseVector([], [], n + 1)
        assert power([], n).length == 0


def test_it_squares_and_a_square_has_one_operand(monkeypatch):
    honest, squares = IMPLEMENTATIONS["fft"], []

    def recording(run, problem, schedule):
        squares.extend(a is b for a, b in problem.factors)
        return honest(run, problem, schedule)

    monkeypatch.setitem(IMPLEMENTATIONS, "fft", recording)
    for a in {2: 1, 5: 2}, [0.5, 0.5]:
        squares.clear()
        power(a, 17, method="fft", backend="numpy")
        assert squares == [True] * 4 + [False]


@pytest.mark.parametrize(
    ("a", "n", "keywords", "error", "message"),
    [
        ([1], -1, {}, ValueError, "n, the power, must be at least 0"),
        ([1], 0.5, {}, TypeError, "n, the power, must be an integer"),
        ([1.5], 3, {"modulus": 7}, ValueError, "modulus needs integer operands"),
        ([math.nan], 0, {}, ValueError, "a has NaN at index 0"),
        ([1, math.inf], 5, {}, ValueError, "a has infinity at index 1"),
        ([1, -0.5], 5, {"rtol": 1e-6}, ValueError, "rtol needs"),
        (PMF, 1000, {"rtol": 1e-15}, ValueError, "rtol cannot be met"),
        (PMF, 9, {"atol": 1e-30}, ValueError, "atol=1e-30 cannot be met"),
        ([1e100, 1.0], 5, {}, ValueError, "overflows"),
        (np.float32([1e10]), 5, {}, ValueError, "overflows float32"),
    ],
)
def test_bad_arguments(a, n, keywords, error, message):
    with pytest.raises(error, match=message):
        power(a, n, **keywords)


def test_options_that_meet_in_a_chain(options):
    assert power([1.0, -1e9], 4, window=(0, 1), threshold=0.5, **options).to_dict() == {0: 1.0}
    for a, window in ([1.0, 1e20], (0, 1)), ([1e20, 1e30, 1.0], (6, 7)):
        result = power(a, 3, window=window, atol=1e-6, **options)
        assert result.to_dict() == {window[0]: 1.0} and result.report.error_bound <= 1e-6
    with pytest.raises(ValueError, match="atol=1e-06 cannot be met"):
        power([1.0, 1e20 / 3], 3, window=(0, 2), atol=1e-6, **options)


@pytest.mark.parametrize("unit", [1, 0.5])
@pytest.mark.parametrize(
    "indices",
    [
        (-(2**61), 0, 2**61),
        (-(2**62) + 1, 0, 2**62 - 1),
        (-(2**61), 1, 2**61),
        (-(2**62) + 3, -7, 0, 2**61 + 5, 2**62 - 2),
    ],
)
def test_a_window_in_range_of_a_power_that_is_not(indices, unit):
    a = dict.fromkeys(indices, unit)
    for n in 2, 3, 4, 7:
        truth = reduce(product, [a] * n)
        for low, high in (0, 1), (-40, 40), (2**61 - 9, 2**61 + 30):
            found = power(a, n, window=(low, high)).to_dict()
            assert found == {i: x for i, x in truth.items() if low <= i < high}


def test_powers_that_collapse_are_not_refused():
    assert power([1, 1], 2**40, modulus=2).to_dict() == {0: 1, 2**40: 1}
    assert power([1, 1], 4001 << 7, modulus=4001).nnz == 129
    assert power([1, 1], 2**40, modulus=2**12).nnz == 2**11 + 1
    assert power([1, 1], 10**100, window=(0, 3)).to_dict() == {i: math.comb(10**100, i) for i in range(3)}


def test_a_high_power_in_a_window_that_holds_few_steps():
    n, step = 10**7, 2**58
    found = power({0: 1} | {step + i * i: 1 for i in range(60)}, n, window=(0, 3 * step), seed=1)
    assert (found[0], found[step + 4], found[2 * step + 1]) == (1, n, n * (n - 1))


def test_clusters_moved_together_leave_no_zeros_between_them():
    a = dict.fromkeys([2**61 - 9, 2**61 - 8, 2**61 - 2**40, 2**61 - 2**40 + 1], 1)
    shifted = {i - 2**60: x for i, x in a.items()}
    assert power(shifted, 3).to_dict() == product(product(shifted, shifted), shifted)
