"""Counting the lags a - b between the times of events into bins.

This is the NumPy specification of kernels/lags.cu.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..kernel import Array, Work, kernel, tiles_in
from .rows import runs

BINS_TOGETHER = 15
_PAIRS_AT_ONCE = 1 << 14


class Lags(NamedTuple):
    """The times of the events of both sides, sorted within each train, and the edges of the bins.

    If b is a, `own_bin` is the bin from which each event's pair with itself is taken out, and else -1.
    `nanoseconds` estimates the time of the whole launch on the host.
    """

    a: Array
    b: Array
    edges: Array
    own_bin: int
    nanoseconds: float


class Owners(NamedTuple):
    """The train of each event, where a side's trains are merged into one sorted list; empty for one train.

    The events of a are divided among `blocks` thread blocks. For even bins of integers, `reciprocal` lets the
    compiled kernel find a bin by multiplying; otherwise it is 0.
    """

    of_a: Array
    of_b: Array
    trains_of_b: int
    blocks: int
    reciprocal: int


def _first_lag_below(b: Array, times: Array, edge: Any) -> Array:
    """Return for each time the first position in the sorted `b` at which time - b is below the edge.

    That is len(b) if there is none.
    """
    places = np.zeros(len(times), np.int64)
    for bit in reversed(range(len(b).bit_length())):
        ahead = np.minimum(places + (1 << bit), len(b))
        places = np.where(times - b[ahead - 1] >= edge, ahead, places)
    return places


def _visit_pairs(counts: Array, lags: Lags, owners: Owners) -> None:
    """Add one to `counts` for each pair of events whose lag lies in a bin, as `visit_integer_pairs` says."""
    a, b, edges, own_bin, _ = lags
    bins = len(edges) - 1
    blocks = np.arange(owners.blocks + 1)
    trains = owners.of_a if len(owners.of_a) else 0
    copies = np.repeat(blocks[:-1] % len(counts), np.diff(len(a) * blocks // owners.blocks))
    rows = copies * counts.shape[1] + trains * owners.trains_of_b * bins
    cells = counts.view(np.int64).ravel()
    # Each event of a has a run of partners in b. Their pairs are listed a few thousand at a time.
    firsts = _first_lag_below(b, a, edges[-1])
    sizes = _first_lag_below(b, a, edges[0]) - firsts
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _PAIRS_AT_ONCE)) + 1
    for low, high in pairwise([0, *cuts.tolist(), len(a)]):
        events, places = runs(sizes[low:high])
        partners = firsts[low + events] + places
        found = rows[low + events] + np.searchsorted(edges, a[low + events] - b[partners], "right") - 1
        np.add.at(cells, found + (owners.of_b[partners] * bins if len(owners.of_b) else 0), 1)
    if own_bin >= 0:
        np.subtract.at(cells, rows + trains * bins + own_bin, 1)


def _walk_edges(counts: Array, lags: Lags, jobs: Array, starts: Array) -> None:
    """Write the bins' counts from how many pairs lie at or beyond each edge, as `walk_integer_edges` says."""
    a, b, edges, own_bin, _ = lags
    for row, (begin, end, own_train) in zip(counts.view(np.int64), jobs.tolist(), strict=True):
        by_train = row.reshape(len(starts) - 1, -1)
        for train, (low, high) in enumerate(pairwise(starts.tolist())):
            by_train[train] = -np.diff([_first_lag_below(b[low:high], a[begin:end], x).sum() for x in edges])
        if own_bin >= 0:
            by_train[own_train, own_bin] -= end - begin


def _visiting_work(counts: Array, lags: Lags, owners: Owners) -> Work:
    """Return the work of visiting pairs, which is shared evenly by `owners.blocks` thread blocks."""
    return Work(owners.blocks, lags.nanoseconds / owners.blocks, 1, True)


def _walking_work(counts: Array, lags: Lags, jobs: Array, starts: Array) -> Work:
    """Return the work of walking edges: a thread block for each job, train of b and group of bins."""
    items = len(jobs) * (len(starts) - 1) * tiles_in(len(lags.edges) - 1, BINS_TOGETHER)
    return Work(items, lags.nanoseconds / max(items, 1), 1, True)


@kernel(_visiting_work)
def visit_integer_pairs(counts: Array, lags: Lags, owners: Owners) -> None:
    """Count the lags between integer times into the zeroed `counts`, by visiting each pair that is in range.

    A row of `counts` is laid out as [train of a][train of b][bin]. Thread block k adds to row k modulo the
    number of rows, so the correlogram is the sum of the rows. A lag is a time of a minus a time of b, and a
    bin includes only its lower edge. Unless `lags.own_bin` is -1, each event's pair with itself is left out.
    """
    _visit_pairs(counts, lags, owners)


@kernel(_visiting_work)
def visit_float_pairs(counts: Array, lags: Lags, owners: Owners) -> None:
    """Count the lags between float times into the zeroed `counts`, as `visit_integer_pairs` does."""
    _visit_pairs(counts, lags, owners)


@kernel(_walking_work)
def walk_integer_edges(counts: Array, lags: Lags, jobs: Array, starts: Array) -> None:
    """Count the lags between integer times into `counts` without visiting pairs, by searching for each edge.

    A row (begin, end, train) of `jobs` names some events of a, and gets a row of `counts` that is laid out as
    [train of b][bin]. Train j of b lies between `starts[j]` and `starts[j + 1]`. Unless `lags.own_bin` is -1,
    each event's pair with itself is taken out of that bin of the job's `train`.
    """
    _walk_edges(counts, lags, jobs, starts)


@kernel(_walking_work)
def walk_float_edges(counts: Array, lags: Lags, jobs: Array, starts: Array) -> None:
    """Count the lags between float times into `counts`, as `walk_integer_edges` does."""
    _walk_edges(counts, lags, jobs, starts)


@kernel(lambda keys, _: Work(len(keys), 1))
def order_floats(keys: Array, times: Array) -> None:
    """Write to `keys` an int64 for each of the `times`, such that the keys sort as the floats do."""
    bits = times.view(np.int64)
    keys[:] = np.where(bits < 0, bits ^ (2**63 - 1), bits)
