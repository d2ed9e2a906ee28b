"""correlate."""

import tracemalloc

import numpy as np
import pytest
import scipy.signal

from gpuconv import SparseVector, correlate

from ..differential.exact import Exact
from ..differential.validate import validate_floats
from ..oracle import METHODS, product


def test_on_every_backend(backend):
    assert correlate({0: 1, 5: 2}, {1: 3, 9: 4}, backend=backend).to_dict() == {-9: 4, -4: 8, -1: 3, 4: 6}
    assert correlate([1j], [2j, 1], backend=backend).to_dict() == pytest.approx({-1: 1j, 0: 2})


@pytest.mark.parametrize("method", METHODS)
def test_lags_and_conjugation_are_scipys(method):
    rng = np.random.default_rng(1)
    a, b = (rng.standard_normal(size) + 1j * rng.standard_normal(size) for size in (9, 14))
    kept = b.copy()
    result = correlate(a, b, method=method, backend="cpu")
    assert result.indices.tolist() == scipy.signal.correlation_lags(9, 14).tolist()
    assert result.values == pytest.approx(scipy.signal.correlate(a, b), abs=1e-10)
    assert result.length is None
    assert (b == kept).all()


@pytest.mark.parametrize("method", METHODS)
def test_autocorrelation_is_not_taken_for_a_square(method):
    for values in [1j, 2, 0.1 - 3j], [0.5, -1e-3, 7.0]:
        vector = SparseVector([0, 1, 5], values)
        exact = Exact.of(vector.to_dict())
        result = correlate(vector, vector, method=method, backend="cpu")
        validate_floats(result, exact * exact.mirrored(), exact.l2**2)
    a = {0: 2**70, 1: -1, 5: 3}
    assert correlate(a, a, method=method, backend="cpu").to_dict() == product(
        a, {-i: x for i, x in a.items()}
    )


def test_edges():
    last = 2**62 - 1
    assert correlate({last: 2, last - 1: 3}, {last: 5}).to_dict() == {-1: 15, 0: 10}
    assert correlate([1, 2], [3, 4], modulus=5).to_dict() == {-1: 4, 0: 1, 1: 1}
    for a, b in ([], [1]), ([1], []), ([1j], [0j]), ([], []):
        assert correlate(a, b).to_dict() == {}
    with pytest.raises(ValueError, match=r"2\*\*62"):
        correlate({last: 1}, {-last: 1})
    with pytest.raises(ValueError, match="b has NaN at index 2"):
        correlate([1], [1, 1, np.nan])


def test_a_narrow_band_of_lags_between_long_trains():
    """The whole result would have about 10^10 terms."""
    rng = np.random.default_rng(2)
    a, b = (np.flatnonzero(np.ones(10**6)) * 5000 + rng.integers(0, 5000, 10**6) for _ in range(2))
    x, y = (SparseVector(times, np.ones(10**6, int)) for times in (a, b))
    tracemalloc.start()
    try:
        result = correlate(x, y, window=(-500, 500), backend="cpu")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    lags = np.concatenate([a - b, a[1:] - b[:-1], a[:-1] - b[1:]])
    expected = np.unique(lags[(lags >= -500) & (lags < 500)], return_counts=True)
    assert np.array_equal((result.indices, result.values), expected)
    assert peak < 400 * 2**20


@pytest.mark.parametrize("method", ["auto", "direct", "peel", "median"])
@pytest.mark.parametrize("unit", [1, 0.5])
def test_a_window_in_range_of_a_product_that_is_not(method, unit):
    most = 2**62 - 1
    assert correlate({-most: 1, most: 1}, {-most: 1, most: 1}, window=(0, 1), method=method).to_dict() == {
        0: 2
    }
    a = {i: unit * (3 + i % 5) for i in (-most, -(2**61) - 3, -1, 0, 2**60, 2**61 + 7, most - 1, most)}
    lags = product(a, {-i: x for i, x in a.items()})
    for low, high in (0, 1), (-5, 5), (-most, most + 1), (2**61, most), (-most, -most + 2):
        found = correlate(a, a, window=(low, high), method=method)
        assert found.to_dict() == {i: x for i, x in lags.items() if low <= i < high}
    with pytest.raises(ValueError, match=r"2\*\*62"):
        correlate(a, a, window=(0, 2**63), method=method)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
def test_modes_are_scipys(mode, backend):
    rng = np.random.default_rng(3)
    for m, n in (1, 1), (7, 4), (4, 7), (6, 3), (3, 6), (4, 4), (2, 9):
        a, b = rng.integers(-2, 3, m), rng.integers(-2, 3, n)
        expected = scipy.signal.correlate(a, b, mode)
        for y in b, SparseVector(np.arange(n), b, n):
            assert correlate(a, y, mode, backend=backend).to_dense().tolist() == expected.tolist()
        some = correlate(a, b, mode, window=(1, 3), backend=backend)
        assert some.to_dict() == {i: x for i, x in enumerate(expected) if x and 1 <= i < 3}
        turned = correlate(a + 0.5j, b - 1j, mode, backend=backend).to_dense()
        assert turned == pytest.approx(scipy.signal.correlate(a + 0.5j, b - 1j, mode), abs=1e-10)


def test_modes_need_lengths():
    assert correlate([1], [], "same").length == 0
    assert correlate([1, -1], [2**60 + 1, 2.0**60], "valid", atol=0.1).to_dict() == {0: 1}
    with pytest.raises(ValueError, match="needs the length of b"):
        correlate([1], {0: 1}, "full")
    with pytest.raises(ValueError, match="needs both lengths, and a has none"):
        correlate({0: 1}, [1], "same")
    with pytest.raises(ValueError, match="mode must be one of"):
        correlate([1], [1], "lags")
