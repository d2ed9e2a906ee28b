"""Folding terms into hash tables, each modulo its own prime.

This is the NumPy specification of kernels/fold.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Divisor, Tables, Terms
from .words import load_for, places, store, table_ranges


def fold_terms(tables: Tables, terms: Terms, centre: int, subtract: bool) -> list[Array]:
    """Add the terms to every hash table, or subtract them, and return each table's altered cells.

    The term of index q p + r adds its value to V of cell r, and (q - centre) times that to W if there is one.
    """
    v, w = np.split(tables.cells, [tables.v_limbs], axis=1)
    altered = []
    for prime, table in table_ranges(tables):
        cells, quotients = places(tables, terms.indices, prime)
        buckets, slots = np.unique(table.start + cells, return_inverse=True)
        for columns, weights in ((v, 1), (w, quotients - centre)):
            width = columns.shape[1]
            if width:
                sums = load_for(columns[buckets], width)
                weighted = load_for(terms.values, width) * weights
                np.add.at(sums, slots, -weighted if subtract else weighted)
                columns[buckets] = store(sums, width)
        altered.append(buckets)
    return altered


@kernel(
    lambda tables, terms, *_: Work(len(tables.layout) * terms.size, 4 + tables.cells.shape[1], terms.size)
)
def fold(tables: Tables, terms: Terms, size: Divisor, centre: int, subtract: bool) -> None:
    """Add the terms to every one of the `tables`, or subtract them.

    In a table of prime p, the term of index q p + r adds its value to V of cell r, and (q - centre) times its
    value to W. `size` is the number of terms, by which the compiled kernel divides. Cells without a W get
    only the first sum.
    """
    fold_terms(tables, terms, centre, subtract)
