"""Long powers by one transform, and tails by tilting."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

from gpuconv import SparseVector, convolve, convolve_all, power
from gpuconv.algorithms.tilts import tilt
from gpuconv.algorithms.tilts.profile import TiltedProduct, profile_of
from gpuconv.backends import make_backend, spec

from ...differential.validate import validate_power, validate_product

X = np.linspace(-1, 1, 13_001)


@pytest.fixture
def tilted(ran, force):
    """Whether tilts, which are forced, gave the result of the calls since it was last asked."""
    force("tilts", "tilted-chain")
    return lambda: ran("tilts", "tilted-chain")


def assert_relative(found, truth, rtol):
    assert (abs(found - truth) <= np.where(truth > 1e-280, rtol * truth, 1e-280)).all()


def test_every_promise_on_every_backend(backend, tilted):
    a = {3 * i - 7: x for i, x in enumerate([0.25, 0.5, 0.125, 0.125])}
    for accuracy in (
        {},
        {"atol": 1e-9},
        {"threshold": 1e-4},
        {"rtol": 1e-2, "threshold": 1e-40},
        {"rtol": 1e-3},
    ):
        validate_power(power(a, 400, method="fft", backend=backend, **accuracy), a, 400, **accuracy)
        assert tilted()


def test_a_long_power_is_one_transform(tilted):
    count = 4 * 10**6
    result = power([0.5, 0.25, *[0] * 14, 0.25], count, atol=1e-10)
    assert tilted() and result.report.parts == 1 and result.length == 16 * count + 1
    assert result.values @ result.indices / result.sum() == pytest.approx(4.25 * count, rel=1e-9)
    result = power([0.75, 0.25], 10**7, atol=1e-9)
    places = np.arange(2_480_000, 2_520_000)
    errors = result.to_dense((places[0], places[-1] + 1)) - binom.pmf(places, 10**7, 0.25)
    assert tilted() and abs(errors).max() <= result.report.error_bound <= 1e-9


def test_far_tails_of_several_powers(tilted):
    """Two coins of the same bias, of which one is thrown in pairs, make a binomial distribution."""
    factors, powers = [[0.75, 0.25], [0.5625, 0.375, 0.0625]], [600_000, 200_000]
    places = np.arange(230_000, 270_000)
    truth = binom.pmf(places, 10**6, 0.25)
    result = convolve_all(factors, powers, rtol=1e-4)
    assert tilted() and result.values.min() < 1e-280
    assert_relative(result.to_dense((230_000, 270_000)), truth, 1e-4)
    far = convolve_all(factors, powers, rtol=1e-4, window=(260_000, 261_000))
    assert tilted() and far.indices.tolist() == list(range(260_000, 261_000))
    assert_relative(far.values, truth[30_000:31_000], 1e-4)


@pytest.mark.parametrize(
    ("a", "is_tilted"),
    [
        (np.exp(-289 * X**2), True),
        (np.exp(-200 * X**2) * np.random.default_rng(1).random(len(X)), True),
        (np.exp(-100 * X**2) * (abs(abs(X) - 0.98) > 0.015), True),
        (np.exp(-300 * (X - 0.5) ** 2) + 1e-9 * np.exp(-900 * (X + 0.5) ** 2), False),
    ],
    ids=["bell", "rough", "gaps", "humps"],
)
def test_two_factors(a, is_tilted, tilted):
    b = a[::-1].copy()
    result, truth = convolve(a, b, rtol=1e-9), np.convolve(a, b)
    assert tilted() == is_tilted
    assert_relative(result.to_dense(), truth, 1e-9)
    assert not result.to_dense()[truth == 0].any()
    assert result.report.error_bound <= 1e-12 * (a @ a)


def test_a_valley_in_a_power_is_left_to_the_chain(tilted):
    a = [2.0 ** -min(4 * i, 4 * (99 - i)) for i in range(100)]
    validate_power(power(a, 3, method="fft", rtol=1e-9), a, 3, rtol=1e-9)
    assert not tilted()


@pytest.mark.parametrize("scale", [2.0**-450, 1.0, 2.0**400])
def test_any_scale(scale, tilted):
    a = (scale * np.exp(-(np.linspace(-6, 5, 200) ** 2))).tolist()
    validate_product(convolve(a, a, method="fft", rtol=1e-9), a, a, rtol=1e-9)
    assert tilted()


def test_what_tilts_decline(tilted):
    a = np.exp(-(np.linspace(-6, 5, 200) ** 2)).tolist()
    for accuracy in {"rtol": 1e-15}, {"rtol": 1e-6, "atol": 1e-13}, {"rtol": 1e-6, "threshold": 1e-20}:
        validate_product(convolve(a, a, method="fft", **accuracy), a, a, **accuracy)
        assert not tilted()
    for bad, message in (-1.0, "non-negative"), (math.nan, "NaN at index 200"):
        with pytest.raises(ValueError, match=message):
            convolve([*a, bad], a, method="fft", rtol=1e-6)


def test_single_precision_and_device_inputs(cupy, tilted):
    a = np.exp(-(np.linspace(-4, 4, 150) ** 2)).astype(np.float32)
    result = power(SparseVector(cupy.asarray(np.arange(150)), cupy.asarray(a)), 3, method="fft", rtol=1e-4)
    assert tilted() and isinstance(result.values, cupy.ndarray) and result.dtype == np.float32
    validate_power(result.to_host(), a.tolist(), 3, rtol=1e-4)


def test_a_faulty_transform_is_noticed(monkeypatch, tilted):
    sound = tilt._raise
    monkeypatch.setattr(
        tilt, "_raise", lambda *x: (lambda values, error: (1.001 * values, error))(*sound(*x))
    )
    result = power([0.5, 0.5], 2000, method="fft")
    assert not tilted() and result.report.retries == 1
    assert result[1000] == pytest.approx(math.comb(2000, 1000) / 2**2000, rel=1e-11)


@pytest.mark.parametrize("name", ["numpy", "cpu"])
@pytest.mark.parametrize("length", [48, 80, 1024, 15 << 10])
def test_the_bound_of_a_power_on_a_spike(name, length):
    """All its frequencies have full size, so none damps an error. Its power is a spike again."""
    planes, count = np.zeros((1, 2 * length)), 1001
    planes[0, 37] = 1
    product, bound = tilt._raise(make_backend(name), planes, [count])
    turns, place = divmod(37 * count, 2 * length)
    product[place] -= (-1) ** turns
    assert abs(product).max() <= bound / 10


def test_the_profile_bounds_sums_and_tails():
    values = np.exp(-40 * np.random.default_rng(3).random(3000) - np.arange(3000) / 20)
    values[5:900:3], values[-1] = 0, 5e-324
    profile, square = profile_of(values, 2), np.convolve(values, values)
    for slope in -2, 0, 1:
        exact = sum(Fraction(x) * Fraction(2) ** (slope * i) for i, x in enumerate(values.tolist()))
        assert (
            math.log2(exact.numerator) - math.log2(exact.denominator)
            <= profile.log_sums(np.array([slope]))[0]
        )
    low, high = TiltedProduct([profile]).bulk(0.0, -80)
    assert high < 2000 and max(square[:low].sum(), square[high:].sum()) <= 2.0**-80
    assert values[profile.stretch(0.0, -80)[1] :].sum() <= 2.0**-80


def test_the_hosts_own_transform_meets_the_specification():
    """The self-test hides that transform from the library."""
    points = np.random.default_rng(4).random((2, 480)).view(complex) / 240
    found, expected = (
        (np.zeros(1), spec.tilts.FactorSpectra(points.copy(), np.array([3, 2]), np.zeros(2), 1e-14, 2))
        for _ in range(2)
    )
    make_backend("cpu").launch(spec.tilts.raise_spectra, *found)
    make_backend("numpy").launch(spec.tilts.raise_spectra, *expected)
    assert found[0] == pytest.approx(expected[0], rel=1e-9, abs=0)
    assert found[1].planes[0] == pytest.approx(expected[1].planes[0], abs=1e-12)


def test_a_threshold_below_the_error_of_one_transform():
    count, threshold = 200_000, 1e-14
    result = power([0.75, 0.25], count, threshold=threshold)
    places = np.arange(45_000, 55_000)
    truth, found = binom.pmf(places, count, 0.25), result.to_dense((45_000, 55_000))
    assert result.report.path == ("tilted-chain",) and result.report.parts > 1
    assert (found[truth > 1.00001 * threshold] > 0).all() and not found[truth < 0.99999 * threshold].any()
    assert abs(found - truth)[found > 0].max() <= result.report.error_bound <= 16 * count * 2.0**-53
    assert_relative(found[found > 0], truth[found > 0], 1e-6)
