"""kernels/recover.cu."""

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .arguments import Tables
from .words import load, places, table_ranges


@kernel(lambda indices, _, __, tables, ___: Work(len(indices), 10 + 2 * tables.cells.shape[1]))
def recover(indices: Array, found: Array, buckets: Array, tables: Tables, once: bool) -> None:
    all_v, all_w = np.split(tables.cells, [tables.v_limbs], axis=1)
    ranges, pitch = list(table_ranges(tables)), tables.pitch.value
    indices[:] = -1
    for number, (prime, table) in enumerate(ranges):
        mine = np.flatnonzero((buckets >= table.start) & (buckets < table.stop))
        mine = mine[all_v[buckets[mine]].any(axis=1)]
        v, w = load(all_v[buckets[mine]]), load(all_w[buckets[mine]])
        rows, residues = np.divmod(buckets[mine] - table.start, prime)
        index = w // v * prime + residues
        lone = (w % v == 0) & (index >= 0) & (index < pitch)
        mine, v, index = mine[lone], v[lone], rows[lone] * pitch + index[lone].astype(np.int64)
        for other_prime, other in ranges[:number] if once else []:
            cells, quotients = places(tables, index, other_prime)
            taken = (load(all_v[other][cells]) == v) & (load(all_w[other][cells]) == v * quotients)
            mine, v, index = mine[~taken], v[~taken], index[~taken]
        indices[mine] = index
    found[:] = indices >= 0


@kernel(lambda counts, tables, each: tiles(each * TILE, tables.cells.shape[1], times=len(counts)))
def count_occupied(counts: Array, tables: Tables, tiles_per_table: int) -> None:
    for number, (_, table) in enumerate(table_ranges(tables)):
        counts[number] += np.uint64(tables.cells[table].any(axis=1).sum())
