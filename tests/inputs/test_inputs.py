"""Arrays as people hold them give the clean input's result, or an error that names the cause."""

import array
import collections
import decimal
import fractions
import types

import numpy as np
import pandas as pd
import pytest

from gpuconv import SparseVector, convolve, convolve_nd, correlate, power

from ..differential.validate import validate_product
from ..oracle import METHODS, product

CLEAN = [0, 2, 4, 6]
OTHER = [3, 0, -1]


def _read_only(dtype):
    values = np.array(CLEAN, dtype)
    values.setflags(write=False)
    return values


def _mapped(path, dtype):
    np.array(CLEAN, dtype).tofile(path)
    return np.memmap(path, dtype, "r")


def _unaligned(dtype):
    return np.frombuffer(b"\0" + np.array(CLEAN, dtype).tobytes(), dtype, offset=1)


def _forms(path):
    yield from (CLEAN, tuple(CLEAN), range(0, 8, 2), collections.deque(CLEAN), array.array("h", CLEAN))
    yield from (np.array(CLEAN, object), [np.int8(0), 2, np.uint64(4), np.int64(6)], [False, 2.0, 4, 6 + 0j])
    yield from (pd.Series(CLEAN, index=[0, 1, 2, 3]), pd.Series(CLEAN, dtype="Int64"), pd.Index(CLEAN))
    yield from (memoryview(bytes(CLEAN)), np.array(CLEAN, np.float16), np.array(CLEAN, np.longdouble))
    for dtype in "i8", "f8", "c16":
        yield from (_read_only(dtype), _mapped(path / dtype, dtype), _unaligned(dtype))
        yield np.repeat(np.array(CLEAN, dtype), 3)[::3]
        yield np.array(CLEAN[::-1], dtype)[::-1]
        yield np.array([CLEAN, CLEAN], dtype, order="F")[1]
    yield from (np.array(CLEAN, dtype) for dtype in (">i2", ">i8", ">u8", ">f4", ">f8", ">c16"))


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_dense_forms(tmp_path, method):
    for given in _forms(tmp_path):
        result = convolve(given, OTHER, method=method, backend="cpu")
        assert result.to_dict() == pytest.approx(product(CLEAN, OTHER), abs=1e-10), repr(given)
        assert result.length == 6
        assert result.values.dtype.isnative
        assert list(given) == CLEAN


@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_read_only_memory_is_never_written(tmp_path, host):
    for dtype in "i8", "f8", "c16":
        values = _mapped(tmp_path / dtype, dtype)
        assert SparseVector(range(4), values, 4).to_dense().tolist() == CLEAN
        result = convolve(values[1:], values[1:], backend=host, threshold=16)
        assert result.to_dict() == pytest.approx({1: 16, 2: 40, 3: 48, 4: 36})


def test_a_broadcast_array():
    assert convolve(np.broadcast_to(2, 3), [1, 1]).to_dict() == {0: 2, 1: 4, 2: 4, 3: 2}


@pytest.mark.parametrize("method", METHODS)
def test_unsorted_repeated_and_float_indices(method):
    clean = {-4: 1, 3: 7, 20: 2}
    for given in [
        SparseVector([20, 3, -4, 3, 9, 9], [2, 3, 1, 4, 5, -5]),
        SparseVector(np.array([20.0, -4.0, 3.0]), [2, 1, 7]),
        SparseVector(np.array([20, -4, 3], ">i2"), np.array([2, 1, 7], np.uint8)),
        {20.0: 2, np.int8(3): 7, -4: True, 5: 0},
        types.MappingProxyType(clean),
        collections.Counter(clean),
    ]:
        assert convolve(given, OTHER, method=method, backend="cpu").to_dict() == product(clean, OTHER)


@pytest.mark.parametrize(
    "a", [[2**63, -1], [2**64 - 1, 1], [np.uint64(2**63 + 1), np.int64(-1)], [10**30, True]]
)
def test_lists_that_numpy_would_read_as_floats(a):
    assert convolve(a, [1]).values.tolist() == [int(x) for x in a]


def test_a_large_index_beside_a_float_one_is_not_rounded():
    assert convolve({2**60 + 1: 1, 2.0: 1}, [1]).indices.tolist() == [2, 2**60 + 1]


def test_huge_integers_beside_floats_are_floats():
    validate_product(convolve([2**70, 0.5], [3]), [2**70, 0.5], [3])


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (np.ma.array([1, 2], mask=[0, 1]), TypeError, "b is a masked array"),
        (np.ones((2, 2)), ValueError, r"b must be 1-D, but has shape \(2, 2\).*convolve_nd"),
        (np.ones((1, 3)), ValueError, "b must be 1-D"),
        (pd.DataFrame({"x": [1, 2]}), ValueError, "b must be 1-D"),
        (3, ValueError, "b must be 1-D"),
        ([[1], [2, 3]], ValueError, "b must be a 1-D array"),
        (None, TypeError, "b must be an array of numbers, not NoneType"),
        ("123", TypeError, "b must be an array of numbers, not str"),
        ({1, 2}, TypeError, "b must be an array of numbers, not set"),
        (iter([1]), TypeError, "b must be an array of numbers"),
        (["1", "2"], TypeError, "b must be an array of numbers"),
        (np.array([1], "m8[s]"), TypeError, "b must be an array of numbers"),
        ([1, None], TypeError, "b holds a NoneType at position 1"),
        ([fractions.Fraction(10**400), 0.5], ValueError, "b mixes floats with a Fraction"),
        ([decimal.Decimal(1)], TypeError, "b holds a Decimal"),
        (pd.Series([1, None], dtype="Int64"), (TypeError, ValueError), "b (has NaN|holds a NAType) at"),
        ([10**400, 0.5], ValueError, "b mixes floats with an integer too large"),
        ({0.5: 1}, ValueError, "indices of b must be integers"),
        ({2.0**60: 1}, ValueError, "indices of b .*Pass integers"),
        ({float("nan"): 1}, ValueError, "indices of b holds nan"),
        ({"x": 1}, TypeError, "indices of b"),
        ({(0, 1): 1}, ValueError, "indices of b .*convolve_nd"),
        ({2**62: 1}, ValueError, r"indices of b .*2\*\*62"),
        ({-(2**62): 1}, ValueError, r"indices of b .*2\*\*62"),
        ({10**5000: 1}, ValueError, r"indices of b .*2\*\*62"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_operands(given, error, message):
    with pytest.raises(error, match=message):
        convolve([1], given)


def test_long_doubles_are_never_rounded_silently():
    third = np.ones(1, np.longdouble) / 3
    if third[0] == float(third[0]):  # a platform whose long double is a double
        assert convolve(third, [1]).values[0] == third[0]
    else:
        with pytest.raises(TypeError, match="float64 cannot hold"):
            convolve(third, [1])


def test_integers_among_floats_are_not_rounded_in_silence():
    entries = [2**53 + 1, 2**53, 0.5]
    for a in entries, tuple(entries), np.array(entries, object), dict(enumerate(entries)), [*entries, 1j]:
        assert convolve(a, [1, -1], window=(1, 2), atol=1e-3).to_dict() == {1: -1}
        plain = convolve(a, [1, -1], window=(1, 2))
        assert abs(plain.to_dict().get(1, 0) + 1) <= plain.report.error_bound
    assert correlate([1, -1], entries, window=(0, 1), atol=1e-3).to_dict() == {0: 1}
    assert SparseVector([0, 0, 1], [2**53 + 1, -(2**53), 0.5]).to_dict() == {0: 1, 1: 0.5}
    with pytest.raises(ValueError, match="cannot be met"):
        convolve_nd({(i,): x for i, x in enumerate(entries)}, {(0,): 1}, atol=1e-3)
    with pytest.raises(ValueError, match="cannot be met"):
        power(entries, 1, atol=1e-3)
