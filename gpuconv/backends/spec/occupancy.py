"""Counting how full the hash tables are.

This is the NumPy specification of kernels/occupancy.cu.
"""

import numpy as np

from ..kernel import TILE, Array, kernel, tiles
from .arguments import Divisor, Tables
from .words import table_ranges


@kernel(lambda counts, tables, each: tiles(each.value * TILE, tables.cells.shape[1], times=len(counts)))
def count_occupied(counts: Array, tables: Tables, tiles_per_table: Divisor) -> None:
    """Add the number of non-zero cells of each table to `counts`. `tiles_per_table` only divides the work."""
    for number, (_, table) in enumerate(table_ranges(tables)):
        counts[number] += np.uint64(tables.cells[table].any(axis=1).sum())
