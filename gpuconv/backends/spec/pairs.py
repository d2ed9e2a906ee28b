"""kernels/pairs.cu."""

import numpy as np

from ..protocol import Array
from .terms import mix
from .words import load_for, store


def pair_ranges(
    items: int, firsts: Array, counts: Array, a: Array, b: Array, b_count: int, low: int, high: int
) -> None:
    firsts[:] = np.searchsorted(b, low - a)
    counts[:] = np.searchsorted(b, high - a) - firsts


def _pairs(numbers: Array, firsts: Array, ends: Array) -> tuple[Array, Array]:
    i = np.searchsorted(ends, numbers, side="right")
    return i, firsts[i] + numbers - np.concatenate([[0], ends])[i]


def sum_pair_indices(
    items: int, sums: Array, a: Array, b: Array, firsts: Array, ends: Array, a_count: int, step: int
) -> None:
    numbers = np.arange(items) * step
    if step > 1:
        numbers += (mix(np.arange(items, dtype=np.uint64)).astype(object) * step >> 64).astype(np.int64)
    i, j = _pairs(numbers, firsts, ends)
    sums[:] = a[i] + b[j]


def multiply_integer_pairs(
    items: int, products: Array, limbs: int, a: Array, a_limbs: int, b: Array, b_limbs: int, firsts: Array,
    ends: Array, a_count: int,
) -> None:  # fmt: skip
    i, j = _pairs(np.arange(items), firsts, ends)
    x, y = load_for(a.reshape(-1, a_limbs)[i], limbs), load_for(b.reshape(-1, b_limbs)[j], limbs)
    products[:] = store(x * y, limbs).reshape(-1)


def multiply_float_pairs(
    items: int, products: Array, a: Array, b: Array, firsts: Array, ends: Array, a_count: int
) -> None:
    i, j = _pairs(np.arange(items), firsts, ends)
    products[:] = a[i] * b[j]


def sum_float_band(items: int, sums: Array, a: Array, totals: Array, firsts: Array, counts: Array) -> None:
    before = np.concatenate([[0], totals])
    sums[:] = a * (before[firsts + counts] - before[firsts])
