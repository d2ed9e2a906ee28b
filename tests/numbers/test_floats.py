"""Float results against exact rationals, on random inputs and on those that are worst for each bound."""

import itertools
import math
import re
from fractions import Fraction

import numpy as np
import pytest

from gpuconv import convolve
from gpuconv.backends import make_backend
from gpuconv.ops.reals import survey_floats

from ..differential.exact import Exact
from ..differential.validate import validate_floats, validate_product
from ..oracle import METHODS

FLOAT_TYPES = [np.float16, np.float32, np.float64, np.longdouble, np.complex64, np.complex128]
U = 2.0**-53


@pytest.fixture(params=[*METHODS, "auto"])
def options(request):
    return {"method": request.param, "backend": "cpu", "seed": 1}


def checked(a, b, options, **accuracy):
    result = convolve(a, b, **options, **accuracy)
    validate_product(result, a, b, **accuracy)
    return result


def test_an_integer_operand_does_not_round_the_result(options):
    result = checked([1, 2, 3], [0.5, 0.25], options)
    assert result.values.dtype == np.float64
    assert result.values == pytest.approx([0.5, 1.25, 2.0, 0.75], abs=1e-12)


def test_promotion_is_numpys_whatever_the_values():
    for x, y in itertools.product([*FLOAT_TYPES, bool, np.int8, np.uint16, np.int64], FLOAT_TYPES):
        for a, expected in (np.ones(2, x), [2, 5, 3]), (np.zeros(2, x), []):
            result = convolve(a, np.array([2, 3], y), backend="cpu")
            assert result.values.dtype == np.result_type(x, y)
            assert result.values.tolist() == expected


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.complex64])
def test_narrow_types_are_computed_in_double_precision(options, dtype):
    a = np.full(3000, 0.1, dtype)  # summed in their own type, these would drift
    result = convolve(a[:700], a, **options)
    validate_product(result, a[:700], a)
    assert result.values[1000] == dtype(700 * float(a[0].real) ** 2)


def test_a_wide_range(options):
    a = [1e20, 0, 0, 1]
    assert checked(a, a, options, rtol=1e-9).to_dict() == pytest.approx({0: 1e40, 3: 2e20, 6: 1}, rel=1e-9)


def test_distributions_get_no_negative_or_misplaced_mass(options):
    pmf = np.zeros(600)
    pmf[[*range(0, 100, 2), 599]] = 0.4 ** np.arange(51) * 0.6
    result = checked(pmf, pmf, options)
    assert result.values.min() > 0
    assert not result.to_dense()[1:599:2].any()


@pytest.mark.parametrize("rtol", [0.5, 1e-6, 1e-15])
def test_tails_are_right_with_rtol(options, rtol):
    pmf = 0.9 * 0.1 ** np.arange(60)
    result = checked(pmf, pmf, options, rtol=rtol)
    assert result.nnz == 119
    assert result.values[-1] < 1e-100


def test_accuracy_options_on_every_backend(backend):
    a, b = [1.0, 1e-30, 0.25, 1e-9], np.array([0.5, 1e-20, 0.75], np.float32)
    for accuracy in {"rtol": 1e-12}, {"threshold": 0.5}, {"atol": 1e-3}:
        checked(a, b, {"backend": backend}, **accuracy)


def _tone(size, frequency):
    return np.cos(2 * np.pi * frequency * np.arange(size) / size)


WORST = {
    "every addition rounds one way": (np.array([1.0] + [0.99 * U] * 499), np.ones(500)),
    "every addition rounds the other way": (np.array([1.0] + [1.01 * U] * 499), np.ones(500)),
    "equal terms": (np.full(600, 0.1), np.full(600, 1 / 3)),
    "all energy at one frequency": (_tone(675, 113), _tone(675, 113)),
    "matched filter": (_tone(500, 3.3), _tone(500, 3.3)[::-1]),
    "all but the ends cancel": (np.full(500, 0.1), np.array([1 / 3, -1 / 3])),
    "large terms cancel": (np.array([1e16, 1, -1e16, 3] * 20), np.ones(41)),
    "one spike over a floor": (np.array([1.0] + [2.0**-47 * 1.49] * 400), np.ones(400)),
    "complex, parts cancel": (np.full(200, 0.1 + 0.1j), np.full(200, 0.3 - 0.3j)),
    "complex chirp": (np.exp(0.01j * np.arange(300) ** 2), np.exp(-0.01j * np.arange(300) ** 2)[::-1]),
    "huge by tiny": (np.array([1e300, -3e299, 1e290]), np.array([1e-300, 7e-301])),
    "near overflow": (np.array([1.3e154, 1e150]), np.array([1.3e154, -1e153])),
    "subnormal operand": (np.array([5e-324, 1.5e-323, -1e-320]), np.array([1e300, 3e299])),
    "subnormal result": (np.array([1e-160, 3e-161]), np.array([1e-160, -7e-162, 1e-170])),
    "result underflows": (np.array([1e-200, 1e-210]), np.array([1e-200, 1e-180])),
}


@pytest.mark.parametrize("name", WORST)
def test_worst_cases_are_within_the_bound(options, name):
    checked(*WORST[name], options)


@pytest.mark.parametrize("method", ["direct", "fft", "peel"])
@pytest.mark.parametrize("name", WORST)
def test_worst_cases_on_numpy(method, name):
    checked(*WORST[name], {"method": method, "backend": "numpy"})


@pytest.mark.parametrize("size", [1, 2, 3, 5**5, 3**8, 2**13 + 1, 2**17, 3**5 * 5**4])
@pytest.mark.parametrize(("host", "as_under_a_limit"), [("numpy", False), ("numpy", True), ("cpu", False)])
def test_the_fft_stays_far_within_its_bound(host, size, as_under_a_limit, monkeypatch):
    """The bound assumes things of the FFT library, so a near miss counts as a failure."""
    if as_under_a_limit:  # where short transforms take two steps as well
        monkeypatch.setattr("gpuconv.backends.host_fft._LONGEST_SINGLE_STEP", 0)
    rng = np.random.default_rng(size)
    spike = np.zeros(size, int)
    spike[[0, size // 3, -1]] = 1, 3, 2**20 - 1
    for a in (
        np.full(size, 2**19 + 1),
        (2**19 * _tone(size, size // 7)).astype(int),
        rng.integers(1, 2**19, size),
        spike,
    ):
        exact = convolve(a, a[::-1], backend="cpu", method="fft").to_dense()
        result = convolve(a.astype(float), a[::-1].astype(float), backend=host, method="fft")
        found = result.to_dense()
        kept, whole = found != 0, np.floor(found)
        errors = (whole.astype(np.int64) - exact) + (found - whole)
        assert np.abs(errors[kept]).max() <= result.report.error_bound / 20
        assert np.abs(errors).max() <= result.report.error_bound


@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_norms_are_upper_bounds(host):
    for count, step, scale in itertools.product([1, 2, 3000], [0.99 * U, 0.99 * U**0.5], [1, 1e-300, 1e300]):
        values = np.array([1.0] + [step] * (count - 1)) * scale
        norms, exact = survey_floats(make_backend(host), values[:, None])[0], Exact.of(values)
        assert exact.l1 <= norms.l1 <= exact.l1 * (1 + Fraction(1, 10**11))
        assert exact.l2 <= norms.l2 <= exact.l2 * (1 + Fraction(1, 10**11))


@pytest.mark.parametrize(("method", "size"), [("fft", 40000), ("peel", 6000)])
def test_the_bound_holds_when_the_product_is_split(planned, method, size):
    """By residue class, a part is a sum of many products."""
    rng = np.random.default_rng(5)
    a = dict(zip(range(size), rng.integers(-999, 999, size).tolist(), strict=True))
    b = dict.fromkeys(range(size), 0.1)
    options = {"method": method, "backend": "cpu", "seed": 6, "workers": 1}
    with pytest.raises(MemoryError, match="would do") as refusal:
        convolve(a, b, memory_limit=1, **options)
    result = checked(
        a, b, options | {"memory_limit": int(re.findall(r"limit=(\d+)", str(refusal.value))[-1])}
    )
    assert result.report.parts > 1


def test_random_inputs_at_each_accuracy(options):
    rng = np.random.default_rng(2)
    for relative in 1, 1e-3, 1e-8, 1e-13, 2e-15:
        a = rng.standard_normal(60) * 10.0 ** rng.integers(-12, 1, 60)
        b = rng.standard_normal(50) + 1j * rng.standard_normal(50) * (relative > 1e-5)
        checked(a, b, options, atol=relative * np.linalg.norm(a) * np.linalg.norm(b))


def test_the_papers_setting(options):
    """Spikes over a noise floor that fills the whole length."""
    rng = np.random.default_rng(3)
    a, b = rng.random((2, 4096)) * 1e-13
    spikes = [
        dict(zip(rng.choice(4096, 8, False).tolist(), rng.integers(1, 9, 8).tolist(), strict=True))
        for _ in "ab"
    ]
    for dense, terms in zip((a, b), spikes, strict=True):
        dense[list(terms)] += list(terms.values())
    result = convolve(a, b, threshold=1, **options)
    assert {i: round(x) for i, x in result.to_dict().items()} == (
        Exact.of(spikes[0]) * Exact.of(spikes[1])
    ).real
    assert result.report.error_bound <= 1e-6


def test_an_entry_exactly_at_the_threshold_is_returned(options):
    rng = np.random.default_rng(4)
    a, b = rng.standard_normal((2, 12))
    truth = Exact.of(a) * Exact.of(b)
    for index, entry in truth.real.items():
        result = checked(a, b, options, threshold=Fraction(abs(entry), 2**truth.shift))
        assert index in result.to_dict()
    assert list(checked([3 + 4j, 3 + 3.9j], [1], options, threshold=5).to_dict()) == [0]


def test_noise_that_adds_up_to_the_threshold_is_not_dropped(options):
    a = np.full(512, 2.0**-9)
    assert list(checked(a, np.ones(512), options, threshold=1).to_dict()) == [511]


def test_a_threshold_far_below_the_largest_entry(options):
    assert checked([1e20, 0, 0, 1], [1e20, 0, 0, 1], options, threshold=1).nnz == 3
    assert checked([1e20, 1e-30], [1.0, -1.0], options, threshold=1e-30).nnz == 3


def test_dropped_noise_leaves_no_entry_where_the_truth_cancels(options):
    a = {0: 1.0, 1: 2.0**-10} | {3 * i: 2.0**-10 for i in range(1, 2000)}
    assert 1 not in checked(a, {0: 1.0, 1: -(2.0**-10)}, options, atol=0.02).to_dict()


def test_integers_that_float64_must_round(options):
    checked([2**60 + 1, -(2**70) - 1, 3], [0.1, 0.7], options)
    a = [2**60 + 1, 0, 3, 5]
    result = convolve(a, [1.0], threshold=5, **options)
    validate_product(result, a, [1.0], threshold=5, rounding=2**60 * U)
    assert result.indices.tolist() == [0, 3]
    with pytest.raises(ValueError, match="threshold=1 cannot be resolved"):
        convolve([2**60 + 1, -(2**60)], [1.0, 1.0], threshold=1, **options)
    with pytest.raises(ValueError, match=r"a has an integer of \d+ bits"):
        convolve([2**2000], [1.0], **options)


@pytest.mark.parametrize(
    ("bad", "word"), [(math.nan, "NaN"), (math.inf, "infinity"), (-math.inf, "infinity")]
)
def test_non_finite_values_are_named(options, bad, word):
    long = np.ones(5000, np.float32)
    long[4321] = bad
    for a, b, where in [
        ([1.0, bad], [1.0], f"a has {word} at index 1"),
        ([1], {3: 1.0, -(10**12): bad}, f"b has {word} at index -1000000000000"),
        ([], long, f"b has {word} at index 4321"),
        ([1, complex(0, bad)], [0], f"a has {word} at index 1"),
    ]:
        with pytest.raises(ValueError, match=where):
            convolve(a, b, **options)


def test_what_the_type_cannot_hold_is_refused(options):
    for a in [1e200, 1.0], np.array([1e30], np.float32), np.array([300], np.float16), [1e200j]:
        with pytest.raises(ValueError, match="overflows"):
            convolve(a, a, **options)
    with pytest.raises(ValueError, match="atol=1e-20 cannot be met"):
        convolve([0.1, 0.2], [0.3], atol=1e-20, **options)


@pytest.mark.parametrize("a", [[1.0, -1.0], [1j], {0: 2, 1: -1}])
def test_rtol_needs_non_negative_operands(a):
    with pytest.raises(ValueError, match=r"rtol needs .* b is not"):
        convolve([0.5], a, rtol=1e-6)


@pytest.mark.parametrize("unit", [1.0, 1j])
@pytest.mark.parametrize("bits", [53, 62, 200, 700])
def test_atol_keeps_all_of_a_wide_integer(options, bits, unit):
    a = [2**bits + 2 ** (bits // 2) + 1, 2**bits + 2 ** (bits // 2), 7]
    result = convolve(a, [unit, -unit], window=(1, 2), atol=1e-3, **options)
    assert result.to_dict() == {1: -unit} and result.report.error_bound <= 1e-3


def test_subnormal_entries(backend):
    rng, scale = np.random.default_rng(0), 1 if backend == "cpu" else 20
    a, b = np.exp(-np.arange(74500 // scale) / 100 * scale), 1e6 * rng.random(5000 // scale)
    low, high = 78000 // scale, 79000 // scale
    x, y = rng.random(3000 // scale) + 1e-320j * rng.random(3000 // scale), 1e9 * rng.random(3000 // scale)
    for method in "auto", "fft", "direct":
        result = convolve(a, b, window=(low, high), method=method, backend=backend)
        truth = Exact.of(dict(enumerate(a[low - len(b) :].tolist(), low - len(b)))) * Exact.of(b)
        validate_floats(result, truth.cropped(low, high), Fraction(np.linalg.norm(a) * np.linalg.norm(b)))
        assert result.report.retries == 0
        assert checked(x, y, {"method": method, "backend": backend}).report.retries == 0
