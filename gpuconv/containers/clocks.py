"""Dates and durations of any library and any mix of units, as exact whole numbers of one tick."""

import math
from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..errors import RangeError
from ..primitives.rows import Table

_SECONDS: dict[str, Fraction] = {
    **{unit: Fraction(n) for unit, n in (("W", 604800), ("D", 86400), ("h", 3600), ("m", 60))},
    **{unit: Fraction(1, 1000**n) for n, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))},
}
_MOST_YEARS = 2**63 // 400  # whose days int64 still holds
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
    return isinstance(_in_python(entry), date | timedelta | np.datetime64 | np.timedelta64)


def _in_python(entry: Any) -> Any:
    """Return a 0-d array or a scalar of Arrow as what it holds."""
    if isinstance(entry, np.ndarray) and not entry.ndim:
        return entry[()]
    return entry.as_py() if hasattr(type(entry), "as_py") else entry


def read_clock(name: str, entries: Any) -> Clock | None:
    """Read a sequence or a bare 1-D array. Return None if it holds no dates or durations."""
    kind = getattr(getattr(entries, "dtype", None), "kind", "O")
    if kind in "Mm":
        return _of_array(name, entries)
    if kind != "O" or not any(map(is_time, dict(zip(map(type, entries), entries, strict=True)).values())):
        return None
    return _of_entries(name, list(map(_in_python, entries)))


def _refuse_nat(name: str, is_nat: Any) -> None:
    if np.any(is_nat):
        raise ValueError(f"{name} has NaT at position {np.argmax(is_nat)}")


def _of_array(name: str, times: Table) -> Clock:
    _refuse_nat(name, np.isnat(times))
    unit, count = np.datetime_data(times.dtype)
    if unit not in _SECONDS:
        if times.dtype.kind == "m" and len(times):
            raise TypeError(
                f"{name} is of type {times.dtype}, whose unit has no fixed length. Use days or less"
            )
        if int(abs(times.astype(np.int64)).max(initial=0)) * count > _MOST_YEARS:
            raise RangeError(f"{name} has a date whose days since 1970 are beyond int64")
        times, unit, count = times.astype(f"{times.dtype.kind}8[D]"), "D", 1
    return Clock(times.astype(np.int64), times.dtype.kind, _SECONDS[unit] * count)


def _of_entries(name: str, entries: Sequence[Any]) -> Clock:
    """NumPy would bring them to the finest of their units, and wrap those that it cannot hold."""
    groups: dict[Any, list[int]] = {}
    times = [x.to_numpy() if hasattr(x, "to_numpy") else x for x in entries]  # pandas' know nanoseconds
    for position, time in enumerate(times):
        if not is_time(time):
            raise TypeError(
                f"{name} holds a {type(time).__name__} at position {position}, among dates or durations. "
                "Give each entry its unit"
            )
        groups.setdefault(getattr(time, "dtype", type(time)), []).append(position)
    _refuse_nat(name, [isinstance(x, np.generic) and np.isnat(x) for x in times])
    clocks = [_of_one_type(name, [times[position] for position in group]) for group in groups.values()]
    if len({clock.kind for clock in clocks}) > 1:
        raise TypeError(f"{name} must hold dates or durations, not both")
    tick, ticks = common_tick([clock.tick for clock in clocks]), np.empty(len(times), object)
    for group, clock in zip(groups.values(), clocks, strict=True):
        ticks[group] = clock.ticks.astype(object) * int(clock.tick / tick)
    return Clock(ticks.astype(np.int64) if abs(ticks).max() < 2**63 else ticks, clocks[0].kind, tick)


def _of_one_type(name: str, times: list[Any]) -> Clock:
    if isinstance(times[0], np.generic):
        return _of_array(name, np.array(times))
    if isinstance(times[0], timedelta):
        return Clock(np.array([x // _MICROSECOND for x in times], object), "m", _SECONDS["us"])
    if isinstance(times[0], datetime):  # one without a zone counts as UTC, as in NumPy
        zoned = (x.replace(tzinfo=UTC) if x.utcoffset() is None else x for x in times)
        return Clock(np.array([(x - _EPOCH) // _MICROSECOND for x in zoned], object), "M", _SECONDS["us"])
    return Clock(np.array([(x - _EPOCH.date()).days for x in times]), "M", _SECONDS["D"])
