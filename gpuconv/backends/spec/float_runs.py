"""Summing real or complex floats over runs of equal indices, in two launches.

This is the NumPy specification of kernels/float_runs.cu.
"""

from ..kernel import Array, kernel
from .runs import sum_across_tiles, sum_within_tiles, work_by_rows


@kernel(work_by_rows)
def sum_float_runs(values: Array, indices: Array) -> None:
    """Sum in place, within each tile, the `values` of each run of equal `indices` into its first row.

    The other rows become zero. `finish_float_runs` then joins the runs that cross tiles.
    """
    sum_within_tiles(values, indices)


@kernel(work_by_rows)
def finish_float_runs(values: Array, indices: Array, keep: Array, counts: Array) -> None:
    """Complete the sums of `sum_float_runs`, so that the first row of each run holds its whole sum.

    Those rows are flagged in `keep` unless they are zero, and `counts` gets each tile's number of flags.
    """
    sum_across_tiles(values, indices, keep, counts)
