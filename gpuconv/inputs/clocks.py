"""Dates and durations of any library and any mix of units, as exact whole numbers of one tick."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..errors import RangeError
from ..ops.rows import Table
from .meaning import MissingValueError
from .sequences import one_of_each_type

_SECONDS: dict[str, Fraction] = {
    **{unit: Fraction(n) for unit, n in (("W", 604800), ("D", 86400), ("h", 3600), ("m", 60))},
    **{unit: Fraction(1, 1000**n) for n, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))},
}
_MOST_YEARS = 2**63 // 400  # whose days int64 still holds
_TIME_TYPES = (date, timedelta, np.datetime64, np.timedelta64)
_ARROW_TYPE = re.compile(r"(?P<name>timestamp|duration|date\d+)\[(?P<unit>\w+)")
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


class Clock(NamedTuple):
    ticks: Table  # int64, or Python ints where that would not hold them
    kind: str  # "M" for dates and "m" for durations
    tick: Fraction  # in seconds


def common_tick(ticks: Collection[Fraction]) -> Fraction:
    """Return the longest tick of which all these are whole multiples."""
    return Fraction(math.gcd(*(x.numerator for x in ticks)), math.lcm(*(x.denominator for x in ticks)))


def is_time(entry: Any) -> bool:
    """Whether this is a single date or duration."""
    return isinstance(_plain(entry), _TIME_TYPES)


def _plain(entry: Any) -> Any:
    """Return what a 0-d array or a scalar of Arrow or pandas holds, in a type of Python or NumPy."""
    if isinstance(entry, np.ndarray) and not entry.ndim:
        return entry[()]
    if hasattr(type(entry), "as_py") and (arrow := _ARROW_TYPE.match(str(entry.type))):
        scalar: Any = np.timedelta64 if arrow["name"] == "duration" else np.datetime64
        return scalar(entry.value, arrow["unit"].replace("day", "D"))  # a null becomes NaT
    # Python's own types would lose pandas' nanoseconds.
    return entry.to_numpy() if isinstance(entry, _TIME_TYPES) and hasattr(entry, "to_numpy") else entry


def read_clock(name: str, entries: Any) -> Clock | None:
    """Read a sequence or a bare 1-D array. Return None if it holds no dates or durations."""
    kind = getattr(getattr(entries, "dtype", None), "kind", "O")
    if kind in "Mm":
        return _of_array(name, entries, range(len(entries)))
    if kind != "O" or not any(map(is_time, samples := one_of_each_type(entries))):
        return None
    return _of_entries(name, entries if all(_plain(x) is x for x in samples) else list(map(_plain, entries)))


def _of_array(name: str, times: Table, positions: Sequence[int]) -> Clock:
    """`positions` are those of the times in the caller's argument."""
    if (is_nat := np.isnat(times)).any():
        raise MissingValueError(f"{name} has NaT at position {positions[int(is_nat.argmax())]}")
    unit, count = np.datetime_data(times.dtype)
    if unit not in _SECONDS:
        if times.dtype.kind == "m" and times.astype(np.int64).any():  # zero is zero in any unit
            raise TypeError(
                f"{name} is of type {times.dtype}, whose unit has no fixed length. Use days or less"
            )
        if int(abs(times.astype(np.int64)).max(initial=0)) * count > _MOST_YEARS:
            raise RangeError(f"{name} has a date whose days since 1970 are beyond int64")
        times, unit, count = times.astype(f"{times.dtype.kind}8[D]"), "D", 1
    return Clock(times.astype(np.int64), times.dtype.kind, _SECONDS[unit] * count)


def _of_entries(name: str, entries: Sequence[Any]) -> Clock:
    """NumPy would bring them to the finest of their units, and wrap those that it cannot hold."""
    if not all(isinstance(x, _TIME_TYPES) for x in one_of_each_type(entries)):
        position = next(place for place, x in enumerate(entries) if not isinstance(x, _TIME_TYPES))
        raise TypeError(
            f"{name} holds a {type(entries[position]).__name__} at position {position}, among dates or "
            "durations. Give each entry its unit"
        )
    groups: defaultdict[Any, list[int]] = defaultdict(list)
    for position, time in enumerate(entries):
        is_numpy = isinstance(time, np.datetime64 | np.timedelta64)
        groups[type(time), is_numpy and np.datetime_data(time.dtype)].append(position)
    clocks = [_of_one_type(name, [entries[place] for place in group], group) for group in groups.values()]
    if len({clock.kind for clock in clocks}) > 1:
        raise TypeError(f"{name} must hold dates or durations, not both")
    tick, ticks = common_tick([clock.tick for clock in clocks]), np.empty(len(entries), object)
    for group, clock in zip(groups.values(), clocks, strict=True):
        ticks[group] = clock.ticks.astype(object) * int(clock.tick / tick)
    return Clock(ticks.astype(np.int64) if abs(ticks).max() < 2**63 else ticks, clocks[0].kind, tick)


def _of_one_type(name: str, times: list[Any], positions: list[int]) -> Clock:
    if isinstance(times[0], np.generic):
        return _of_array(name, np.array(times, times[0].dtype), positions)
    if isinstance(times[0], timedelta):
        return Clock(np.array([x // _MICROSECOND for x in times], object), "m", _SECONDS["us"])
    if isinstance(times[0], datetime):  # one without a zone counts as UTC, as in NumPy
        zoned = (x.replace(tzinfo=UTC) if x.utcoffset() is None else x for x in times)
        return Clock(np.array([(x - _EPOCH) // _MICROSECOND for x in zoned], object), "M", _SECONDS["us"])
    return Clock(np.array([(x - _EPOCH.date()).days for x in times]), "M", _SECONDS["D"])
