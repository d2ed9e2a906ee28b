"""kernels/fold.cu."""

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Divisor, Tables, Terms
from .words import load_for, places, store, table_ranges


def fold_terms(tables: Tables, terms: Terms, centre: int, subtract: bool) -> list[Array]:
    """Returns the cells of each table that were altered."""
    (v, w), altered = np.split(tables.cells, [tables.v_limbs], axis=1), []
    for prime, table in table_ranges(tables):
        cells, quotients = places(tables, terms.indices, prime)
        buckets, slots = np.unique(table.start + cells, return_inverse=True)
        for columns, weights in ((v, 1), (w, quotients - centre)):
            if width := columns.shape[1]:
                sums, weighted = load_for(columns[buckets], width), load_for(terms.values, width) * weights
                np.add.at(sums, slots, -weighted if subtract else weighted)
                columns[buckets] = store(sums, width)
        altered.append(buckets)
    return altered


@kernel(
    lambda tables, terms, *_: Work(len(tables.layout) * terms.size, 4 + tables.cells.shape[1], terms.size)
)
def fold(tables: Tables, terms: Terms, size: Divisor, centre: int, subtract: bool) -> None:
    fold_terms(tables, terms, centre, subtract)
