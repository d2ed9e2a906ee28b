"""kernels/fold.cu and kernels/recover.cu."""

import numpy as np

from ..protocol import Array
from .words import load, load_for, store, table_ranges


def fold(
    items: int, cells: Array, changed: Array, indices: Array, values: Array, count: int, limbs: int,
    layout: Array, v_limbs: int, w_limbs: int, centre: int, subtract: int, mark: int,
) -> None:  # fmt: skip
    cells = cells.reshape(-1, v_limbs + w_limbs)
    for prime, table in table_ranges(layout):
        quotients, residues = np.divmod(indices, prime)
        buckets, slots = np.unique(table.start + residues, return_inverse=True)
        for columns, weights in ((cells[:, :v_limbs], 1), (cells[:, v_limbs:], quotients - centre)):
            if width := columns.shape[1]:
                sums = load_for(columns[buckets], width)
                terms = load_for(values.reshape(-1, limbs), width) * weights
                np.add.at(sums, slots, -terms if subtract else terms)
                columns[buckets] = store(sums, width)
        if mark:
            changed[buckets] = 1


def recover(
    items: int, indices: Array, found: Array, buckets: Array, cells: Array, layout: Array, tables: int,
    v_limbs: int, w_limbs: int, span: int, once: int,
) -> None:  # fmt: skip
    cells = cells.reshape(-1, v_limbs + w_limbs)
    ranges = list(table_ranges(layout))
    indices[:] = -1
    for number, (prime, table) in enumerate(ranges):
        mine = np.flatnonzero((buckets >= table.start) & (buckets < table.stop))
        mine = mine[cells[buckets[mine], :v_limbs].any(axis=1)]
        v, w = load(cells[buckets[mine], :v_limbs]), load(cells[buckets[mine], v_limbs:])
        index = w // v * prime + (buckets[mine] - table.start)
        lone = (w % v == 0) & (index >= 0) & (index < span)
        mine, v, index = mine[lone], v[lone], index[lone].astype(np.int64)
        for other_prime, other in ranges[:number] if once else []:
            twins = cells[other.start + index % other_prime]
            taken = (load(twins[:, :v_limbs]) == v) & (load(twins[:, v_limbs:]) == v * (index // other_prime))
            mine, v, index = mine[~taken], v[~taken], index[~taken]
        indices[mine] = index
    found[:] = indices >= 0


def count_occupied(
    items: int, counts: Array, cells: Array, layout: Array, tiles_per_table: int, words: int
) -> None:
    for number, (_, table) in enumerate(table_ranges(layout)):
        counts[number] += np.uint64(cells.reshape(-1, words)[table].any(axis=1).sum())
