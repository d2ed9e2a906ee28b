"""Reducing wide signed integers into [0, modulus).

This is the NumPy specification of kernels/modulo.cu.
"""

from typing import NamedTuple

from ..kernel import Array, Work, kernel
from .words import load, store


class WordModulus(NamedTuple):
    """A modulus below 2^63, with the constants that reduce by it without dividing.

    `radix` is 2^64 modulo the value. The ratios are floor(x * 2^64 / value) for x = radix and for x = 1.
    """

    value: int
    radix: int
    radix_ratio: int
    unit_ratio: int


@kernel(lambda _, values, __: Work(len(values), 4 * values.shape[1]))
def reduce_by_word(residues: Array, values: Array, by: WordModulus) -> None:
    """Write each of the wide `values` modulo a one-word modulus to `residues`."""
    residues[:, 0] = load(values) % by.value


@kernel(lambda residues, values, *_: Work(len(values), 10 * values.shape[1] * residues.shape[1]))
def reduce_by_wide(residues: Array, values: Array, divisor: Array, bits: int, reciprocal: float) -> None:
    """Write each of the wide `values` modulo the wide `divisor` to `residues`.

    Only the compiled kernel's long division needs `bits`, the divisor's length, and `reciprocal`, which is
    just under 2^bits / divisor.
    """
    residues[:] = store(load(values) % load(divisor), residues.shape[1])
