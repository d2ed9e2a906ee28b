"""Reading dates and durations, of any library and in any mix of units, as exact whole numbers of one tick.

events.py calls `read_clock` for the event times and the bin edges of a correlogram.
"""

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
    """Dates or durations as whole multiples of a tick. Dates count from the start of 1970, in UTC."""

    ticks: Table  # int64, or Python ints where that would not hold them
    kind: str  # "M" for dates and "m" for durations
    tick: Fraction  # in seconds


def common_tick(ticks: Collection[Fraction]) -> Fraction:
    """Return the longest tick of which all these are whole multiples."""
    return Fraction(math.gcd(*(x.numerator for x in ticks)), math.lcm(*(x.denominator for x in ticks)))


def is_time(entry: Any) -> bool:
    """Return whether this is a single date or duration, of Python, NumPy, pandas or Arrow."""
    return isinstance(_plain_scalar(entry), _TIME_TYPES)


def _plain_scalar(entry: Any) -> Any:
    """Return what a 0-d array, or a time scalar of Arrow or pandas, holds as a scalar of NumPy or Python.

    Anything else is returned as it is.
    """
    if isinstance(entry, np.ndarray) and not entry.ndim:
        return entry[()]
    if hasattr(type(entry), "as_py") and (arrow := _ARROW_TYPE.match(str(entry.type))):
        scalar: Any = np.timedelta64 if arrow["name"] == "duration" else np.datetime64
        return scalar(entry.value, arrow["unit"].replace("day", "D"))  # a null becomes NaT
    # Python's own types would lose pandas' nanoseconds.
    return entry.to_numpy() if isinstance(entry, _TIME_TYPES) and hasattr(entry, "to_numpy") else entry


def read_clock(name: str, entries: Any) -> Clock | None:
    """Read dates or durations as whole multiples of one unit of time, or return None if there are none.

    `entries` is a sequence or a 1-D NumPy array. Raise MissingValueError for NaT, and TypeError if times are
    mixed with numbers or dates with durations, or if a duration's unit has no fixed length.
    """
    kind = getattr(getattr(entries, "dtype", None), "kind", "O")
    if kind in "Mm":
        return _clock_of_array(name, entries, range(len(entries)))
    if kind != "O":
        return None
    samples = one_of_each_type(entries)
    if not any(map(is_time, samples)):
        return None
    are_plain = all(_plain_scalar(x) is x for x in samples)
    return _clock_of_scalars(name, entries if are_plain else list(map(_plain_scalar, entries)))


def _clock_of_array(name: str, times: Table, positions: Sequence[int]) -> Clock:
    """Read a datetime64 or timedelta64 array as ticks of its own unit, or of days if that is months or years.

    Raise for NaT, and for a non-zero duration whose unit has no fixed length. `positions` are those of the
    times in the user's argument, for the error.
    """
    is_nat = np.isnat(times)
    if is_nat.any():
        raise MissingValueError(f"{name} has NaT at position {positions[int(is_nat.argmax())]}")
    unit, count = np.datetime_data(times.dtype)
    if unit not in _SECONDS:
        if times.dtype.kind == "m" and times.astype(np.int64).any():  # zero is zero in any unit
            raise TypeError(
                f"{name} is of type {times.dtype}, whose unit has no fixed length. Use days or less"
            )
        if int(abs(times.astype(np.int64)).max(initial=0)) * count > _MOST_YEARS:
            raise RangeError(f"{name} has a date whose days since 1970 are beyond int64")
        times = times.astype(f"{times.dtype.kind}8[D]")
        unit, count = "D", 1
    return Clock(times.astype(np.int64), times.dtype.kind, _SECONDS[unit] * count)


def _clock_of_scalars(name: str, entries: Sequence[Any]) -> Clock:
    """Read time scalars of mixed types and units as multiples of the longest tick that divides all the units.

    NumPy's own conversion would silently wrap those that int64 cannot hold in the finest unit. Raise
    TypeError for an entry that is no time, or for dates mixed with durations.
    """
    if not all(isinstance(x, _TIME_TYPES) for x in one_of_each_type(entries)):
        position = next(place for place, x in enumerate(entries) if not isinstance(x, _TIME_TYPES))
        raise TypeError(
            f"{name} holds a {type(entries[position]).__name__} at position {position}, among dates or "
            "durations. Give each entry its unit"
        )
    groups: defaultdict[Any, list[int]] = defaultdict(list)
    for position, time in enumerate(entries):
        is_numpy = isinstance(time, np.datetime64 | np.timedelta64)
        unit = np.datetime_data(time.dtype) if is_numpy else None
        groups[type(time), unit].append(position)
    clocks = [
        _clock_of_one_type(name, [entries[place] for place in group], group) for group in groups.values()
    ]
    if len({clock.kind for clock in clocks}) > 1:
        raise TypeError(f"{name} must hold dates or durations, not both")
    tick = common_tick([clock.tick for clock in clocks])
    ticks = np.empty(len(entries), object)
    for group, clock in zip(groups.values(), clocks, strict=True):
        ticks[group] = clock.ticks.astype(object) * int(clock.tick / tick)
    return Clock(ticks.astype(np.int64) if abs(ticks).max() < 2**63 else ticks, clocks[0].kind, tick)


def _clock_of_one_type(name: str, times: list[Any], positions: list[int]) -> Clock:
    """Read time scalars that share their type and unit. `positions` are theirs in the user's argument.

    The tick is NumPy's own unit, a microsecond for Python's datetime and timedelta, and a day for its date.
    """
    if isinstance(times[0], np.generic):
        return _clock_of_array(name, np.array(times, times[0].dtype), positions)
    if isinstance(times[0], timedelta):
        return Clock(np.array([x // _MICROSECOND for x in times], object), "m", _SECONDS["us"])
    if isinstance(times[0], datetime):  # one without a zone counts as UTC, as in NumPy
        zoned = (x.replace(tzinfo=UTC) if x.utcoffset() is None else x for x in times)
        return Clock(np.array([(x - _EPOCH) // _MICROSECOND for x in zoned], object), "M", _SECONDS["us"])
    return Clock(np.array([(x - _EPOCH.date()).days for x in times]), "M", _SECONDS["D"])
