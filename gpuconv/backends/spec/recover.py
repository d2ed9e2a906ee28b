"""Reading terms out of the cells of hash tables that hold exactly one.

This is the NumPy specification of kernels/recover.cu.
"""

from typing import cast

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .arguments import Finds, Tables, Terms
from .words import load, places, table_ranges


def _lone_terms(tables: Tables, buckets: Array, once: bool) -> tuple[Array, Array]:
    """Return those of the `buckets` that seem to hold one term alone, and the indices of those terms.

    Cell r seems so if W / V is a whole number q, and the index q * prime + r is in range. With `once`, a term
    that an earlier table also holds alone is left out.
    """
    all_v, all_w = np.split(tables.cells, [tables.v_limbs], axis=1)
    ranges = list(table_ranges(tables))
    pitch = tables.pitch.value
    found = []
    for number, (prime, table) in enumerate(ranges):
        mine = buckets[(buckets >= table.start) & (buckets < table.stop)]
        mine = mine[all_v[mine].any(axis=1)]
        v = load(all_v[mine])
        w = load(all_w[mine])
        rows, residues = np.divmod(mine - table.start, prime)
        index = w // v * prime + residues
        lone = (w % v == 0) & (index >= 0) & (index < pitch)
        mine = mine[lone]
        v = v[lone]
        index = rows[lone] * pitch + index[lone].astype(np.int64)
        if once:
            for other_prime, other in ranges[:number]:
                cells, quotients = places(tables, index, other_prime)
                taken = (load(all_v[other][cells]) == v) & (load(all_w[other][cells]) == v * quotients)
                mine, v, index = mine[~taken], v[~taken], index[~taken]
        found.append((mine, index))
    sources, indices = map(np.concatenate, zip(*found, strict=True))
    return sources, indices


def _recovering_work(finds: Finds, round: int, changed: Array, is_first: bool, tables: Tables) -> Work:
    """Return the work of `recover`. Rounds after the first read only the changed cells, and so cost less."""
    return tiles(len(tables.cells), (10 + 2 * tables.cells.shape[1]) / (1 if is_first else 4))


@kernel(_recovering_work)
def recover(finds: Finds, round: int, changed: Array, is_first: bool, tables: Tables) -> None:
    """Add to `finds`, as this round's, the terms that seem to be alone in a cell of the `tables`.

    If `changed` is empty, that is all. Otherwise the tables are being peeled: a term that is alone in several
    tables is found in the first only, and unless `is_first` only the cells flagged in `changed` are read. The
    flags are lowered, except for cells whose tile has no slot left.
    """
    count = len(tables.cells)
    buckets = np.arange(count) if is_first else np.flatnonzero(changed[:count])
    sources, indices = _lone_terms(tables, buckets, once=len(changed) > 0)
    # Each find takes the next free slot of its cell's tile, if there is one.
    tile = sources // TILE
    ranks = np.arange(len(tile)) - np.searchsorted(tile, tile)
    slots = tile * TILE + finds.counters[:round].sum(axis=0)[tile] + ranks
    fits = slots < np.minimum((tile + 1) * TILE, count)
    changed[:count] = 0
    changed[sources[~fits]] = 1
    slots, sources = slots[fits], sources[fits]
    finds.indices[slots] = indices[fits]
    finds.sources[slots] = sources
    finds.values[slots] = tables.cells[sources, : tables.v_limbs]
    finds.counters[round] = np.bincount(tile[fits], minlength=finds.counters.shape[1])


def slots_of(finds: Finds, round: int) -> Array:
    """Return the positions in `finds` of the terms that were found in this round, tile by tile."""
    counts = finds.counters[round]
    firsts = np.arange(len(counts)) * TILE + finds.counters[:round].sum(axis=0)
    return cast(Array, np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum()))


@kernel(
    lambda terms, _, finds, __: tiles(
        len(finds.indices), (2 + terms.words) * terms.size / len(finds.indices) + 0.1
    )
)
def collect_finds(terms: Terms, sources: Array, finds: Finds, ends: Array) -> None:
    """Copy the finds to `terms`, round by round, and their cells to `sources` unless that is empty.

    `ends` holds the running totals of the finds' counters, with a row for each round.
    """
    slots = np.concatenate([slots_of(finds, round) for round in range(len(ends))])
    terms.indices[:] = finds.indices[slots]
    terms.values[:] = finds.values[slots]
    sources[:] = finds.sources[slots[: len(sources)]]
