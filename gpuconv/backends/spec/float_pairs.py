"""The products of pairs of float terms.

This is the NumPy specification of kernels/float_pairs.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Partners, Terms
from .pairs import multiply_pairs
from .words import runs_of


@kernel(lambda sums, *_: Work(len(sums), 40))
def multiply_float_pairs(sums: Array, products: Array, a: Terms, b: Terms, partners: Partners) -> None:
    """Write each pair's sum of indices to `sums`, and its product of real values to `products`.

    The pairs are those that `partners` lists: each term of `a` with its run of terms of `b`.
    """
    multiply_pairs(sums, products, a, b, partners)


@kernel(lambda sums, *_: Work(len(sums), 4))
def sum_float_band(sums: Array, a: Array, totals: Array, partners: Partners) -> None:
    """Write to `sums` each value of `a` times the sum of its partners in b, from b's running `totals`."""
    before = np.concatenate([[0], totals])
    firsts, ends = runs_of(partners)
    sums[:, 0] = a[:, 0] * (before[ends] - before[firsts])
