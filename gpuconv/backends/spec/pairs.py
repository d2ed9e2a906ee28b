"""kernels/pairs.cu."""

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Partners, Range
from .words import load_for, mix, runs_of, store


@kernel(lambda firsts, *_: Work(len(firsts), 20))
def pair_ranges(firsts: Array, counts: Array, a: Array, b: Array, window: Range) -> None:
    firsts[:] = np.searchsorted(b, window.begin - a)
    counts[:] = np.searchsorted(b, window.end - a) - firsts


def _pairs(numbers: Array, partners: Partners) -> tuple[Array, Array]:
    i = np.searchsorted(partners.ends, numbers, side="right")
    return i, partners.firsts[i] + numbers - np.concatenate([[0], partners.ends])[i]


@kernel(lambda sums, *_: Work(len(sums), 40))
def sum_pair_indices(sums: Array, a: Array, b: Array, partners: Partners, step: int) -> None:
    numbers = np.arange(len(sums)) * step
    if step > 1:
        numbers += (mix(np.arange(len(sums), dtype=np.uint64)).astype(object) * step >> 64).astype(np.int64)
    i, j = _pairs(numbers, partners)
    sums[:] = a[i] + b[j]


def _by_limbs(products: Array, a: Array, *_: object) -> Work:
    return Work(len(products), 20 + a.shape[1] * products.shape[1])


@kernel(_by_limbs)
def multiply_integer_pairs(products: Array, a: Array, b: Array, partners: Partners) -> None:
    (i, j), limbs = _pairs(np.arange(len(products)), partners), products.shape[1]
    products[:] = store(load_for(a[i], limbs) * load_for(b[j], limbs), limbs)


@kernel(_by_limbs)
def multiply_float_pairs(products: Array, a: Array, b: Array, partners: Partners) -> None:
    i, j = _pairs(np.arange(len(products)), partners)
    products[:] = a[i] * b[j]


@kernel(lambda sums, *_: Work(len(sums), 4))
def sum_float_band(sums: Array, a: Array, totals: Array, partners: Partners) -> None:
    before, (firsts, ends) = np.concatenate([[0], totals]), runs_of(partners)
    sums[:, 0] = a[:, 0] * (before[ends] - before[firsts])
