"""Reading event times and edges: vectors as trains, and dates and durations of any library and unit."""

import math
from datetime import UTC, date, datetime, timedelta, timezone
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sympy

from gpuconv import SparseBatch, SparseTensor, SparseVector, correlogram, sumset

from ..differential.events import counted_lags as counted
from .stand_ins import DataArray

HOUR = timedelta(hours=1)


def test_the_events_of_a_vector_are_its_indices(backend):
    assert correlogram(SparseVector([10, 13], 1), bins=[1, 5], backend=backend).tolist() == [1]
    times, edges = [-(10**18), -(10**18), 7, 7, 7, 9], [-3, 0, 1, 2 * 10**18]
    for vector in (
        SparseVector(times, 1),
        SparseVector(times, 1.0),
        SparseVector(times, Fraction(1)),
        SparseTensor([times], 1),
    ):
        assert correlogram(vector, bins=edges, backend=backend).tolist() == counted(times, None, edges)
        assert correlogram([8.5], vector, bins=edges, backend=backend).tolist() == counted(
            [8.5], times, edges
        )
    expected = [counted(times, [8], edges), [0, 0, 0]]
    for trains in (
        [SparseVector(times, 1), SparseTensor.from_dict({})],
        SparseBatch([SparseVector(times, 1), {}]),
    ):
        assert correlogram(trains, [8], bins=edges, backend=backend).tolist() == expected


def test_a_vector_on_a_gpu_gives_its_counts_there(cupy):
    vector = SparseVector(cupy.asarray(np.array([4, 4, 6])), 1)
    assert correlogram(vector, bins=[0, 1, 5]).get().tolist() == [2, 2]


@pytest.mark.parametrize("value", [-1, 0.5, 1 + 1j, Fraction(3, 2), -(2**70)])
def test_a_value_that_is_no_count(value):
    with pytest.raises(ValueError, match=r"train 1 of a has the value .* at index 13.*non-negative integers"):
        correlogram([[1], SparseVector([10, 13], [1, value])], bins=[1, 5])


@pytest.mark.parametrize("count", [10**15, 10**400, 1e300])
def test_more_events_than_fit(count):
    with pytest.raises(MemoryError, match="listing the events of a"):
        correlogram(SparseVector([1], count), bins=[0, 1])


def test_the_members_of_a_tensor_are_its_coordinates():
    assert sumset(SparseTensor([[0, 1, 5]], 1), [0]).tolist() == [0, 1, 5]
    assert sumset([1], SparseTensor([[-(10**17), 10**17]], 0.5)).tolist() == [1 - 10**17, 1 + 10**17]
    assert sumset([1], SparseTensor.from_dict({})).tolist() == []
    for use in lambda x: sumset(x, [0]), lambda x: correlogram(x, bins=[0, 1]):
        with pytest.raises(ValueError, match="must be 1-D, but is a SparseTensor with 2 axes"):
            use(SparseTensor([[0, 1], [2, 3]], 1))


def in_objects(entries):
    return np.fromiter(entries, object, len(entries))


@pytest.mark.parametrize("form", [list, tuple, in_objects])
def test_no_mix_of_units_wraps(form):
    days = (date(3000, 1, 1) - date(1970, 1, 1)).days
    edges = [timedelta(days - 1), np.timedelta64(days, "D"), np.timedelta64(days * 24 + 1, "h")]
    for far in (
        np.datetime64("3000"),
        np.datetime64("3000-01-01T00:00:00"),
        date(3000, 1, 1),
        datetime(3000, 1, 1),
    ):
        for near in np.datetime64(1, "ns"), pd.Timestamp(1), np.datetime64(1, "ps"):
            times = form([far, near, np.datetime64(0, "W")])
            assert correlogram(times, bins=form(edges)).tolist() == [1, 1]
    durations = form([np.timedelta64(days, "D"), np.timedelta64(1, "ns"), timedelta(0)])
    assert correlogram(durations, bins=edges).tolist() == [1, 1]
    assert correlogram(durations, bins=form([np.timedelta64(1, "ns"), *edges])).tolist() == [1, 1, 1]


def test_the_farthest_edges():
    times = [datetime.min, datetime.max]
    for least, most in (timedelta.min, timedelta.max), (-math.inf, math.inf):
        assert correlogram(times, bins=[least, timedelta(0), most]).tolist() == [1, 1]
    assert correlogram([timedelta.max, timedelta(0)], bins=[HOUR, timedelta.max, math.inf]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("times", "edges", "error", "message"),
    [
        ([HOUR], [timedelta(0), 5], TypeError, "bins holds a int at position 1"),
        ([HOUR], [0, HOUR], TypeError, "bins holds a int at position 0"),
        ([HOUR], [np.timedelta64(0, "s"), np.float64(5)], TypeError, "Give each entry its unit"),
        ([HOUR], [np.timedelta64(0, "s"), np.timedelta64(5)], TypeError, "no fixed length"),
        ([HOUR], [HOUR, np.timedelta64(1, "M")], TypeError, "no fixed length"),
        ([HOUR, 5], [-HOUR, HOUR], TypeError, "a holds a int at position 1"),
        ([5, np.timedelta64(1, "s")], [-HOUR, HOUR], TypeError, "a holds a int at position 0"),
        ([HOUR, date.min], [-HOUR, HOUR], TypeError, "dates or durations, not both"),
        ([date.min, pd.NaT], [-HOUR, HOUR], ValueError, "NaT at position 1"),
        ([1], [0, np.timedelta64(5, "s")], TypeError, "bins must hold numbers"),
        (np.array([2**62], "M8[Y]"), [-HOUR, HOUR], ValueError, "beyond int64"),
        (pa.array([0, None], pa.timestamp("s")), [-HOUR, HOUR], ValueError, "masked as null"),
    ],
)
def test_what_has_no_unit_or_no_value_is_refused(times, edges, error, message):
    with pytest.raises(error, match=message):
        correlogram(times, bins=edges)


@pytest.mark.parametrize("form", [list, in_objects])
@pytest.mark.parametrize("kind", [np.int64, np.uint64, np.array, sympy.Integer, Fraction])
@pytest.mark.parametrize("half", [0.5, np.float32(0.5), sympy.Rational(1, 2)])
def test_no_edge_is_rounded_beside_a_float(form, kind, half):
    edges = form([half, kind(2**53 + 1), kind(2**53 + 2)])
    assert correlogram([2**53], [0], bins=edges).tolist() == [1, 0]
    assert correlogram([2**53 + 1], [0], bins=edges).tolist() == [0, 1]


# Two hours apart, though the clocks of Berlin say three.
INSTANTS = [datetime(2024, 3, 31, hour, tzinfo=UTC) for hour in (0, 2)]
ZONED = pa.array(INSTANTS, pa.timestamp("ms", "Europe/Berlin"))
TIMES = {
    "Arrow": pa.array(INSTANTS, pa.timestamp("ns")),
    "zoned Arrow": ZONED,
    "chunked Arrow": pa.chunked_array([ZONED[:1], ZONED[1:]]),
    "Arrow's scalars": list(ZONED),
    "Arrow's durations": pa.array([0 * HOUR, 2 * HOUR]),
    "Arrow-backed": pd.Series(ZONED, dtype=pd.ArrowDtype(ZONED.type)),
    "Arrow-backed array": pd.array(ZONED, pd.ArrowDtype(ZONED.type)),
    "Arrow-backed index": pd.Index(pd.array(ZONED, pd.ArrowDtype(ZONED.type))),
    "zoned pandas": pd.Series(INSTANTS).dt.tz_convert("Europe/Berlin"),
    "DatetimeIndex": pd.DatetimeIndex(INSTANTS),
    "TimedeltaIndex": pd.to_timedelta([0, 2], "h"),
    "pandas' scalars": list(pd.DatetimeIndex(INSTANTS)),
    "objects in pandas": pd.Series(INSTANTS, dtype=object),
    "two zones": [INSTANTS[0], INSTANTS[1].astimezone(timezone(5 * HOUR))],
    "DataArray": DataArray(np.array([0, 2], "M8[h]")),
}


@pytest.mark.parametrize("name", TIMES)
@pytest.mark.filterwarnings("error")
def test_times_of_any_library(name):
    for edges in (
        [HOUR, 2 * HOUR, 3 * HOUR],
        pa.array([HOUR, 2 * HOUR, 3 * HOUR]),
        pd.to_timedelta([1, 2, 3], "h"),
    ):
        assert correlogram(TIMES[name], bins=edges).tolist() == [0, 1]
        assert correlogram([TIMES[name]], bins=edges).tolist() == [[[0, 1]]]


def test_dates_of_arrow_and_tables_of_times():
    day, edges = timedelta(1), [timedelta(1), timedelta(400 * 366)]
    for kind in pa.date32(), pa.date64():
        dates = pa.array([date(2000, 1, 1), date(2000, 1, 3)], kind)
        for times in dates, pd.Series(dates, dtype=pd.ArrowDtype(kind)):
            assert correlogram(times, bins=[day, 2 * day, 3 * day]).tolist() == [0, 1]
    table = pd.DataFrame({0: np.array(["2300"], "M8[s]"), 1: np.array([0], "M8[ns]")})
    assert correlogram(table, bins=edges).tolist() == [[[1]]]


def test_edges_that_are_finer_than_the_times():
    times, edges = np.array([0, 1, 3], "M8[s]"), [-1500, -1000, -999, 1, 999, 1000, 1001, 3000, 3001]
    assert correlogram(times, bins=np.array(edges, "m8[ms]")).tolist() == counted(
        [0, 1000, 3000], None, edges
    )


def test_one_iterator_may_be_several_trains():
    assert correlogram([iter([1, 2, 3])] * 2, bins=[0, 1, 5]).tolist() == [[[0, 3], [3, 3]], [[3, 3], [0, 3]]]
    times = iter([1, 2])
    assert correlogram([times], times, bins=[0, 5]).tolist() == [[3]]


def test_zero_and_infinity_need_no_unit_and_no_events_need_no_type():
    times = np.array([1, 2], "m8[s]")
    assert correlogram(times, bins=[np.timedelta64(0), np.timedelta64(5, "s")]).tolist() == [1]
    for edges in np.array([-np.inf, np.inf]), [-HOUR, np.float32("inf")]:
        assert correlogram(times, bins=edges).tolist() == [2]
    assert correlogram([], bins=[-HOUR, HOUR]).tolist() == [0]
    assert correlogram([[], []], [], bins=np.array([0, 1], "m8[ms]")).tolist() == [[0], [0]]


def test_scalars_of_arrow_keep_their_range_and_their_nulls():
    far = list(pa.array([10**12, 2], pa.timestamp("s")))
    assert correlogram(far, bins=np.array([10**12 - 2, 10**12 - 1], "m8[s]")).tolist() == [1]
    for kind in pa.timestamp("s"), pa.duration("ns"), pa.date32():
        with pytest.raises(TypeError, match="NaT at position 1"):
            correlogram(list(pa.array([1, None], kind)), bins=[-HOUR, HOUR])
