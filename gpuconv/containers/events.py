"""Reading event times and the edges of their bins, exactly."""

import math
from datetime import date, timedelta
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, backend_at
from ..errors import RangeError
from ..primitives.reals import round_up
from ..primitives.rows import Table
from .arrays import as_array, read_values
from .foreign import is_array
from .meaning import refuse_masks, warn_of_labels
from .sequences import is_sequence

_SECONDS: dict[str, Fraction] = {
    **{unit: Fraction(n) for unit, n in (("W", 604800), ("D", 86400), ("h", 3600), ("m", 60))},
    **{unit: Fraction(1, 1000**n) for n, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))},
}
_MOST = 2**63 - 1


class Train(NamedTuple):
    name: str
    times: Array  # int64 or float64; on the host also Python ints, where int64 would not hold them
    device: int | None
    kind: str  # "i" or "f" for numbers, "M" for dates and "m" for durations
    tick: Fraction = Fraction(1)  # of the last two, in seconds


def read_trains(name: str, given: Any) -> tuple[list[Train], bool]:
    """The trains, and whether they came as a list of trains."""
    first = given[0] if is_sequence(given) and len(given) else None
    if getattr(given, "ndim", 1) == 2 and hasattr(given, "strides"):
        given = [given[row] for row in range(len(given))]
    elif not (is_sequence(first) or (is_array(first) and getattr(first, "ndim", 1) > 0)):
        return [_read_train(name, given)], False
    return [_read_train(f"train {number} of {name}", train) for number, train in enumerate(given)], True


def _as_clock(name: str, given: Any) -> Table | None:
    """An array of datetime64 or timedelta64, if that is what this holds."""
    if (
        is_sequence(given)
        and len(given)
        and isinstance(given[0], date | timedelta | np.datetime64 | np.timedelta64)
    ):
        scalar = np.datetime64 if isinstance(given[0], date | np.datetime64) else np.timedelta64
        return np.array([x.to_numpy() if hasattr(x, "to_numpy") else scalar(x) for x in given])
    if getattr(dtype := getattr(given, "dtype", None), "kind", None) not in ("M", "m"):
        return None
    refuse_masks(name, given)
    return np.asarray(given, getattr(dtype, "base", None))  # pandas gives zoned times as UTC


def _ticks(name: str, clock: Table) -> tuple[Table, Fraction]:
    """As whole numbers of a tick, and that tick in seconds."""
    if clock.ndim != 1:
        raise ValueError(f"{name} must be 1-D, but has shape {clock.shape}")
    for position in np.flatnonzero(np.isnat(clock))[:1]:
        raise ValueError(f"{name} has NaT at position {position}")
    if np.datetime_data(clock.dtype)[0] not in _SECONDS and (clock.dtype.kind == "M" or not len(clock)):
        clock = clock.astype(f"{clock.dtype.kind}8[D]")
    unit, count = np.datetime_data(clock.dtype)
    if unit not in _SECONDS:
        raise TypeError(f"{name} is of type {clock.dtype}, whose unit has no fixed length. Use days or less")
    return clock.astype(np.int64), _SECONDS[unit] * count


def _read_train(name: str, given: Any) -> Train:
    if (clock := _as_clock(name, given)) is not None:
        ticks, tick = _ticks(name, clock)
        return Train(name, ticks, None, clock.dtype.kind, tick)
    array, device = as_array(name, given)
    warn_of_labels(name, given)
    if array.dtype.kind in "bc":
        advice = ". For the places of True, pass np.flatnonzero of it" * (array.dtype.kind == "b")
        raise TypeError(f"{name} must hold times, not values of type {array.dtype}{advice}")
    with (backend := backend_at(device)).session():
        if array.dtype.kind == "f":
            times = read_values(name, array).rows.reshape(-1)
            if not all(map(math.isfinite, extremes(times, device))):
                host = backend.download(times)
                position = int(np.flatnonzero(~np.isfinite(host))[0])
                what = "NaN" if np.isnan(host[position]) else "infinity"
                raise ValueError(f"{name} has {what} at position {position}; times must be finite")
            return Train(name, times, device, "f")
        if array.dtype.kind == "O" or (array.dtype.kind == "u" and extremes(array, device)[1] > _MOST):
            return Train(name, backend.download(array).astype(object), device, "i")
        return Train(
            name,
            read_values(name, array.astype(np.int64, copy=False)).rows.view(np.int64).reshape(-1),
            device,
            "i",
        )


def extremes(times: Array, device: int | None) -> tuple[Any, Any]:
    """The least and the greatest, as Python numbers. Both are NaN if any time is."""
    if not len(times):
        return 0, 0
    with (backend := backend_at(None if isinstance(times, np.ndarray) else device)).session():
        return backend.download(times.min()).item(), backend.download(times.max()).item()


def on_one_scale(trains: list[Train]) -> list[Train]:
    """With one kind and one tick. Beside floats, integers are rounded, as float64 subtraction would."""
    filled = [train for train in trains if len(train.times) or train.kind in "Mm"] or trains[:1]
    for train in filled:
        if train.kind != filled[0].kind and not {train.kind, filled[0].kind} <= {"i", "f"}:
            raise TypeError(
                f"{filled[0].name} and {train.name} must both hold numbers, both dates, or both durations"
            )
    kind, ticks = min(train.kind for train in filled), {train.tick for train in filled}
    tick = Fraction(math.gcd(*(x.numerator for x in ticks)), math.lcm(*(x.denominator for x in ticks)))
    return [train._replace(times=_rescaled(train, kind, tick), kind=kind, tick=tick) for train in trains]


def _rescaled(train: Train, kind: str, tick: Fraction) -> Array:
    times, factor = train.times, int(train.tick / tick)
    if factor > 1 and len(times):
        fits = max(1, *map(abs, extremes(times, None))) * factor <= _MOST
        return (times if fits else times.astype(object)) * factor
    if (kind == "f") == (train.kind == "f"):
        return times
    try:
        with backend_at(train.device).session():
            return times.astype(np.float64 if kind == "f" else np.int64)
    except OverflowError:
        raise RangeError(f"{train.name} has an integer too large for the floats beside it") from None


def read_edges(given: Any, like: Train) -> list[Any]:
    """The edges as exact Python numbers, in the train's ticks. They may be infinite."""
    clock = _as_clock("bins", given)
    if (clock.dtype.kind if clock is not None else None) != ("m" if like.kind in "Mm" else None):
        wanted = "timedelta64, as the times have a unit" if like.kind in "Mm" else "numbers, as the times are"
        raise TypeError(f"bins must hold {wanted}")
    if clock is not None:
        ticks, tick = _ticks("bins", clock)
        edges = [count * (tick / like.tick) for count in ticks.tolist()]
    else:
        edges = _read_numbers(given)
    if len(edges) < 2:
        raise ValueError(f"bins must hold at least two edges, not {len(edges)}")
    for position, (low, high) in enumerate(pairwise(edges)):
        if not low < high:
            fault = "is NaN" if low != low or high != high else "is not above the other"
            raise ValueError(f"bins must increase, but of edges {position} and {position + 1} one {fault}")
    return edges


def _read_numbers(given: Any) -> list[Any]:
    if is_sequence(given) and set(map(type, given)) <= {int, float, Fraction}:
        return list(given)  # an array would round the integers beside a float
    if isinstance(given, int | np.integer):
        raise TypeError(
            "bins must hold the edges, not their number. For even bins pass np.linspace(lo, hi, n + 1)"
        )
    array, device = as_array("bins", given)
    if array.dtype.kind in "bc":
        raise TypeError(f"bins must hold real numbers, not values of type {array.dtype}")
    with (backend := backend_at(device)).session():
        array = backend.download(
            read_values("bins", array).rows.reshape(-1) if array.dtype.kind == "f" else array
        )
    return list(array.tolist())


def float_edges(edges: list[Any]) -> Table:
    """For each edge the least float that is not below it, which cuts the floats at the same place."""
    least = -Fraction(np.finfo(np.float64).max)
    return np.array([x if isinstance(x, float) else round_up(max(Fraction(x), least)) for x in edges])


def integer_edges(edges: list[Any], shift: int) -> Table:
    """The same among integers, less `shift`, for lags of magnitude below 2^63 - 1."""
    low, high = shift - _MOST, shift + _MOST
    return np.array([math.ceil(min(max(x, low), high)) - shift for x in edges], np.int64)
