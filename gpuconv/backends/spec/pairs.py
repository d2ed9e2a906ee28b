"""Listing the pairs of terms whose indices sum into a window.

This is the NumPy specification of kernels/pairs.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Partners, Range, Terms
from .words import load_for, mix, store


@kernel(lambda firsts, *_: Work(len(firsts), 20))
def pair_ranges(firsts: Array, counts: Array, a: Array, b: Array, window: Range) -> None:
    """Find for each index in `a` the run of the sorted `b` with which it sums into the window.

    `firsts` gets where each run begins, and `counts` its length.
    """
    firsts[:] = np.searchsorted(b, window.begin - a)
    counts[:] = np.searchsorted(b, window.end - a) - firsts


def _pairs(numbers: Array, partners: Partners) -> tuple[Array, Array]:
    """Return the positions in a and in b of the pairs that have these numbers."""
    i = np.searchsorted(partners.ends, numbers, side="right")
    return i, partners.firsts[i] + numbers - np.concatenate([[0], partners.ends])[i]


@kernel(lambda sums, *_: Work(len(sums), 40))
def sum_pair_indices(sums: Array, a: Array, b: Array, partners: Partners, step: int) -> None:
    """Write to `sums` the index sum a[i] + b[j] of one pseudo-random pair in each run of `step` pairs.

    The pairs are those that `partners` lists: each term of `a` with its run of terms of `b`. A `step` of 1
    takes them all.
    """
    numbers = np.arange(len(sums)) * step
    if step > 1:
        numbers += (mix(np.arange(len(sums), dtype=np.uint64)).astype(object) * step >> 64).astype(np.int64)
    i, j = _pairs(numbers, partners)
    sums[:] = a[i] + b[j]


def multiply_pairs(sums: Array, products: Array, a: Terms, b: Terms, partners: Partners) -> None:
    """Write each pair's sum of indices to `sums`, and its product of values to `products`.

    The values are real floats, or integers whose products wrap at the width of `products`.
    """
    i, j = _pairs(np.arange(len(sums)), partners)
    limbs = products.shape[1]
    sums[:] = a.indices[i] + b.indices[j]
    x = a.values[i]
    y = b.values[j]
    products[:] = x * y if a.is_float else store(load_for(x, limbs) * load_for(y, limbs), limbs)


@kernel(lambda sums, *_: Work(len(sums), 45))
def multiply_integer_pairs(sums: Array, products: Array, a: Terms, b: Terms, partners: Partners) -> None:
    """Write each pair's sum of indices to `sums`, and its product of integer values to `products`.

    The pairs are those that `partners` lists: each term of `a` with its run of terms of `b`. Products wrap at
    the width of `products`.
    """
    multiply_pairs(sums, products, a, b, partners)
