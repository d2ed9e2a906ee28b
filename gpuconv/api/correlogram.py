"""correlogram."""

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
from ..execution.calls import perform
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
from ..ops.lists import Lists, gathered, moved_array, on_host
from ..ops.rows import Table
from .options import read_options
from .public import public

_BAND_BITS = 62  # no lag between two times of this many bits wraps
_MOST_BANDS = 64
_BYTES_PER_EVENT = 20  # of a stretch of each train as words, and the test that they are sorted


class CountOptions(TypedDict, total=False):
    """Nothing is left to chance, so `delta` and `seed` change nothing."""

    backend: str
    delta: float
    seed: int | np.random.Generator | None
    workers: int | None
    memory_limit: int | None
    progress: bool


@public
def correlogram(a: Any, b: Any = None, *, bins: Any, **options: Unpack[CountOptions]) -> UserArray:
    """The int64 array whose entry k counts the pairs with bins[k] <= a[i] - b[j] < bins[k + 1], exactly.

    Args:
        a, b: event times in any order: integers, floats, datetime64 or timedelta64. The events of a
            SparseVector are its indices, each as often as its value. A list of such trains, a 2-D array or a
            SparseBatch adds an axis to the result, so entry [i, j] is train i with train j. Without `b` it
            is `a` with itself, less each event's pair with itself.
        bins: increasing edges, evenly spaced or not. Unlike in `np.histogram`, the last is excluded too.
    """
    settings = read_options(options)
    seen: dict[int, tuple[Any, Any]] = {}
    x, is_list = read_trains("a", a, seen)
    y, is_other_list = (x, is_list) if b is None or b is a else read_trains("b", b, seen)
    if not (x and y):
        raise ValueError("a list of trains must hold at least one")
    trains = on_one_scale(x if y is x else x + y)
    x, y = (trains, trains) if y is x else (trains[: len(x)], trains[len(x) :])
    edges = read_edges(bins, trains)
    device = common_device(*((train.name, train.device) for train in trains))

    def work(context: Context) -> Array:
        counts, backend = _count(context, x, y, edges, b is None)
        counts = counts.reshape(*[len(x)] * is_list, *[len(y)] * is_other_list, len(edges) - 1)
        return moved_array(counts, backend, backend_at(device))

    events = sum(len(train.times) for train in trains)
    return perform(settings, device, events * len(edges) * len(y) <= HOST_WORK, work)


def _count(
    context: Context, a: list[Train], b: list[Train], edges: list[Any], without_own: bool
) -> tuple[Array, Backend]:
    """The counts, and the backend that holds them."""
    backend, trains = context.backend, a if b is a else a + b
    if (is_float := a[0].kind == "f") or _lags_fit_a_word(trains):
        cuts = float_edges(edges) if is_float else integer_edges(edges, 0)
        length = stretch_length(context.memory.limit, _BYTES_PER_EVENT)
        if len(a) == len(b) == 1 and _suit_stretches(a[0].times, b[0].times, length):
            return _count_in_stretches(
                context, a[0].times, b[0].times, cuts, without_own, length
            ), backend_at(None)
        x = gathered(backend, [as_words(train.times) for train in a], context.device)
        y = x if b is a else gathered(backend, [as_words(train.times) for train in b], context.device)
        return count_lags(context, x, y, cuts, without_own), backend
    total, pairs_of_bands = 0, list(product(_bands(backend, a), _bands(backend, b)))
    for (i, x), (j, y) in pairs_of_bands:
        cuts, is_own = integer_edges(edges, (i - j) << _BAND_BITS), without_own and i == j
        counts = count_lags(context, x, x if is_own else y, cuts, is_own, 1 / len(pairs_of_bands))
        total = total + backend.download(counts)
    return total + np.zeros((len(a), len(b), len(edges) - 1), np.int64), backend_at(None)


def _suit_stretches(a: Array, b: Array, length: float) -> bool:
    """Return whether two trains are sorted host arrays, of which one is longer than a stretch."""

    def is_sorted(times: Array) -> bool:
        parts = (times[some.start : some.stop + 1] for some in stretches(len(times), length))
        return isinstance(times, np.ndarray) and all((part[:-1] <= part[1:]).all() for part in parts)

    return bool(
        len(a) and len(b) and max(len(a), len(b)) > length and is_sorted(a) and (b is a or is_sorted(b))
    )


def _count_in_stretches(
    context: Context, a: Array, b: Array, edges: Table, without_own: bool, length: float
) -> Array:
    """Return on the host the sum of the counts of each stretch of `a` with each stretch of `b`.

    A pair of stretches meets only the bins that its lags span, so the cost stays that of events times bins.
    """
    cuts, total = edges.tolist(), np.zeros(len(edges) - 1, np.int64)
    xs, ys = (list(stretches(len(times), length)) for times in (a, b))
    for x, y in product(xs, ys):
        lags = a[x.start].item() - b[y.stop - 1].item(), a[x.stop - 1].item() - b[y.start].item()
        first, last = (bisect_right(cuts, lag) - 1 for lag in lags)
        begin, end, is_own = max(first, 0), min(last + 1, len(total)), without_own and x == y
        if begin < end and first == last:
            total[first] += (x.stop - x.start) * (y.stop - y.start - is_own)
        elif begin < end:
            left = gathered(context.backend, [as_words(a[x])], None)
            right = left if is_own else gathered(context.backend, [as_words(b[y])], None)
            counts = count_lags(context, left, right, edges[begin : end + 1], is_own, weight=0)
            total[begin:end] += context.backend.download(counts).ravel()
        if y is ys[-1]:
            context.advance(1 / len(xs))
    return total


def _lags_fit_a_word(trains: list[Train]) -> bool:
    ends = [end for train in trains for end in extremes(train.times, train.device)]
    return max(ends) - min(ends) < 2**63 - 1 and all(train.times.dtype.kind in "iu" for train in trains)


def _bands(backend: Backend, trains: list[Train]) -> Iterator[tuple[int, Lists]]:
    """Integers whose lags could wrap, in groups that share their upper bits: those, and the lower ones."""
    times = [on_host(train.times, train.device) for train in trains]
    times = [x if x.dtype == object else as_words(x) for x in times]
    upper = [x >> _BAND_BITS for x in times]
    if len(bands := sorted({band for x in upper for band in np.unique(x).tolist()})) > _MOST_BANDS:
        raise RangeError(
            f"integer times must lie within {_MOST_BANDS} stretches of 2**62. Use a coarser unit"
        )
    for band in bands:
        lower = [x[of == band] & (1 << _BAND_BITS) - 1 for x, of in zip(times, upper, strict=True)]
        yield band, gathered(backend, [x.astype(np.int64) for x in lower], None)
