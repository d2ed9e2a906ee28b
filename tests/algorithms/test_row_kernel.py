"""Rows that need no plan: each way of the kernel, its limits, and what it leaves to the engine."""

import random

import flint
import numpy as np
import pytest

from gpuconv import SparseVector, convolve, correlate
from gpuconv.backends import cpu, cuda, numpy, spec
from gpuconv.backends.spec.row_products import ALGORITHM, FFT, SCATTER_ADD, SCHOOLBOOK, SORT_MERGE

from ..differential.exact import Exact
from ..differential.validate import validate_floats, validate_integers, validate_product
from ..oracle import product


@pytest.fixture
def ways(monkeypatch, force):
    """The ways of the rows of each launch of the kernel."""
    force()  # nothing, but the cache of small products then stands aside
    seen = []

    def watched(launch):
        def watching(self, kernel, *arguments):
            if kernel.source == "row_products.cu":
                seen.append(self.download(arguments[0].jobs)[:, ALGORITHM].tolist())
            launch(self, kernel, *arguments)

        return watching

    for kind in cpu.CpuBackend, numpy.NumpyBackend, cuda.CudaBackend:
        monkeypatch.setattr(kind, "launch", watched(kind.launch))
    return seen


def is_planned(result):
    return "plan" in result.report.times


@pytest.mark.parametrize("unit", [1, 0.1, 0.1 - 0.3j])
@pytest.mark.parametrize(("span", "way"), [(0, SCHOOLBOOK), (200, SCATTER_ADD), (2**60, SORT_MERGE)])
def test_each_way(backend, ways, force, span, way, unit):
    force({SCHOOLBOOK: "schoolbook", SCATTER_ADD: "scatter-add", SORT_MERGE: "sort-merge"}[way])
    rng = random.Random(way)
    a, b = (
        {
            i: unit * rng.randint(-50, 99) or unit
            for i in (rng.sample(range(-span, span), size) if span else range(size))
        }
        for size in (19, 37 if span else 20)
    )
    result = convolve(a, b, backend=backend, method="direct")
    validate_integers(result, product(a, b)) if unit == 1 else validate_product(result, a, b)
    assert ways == [[way]] and not is_planned(result)


@pytest.mark.parametrize("sizes", [(1, 1), (15, 33), (16, 1100), (257, 257), (300, 1000), (513, 600)])
def test_sliding_around_its_chunks_and_tiles(backend, sizes):
    a, b = (np.random.default_rng(size).integers(-999, 999, size) for size in sizes)
    expected = np.convolve(a, b)
    assert np.array_equal(convolve(a, b, backend=backend).to_dense(), expected)
    low, high = len(expected) // 3, len(expected) // 3 + 45
    found = convolve(a * 1.0, b * 1.0, backend=backend, method="direct", window=(low, high))
    assert found.to_dict() == {i: x for i, x in enumerate(expected.tolist()) if x and low <= i < high}


@pytest.mark.parametrize("unit", [1.0, 1 + 2j])
def test_transforms_of_every_length(ways, unit):
    lengths = sorted(
        {odd << shift for odd in (1, 3, 5, 9, 15) for shift in range(4, 11)} | {1 << 15, 15 << 12}
    )
    for length in lengths:
        size = length if unit == 1 else length // 2
        a, b = np.random.default_rng(length).integers(1, 999, (2, size))
        found = convolve(a * unit, b * 1.0, method="fft", backend="cpu", workers=1 + length % 7)
        exact = np.array(list(map(int, (flint.fmpz_poly(a.tolist()) * flint.fmpz_poly(b.tolist())).coeffs())))
        assert abs(found.to_dense() - exact * unit).max() <= found.report.error_bound / 20
    assert ways == [[FFT]] * len(lengths)


@pytest.mark.parametrize("modulus", [None, 2, 10**9 + 7, 2**63 - 25])
@pytest.mark.parametrize("bits", [1, 14, 22, 30, 47, 56, 63])
def test_integers_are_transformed_digit_by_digit(ways, bits, modulus):
    """Equal extreme values make every digit as large as it can be, and all its products add up."""
    rng, top = random.Random(bits), 2**bits - 1
    for a, b in (
        ([top // 3] * 700, [-top - 1] * 650),
        ([rng.randint(-top, top) for _ in range(1000)], [rng.randint(0, 3) for _ in range(999)] + [1]),
        ([top, 1] + [0] * 300 + [-top],) * 2,
    ):
        result = convolve(a, b, modulus=modulus, backend="cpu", workers=bits % 3 + 1, window=(1, 1500))
        truth = dict(enumerate(map(int, (flint.fmpz_poly(a) * flint.fmpz_poly(b)).coeffs())))
        validate_integers(result, {i: x for i, x in truth.items() if x and 1 <= i < 1500}, modulus)
        assert ways[-1] == [FFT] and (not is_planned(result) or (bits == 63 and not modulus))


@pytest.mark.parametrize("host", ["cpu", "numpy"])
@pytest.mark.parametrize("step", [0.99, 1.01, -0.49])
def test_the_bound_when_every_addition_rounds_one_way(host, step):
    a, b = np.array([1.0] + [step * 2.0**-53] * 899), np.ones(900)
    result = convolve(a, b, method="direct", backend=host)
    validate_product(result, a, b)
    assert not is_planned(result)


def test_around_the_overflow_of_a_word():
    for size in 1, 2, 7:
        root = int((2**63 / size) ** 0.5)
        for value in root * 9 // 10, root - 1, root, root + 1:
            for sign in 1, -1:
                a, b = [value] * size, [sign * value] * size
                validate_integers(convolve(a, b), product(a, b))
    validate_integers(convolve([-(2**63)], [-1, 1]), {0: 2**63, 1: -(2**63)})


@pytest.mark.parametrize("a", [[1e-200, 1e-150], [1e150, 1.0], np.float16([0.1])])
def test_it_declines_unusual_floats(backend, a):
    result = convolve(a, a, backend=backend)
    validate_product(result, a, a)
    assert is_planned(result)


@pytest.mark.parametrize("options", [{"threshold": 0.75}, {"rtol": 1e-13}, {"atol": 1e-13}])
def test_it_takes_tolerances_and_single_precision(backend, options):
    for a in [0.5, 0.25, 1e-9, 1.0], np.float32([0.5, 0.1, 1.0]), {0: 0.5, 10**9: 1.5, 10**12: 0.1}:
        result = convolve(a, a, backend=backend, **options)
        validate_product(result, a, a, **options)
        assert not is_planned(result)


@pytest.mark.parametrize(("taps", "way"), [(7, SCHOOLBOOK), (900, FFT)])
def test_a_long_filter_is_a_batch_of_blocks(ways, force, taps, way):
    force("overlap-save")
    a, b = (np.random.default_rng(size).integers(1, 99, size) for size in (70_000, taps))
    result = convolve(a * 1.0, b * 1.0, "same", backend="cpu")
    assert abs(result.to_dense() - np.convolve(a, b, "same")).max() <= result.report.error_bound
    assert len(ways) == 1 and len(ways[0]) > 2 and ways[0][0] == way
    bad = np.append(a, np.nan)
    with pytest.raises(ValueError, match="a has NaN at index 70000"):
        convolve(bad, b * 1.0, window=(0, 60_000), backend="cpu")


def test_a_long_vector_of_few_terms_is_planned():
    a = np.zeros(3_000_000)
    a[[5, 2_000_000]] = 1, 2
    result = convolve(a, np.ones(100), backend="cpu")
    assert is_planned(result) and result.nnz == 200


@pytest.mark.parametrize("unit", [1.0, 1j])
@pytest.mark.parametrize("host", ["cpu", "numpy"])
def test_a_narrow_window_forms_its_own_entries_alone(ways, host, unit):
    a, b = np.random.default_rng(0).integers(-99, 99, (2, 300_000))
    result = correlate(a * unit, b * 1.0, window=(-10, 11), backend=host)
    dots = {
        lag: unit * int(a[max(lag, 0) : len(a) + min(lag, 0)] @ b[max(-lag, 0) : len(b) - max(lag, 0)])
        for lag in range(-10, 11)
    }
    validate_floats(result, Exact.of(dots), Exact.of(a).l2 * Exact.of(b).l2)
    assert ways == [[SCHOOLBOOK]] and not is_planned(result)


@pytest.mark.parametrize("a", [[3, 1, 4], [0.3, 0.1, 0.4]])
def test_a_faulty_sum_is_caught_and_done_again(a, monkeypatch):
    honest = spec.row_products._sums
    monkeypatch.setattr(
        spec.row_products, "_sums", lambda *given: (c := honest(*given))._replace(values=c.values + c.values)
    )
    result = convolve(a, a, backend="numpy")
    assert result.report.retries == 1 and result.to_dict() == pytest.approx(product(a, a))


@pytest.mark.parametrize("host", ["cpu", "simulator"])
@pytest.mark.parametrize("unit", [1, 0.5])
def test_the_compiled_kernel_sees_a_faulty_sum(host, unit, monkeypatch, request, force):
    """An output that lies over an operand spoils it between the sums and their check."""
    force("schoolbook")
    kind = cpu.CpuBackend if host == "cpu" else request.getfixturevalue(host) and cuda.CudaBackend
    honest = kind.launch

    def overlapping(self, kernel, *arguments):
        if kernel.source == "row_products.cu":
            monkeypatch.setattr(kind, "launch", honest)
            rows_launch, out, (a, b), rules = arguments
            out.values[: len(a.values)] = a.values
            arguments = (
                rows_launch,
                out,
                arguments[2]._replace(a=a._replace(values=out.values[: len(a.values)]), b=b),
                rules,
            )
        honest(self, kernel, *arguments)

    monkeypatch.setattr(kind, "launch", overlapping)
    a, b = [3 * unit, unit, 4 * unit], [2, 7]
    result = convolve(a, b, backend="cpu" if host == "cpu" else "cuda")
    assert (result.report.retries, result.to_dict()) == (1, product(a, b))


def test_its_result_is_an_ordinary_vector():
    result = convolve([0, 1, 2, 0], [3, 0])
    assert result == SparseVector([1, 2], [3, 6], 5) and result.length == 5
    assert not result.values.flags.writeable and not result.indices.flags.writeable
    assert convolve(result, result).to_dict() == {2: 9, 3: 36, 4: 36}


def test_a_small_product_makes_few_python_calls(count_calls):
    a = np.random.default_rng(0).random(100)
    assert count_calls(lambda: convolve(a, a[::-1].copy()).to_dense()) < 120


@pytest.mark.parametrize("unit", [1, 2**40 + 1, 0.1, 0.1 - 0.3j])
def test_rows_with_gaps_are_transformed(ways, unit):
    rng = random.Random(1)
    a, b = ({i: unit * rng.randint(1, 99) for i in rng.sample(range(-900, 2000), 500)} for _ in "ab")
    result = convolve(a, b, backend="cpu")
    validate_integers(result, product(a, b)) if type(unit) is int else validate_product(result, a, b)
    assert ways[-1] == [FFT] and not is_planned(result)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision_under_a_window_stays_in_the_kernel(backend, dtype):
    a = SparseVector([0, 10**9, 10**12], np.array([1, 100, 100], dtype))
    result = convolve(a, a, window=(0, 10**8), backend=backend)
    assert (result.to_dict(), result.report.path) == ({0: 1}, ("sort-merge",))
    assert result.report.error_bound < 1e-6


@pytest.mark.parametrize("sizes", [(1, 1), (3, 1100), (300, 257), (260, 1500)])
@pytest.mark.parametrize("kind", ["uniform", "signed", "graded", "halfway"])
def test_halves_serve_a_threshold_below_the_rounding_of_sums(backend, force, sizes, kind):
    force("split-schoolbook")
    rng = np.random.default_rng(len(kind))
    a, b = (
        {
            "uniform": rng.random(size),
            "signed": rng.normal(size=size) / 4,
            "graded": rng.random(size) * 10.0 ** -rng.integers(0, 30, size),
            "halfway": np.full(size, 0.5 + 2.0**-24 - 2.0**-53),  # every low half is as large as it can be
        }[kind]
        for size in sizes
    )
    result = convolve(a, b, threshold=1e-9, backend=backend)
    validate_product(result, a, b, threshold=1e-9)
    assert result.report.path == ("split-schoolbook",)


def test_halves_give_way_to_a_plan_and_to_an_explicit_atol():
    a = np.random.default_rng(0).random(200)
    for accuracy in {"threshold": 1e-15}, {"threshold": 1e-9, "atol": 1e-13}:
        result = convolve(a, a, **accuracy)
        validate_product(result, a, a, **accuracy)
        assert is_planned(result)
