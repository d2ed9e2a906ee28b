"""kernels/recover.cu."""

from typing import cast

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .arguments import Finds, Tables, Terms
from .words import load, places, table_ranges


def _lone_terms(tables: Tables, buckets: Array, once: bool) -> tuple[Array, Array]:
    """Those of the buckets that yield an index, and their indices."""
    all_v, all_w = np.split(tables.cells, [tables.v_limbs], axis=1)
    ranges, pitch, found = list(table_ranges(tables)), tables.pitch.value, []
    for number, (prime, table) in enumerate(ranges):
        mine = buckets[(buckets >= table.start) & (buckets < table.stop)]
        mine = mine[all_v[mine].any(axis=1)]
        v, w = load(all_v[mine]), load(all_w[mine])
        rows, residues = np.divmod(mine - table.start, prime)
        index = w // v * prime + residues
        lone = (w % v == 0) & (index >= 0) & (index < pitch)
        mine, v, index = mine[lone], v[lone], rows[lone] * pitch + index[lone].astype(np.int64)
        for other_prime, other in ranges[:number] if once else []:
            cells, quotients = places(tables, index, other_prime)
            taken = (load(all_v[other][cells]) == v) & (load(all_w[other][cells]) == v * quotients)
            mine, v, index = mine[~taken], v[~taken], index[~taken]
        found.append((mine, index))
    sources, indices = map(np.concatenate, zip(*found, strict=True))
    return sources, indices


def _recovering(finds: Finds, round: int, changed: Array, is_first: bool, tables: Tables) -> Work:
    return tiles(len(tables.cells), (10 + 2 * tables.cells.shape[1]) / (1 if is_first else 4))


@kernel(_recovering)
def recover(finds: Finds, round: int, changed: Array, is_first: bool, tables: Tables) -> None:
    count = len(tables.cells)
    buckets = np.arange(count) if is_first else np.flatnonzero(changed[:count])
    sources, indices = _lone_terms(tables, buckets, once=len(changed) > 0)
    tile = sources // TILE
    ranks = np.arange(len(tile)) - np.searchsorted(tile, tile)
    slots = tile * TILE + finds.counters[:round].sum(axis=0)[tile] + ranks
    fits = slots < np.minimum((tile + 1) * TILE, count)
    changed[:count] = 0
    changed[sources[~fits]] = 1
    slots, sources = slots[fits], sources[fits]
    finds.indices[slots], finds.sources[slots] = indices[fits], sources
    finds.values[slots] = tables.cells[sources, : tables.v_limbs]
    finds.counters[round] = np.bincount(tile[fits], minlength=finds.counters.shape[1])


def slots_of(finds: Finds, round: int) -> Array:
    counts = finds.counters[round]
    firsts = np.arange(len(counts)) * TILE + finds.counters[:round].sum(axis=0)
    return cast(Array, np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum()))


@kernel(
    lambda terms, _, finds, __: tiles(
        len(finds.indices), (2 + terms.words) * terms.size / len(finds.indices) + 0.1
    )
)
def collect_finds(terms: Terms, sources: Array, finds: Finds, ends: Array) -> None:
    slots = np.concatenate([slots_of(finds, round) for round in range(len(ends))])
    terms.indices[:], terms.values[:] = finds.indices[slots], finds.values[slots]
    sources[:] = finds.sources[slots[: len(sources)]]
