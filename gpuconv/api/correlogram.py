"""The public function `correlogram`.

A train is a list of event times, and a lag is the difference of two times. `inputs/events.py` reads the
trains, and `algorithms/events/lags.py` counts the lags. Between them, this module cuts up trains that are too
long for the memory limit, or whose lags do not fit int64.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import product
from typing import Any, TypedDict, Unpack

import numpy as np

from ..algorithms.events.lags import count_lags
from ..backends import Array, Backend, UserArray, backend_at
from ..dispatch.context import Context
from ..dispatch.prices import HOST_WORK
from ..errors import RangeError
from ..execution.calls import run_in_context
from ..inputs.canonical import common_device
from ..inputs.events import (
    Train,
    as_words,
    extremes,
    float_edges,
    integer_edges,
    on_one_scale,
    read_edges,
    read_trains,
)
from ..inputs.stretches import stretch_length, stretches
from ..ops.lists import Lists, concatenate_lists, moved_array, on_host
from ..ops.rows import Table
from .options import read_options
from .public import public

_BAND_BITS = 62  # no lag between two times of this many bits wraps
_MOST_BANDS = 64
_BYTES_PER_EVENT = 20  # for a stretch of each train as int64 or float64, and the test that they are sorted


class CountOptions(TypedDict, total=False):
    """The options of `correlogram`. It leaves nothing to chance, so `delta` and `seed` change nothing."""

    backend: str
    delta: float
    seed: int | np.random.Generator | None
    workers: int | None
    memory_limit: int | None
    progress: bool


@public
def correlogram(a: Any, b: Any = None, *, bins: Any, **options: Unpack[CountOptions]) -> UserArray:
    """Count the lags between event times: entry k counts the pairs with `bins[k] <= a[i] - b[j] < bins[k+1]`.

    The counts are exact, and are checked against a separate count of the pairs in range. Integer differences
    never wrap. If any train holds floats, a difference is that of float64 subtraction. Unlike in
    `numpy.histogram`, the last edge is excluded too.

    A **train** is an array, a sequence, a set or an iterator of event times, in any order and with repeats
    counted. Times are integers, floats, or the dates or durations of NumPy, Python, pandas or Arrow, in any
    mix of units. A date without a zone counts as UTC. The events of a `SparseVector`, or of a `SparseTensor`
    with one axis, are its indices, each as often as its value, which must be a non-negative whole number.

    After sorting, the cost follows the events and the pairs in range, or for each pair of trains the events
    times the bins, whichever is less. Sorting takes 56 bytes an event, which `memory_limit` must allow; one
    sorted train on each side needs none.

    Args:
        a: One train, or many: a list of trains, a `SparseBatch`, or a 2-D array or table with a train in
            each row.
        b: One train or many, in the same forms. Without it, `a` is paired with itself, less each event's
            pair with itself.
        bins: At least two increasing edges, evenly spaced or not, and possibly infinite. No edge is rounded.
            If the times have a unit, each finite edge must be a duration.
        **options: `backend`, `workers`, `memory_limit` and `progress`; `delta` and `seed` change nothing.

    Returns:
        An int64 array whose last axis has an entry for each bin. Each side with many trains adds an axis
            before it, so that entry `[i, j]` is train i with train j. It is on a GPU if any train is.

    Raises:
        TypeError: A train is a mapping or another library's sparse array, whose events are ambiguous, or an
            argument has a type that is not read.
        ValueError: A time is NaN, NaT or infinite, the edges do not increase, or another argument is bad.
        MemoryError: The work cannot fit.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: The counts failed their check.

    Examples:
        >>> from gpuconv import correlogram
        >>> correlogram([100, 250, 103], [103, 240], bins=[-20, 0, 1, 20]).tolist()
        [1, 1, 1]

        Two trains, each with itself and with the other:

        >>> correlogram([[0.0, 0.5], [0.25]], bins=[0, 1]).tolist()
        [[[1], [1]], [[1], [0]]]
    """
    settings = read_options(options)
    seen: dict[int, tuple[Any, Any]] = {}
    a_trains, a_is_list = read_trains("a", a, seen)
    is_shared = b is None or b is a
    b_trains, b_is_list = (a_trains, a_is_list) if is_shared else read_trains("b", b, seen)
    if not (a_trains and b_trains):
        raise ValueError("a list of trains must hold at least one")
    if is_shared:
        a_trains = b_trains = trains = on_one_scale(a_trains)
    else:
        trains = on_one_scale(a_trains + b_trains)
        a_trains, b_trains = trains[: len(a_trains)], trains[len(a_trains) :]
    edges = read_edges(bins, trains)
    device = common_device(*((train.name, train.device) for train in trains))

    def compute_counts(context: Context) -> Array:
        """Return the counts in the result's shape, on the device of the inputs."""
        counts, backend = _count(context, a_trains, b_trains, edges, without_own=b is None)
        a_axis = [len(a_trains)] if a_is_list else []
        b_axis = [len(b_trains)] if b_is_list else []
        counts = counts.reshape(*a_axis, *b_axis, len(edges) - 1)
        return moved_array(counts, backend, backend_at(device))

    events = sum(len(train.times) for train in trains)
    is_small = events * len(edges) * len(b_trains) <= HOST_WORK
    return run_in_context(settings, device, is_small, compute_counts)


def _count(
    context: Context, a: list[Train], b: list[Train], edges: list[Any], without_own: bool
) -> tuple[Array, Backend]:
    """Return the count of lags for each train of `a`, each train of `b` and each bin, and its backend.

    `edges` are exact Python numbers. With `without_own`, `b` is `a`, and no event is paired with itself. The
    counts are in that order, but the caller must give them their shape.
    """
    backend = context.backend
    is_float = a[0].kind == "f"
    if not (is_float or _lags_fit_int64(a if b is a else a + b)):
        return _count_in_bands(context, a, b, edges, without_own), backend_at(None)
    edge_array = float_edges(edges) if is_float else integer_edges(edges, 0)
    length = stretch_length(context.memory.limit, _BYTES_PER_EVENT)
    if len(a) == len(b) == 1 and _should_count_in_stretches(a[0].times, b[0].times, length):
        counts = _count_in_stretches(context, a[0].times, b[0].times, edge_array, without_own, length)
        return counts, backend_at(None)
    a_lists = concatenate_lists(backend, [as_words(train.times) for train in a], context.device)
    b_lists = (
        a_lists
        if b is a
        else concatenate_lists(backend, [as_words(train.times) for train in b], context.device)
    )
    return count_lags(context, a_lists, b_lists, edge_array, without_own), backend


def _should_count_in_stretches(a: Array, b: Array, length: float) -> bool:
    """Return whether two trains are sorted, non-empty host arrays, and one has more than `length` events."""

    def is_sorted(times: Array) -> bool:
        """Return whether the times are a sorted NumPy array, comparing only `length` of them at once."""
        parts = (times[stretch.start : stretch.stop + 1] for stretch in stretches(len(times), length))
        return isinstance(times, np.ndarray) and all((part[:-1] <= part[1:]).all() for part in parts)

    if not (len(a) and len(b)) or max(len(a), len(b)) <= length:
        return False
    return is_sorted(a) and (b is a or is_sorted(b))


def _count_in_stretches(
    context: Context, a: Array, b: Array, edges: Table, without_own: bool, length: float
) -> Array:
    """Return on the host the counts for two sorted trains, taking only `length` events of each at a time.

    It adds up the counts of each such stretch of `a` with each stretch of `b`. A pair of stretches meets only
    the bins that its lags span, so the cost stays that of events times bins.
    """
    edge_list = edges.tolist()
    total = np.zeros(len(edges) - 1, np.int64)
    a_stretches = list(stretches(len(a), length))
    b_stretches = list(stretches(len(b), length))
    for x in a_stretches:
        for y in b_stretches:
            least_lag = a[x.start].item() - b[y.stop - 1].item()
            greatest_lag = a[x.stop - 1].item() - b[y.start].item()
            first_bin = bisect_right(edge_list, least_lag) - 1
            last_bin = bisect_right(edge_list, greatest_lag) - 1
            begin, end = max(first_bin, 0), min(last_bin + 1, len(total))
            if begin >= end:  # every lag lies outside the bins
                continue
            is_own = without_own and x == y
            if first_bin == last_bin:  # every lag lies in one bin
                own_pairs = x.stop - x.start if is_own else 0
                total[first_bin] += (x.stop - x.start) * (y.stop - y.start) - own_pairs
            else:
                left = concatenate_lists(context.backend, [as_words(a[x])], None)
                right = left if is_own else concatenate_lists(context.backend, [as_words(b[y])], None)
                counts = count_lags(context, left, right, edges[begin : end + 1], is_own, weight=0)
                total[begin:end] += context.backend.download(counts).ravel()
        context.advance(1 / len(a_stretches))
    return total


def _lags_fit_int64(trains: list[Train]) -> bool:
    """Return whether all times are machine integers, close enough that no difference wraps in int64."""
    ends = [end for train in trains for end in extremes(train.times, train.device)]
    return max(ends) - min(ends) < 2**63 - 1 and all(train.times.dtype.kind in "iu" for train in trains)


def _count_in_bands(
    context: Context, a: list[Train], b: list[Train], edges: list[Any], without_own: bool
) -> Array:
    """Return on the host the counts for integer times whose lags may not fit int64.

    A band is the times that agree in all but their low 62 bits. Each pair of bands is counted by those low
    bits, with the edges shifted by the distance between the bands. Raise `RangeError` if a side has more than
    64 bands.
    """
    backend = context.backend
    pairs_of_bands = list(product(_split_into_bands(backend, a), _split_into_bands(backend, b)))
    total = 0
    for (a_band, x), (b_band, y) in pairs_of_bands:
        shifted_edges = integer_edges(edges, (a_band - b_band) << _BAND_BITS)
        is_own = without_own and a_band == b_band
        counts = count_lags(context, x, x if is_own else y, shifted_edges, is_own, 1 / len(pairs_of_bands))
        total = total + backend.download(counts)
    # The zeros give the shape if one side has no events, and so no bands.
    return total + np.zeros((len(a), len(b), len(edges) - 1), np.int64)


def _split_into_bands(backend: Backend, trains: list[Train]) -> Iterator[tuple[int, Lists]]:
    """Yield each value of `time >> 62` that occurs, with the low 62 bits of each train's times that have it.

    Raise `RangeError` if there are too many such bands, since every pair of them is counted.
    """
    all_times = [on_host(train.times, train.device) for train in trains]
    all_times = [times if times.dtype == object else as_words(times) for times in all_times]
    upper_bits = [times >> _BAND_BITS for times in all_times]
    bands = sorted({band for upper in upper_bits for band in np.unique(upper).tolist()})
    if len(bands) > _MOST_BANDS:
        raise RangeError(
            f"integer times must lie within {_MOST_BANDS} stretches of 2**62. Use a coarser unit"
        )
    mask = (1 << _BAND_BITS) - 1
    for band in bands:
        low_bits = [times[upper == band] & mask for times, upper in zip(all_times, upper_bits, strict=True)]
        yield band, concatenate_lists(backend, [low.astype(np.int64) for low in low_bits], None)
