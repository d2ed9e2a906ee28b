"""The host's convolution kernel, and integers of many digits."""

import random
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpz_poly

from gpuconv import convolve, convolve_batch, power
from gpuconv.backends import spec
from gpuconv.backends.host_convolver import HostConvolver
from gpuconv.errors import RecoveryError
from gpuconv.numbers.bounds import float_fft_error
from gpuconv.ops.lengths import fast_length

from ..oracle import product


def integers(seed, count, bits):
    rng = random.Random(seed)
    return [rng.getrandbits(bits) - (1 << bits - 1) for _ in range(count)]


def flint_product(a, b):
    return {i: int(x) for i, x in enumerate((fmpz_poly(a) * fmpz_poly(b)).coeffs()) if x}


def worst_cases(count):
    """Whose spectra are one line, or flat."""
    angles = 2 * np.pi * np.arange(count)
    yield np.full(count, 2**20 - 1)
    yield (2**20 * np.cos(angles * (1 / (2 * count) + 1 / 7))).astype(int)
    yield (2**20 * np.cos(angles * np.arange(count) / (2 * count))).astype(int)


@pytest.mark.parametrize("length", sorted({fast_length(int(1.1**n)) for n in range(110)}))
def test_the_kernel_is_far_within_its_bound_at_each_length(length):
    threads = 1 + length.bit_length() % 3
    kernel = HostConvolver(lambda nanoseconds: threads)
    for a in worst_cases(length):
        points = kernel.room(2, length)
        fours = points[:, :length].view(float).reshape(2, -1, 2, 4)
        fours[:, :, 0], fours[:, :, 1] = np.array([a, a[::-1]]).reshape(2, -1, 4), 0
        kernel.convolve(points, length, 1, [(1, 0), (1, 0)], (1, 0))
        found = fours[0].transpose(1, 0, 2).ravel() / length
        exact = [*map(int, (fmpz_poly(a.tolist()) * fmpz_poly(a[::-1].tolist())).coeffs())]
        whole = np.floor(found)
        errors = whole.astype(int) - np.pad(exact, (0, 2 * length - len(exact))) + (found - whole)
        assert abs(errors).max() <= float_fft_error(2 * length) * float(a @ a) / 20


@pytest.mark.parametrize("host", ["numpy", "cpu"])
@pytest.mark.parametrize("bits", [(500, 500), (800, 700), (3000, 5), (20_000, 9000)])
def test_dense_integers_of_many_digits(host, bits):
    a, b = integers(1, 37, bits[0]), integers(2, 12, bits[1])
    extremes = [(1 << bits[0]) - 1] * 20 + [-(1 << bits[0])] * 3
    for x, y in ((a, b), (a, a), (extremes, extremes)):
        result = convolve(x, y, method="fft", backend=host)
        assert result.to_dict() == flint_product(x, y)
        assert not result.report.retries


@pytest.mark.parametrize("method", ["peel", "iterative", "median"])
def test_hashed_integers_of_many_digits(method):
    a, b = ({i * 1009 + i % 3 * 10**9: x for i, x in enumerate(integers(n, 9, 1200))} for n in (1, 2))
    assert convolve(a, b, method=method, backend="cpu").to_dict() == product(a, b)


@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_a_batch_of_many_digits(host):
    a, b = ([integers(10 * n + row, 5, 2000) for row in range(3)] for n in (1, 2))
    found = convolve_batch(a, b, method="fft", backend=host)
    assert [row.to_dict() for row in found] == list(map(flint_product, a, b))


@pytest.mark.parametrize("bits", [(6000, 6300), (6400, 6400), (100_000, 4000), (300_000, 280_000)])
def test_scattered_long_integers(bits):
    """All ones, and the halves of digits of each size, give the transform its largest entries."""
    halves = [sum(1 << j for j in range(size - 1, bits[0], size)) for size in (15, 16, 17)]
    a = dict(zip([0, 1, 9, 10**9, 10**9 + 1], [*halves, -(1 << bits[0]), 3], strict=True))
    b = dict(zip([0, 1, 10**6], [*integers(2, 2, bits[1]), halves[1] % (1 << bits[1])], strict=True))
    result = convolve(a, b, method="direct", backend="cpu")
    assert result.to_dict() == product(a, b)
    assert not result.report.retries


@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_a_few_wide_outliers_are_multiplied_apart(force, host):
    force("wide-outliers")
    a, b = integers(1, 300, 20), integers(2, 200, 20)
    a[7], a[299], a[30], b[0], b[1] = -(3**6000), 1 << 9000, 5**400, 7**2000, 0
    expected = flint_product(a, b)
    result = convolve(a, b, backend=host)
    assert (result.to_dict(), result.report.path[0]) == (expected, "wide-outliers")
    assert convolve(a, b, backend=host, threshold=1 << 9010, window=(3, 400)).to_dict() == {
        i: x for i, x in expected.items() if abs(x) >= 1 << 9010 and 3 <= i < 400
    }


@pytest.mark.parametrize("host", ["numpy", "cpu"])
@pytest.mark.parametrize(
    ("base", "n"),
    [
        (dict.fromkeys(range(6), 1), 150),
        ({-7: -12, -4: 0, -1: 5, 2: -(2**40)}, 41),
        ({0: 1, 1: -1}, 301),
        ({10**12: 2**30, 10**12 + 4: -(2**30), 10**12 + 6: 96}, 8),
    ],
)
def test_powers_by_the_recurrence(monkeypatch, force, host, base, n):
    force("recurrence")
    monkeypatch.setattr("gpuconv.algorithms.chains.recurrence._STEPS_PER_LAUNCH", 999)
    first = min(base)
    dense = fmpz_poly([base.get(i, 0) for i in range(first, max(base) + 1)])
    expected = {n * first + i: int(x) for i, x in enumerate((dense**n).coeffs()) if x}
    result = power(base, n, backend=host)
    assert (result.to_dict(), result.report.path) == (expected, ("recurrence",))
    low, high = sorted(expected)[3], sorted(expected)[-4]
    inside = {i: x for i, x in expected.items() if low <= i < high}
    assert power(base, n, backend=host, window=(low, high)).to_dict() == inside
    least = sorted(map(abs, expected.values()))[len(expected) // 2]
    kept = {i: x for i, x in expected.items() if abs(x) >= least}
    assert power(base, n, backend=host, threshold=Fraction(2 * least - 1, 2)).to_dict() == kept


def test_a_faulty_recurrence_is_caught(monkeypatch):
    honest = spec.recurrence.continue_power.specification

    def faulty(values, *arguments):
        honest(values, *arguments)
        values[[3, 4]] = values[[4, 3]]

    monkeypatch.setitem(vars(spec.recurrence.continue_power), "specification", faulty)
    with pytest.raises(RecoveryError, match="final check"):
        power([1, 2, 3], 200, backend="numpy")


def test_a_wide_outlier_among_zeros():
    a, b = [0] * 300, integers(2, 200, 20)
    a[7] = 3**6000
    assert convolve(a, b).to_dict() == flint_product(a, b)
