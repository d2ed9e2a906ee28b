"""Reading event times and the edges of their bins, exactly."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Set
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, backend_at
from ..errors import RangeError, brief
from ..ops.limbs import require_memory
from ..ops.lists import on_host
from ..ops.reals import round_up
from ..ops.rows import Table
from .arrays import as_array, read_values
from .clocks import Clock, common_tick, is_time, read_clock
from .foreign import is_array, read_array
from .members import listed_members, vector_of_members
from .native import NativeRows, NativeTerms
from .operands import is_sparse
from .sequences import is_dense_array, is_sequence, one_of_each_type

_MOST = 2**63 - 1


class Train(NamedTuple):
    name: str
    times: Array  # int64 or float64; on the host also narrower integers, or Python ints beyond int64
    device: int | None
    kind: str  # "i" or "f" for numbers, "M" for dates and "m" for durations
    tick: Fraction = Fraction(1)  # of the last two, in seconds


def read_trains(name: str, given: Any, seen: dict[int, tuple[Any, Any]]) -> tuple[list[Train], bool]:
    """The trains, and whether they came as a list of trains.

    `seen` holds, by its id, each object that the call has read and what came of it. An iterator may stand
    in several places, and can be read only once.
    """

    def bare(name: str, given: Any) -> Any:
        if id(given) not in seen:
            seen[id(given)] = given, _bare(name, given)
        return seen[id(given)][1]

    given = bare(name, given)
    if is_sequence(given):
        are_many = len(given) > 0 and _is_train(given[0])
    else:
        are_many = isinstance(given, NativeRows) or (_is_dense(given) and given.ndim == 2)
    if not are_many:
        return [_read_train(name, given)], False
    names = [f"train {number} of {name}" for number in range(len(given))]
    return [_read_train(own, bare(own, given[number])) for number, own in enumerate(names)], True


def _is_dense(given: Any) -> bool:
    """Whether it is an array whose entries are the times."""
    return is_array(given) and not (isinstance(given, NativeTerms) or is_sparse(given))


def _is_train(entry: Any) -> bool:
    return (
        isinstance(entry, NativeTerms | Set | Iterator | Mapping) or is_sparse(entry) or is_dense_array(entry)
    )


def _bare(name: str, given: Any) -> Any:
    """Return any library's dense array as NumPy's or CuPy's, and a set or an iterator as a list."""
    return read_array(name, given)[0] if _is_dense(given) else listed_members(name, given)


def _as_clock(name: str, given: Any) -> Clock | None:
    is_flat = is_sequence(given) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if isinstance(given, np.ndarray) and given.dtype.kind in "Mm" and not is_flat:
        raise ValueError(f"{name} must be 1-D, but has shape {given.shape}")
    return read_clock(name, given) if is_flat else None


def _events_of(name: str, vector: Any) -> Train:
    """Each index of the vector is the time of as many events as its value says."""
    host = vector.to_host()
    values = host.values
    is_count = (values.real > 0) & (values.real % 1 == 0) & (values == values.real)
    if not is_count.all():
        position = int(is_count.argmin())
        raise ValueError(
            f"{name} has the value {brief(values[position])} at index {host.indices[position]}. A vector's "
            "values count the events at its indices, so they must be non-negative integers"
        )
    events = sum(map(int, values.real.tolist()))
    if events == vector.nnz:
        return Train(name, vector.indices, vector._device, "i")
    require_memory(backend_at(None), min(8 * events, 2**100), f"listing the events of {name}")
    with (backend := backend_at(vector._device)).session():
        times = backend.upload(np.repeat(host.indices, values.real.astype(np.int64)))
    return Train(name, times, vector._device, "i")


def _read_train(name: str, given: Any) -> Train:
    if (vector := vector_of_members(name, given)) is not None:
        return _events_of(name, vector)
    if clock := _as_clock(name, given):
        return Train(name, clock.ticks, None, clock.kind, clock.tick)
    array, device = as_array(name, given)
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
        # Narrow integers on the host are widened later, and under a memory limit a stretch at a time.
        return Train(name, array if device is None and array.itemsize < 8 else as_words(array), device, "i")


def as_words(times: Array) -> Array:
    """Return integers as contiguous int64, and floats as they are."""
    if times.dtype.kind == "f":
        return times
    return read_values("the times", times.astype(np.int64, copy=False)).rows.view(np.int64).reshape(-1)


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
    kind, tick = min(train.kind for train in filled), common_tick({train.tick for train in filled})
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


def read_edges(given: Any, trains: list[Train]) -> list[Any]:
    """The edges as exact Python numbers, in the ticks that the trains share. They may be infinite."""
    given = read_array("bins", given)[0] if is_array(given) else given
    like, has_events = trains[0], any(len(train.times) for train in trains)
    has_unit = like.kind in "Mm" or (not has_events and _holds_times(given))
    edges, tick = _read_durations(given) if has_unit else (_read_numbers(given), like.tick)
    if len(edges) < 2:
        raise ValueError(f"bins must hold at least two edges, not {len(edges)}")
    for position, (low, high) in enumerate(pairwise(edges)):
        if not low < high:
            fault = "is NaN" if low != low or high != high else "is not above the other"
            raise ValueError(f"bins must increase, but of edges {position} and {position + 1} one {fault}")
    if tick == like.tick:
        return edges
    # Lags are whole ticks, so an edge that is rounded up cuts them at the same place.
    numerator, denominator = (tick / like.tick).as_integer_ratio()
    return [x if isinstance(x, float) else -(-x * numerator // denominator) for x in edges]


def _holds_objects(given: Any) -> bool:
    return is_sequence(given) or (isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1)


def _holds_times(given: Any) -> bool:
    if _holds_objects(given):
        return any(map(is_time, one_of_each_type(given)))
    return isinstance(given, np.ndarray) and given.dtype.kind in "Mm"


def _read_durations(given: Any) -> tuple[list[Any], Fraction]:
    """Return edges that have a unit as whole ticks, and that tick. Only an infinite edge needs no unit."""
    infinite = {}
    if isinstance(given, np.ndarray) and given.dtype.kind == "f" and given.ndim == 1:
        given = given.tolist()
    if _holds_objects(given) and any(isinstance(x, float | np.floating) for x in one_of_each_type(given)):
        infinite = {
            place: float(x)
            for place, x in enumerate(given)
            if isinstance(x, float | np.floating) and np.isinf(x)
        }
        given = [np.timedelta64(0, "W") if place in infinite else x for place, x in enumerate(given)]
    clock = _as_clock("bins", given)
    if clock is None or clock.kind != "m":
        raise TypeError("bins must hold timedelta64, as the times have a unit")
    edges = clock.ticks.tolist()
    for place, edge in infinite.items():
        edges[place] = edge
    return edges, clock.tick


def _read_numbers(given: Any) -> list[Any]:
    if is_sequence(given) and set(map(type, given)) <= {int, float, Fraction}:
        return list(given)
    if isinstance(given, int | np.integer):
        raise TypeError(
            "bins must hold the edges, not their number. For even bins pass np.linspace(lo, hi, n + 1)"
        )
    if _holds_times(given):
        raise TypeError("bins must hold numbers, as the times are")
    if _holds_objects(given) and not set(map(type, given)) <= {bool, np.bool_}:
        return list(map(_read_edge, given))  # one array would round the integers beside a float
    array, device = as_array("bins", given)
    if array.dtype.kind in "bc":
        raise TypeError(f"bins must hold real numbers, not values of type {array.dtype}")
    if array.dtype.kind == "f":
        array = read_values("bins", array).rows.reshape(-1)
    return list(on_host(array, device).tolist())


def _read_edge(given: Any) -> int | float | Fraction:
    """Return one entry of a list as the Python number that equals it."""
    if isinstance(given, float):
        return float(given)
    if isinstance(given, np.integer | Fraction):
        return given if isinstance(given, Fraction) else int(given)
    array, _ = as_array("bins", [given], takes_fractions=True)
    if array.dtype.kind == "c":
        raise TypeError(f"bins must hold real numbers, not values of type {array.dtype}")
    edge: int | float | Fraction = (
        read_values("bins", array).rows if array.dtype.kind == "f" else array
    ).item(0)
    return edge


def float_edges(edges: list[Any]) -> Table:
    """For each edge the least float that is not below it, which cuts the floats at the same place."""
    least = -Fraction(np.finfo(np.float64).max)
    return np.array([x if isinstance(x, float) else round_up(max(Fraction(x), least)) for x in edges])


def integer_edges(edges: list[Any], shift: int) -> Table:
    """The same among integers, less `shift`, for lags of magnitude below 2^63 - 1."""
    low, high = shift - _MOST, shift + _MOST
    begin, end = bisect_left(edges, low), bisect_left(edges, high)
    within = [math.ceil(x) - shift for x in edges[begin:end]]
    return np.array([-_MOST] * begin + within + [_MOST] * (len(edges) - end), np.int64)
