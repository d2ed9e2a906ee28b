"""Summing wide integers over runs of equal indices, in two launches.

This is the NumPy specification of kernels/runs.cu.
"""

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .words import flags_per_tile, load_for, run_heads, store


def work_by_rows(values: Array, *_: object) -> Work:
    """Return the work of a kernel that gives a thread block to each tile of the rows of `values`."""
    return tiles(len(values), 2 + values.shape[1])


def _sum_segments(rows: Array, starts: Array) -> Array:
    """Return the sum of the rows from each of the `starts` up to the next. Integers wrap at their width."""
    if rows.dtype.kind == "f":
        return np.add.reduceat(rows, starts)
    return store(np.add.reduceat(load_for(rows, rows.shape[1]), starts), rows.shape[1])


def sum_within_tiles(values: Array, indices: Array) -> None:
    """Sum in place the part of each run of equal indices that lies in one tile into that part's first row.

    The other rows become zero. The values are floats or wide integers.
    """
    is_owner = run_heads(indices)
    is_owner[::TILE] = True
    sums = _sum_segments(values, np.flatnonzero(is_owner))
    values[:] = 0
    values[is_owner] = sums


def sum_across_tiles(values: Array, indices: Array, keep: Array, counts: Array) -> None:
    """Add to the first row of each run the sums that `sum_within_tiles` left for it in later tiles.

    Those first rows are flagged in `keep` unless they are zero, and `counts` gets each tile's number of
    flags.
    """
    is_head = run_heads(indices)
    starts = np.arange(0, len(indices), TILE)
    later = starts[~is_head[starts]]
    if len(later):
        rows = np.union1d(np.searchsorted(indices, indices[later]), later)
        values[rows[is_head[rows]]] = _sum_segments(values[rows], np.flatnonzero(is_head[rows]))
    keep[:] = is_head & values.any(axis=1)
    counts[:] = flags_per_tile(keep)


@kernel(work_by_rows)
def sum_integer_runs(values: Array, indices: Array) -> None:
    """Sum in place, within each tile, the `values` of each run of equal `indices` into its first row.

    The other rows become zero. `finish_integer_runs` then joins the runs that cross tiles.
    """
    sum_within_tiles(values, indices)


@kernel(work_by_rows)
def finish_integer_runs(values: Array, indices: Array, keep: Array, counts: Array) -> None:
    """Complete the sums of `sum_integer_runs`, so that the first row of each run holds its whole sum.

    Those rows are flagged in `keep` unless they are zero, and `counts` gets each tile's number of flags.
    """
    sum_across_tiles(values, indices, keep, counts)
