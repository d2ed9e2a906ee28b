"""convolve_batch, against each row's own product."""

import math
import random
import re
from functools import reduce

import numpy as np
import pytest
import scipy.signal
import scipy.sparse

from gpuconv import SparseBatch, SparseVector, convolve_all, convolve_batch

from ..differential.validate import validate_integers, validate_product
from ..oracle import METHODS, product


def scattered(seed, count, terms=6, span=2**40, bits=7):
    rng = random.Random(seed)
    return [
        {rng.randrange(-span, span): rng.getrandbits(bits) - 5 for _ in range(terms)} for _ in range(count)
    ]


def assert_rows(result, a, b):
    assert len(result) == len(a)
    for row, x, y in zip(result, a, b, strict=True):
        validate_integers(row, product(x, y))


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_ragged_and_empty_rows_by_every_method(backend, method):
    a = [[1, 2, 3], [], {5: 2**70, -9: 1}, [0, 0], [4, -5, 6], [7]]
    b = [[4, 5], [1], {0: 3, 2: -1}, [1, 2], [1, 1], {}]
    result = convolve_batch(a, b, method=method, backend=backend, seed=1)
    assert_rows(result, a, b)
    assert [row.length for row in result] == [4, 0, None, 3, 4, None]
    assert method in ("auto", result.report.method)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("method", ["auto", "fft", "peel"])
def test_modes_and_windows_are_each_rows_own(mode, method):
    rng = np.random.default_rng(0)
    a, b = ([rng.integers(-9, 9, rng.integers(1, 12)) for _ in range(30)] for _ in "ab")
    whole = convolve_batch(a, b, mode, method=method, backend="cpu")
    part = convolve_batch(a, b, mode, method=method, backend="cpu", window=(1, 4))
    for x, y, row, some in zip(a, b, whole, part, strict=True):
        expected = scipy.signal.convolve(x, y, mode, method="direct").tolist()
        assert row.to_dense().tolist() == expected
        assert some.to_dict() == {i: z for i, z in enumerate(expected) if z and 1 <= i < 4}


@pytest.mark.parametrize("method", ["auto", "direct", "fft", "peel"])
@pytest.mark.parametrize("size", [4, 300])
def test_each_row_has_the_tolerance_of_its_own_norms(method, size):
    rng = np.random.default_rng(1)
    a = rng.standard_normal((9, size)) * np.repeat([1e-150, 1, 1e90], 3)[:, None]
    b = rng.standard_normal((9, size))
    result = convolve_batch(a, b, method=method, backend="cpu")
    for x, y, row in zip(a, b, result, strict=True):
        validate_product(row, x, y)
    assert result.report.error_bound == max(row.report.error_bound for row in result)


def test_one_vector_serves_every_row(backend):
    rows = scattered(2, 5)
    for one in {0: 2, 7: 1}, [2, 0, 0, 0, 0, 0, 0, 1], SparseVector([0, 7], [2, 1]):
        assert_rows(convolve_batch(rows, one, backend=backend), rows, [{0: 2, 7: 1}] * 5)
    assert_rows(convolve_batch(np.array([1, 1]), rows, backend=backend), [[1, 1]] * 5, rows)
    assert_rows(convolve_batch([1, 1], [1, 2], backend=backend), [[1, 1]], [[1, 2]])
    assert (
        len(convolve_batch([], [1, 2], backend=backend)) == len(convolve_batch([], [], backend=backend)) == 0
    )


def test_dense_and_sparse_matrices():
    dense = np.random.default_rng(3).integers(-3, 3, (7, 9))
    for form in (
        np.asarray,
        np.asfortranarray,
        scipy.sparse.csr_array,
        scipy.sparse.coo_matrix,
        scipy.sparse.dok_array,
    ):
        found = convolve_batch(form(dense), form(dense[::-1]))
        assert np.array_equal(
            found.to_dense(), [np.convolve(x, y) for x, y in zip(dense, dense[::-1], strict=True)]
        )
    assert len(convolve_batch(dense[:1], dense[:1])) == 1
    with pytest.raises(ValueError, match="a has 1 rows and b has 7"):
        convolve_batch(dense[:1], dense)


def test_device_inputs_give_device_results(cupy):
    a = np.arange(12.0).reshape(3, 4)
    result = convolve_batch(cupy.asarray(a), [1.0, -1.0], "same")
    for array in result.indptr, result.indices, result.values, result.to_dense(), result[1].values:
        assert isinstance(array, cupy.ndarray)
    assert result.to_host().to_dense().tolist() == [np.convolve(row, [1, -1])[:4].tolist() for row in a]
    assert result == result.to_host() == SparseBatch(result.to_dense())


@pytest.mark.parametrize(
    ("a", "b", "options", "error", "message"),
    [
        ([[1.0], [2.0], [1, math.nan]], [1.0], {}, ValueError, "row 2: a has NaN at index 1"),
        ([1.0], [{0: 1.0}, {-5: math.inf}], {}, ValueError, "row 1 of b has infinity at index -5"),
        ([[1], ["x"]], [1], {}, TypeError, "row 1 of a"),
        ([[1], [[1]]], [1], {}, ValueError, "row 1 of a must be 1-D"),
        ([{0: 1}, {2**62: 1}], [1], {}, ValueError, "row 1 of a"),
        ([{0: 1}, {2**61: 1}], {2**61: 1}, {}, ValueError, r"row 1: .*2\*\*62"),
        ([[1.0], [1e200], [1.0]], [1e200], {}, ValueError, "row 1: .*overflows"),
        ([[1.0], [1.0], [-1.0]], [1.0], {"rtol": 1e-9}, ValueError, "row 2: rtol needs"),
        ([[1e-30], [0.1]], [0.3], {"atol": 1e-30}, ValueError, "row 1: atol=1e-30 cannot be met"),
        ([[1], {0: 1}], [1], {"mode": "same"}, ValueError, "row 1 of a has none"),
        ([{0: 1}, {0: 1, 1: 1, 2**55: 1}], [1, 1], {"method": "fft"}, MemoryError, "row 1: "),
        ([[0.5]], [1], {"modulus": 7}, ValueError, "modulus needs integer operands"),
    ],
)
def test_an_error_names_its_row(a, b, options, error, message):
    with pytest.raises(error, match=message):
        convolve_batch(a, b, **options)


def test_atol_keeps_wide_integers_among_floats():
    wide = [2**53 + 1, 2**53]
    for rows in [[0.5], [*wide, 0.5]], [{0: 0.5}, dict(enumerate(wide))], [np.array([0.5]), np.array(wide)]:
        assert convolve_batch(rows, [1, -1], window=(1, 2), atol=1e-3)[1].to_dict() == {1: -1}


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("bits", [7, 70])
def test_launches_follow_the_groups_and_not_the_rows(simulator, method, bits):
    def operations(count):
        a, b = (
            [dict(zip((0, 1, 5), row.values(), strict=True)) for row in scattered(s, count, 3, bits=bits)]
            for s in (4, 5)
        )
        a, b = ([{i: x | 64 for i, x in row.items()} for row in rows] for rows in (a, b))
        simulator.events.clear()
        result = convolve_batch(a, b, method=method, backend="cuda", seed=1)
        counted = len(simulator.logged("launch", "routine", "fft"))
        assert_rows(result, a, b)
        return counted

    if (method, bits) == ("auto", 7):
        assert operations(1000) <= operations(10) <= 4
    else:  # more rows can take another round of peeling, or a second pass over a long array
        assert operations(12 if method == "median" else 40) < 1.5 * operations(4)


def test_pythons_work_follows_the_groups(count_calls):
    def calls(count):
        a = np.random.default_rng(0).random((count, 20))
        return count_calls(lambda: convolve_batch(a, a[::-1], backend="cpu").to_dense())

    assert calls(3000) <= calls(30) + 20


def test_a_large_row_goes_alone_among_small_ones():
    a, b = scattered(6, 20), scattered(7, 20)
    a[11], b[11] = ({i * 1009 + i % 7: i % 90 + 1 for i in range(size)} for size in (1500, 1600))
    result = convolve_batch(a, b, backend="cpu")
    assert [row.values.sum() for row in result] == [
        sum(x.values()) * sum(y.values()) for x, y in zip(a, b, strict=True)
    ]
    assert "plan" in result.report.times and result[12].to_dict() == product(a[12], b[12])


@pytest.mark.parametrize("bits", [7, 70])
def test_a_limit_cuts_the_batch_and_the_bar_is_filled(bits, capsys):
    a, b = (scattered(seed, 700, 12, bits=bits) for seed in (8, 9))
    result = convolve_batch(a, b, memory_limit=6 << 20, progress=True, backend="cpu")
    assert_rows(result, a, b)
    assert result.report.parts > 1 and "100%" in capsys.readouterr().err


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.complex64])
def test_a_narrow_row_is_not_charged_for_the_peak_of_another(dtype):
    rng = np.random.default_rng(0)
    a = np.array([rng.choice([-1, 1], 200), np.ones(200)], dtype) / 3
    b = np.array([np.ones(200), np.ones(200)], dtype) / 3
    result = convolve_batch(a, b, method="peel", backend="cpu", atol=1e-9)
    assert result.report.parts == 1
    for row, x, y in zip(result, a, b, strict=True):
        validate_product(row, x, y, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_complex_rows_stay_in_one_stack(planned, method):
    parts = np.random.default_rng(1).uniform(0.9, 1, (2, 2, 3, 9))
    a, b = parts[0] + 1j * parts[1] * [1, -1, 0, 1, 1, 1, 1, 1, 1]
    result = convolve_batch(a, b, method=method, backend="cpu")
    assert result.report.parts == 1
    for row, x, y in zip(result, a, b, strict=True):
        validate_product(row, x, y)


def test_a_row_under_a_threshold_is_not_charged_for_the_peak_of_another():
    spread, alternating = np.full(64, 1 / 3), np.resize([1 / 3, -1 / 3], 64)
    a, b = [spread, alternating], [spread, spread]
    result = convolve_batch(a, b, method="peel", backend="cpu", threshold=1e-12)
    assert result.report.parts == 1
    for row, x, y in zip(result, a, b, strict=True):
        validate_product(row, x, y, threshold=1e-12)


@pytest.mark.parametrize("method", ["peel", "iterative", "median"])
@pytest.mark.parametrize(
    ("shape", "unit", "limit"), [((200, 20), 1, 8), ((20, 2), 0.25, 4), ((60, 5), 0.5j, 6)]
)
def test_a_stack_that_outgrows_the_limit_is_split_by_rows(method, shape, unit, limit):
    a = np.random.default_rng(0).integers(1, 99, shape) * unit
    options = {"method": method, "memory_limit": limit << 20, "seed": 0}
    expected = np.array(list(map(np.convolve, a, a[::-1])))
    try:
        rows = convolve_batch(a, a[::-1], **options)
    except MemoryError as refusal:  # even of one row
        options["memory_limit"] = int(re.search(r"would do is memory_limit=(\d+)", str(refusal))[1])
        rows = convolve_batch(a, a[::-1], **options)
    assert abs(rows.to_dense() - expected).max() <= rows.report.error_bound


@pytest.mark.parametrize("method", ["peel", "iterative", "median"])
def test_so_is_a_level_of_a_chain(method):
    factors = np.random.default_rng(0).integers(1, 99, (100, 3)).tolist()
    found = convolve_all(factors, method=method, modulus=101, memory_limit=8 << 20, seed=0)
    assert found.to_dict() == {i: x % 101 for i, x in reduce(product, factors).items() if x % 101}
