"""kernels/runs.cu."""

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .words import flags_per_tile, load_for, run_heads, store


def by_rows(values: Array, *_: object) -> Work:
    return tiles(len(values), 2 + values.shape[1])


def _sums(rows: Array, starts: Array) -> Array:
    if rows.dtype.kind == "f":
        return np.add.reduceat(rows, starts)
    return store(np.add.reduceat(load_for(rows, rows.shape[1]), starts), rows.shape[1])


def sum_within_tiles(values: Array, indices: Array) -> None:
    is_owner = run_heads(indices)
    is_owner[::TILE] = True
    sums = _sums(values, np.flatnonzero(is_owner))
    values[:] = 0
    values[is_owner] = sums


def sum_across_tiles(values: Array, indices: Array, keep: Array, counts: Array) -> None:
    is_head = run_heads(indices)
    starts = np.arange(0, len(indices), TILE)
    later = starts[~is_head[starts]]
    if len(later):
        rows = np.union1d(np.searchsorted(indices, indices[later]), later)
        values[rows[is_head[rows]]] = _sums(values[rows], np.flatnonzero(is_head[rows]))
    keep[:] = is_head & values.any(axis=1)
    counts[:] = flags_per_tile(keep)


@kernel(by_rows)
def sum_integer_runs(values: Array, indices: Array) -> None:
    sum_within_tiles(values, indices)


@kernel(by_rows)
def finish_integer_runs(values: Array, indices: Array, keep: Array, counts: Array) -> None:
    sum_across_tiles(values, indices, keep, counts)
