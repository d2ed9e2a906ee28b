"""Reading the event times and the bin edges of a correlogram, exactly.

A train is one list of event times, and a lag is the difference of two times. api/correlogram.py reads its
trains, puts them `on_one_scale`, reads the edges in that scale, and converts them for the kernels with
`float_edges` or `integer_edges`.
"""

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

_INT64_MAX = 2**63 - 1


class Train(NamedTuple):
    """The times of one series of events, in the order given."""

    name: str
    times: Array  # int64 or float64; on the host also narrower integers, or Python ints beyond int64
    device: int | None
    kind: str  # "i" or "f" for numbers, "M" for dates and "m" for durations
    tick: Fraction = Fraction(1)  # the unit of dates and durations, in seconds


def read_trains(name: str, given: Any, seen: dict[int, tuple[Any, Any]]) -> tuple[list[Train], bool]:
    """Read one train, a list of event times, or many. Return the trains, and whether they were given as many.

    A 2-D array, a SparseBatch and a sequence that begins with a collection are many. An empty list is one
    train with no events. `seen` is a cache for the whole call, from an object's id to the object and its
    unwrapped form. It is needed because an iterator may stand in several places, and can be read only once.
    """

    def unwrap_once(name: str, given: Any) -> Any:
        """Return `_unwrap_times` of the object, from the cache if this call has met it before."""
        if id(given) not in seen:
            seen[id(given)] = given, _unwrap_times(name, given)  # holding the object keeps its id unique
        _, unwrapped = seen[id(given)]
        return unwrapped

    given = unwrap_once(name, given)
    if is_sequence(given):
        are_many = len(given) > 0 and _is_train(given[0])
    else:
        are_many = isinstance(given, NativeRows) or (_is_dense(given) and given.ndim == 2)
    if not are_many:
        return [_read_train(name, given)], False
    trains = []
    for number in range(len(given)):
        train_name = f"train {number} of {name}"
        trains.append(_read_train(train_name, unwrap_once(train_name, given[number])))
    return trains, True


def _is_dense(given: Any) -> bool:
    """Return whether this is a dense array, whose entries are the times, and not a sparse one or no array."""
    return is_array(given) and not (isinstance(given, NativeTerms) or is_sparse(given))


def _is_train(entry: Any) -> bool:
    """Return whether an entry of a list is a whole collection of times, and not a single time."""
    return (
        isinstance(entry, NativeTerms | Set | Iterator | Mapping) or is_sparse(entry) or is_dense_array(entry)
    )


def _unwrap_times(name: str, given: Any) -> Any:
    """Return a dense array as NumPy's or CuPy's, a set or an iterator as a list, and the rest as it is."""
    return read_array(name, given)[0] if _is_dense(given) else listed_members(name, given)


def _as_clock(name: str, given: Any) -> Clock | None:
    """Read a list or a NumPy array of dates or durations as ticks. Return None for anything else.

    Raise ValueError for an array of times that is not 1-D.
    """
    is_flat = is_sequence(given) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if isinstance(given, np.ndarray) and given.dtype.kind in "Mm" and not is_flat:
        raise ValueError(f"{name} must be 1-D, but has shape {given.shape}")
    return read_clock(name, given) if is_flat else None


def _train_from_counts(name: str, vector: Any) -> Train:
    """Return the train that a SparseVector stands for: each index is the time of as many events as its value.

    Raise ValueError unless all values are positive integers.
    """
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
    backend = backend_at(vector._device)
    with backend.session():
        times = backend.upload(np.repeat(host.indices, values.real.astype(np.int64)))
    return Train(name, times, vector._device, "i")


def _read_train(name: str, given: Any) -> Train:
    """Read one train from an array or list of numbers, dates or durations, or from a SparseVector of counts.

    Raise TypeError for booleans and complex numbers, and ValueError for NaN and infinity.
    """
    if (vector := vector_of_members(name, given)) is not None:
        return _train_from_counts(name, vector)
    if clock := _as_clock(name, given):
        return Train(name, clock.ticks, None, clock.kind, clock.tick)
    array, device = as_array(name, given)
    if array.dtype.kind in "bc":
        advice = ". For the places of True, pass np.flatnonzero of it" if array.dtype.kind == "b" else ""
        raise TypeError(f"{name} must hold times, not values of type {array.dtype}{advice}")
    backend = backend_at(device)
    with backend.session():
        if array.dtype.kind == "f":
            times = read_values(name, array).rows.reshape(-1)
            if not all(map(math.isfinite, extremes(times, device))):
                host = backend.download(times)
                position = int(np.flatnonzero(~np.isfinite(host))[0])
                what = "NaN" if np.isnan(host[position]) else "infinity"
                raise ValueError(f"{name} has {what} at position {position}; times must be finite")
            return Train(name, times, device, "f")
        if array.dtype.kind == "O" or (array.dtype.kind == "u" and extremes(array, device)[1] > _INT64_MAX):
            return Train(name, backend.download(array).astype(object), device, "i")
        # Narrow integers on the host are widened later, and under a memory limit a stretch at a time.
        if device is None and array.itemsize < 8:
            return Train(name, array, device, "i")
        return Train(name, as_words(array), device, "i")


def as_words(times: Array) -> Array:
    """Return times as the kernels take them: integers as contiguous int64, and floats as they are."""
    if times.dtype.kind == "f":
        return times
    return read_values("the times", times.astype(np.int64, copy=False)).rows.view(np.int64).reshape(-1)


def extremes(times: Array, device: int | None) -> tuple[Any, Any]:
    """Return the least and the greatest time as Python numbers: zeros if there is none, NaN if any is."""
    if not len(times):
        return 0, 0
    backend = backend_at(None if isinstance(times, np.ndarray) else device)
    with backend.session():
        return backend.download(times.min()).item(), backend.download(times.max()).item()


def on_one_scale(trains: list[Train]) -> list[Train]:
    """Return the trains converted to one kind of time and one unit, so that their times can be subtracted.

    The unit is the longest that divides all of theirs. Beside floats, integers are rounded, as float64
    subtraction would round them, and one that overflows raises RangeError. Raise TypeError for a mix of
    numbers, dates and durations. An empty train of numbers goes with any kind.
    """
    deciding = [train for train in trains if len(train.times) or train.kind in "Mm"] or trains[:1]
    for train in deciding:
        if train.kind != deciding[0].kind and not {train.kind, deciding[0].kind} <= {"i", "f"}:
            raise TypeError(
                f"{deciding[0].name} and {train.name} must both hold numbers, both dates, or both durations"
            )
    kind = "f" if any(train.kind == "f" for train in deciding) else deciding[0].kind
    tick = common_tick({train.tick for train in deciding})
    return [train._replace(times=_rescaled(train, kind, tick), kind=kind, tick=tick) for train in trains]


def _rescaled(train: Train, kind: str, tick: Fraction) -> Array:
    """Return the train's times in the common kind and tick, as Python ints if int64 would overflow.

    Raise `RangeError` if an integer is too large to stand beside floats.
    """
    times = train.times
    factor = int(train.tick / tick)
    if factor > 1 and len(times):
        fits = max(1, *map(abs, extremes(times, None))) * factor <= _INT64_MAX
        return (times if fits else times.astype(object)) * factor
    if (kind == "f") == (train.kind == "f"):
        return times
    try:
        with backend_at(train.device).session():
            return times.astype(np.float64 if kind == "f" else np.int64)
    except OverflowError:
        raise RangeError(f"{train.name} has an integer too large for the floats beside it") from None


def read_edges(given: Any, trains: list[Train]) -> list[Any]:
    """Read the `bins` argument as exact Python numbers, in the unit that all the trains' times already share.

    The edges must be durations if the times have a unit, and are then rounded up to whole units, which leaves
    every lag in its bin. They may be infinite. Raise ValueError unless there are at least two, and they
    increase.
    """
    given = read_array("bins", given)[0] if is_array(given) else given
    train_kind, train_tick = trains[0].kind, trains[0].tick
    has_events = any(len(train.times) for train in trains)
    if train_kind in "Mm" or (not has_events and _holds_times(given)):
        edges, tick = _read_durations(given)
    else:
        edges, tick = _read_numbers(given), train_tick
    if len(edges) < 2:
        raise ValueError(f"bins must hold at least two edges, not {len(edges)}")
    for position, (low, high) in enumerate(pairwise(edges)):
        if not low < high:
            fault = "is NaN" if low != low or high != high else "is not above the other"
            raise ValueError(f"bins must increase, but of edges {position} and {position + 1} one {fault}")
    if tick == train_tick:
        return edges
    # Lags are whole ticks, so an edge that is rounded up cuts them at the same place.
    numerator, denominator = (tick / train_tick).as_integer_ratio()
    return [x if isinstance(x, float) else -(-x * numerator // denominator) for x in edges]


def _holds_objects(given: Any) -> bool:
    """Return whether this is a sequence or a 1-D object array, whose entries may each have their own type."""
    return is_sequence(given) or (isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1)


def _holds_times(given: Any) -> bool:
    """Return whether this sequence or NumPy array holds any date or duration."""
    if _holds_objects(given):
        return any(map(is_time, one_of_each_type(given)))
    return isinstance(given, np.ndarray) and given.dtype.kind in "Mm"


def _read_durations(given: Any) -> tuple[list[Any], Fraction]:
    """Read bin edges that are durations. Return them as whole numbers of a tick, and that tick in seconds.

    An infinite edge is a float, and stays one. Raise TypeError for any other edge that is no duration.
    """
    infinite = {}
    if isinstance(given, np.ndarray) and given.dtype.kind == "f" and given.ndim == 1:
        given = given.tolist()
    if _holds_objects(given) and any(isinstance(x, float | np.floating) for x in one_of_each_type(given)):
        infinite = {
            place: float(x)
            for place, x in enumerate(given)
            if isinstance(x, float | np.floating) and np.isinf(x)
        }
        # Zero weeks stand in for them meanwhile, as the longest unit makes the common tick no finer.
        given = [np.timedelta64(0, "W") if place in infinite else x for place, x in enumerate(given)]
    clock = _as_clock("bins", given)
    if clock is None or clock.kind != "m":
        raise TypeError("bins must hold timedelta64, as the times have a unit")
    edges = clock.ticks.tolist()
    for place, edge in infinite.items():
        edges[place] = edge
    return edges, clock.tick


def _read_numbers(given: Any) -> list[Any]:
    """Read bin edges that have no unit as a list of Python ints, floats and Fractions, rounding none.

    Raise `TypeError` if they are not a sequence of numbers.
    """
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
    """Return one entry of a list of bin edges as the Python int, float or Fraction that equals it.

    Raise `TypeError` if it is not a real number.
    """
    if isinstance(given, float):
        return float(given)
    if isinstance(given, Fraction):
        return given
    if isinstance(given, np.integer):
        return int(given)
    array, _ = as_array("bins", [given], takes_fractions=True)
    if array.dtype.kind == "c":
        raise TypeError(f"bins must hold real numbers, not values of type {array.dtype}")
    if array.dtype.kind == "f":
        array = read_values("bins", array).rows
    edge: int | float | Fraction = array.item(0)
    return edge


def float_edges(edges: list[Any]) -> Table:
    """Return the edges rounded up to float64, which leaves every float64 lag in the same bin."""
    least = -Fraction(np.finfo(np.float64).max)
    return np.array([x if isinstance(x, float) else round_up(max(Fraction(x), least)) for x in edges])


def integer_edges(edges: list[Any], shift: int) -> Table:
    """Return the edges rounded up to integers, less `shift`, as int64, for binning integer lags less `shift`.

    Edges beyond int64 are clamped to ±(2^63 - 1), which leaves every lag of smaller magnitude in its bin.
    """
    low, high = shift - _INT64_MAX, shift + _INT64_MAX
    begin, end = bisect_left(edges, low), bisect_left(edges, high)
    within = [math.ceil(x) - shift for x in edges[begin:end]]
    return np.array([-_INT64_MAX] * begin + within + [_INT64_MAX] * (len(edges) - end), np.int64)
