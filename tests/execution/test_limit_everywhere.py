"""`memory_limit` covers reading and cropping too, and the limit that a refusal names is enough."""

import math
import re
from fractions import Fraction
from functools import partial

import flint
import numpy as np
import pytest
from scipy.signal import fftconvolve

from gpuconv import (
    SparseBatch,
    convolve,
    convolve_all,
    convolve_batch,
    convolve_nd,
    correlogram,
    power,
    sumset,
)

from ..differential.events import summed_sets
from ..oracle import METHODS, product
from .test_memory import run_python

RNG = np.random.default_rng(0)

_GROWTH = """
from fractions import Fraction
from pathlib import Path
import numpy as np
from gpuconv import *
from gpuconv.backends.host_memory import trim_heap

def status(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0])

rng = np.random.default_rng(0)
{operands}
call = lambda **limit: {call}
convolve(np.ones(10**5), np.ones(10**5), method="peel")  # imports are not working memory
trim_heap()
Path("/proc/self/clear_refs").write_text("5")
before = status("VmRSS")
result = call(memory_limit={limit} << 20)
growth = status("VmHWM") - before
terms = len(getattr(result, "values", result))
assert growth <= ({limit} << 20) + 2 * 16 * terms, growth / 2**20
expected = call()
if getattr(getattr(result, "report", None), "error_bound", 0) and hasattr(result, "nnz"):
    bound = result.report.error_bound + expected.report.error_bound
    assert result.nnz and abs((result - expected).values).max(initial=0) <= bound
else:
    assert np.all(result == expected)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("operands", "call", "limit"),
    [
        (
            "shapes = (10**6, 20), (10**6, 2000)\n"
            "a, b = (SparseTensor(rng.integers(0, x, (2000, 2)).T, 1, x) for x in shapes)",
            "convolve_nd(a, b, 'same', **limit)",
            32,
        ),
        ("a = rng.integers(0, 2**40, 3 * 10**6)", "sumset(a, {0, 1}, window=(0, 2**30), **limit)", 8),
        (
            "a = np.cumsum(rng.integers(0, 400, 4 * 10**6)).astype(np.int32)",
            "correlogram(a, a, bins=np.arange(-500, 501, 10), **limit)",
            8,
        ),
        (
            "a, b = rng.random((2, 5000, 1000), np.float32)",
            "convolve_batch(a, b, window=(0, 5), **limit)",
            16,
        ),
        (
            "a, b = ({int(i): Fraction(1, int(i) % 98 + 1) for i in rng.choice(2**40, 600)} for _ in 'ab')",
            "convolve(a, b, threshold=10**9, **limit)",
            16,
        ),
        ("a = rng.dirichlet([1, 1], 300_000)", "convolve_all(a, **limit)", 16),
        ("a = [[1, i % 2 - i % 3] for i in range(100_000)]", "convolve_all(a, degree=3, **limit)", 8),
        ("a, b = rng.random((1000, 1000)), rng.random((3, 3))", "convolve_nd(a, b, threshold=5, **limit)", 8),
        ("a = rng.integers(0, 255, (3, 700, 700), np.uint8)", "convolve_nd(a, [[[1, -2, 1]]], **limit)", 8),
    ],
    ids=[
        "a mode of tensors",
        "sumset",
        "correlogram",
        "batch",
        "Fractions",
        "coins",
        "lists",
        "spots",
        "image",
    ],
)
def test_the_resident_set_keeps_the_limit(operands, call, limit):
    run_python(_GROWTH.format(operands=operands, call=call, limit=limit))


def within_the_named_limit(function, *arguments, **options):
    with pytest.raises(MemoryError, match="is too small") as refusal:
        function(*arguments, memory_limit=2 << 20, **options)
    named = int(re.search(r"would do is memory_limit=(\d+)", str(refusal.value))[1])
    return function(*arguments, memory_limit=named, **options)


@pytest.mark.parametrize(("base", "n"), [([1, 2, 3], 2500), (list(range(1, 1001)), 20)])
def test_the_limit_that_a_chain_names_is_enough(base, n):
    expected = dict(enumerate(map(int, (flint.fmpz_poly(base) ** n).coeffs())))
    assert within_the_named_limit(power, base, n).to_dict() == expected


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_the_limit_that_a_batch_names_suits_its_largest_row(method):
    rows = [[1, 2], RNG.integers(1, 2**62, 3000 if method in ("auto", "fft") else 300).tolist()]
    found = within_the_named_limit(convolve_batch, rows, rows, method=method)
    assert [row.to_dense().tolist() for row in found] == [
        list(map(int, (flint.fmpz_poly(x) ** 2).coeffs())) for x in rows
    ]


def test_the_limit_that_a_sumset_names_is_enough():
    sets = RNG.integers(0, 2**40, (4, 18)).tolist()
    assert within_the_named_limit(sumset, *sets).tolist() == summed_sets(sets)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("form", [np.asarray, SparseBatch, lambda x: x[0]], ids=["matrix", "batch", "vector"])
def test_a_batch_in_stretches(mode, form):
    a, b = RNG.integers(-9, 9, (3000, 40), np.int8), RNG.integers(1, 9, (3000, 7)).astype(np.float32)
    found = convolve_batch(a, form(b), mode, memory_limit=8 << 20)
    expected = fftconvolve(a * 1.0, b[:1] if np.ndim(form(b[:2])) == 1 else b, mode, axes=1).round()
    assert found.report.parts > 1 and np.array_equal(found.to_dense(), expected)
    b[2500, 3] = math.nan
    with pytest.raises(ValueError, match="row 2500: b has NaN at index 3"):
        convolve_batch(a, b, mode, memory_limit=8 << 20)


@pytest.mark.parametrize("dtype", [np.int32, np.uint16, np.int64, np.float64])
@pytest.mark.parametrize("is_own", [False, True])
def test_a_correlogram_in_stretches(dtype, is_own):
    a, b = np.sort(RNG.integers(0, 60_000, (2, 30_000))).astype(dtype)
    edges, other = [-20_000, -3, 0, 1, 5, 40], a if is_own else b
    below = [np.searchsorted(other * 1.0, a * 1.0 - edge, "right").sum() for edge in edges]
    expected = -np.diff(below) - is_own * len(a) * np.array([0, 0, 1, 0, 0])
    assert (
        correlogram(a, None if is_own else b, bins=edges, memory_limit=1 << 20).tolist() == expected.tolist()
    )


def test_wide_bins_do_not_meet_every_pair_of_stretches(count_calls):
    def calls_for(events):
        times, expected = 7 * np.arange(events), [events * (events - 1) // 2] * 2
        count = partial(correlogram, times, bins=[-(10**9), 0, 10**9], memory_limit=1 << 20)
        assert count().tolist() == expected
        return count_calls(count)

    assert calls_for(400_000) < 6 * calls_for(100_000)


def test_a_long_set_under_a_window():
    long, short = RNG.integers(-(2**40), 2**40, 200_000), [-(2**33), 0, 7]
    for low, high in (0, 2**31), (-(2**41), -(2**40) + 2**30), (2**50, 2**51):
        sums = np.unique(np.add.outer(np.add.outer(long, short), short))
        assert (
            sumset(long, short, short, window=(low, high)).tolist()
            == sums[(sums >= low) & (sums < high)].tolist()
        )


@pytest.mark.parametrize("mode", ["same", "valid"])
def test_pieces_of_a_tensor_are_cropped(split, backend, mode):
    split(3)
    a, b = RNG.integers(-9, 9, (9, 12)), RNG.integers(1, 9, (3, 5))
    found = convolve_nd(a.tolist(), b.tolist(), mode, memory_limit=64 << 20, backend=backend)
    assert found.report.parts > 1 and np.array_equal(found.to_dense(), fftconvolve(a, b, mode).round())


def test_a_batch_that_no_memory_holds_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"the 200,000 rows of the result need about .* \(2,98\d.\d GiB\)"):
        convolve_batch(np.ones((200_000, 2)), np.ones(2 * 10**6))


def test_a_batch_whose_pairs_fall_together_is_not_refused(monkeypatch):
    monkeypatch.setattr("gpuconv.backends.numpy.NumpyBackend.free_memory", lambda _: 40 << 20)
    row = {(i << 40) + j: 1 for i in range(10) for j in range(10)}
    found = convolve_batch([row] * 400, row)
    assert len(found) == 400 and found[399].to_dict() == product(row, row)


@pytest.mark.parametrize("n", [10**4, 10**13])
def test_a_power_that_underflows_is_empty(n):
    for found in power(np.full(3000, 0.9 / 3000), n), convolve_all([[0.5, -0.25], [1j]], [n, 3]):
        assert found.nnz == 0 and found.report.error_bound == math.ulp(0)


def test_a_power_just_above_underflow_is_kept():
    assert power([0.5], 1000).to_dict() == {0: 2.0**-1000}


@pytest.mark.parametrize("options", [{"window": (2**41, 2**41 + 1000)}, {"threshold": 24}], ids=str)
def test_partial_products_count_against_the_limit(options):
    a = {int(i): 1 for i in RNG.choice(2**40, 1000, replace=False)}
    limit = 8 << 20  # enough for each product, but not to hold the square
    with pytest.raises(MemoryError, match="too small for this chain") as refusal:
        power(a, 4, memory_limit=limit, **options)
    assert "partial product" in str(refusal.value.__cause__)


def test_a_chain_holds_its_partial_products_under_the_limit_that_it_names():
    a = {int(i): 1 for i in RNG.choice(2**40, 50, replace=False)}
    expected = {i: x for i, x in product(product(product(a, a), a), {0: 2}).items() if x >= 12}
    assert within_the_named_limit(convolve_all, [a, {0: 2}], [3, 1], threshold=12).to_dict() == expected


def test_sets_are_not_sorted_beyond_the_limit():
    a = RNG.integers(0, 10**5, 10**5)
    assert within_the_named_limit(sumset, a, [0, 1]).tolist() == np.union1d(a, a + 1).tolist()


def test_a_list_in_stretches_has_one_type_and_its_own_row_numbers():
    rows = [[1]] * 3000 + [[0.5, 0.5]] + [[0, 1]] * 3000 + [[]]
    found = convolve_all(rows, [1] * 6001 + [0], memory_limit=4 << 20)
    assert "stretched-tree" in found.report.path and found.to_dict() == {3000: 0.5, 3001: 0.5}
    batch = convolve_batch(rows, [2], memory_limit=4 << 20)
    assert batch.values.dtype == float and batch.values.tolist() == [2] * 3000 + [1, 1] + [2] * 3000
    rows[5000] = [1, math.inf]
    with pytest.raises(ValueError, match="row 5000 of factors has infinity at index 1"):
        convolve_all(rows, memory_limit=4 << 20)
    rows[5000] = ["one"]
    with pytest.raises(TypeError, match="row 5000 of factors"):
        convolve_all(rows, memory_limit=4 << 20)


def test_coins_in_stretches_keep_their_tails(force, backend):
    force("stretched-tree", parts=7)
    found = convolve_all(np.full((700, 2), 0.5), rtol=1e-9, backend=backend)
    expected = np.array([math.comb(700, k) / 2**700 for k in range(701)])
    assert abs(found.to_dense() / expected - 1).max() <= 1e-9


def test_a_bad_value_in_a_tile_is_named_by_its_coordinates():
    image = np.ones((300, 300))
    image[250, 7] = math.nan
    with pytest.raises(ValueError, match=r"b has NaN at index \(250, 7\)"):
        convolve_nd(np.ones((2, 2)), image, memory_limit=8 << 20)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("threshold", [None, 300])
def test_tiles_on_a_gpu(force, cupy, mode, threshold):
    force("dense-tiles", parts=4)
    a, b = RNG.integers(-9, 99, (9, 12, 2)), RNG.integers(1, 9, (3, 2, 1))
    expected = fftconvolve(a, b, mode).round()
    found = convolve_nd(cupy.asarray(a), b, mode, threshold=threshold)
    assert found.report.parts > 1
    assert np.array_equal(found.to_dense().get(), expected * (abs(expected) >= (threshold or 0)))


def test_counted_work_of_days_is_refused():
    row = np.ones(15 * 10**6, complex)
    with pytest.raises(MemoryError, match=r"take about \d+\.\d days"):
        convolve(row, row, method="direct", workers=1)


def test_fractions_that_no_memory_holds_are_refused_under_a_limit():
    a = {int(i): Fraction(1, int(i)) for i in RNG.integers(1, 2**40, 200_000)}
    with pytest.raises(MemoryError, match="the result has about"):
        convolve(a, a, memory_limit=1 << 26)


@pytest.mark.parametrize("side", [100, 300])
def test_the_limit_that_dense_arrays_name_is_enough(side):
    a, b = RNG.integers(1, 9, (2, side, side))
    assert np.array_equal(within_the_named_limit(convolve_nd, a, b).to_dense(), fftconvolve(a, b).round())


def test_arrays_that_are_mostly_zero_need_little_memory():
    a, b = np.zeros((1000, 1000)), np.zeros((200, 200))
    a[3, 4] = a[900, 800] = b[0, 0] = b[150, 150] = 1
    found = convolve_nd(a, b, memory_limit=16 << 20)
    assert found.to_dict() == dict.fromkeys([(3, 4), (153, 154), (900, 800), (1050, 950)], 1)


@pytest.mark.parametrize(
    ("rows", "dtype"),
    [
        ([np.array([1, 2], np.int16)] * 5000, np.float32),
        ([[True, True]] * 5000, np.float32),
        ([[True]] * 5000 + [[2]], np.float64),
        ([np.ones(1, x) for x in ("i1", "u1", "f2") for _ in range(1400)], np.float32),
    ],
    ids=["int16", "bool", "bool and int", "three types"],
)
def test_a_limit_does_not_change_the_type_of_a_batch(rows, dtype):
    for limit in None, 8 << 20:
        assert convolve_batch(rows, np.ones(2, np.float32), memory_limit=limit).values.dtype == dtype


def test_a_zero_among_the_factors_has_its_say_in_the_type():
    assert convolve_all([{0: 1}] * 20 + [{}] * 4100 + [{1: 0.0}] * 80, memory_limit=8 << 20).dtype == float
