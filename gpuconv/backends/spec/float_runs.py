"""kernels/float_runs.cu."""

from ..kernel import Array, kernel
from .runs import by_rows, sum_across_tiles, sum_within_tiles


@kernel(by_rows)
def sum_float_runs(values: Array, indices: Array) -> None:
    sum_within_tiles(values, indices)


@kernel(by_rows)
def finish_float_runs(values: Array, indices: Array, keep: Array, counts: Array) -> None:
    sum_across_tiles(values, indices, keep, counts)
