"""kernels/lags.cu."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..kernel import Array, Work, kernel, tiles_in
from .rows import runs

BINS_TOGETHER = 15
_PAIRS_AT_ONCE = 1 << 14


class Lags(NamedTuple):
    a: Array
    b: Array
    edges: Array
    own_bin: int
    nanoseconds: float


class Owners(NamedTuple):
    of_a: Array
    of_b: Array
    trains_of_b: int
    blocks: int
    reciprocal: int


def _first_nearer(b: Array, times: Array, edge: Any) -> Array:
    """For each time, the first position at which time - b is below the edge."""
    places = np.zeros(len(times), np.int64)
    for bit in reversed(range(len(b).bit_length())):
        ahead = np.minimum(places + (1 << bit), len(b))
        places = np.where(times - b[ahead - 1] >= edge, ahead, places)
    return places


def _visit_pairs(counts: Array, lags: Lags, owners: Owners) -> None:
    a, b, edges, own_bin, _ = lags
    bins, blocks = len(edges) - 1, np.arange(owners.blocks + 1)
    trains = owners.of_a if len(owners.of_a) else 0
    copies = np.repeat(blocks[:-1] % len(counts), np.diff(len(a) * blocks // owners.blocks))
    rows, cells = copies * counts.shape[1] + trains * owners.trains_of_b * bins, counts.view(np.int64).ravel()
    firsts = _first_nearer(b, a, edges[-1])
    sizes = _first_nearer(b, a, edges[0]) - firsts
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _PAIRS_AT_ONCE)) + 1
    for low, high in pairwise([0, *cuts.tolist(), len(a)]):
        events, places = runs(sizes[low:high])
        partners = firsts[low + events] + places
        found = rows[low + events] + np.searchsorted(edges, a[low + events] - b[partners], "right") - 1
        np.add.at(cells, found + (owners.of_b[partners] * bins if len(owners.of_b) else 0), 1)
    if own_bin >= 0:
        np.subtract.at(cells, rows + trains * bins + own_bin, 1)


def _walk_edges(counts: Array, lags: Lags, jobs: Array, starts: Array) -> None:
    a, b, edges, own_bin, _ = lags
    for row, (begin, end, own_train) in zip(counts.view(np.int64), jobs.tolist(), strict=True):
        by_train = row.reshape(len(starts) - 1, -1)
        for train, (low, high) in enumerate(pairwise(starts.tolist())):
            by_train[train] = -np.diff([_first_nearer(b[low:high], a[begin:end], x).sum() for x in edges])
        if own_bin >= 0:
            by_train[own_train, own_bin] -= end - begin


def _by_block(counts: Array, lags: Lags, owners: Owners) -> Work:
    return Work(owners.blocks, lags.nanoseconds / owners.blocks, 1, True)


def _by_bins(counts: Array, lags: Lags, jobs: Array, starts: Array) -> Work:
    items = len(jobs) * (len(starts) - 1) * tiles_in(len(lags.edges) - 1, BINS_TOGETHER)
    return Work(items, lags.nanoseconds / max(items, 1), 1, True)


@kernel(_by_block)
def visit_integer_pairs(counts: Array, lags: Lags, owners: Owners) -> None:
    _visit_pairs(counts, lags, owners)


@kernel(_by_block)
def visit_float_pairs(counts: Array, lags: Lags, owners: Owners) -> None:
    _visit_pairs(counts, lags, owners)


@kernel(_by_bins)
def walk_integer_edges(counts: Array, lags: Lags, jobs: Array, starts: Array) -> None:
    _walk_edges(counts, lags, jobs, starts)


@kernel(_by_bins)
def walk_float_edges(counts: Array, lags: Lags, jobs: Array, starts: Array) -> None:
    _walk_edges(counts, lags, jobs, starts)


@kernel(lambda keys, _: Work(len(keys), 1))
def order_floats(keys: Array, times: Array) -> None:
    bits = times.view(np.int64)
    keys[:] = np.where(bits < 0, bits ^ (2**63 - 1), bits)
