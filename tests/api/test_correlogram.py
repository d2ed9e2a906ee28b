"""correlogram."""

import datetime
import math
import random
import re

import numpy as np
import pandas as pd
import pytest

from gpuconv import RecoveryError, correlogram
from gpuconv.backends.cpu import CpuBackend

from ..differential.events import counted_lags as counted


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize(("reach", "way"), [(2, "visit-pairs"), (150, "walk-edges")])
def test_both_ways_on_every_backend(unit, reach, way, backend, ran):
    rng = random.Random(reach)
    a, b = (
        [[rng.randrange(-900, 900) * unit for _ in range(n)] for n in sizes]
        for sizes in ((300, 0, 1), (90, 99))
    )
    edges = [unit * reach * x for x in range(-9, 9)]
    found = correlogram(a, b, bins=edges, backend=backend)
    assert ran(way)
    assert (found.dtype, found.tolist()) == (np.int64, [[counted(x, y, edges) for y in b] for x in a])
    own = correlogram(b, bins=edges, backend=backend)
    assert own.tolist() == [[counted(x, None if x is y else y, edges) for y in b] for x in b]


@pytest.mark.parametrize("edges", [np.arange(-40, 41), np.geomspace(1, 1e5, 35)])
def test_long_trains_are_cut_into_jobs(edges):
    times = np.random.default_rng(1).integers(0, 10**5, 20_000)
    kept, ordered = times.copy(), np.sort(times)
    beyond = [np.searchsorted(ordered, times - math.ceil(edge), "right").sum() for edge in edges]
    assert correlogram(times, times, bins=edges, workers=2).tolist() == (-np.diff(beyond)).tolist()
    own = correlogram(times, times, bins=edges) - correlogram(times, bins=edges, workers=2, progress=True)
    assert own.tolist() == ((edges[:-1] == 0) * len(times)).tolist()
    assert (times == kept).all()


def test_shapes():
    a, edges = [[1, 2], [4, 4]], [-5, 0, 1, 5]
    assert correlogram(a, [2], bins=edges).tolist() == [[1, 1, 0], [0, 0, 2]]
    assert correlogram([2], np.array(a), bins=edges).tolist() == [[0, 1, 1], [2, 0, 0]]
    assert correlogram([[4, 4]], bins=edges).tolist() == [[[0, 2, 0]]]
    assert correlogram([], bins=edges).tolist() == correlogram([0.5], [], bins=edges).tolist() == [0, 0, 0]


def test_integers_never_wrap_or_round(backend):
    most = 2**63 - 1
    edges = [-math.inf, -(2**64) + 1, -most, -1, 0, 0.5, 2, most, 2**64 - 1, 2**64, 10**400]
    for a, b in [
        (np.array([most, -most - 1, 0, most - 1]), None),
        (np.uint64([2**64 - 1, 2**64 - 2, 0]), np.int8([-128, 0, -1])),
        (np.array([10**30, 10**30 + 1]), np.array([10**30])),
        (np.array([2**60 + 1, 2**60 + 2]), np.array([2**60])),
        (np.uint8([0, 255]), None),
    ]:
        expected = counted(a.tolist(), b if b is None else b.tolist(), edges)
        assert correlogram(a, b, bins=edges, backend=backend).tolist() == expected


def test_floats_are_subtracted_as_float64(backend):
    edges = [-math.inf, -1e308, -0.0, 0.1, 0.2, 2**53, 2**53 + 1, 2**53 + 3, 10**400, math.inf]
    a = [0.3, 0.1, 0.2, 0.0, -0.0, 1.7e308, -1.7e308, 2.0**53, 2.0**53 + 2, 5e-324]
    assert correlogram(a, bins=edges, backend=backend).tolist() == counted(a, None, edges)
    singles = np.float32([0.1, 0.3, 1e-45])
    assert correlogram(singles, [0, 1], bins=edges, backend=backend).tolist() == counted(
        singles.tolist(), [0, 1], edges
    )


def test_dates_in_any_units():
    days = np.array(["1500-01-01", "2024-03-01", "2024-03-02"], "M8[D]")
    moment, edges = (
        np.array(["2024-02-29T23:59:59.999999999"], "M8[ns]"),
        np.array([-(10**7), 0, 24, 25], "m8[h]"),
    )
    assert correlogram(days, moment, bins=edges).tolist() == [1, 1, 1]
    assert correlogram(days, bins=np.array([-86401, 1, 86400, 86401], "m8[s]")).tolist() == [1, 0, 1]
    assert correlogram(days.astype("M8[M]"), bins=edges).tolist() == [2, 2, 0]
    zoned = pd.Series(pd.to_datetime(["2024-03-01 01:00"]).tz_localize("Europe/Paris"))
    hours = [datetime.timedelta(hours=x) for x in (0, 1, 2)]
    assert correlogram(zoned, [datetime.datetime(2024, 3, 1)], bins=hours).tolist() == [1, 0]


@pytest.mark.parametrize("name", ["auto", "cpu"])
@pytest.mark.parametrize("times", [[5, 1, 2], [0.5, 2.0, 1.5], [2**63 - 1, -(2**63), 2**63 - 2]])
def test_device_inputs_give_device_results(times, name, cupy):
    train, edges = cupy.asarray(np.array(times)), [-3, 0, 1, 2]
    found = correlogram([train, times], bins=cupy.asarray(np.array(edges)), backend=name)
    assert isinstance(found, cupy.ndarray)
    assert found.get()[0].tolist() == [counted(times, None, edges), counted(times, times, edges)]


def test_the_limit_that_a_refusal_names_will_do():
    with pytest.raises(MemoryError, match="sorting") as refusal:
        correlogram([3, 1, 2], bins=[1, 2], memory_limit=1)
    least = int(re.findall(r"memory_limit=(\d+)", str(refusal.value))[0])
    assert correlogram([3, 1, 2], bins=[1, 2], memory_limit=least).tolist() == [2]


def test_a_lost_count_is_noticed(monkeypatch):
    sound = CpuBackend.launch
    monkeypatch.setattr(
        CpuBackend, "launch", lambda self, kernel, *rest: "visit" in kernel.name or sound(self, kernel, *rest)
    )
    with pytest.raises(RecoveryError, match="do not add up"):
        correlogram([1, 2], bins=range(1, 30), backend="cpu")


DAYS = np.array([0, 1], "M8[D]")


@pytest.mark.parametrize(
    ("a", "b", "edges", "error", "message"),
    [
        ([[1], [2, math.nan]], None, [0, 1], ValueError, "train 1 of a has NaN at position 1"),
        ([1], [math.inf], [0, 1], ValueError, "b has infinity"),
        (np.array(["NaT"], "M8[s]"), None, [0, 1], ValueError, "a has NaT at position 0"),
        ([True], None, [0, 1], TypeError, "flatnonzero"),
        ([1j], None, [0, 1], TypeError, "a must hold times"),
        ([[[1]]], None, [0, 1], ValueError, "must be 1-D"),
        (DAYS, [1], [0, 1], TypeError, "both dates"),
        (DAYS, None, [0, 1], TypeError, "bins must hold timedelta64"),
        (DAYS, None, np.array([0, 1], "m8[M]"), TypeError, "no fixed length"),
        ([1], None, np.array([0, 1], "m8[s]"), TypeError, "bins must hold numbers"),
        ([1], None, 10, TypeError, "not their number"),
        ([1], None, [0], ValueError, "at least two edges"),
        ([1], None, [0, 2, 2], ValueError, "must increase.* 1 and 2"),
        ([1], None, [0, math.nan], ValueError, "NaN"),
        ([[1]] * 3000, None, range(20_000), MemoryError, "correlogram of shape"),
    ],
)
def test_bad_arguments(a, b, edges, error, message):
    with pytest.raises(error, match=message):
        correlogram(a, b, bins=edges)
