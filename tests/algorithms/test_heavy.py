"""The heavy entries of a dense result, against sums of all pairs in NumPy."""

import tracemalloc

import numpy as np
import pytest

from gpuconv import SparseVector, correlate
from gpuconv.algorithms.reductions import heavy_entries as heavy


@pytest.fixture
def took_the_road(ran):
    return lambda: ran("heavy-entries")


def planted(seed, events=9000, marks=300):
    """Events that hold 200, 150 and 149 marks of a pattern, at these lags."""
    rng = np.random.default_rng(seed)
    pattern, lags = np.unique(rng.integers(0, 1 << 30, marks)), [-12345, 1 << 35, 1 << 38]
    copies = [pattern[-count:] + lag for count, lag in zip((200, 150, 149), lags, strict=True)]
    return np.unique(np.concatenate([rng.integers(0, 1 << 40, events), *copies])), pattern, lags


def ones(times, value=1):
    return SparseVector(times, np.array([value] * len(times)))


def test_the_oracle_of_these_tests():
    events, pattern, lags = planted(0, events=1000)
    found, counts = np.unique(np.subtract.outer(events, pattern), return_counts=True)
    assert dict(zip(found[counts > 5], counts[counts > 5], strict=True)) == dict(
        zip(lags, (200, 150, 149), strict=True)
    )


@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_a_pattern_among_events(host, took_the_road):
    events, pattern, lags = planted(1, events=4000)
    result = correlate(ones(events), ones(pattern), threshold=150, backend=host, seed=1)
    assert result.to_dict() == {lags[0]: 200, lags[1]: 150}
    assert took_the_road() and result.report.method == "direct"


def test_device_operands_stay_there(simulator, took_the_road):
    marks = np.unique(np.random.default_rng(9).integers(0, 1 << 50, 1600))
    x = SparseVector(simulator.cupy.asarray(marks), simulator.cupy.asarray(np.ones(len(marks), np.int64)))
    simulator.events.clear()
    result = correlate(x, x, threshold=1500, seed=4)
    assert 0 < sum(event.size for event in simulator.logged("download")) < marks.nbytes / 2
    assert result.to_dict() == {0: len(marks)} and took_the_road()


@pytest.mark.parametrize(
    ("x", "y"), [(-3, 7), (2**70 + 1, -(2**65)), (0.375, -1.5), (3 + 4j, 2.0), (1j, 1 - 0j), (2.0**-300, 5)]
)
def test_each_kind_of_value_at_the_threshold(took_the_road, x, y):
    events, pattern, lags = planted(2)
    result = correlate(ones(events, x), ones(pattern, y), threshold=150 * abs(x * y), backend="cpu", seed=2)
    assert took_the_road()
    assert result.indices.tolist() == lags[:2]
    for found, count in zip(result.values.tolist(), (200, 150), strict=True):
        assert abs(found - count * x * y) <= result.report.error_bound


def test_a_heavy_bucket_whose_entry_cancels(took_the_road):
    events, pattern, lags = planted(3)
    signs = np.where(np.arange(len(pattern)) < len(pattern) - 150, -1, 1)
    result = correlate(ones(events), SparseVector(pattern, signs), threshold=149, backend="cpu")
    assert result.to_dict() == {lags[1]: 150, lags[2]: 149} and took_the_road()


def test_a_window_a_stride_and_the_longer_operand_second(took_the_road):
    events, pattern, lags = planted(4)
    window = (-6 * lags[1], -6 * lags[0])
    events = np.append(events[events < 1 << 36], np.random.default_rng(4).integers(0, 1 << 35, 9000))
    result = correlate(
        ones(6 * pattern), ones(6 * np.unique(events)), threshold=140, window=window, backend="cpu"
    )
    assert result.to_dict() == {-6 * lags[1]: 150} and took_the_road()


def test_no_entry_reaches_it(took_the_road):
    events, pattern, _ = planted(5)
    assert correlate(ones(events), ones(pattern), threshold=10**30, backend="cpu").nnz == 0
    assert took_the_road()


def test_within_a_memory_limit(took_the_road):
    events, pattern, lags = planted(6, events=20000)
    a, b = ones(events), ones(pattern)
    tracemalloc.start()
    result = correlate(a, b, threshold=150, memory_limit=24 << 20, backend="cpu")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.to_dict() == {lags[0]: 200, lags[1]: 150}
    assert took_the_road() and peak < 24 << 20


@pytest.mark.parametrize("options", [{"threshold": 2}, {"modulus": 1000}, {"method": "direct"}])
def test_where_it_does_not_apply(took_the_road, options):
    events, pattern, lags = planted(7, events=4000)
    result = correlate(ones(events), ones(pattern), **{"threshold": 150, "backend": "cpu"} | options)
    assert result.to_dict().items() >= {lags[0]: 200, lags[1]: 150}.items() and not took_the_road()


def test_pairs_that_miss_their_table_are_not_believed(monkeypatch, took_the_road):
    class Faulty(heavy.Residues):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.of_a[-1] ^= 1

    monkeypatch.setattr(heavy, "Residues", Faulty)
    events, pattern, lags = planted(8)
    result = correlate(ones(events), ones(pattern), threshold=150, backend="cpu", seed=3)
    assert result.to_dict() == {lags[0]: 200, lags[1]: 150}
    assert result.report.retries == 1
