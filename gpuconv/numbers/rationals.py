"""Fractions. They live in a table on the host, and a term's value is its place there, or 0 for zero.

So whatever moves, crops or drops integer terms does the same for them.
"""

import math
from collections.abc import Collection
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import RangeError

Fractions: TypeAlias = NDArray[np.object_]
Polynomial: TypeAlias = dict[int, Any]  # non-zero Fractions or ints, by increasing index

# A common denominator of so many bits costs less than Python's handling of one Fraction.
FREE_BITS = 256


def tabulate(numbers: Collection[Any]) -> tuple[NDArray[np.uint64], Fractions]:
    """The rows that stand for these numbers, and their table."""
    table = np.fromiter([Fraction(0), *numbers], object, len(numbers) + 1)
    return (np.arange(1, len(table), dtype=np.uint64) * table[1:].astype(bool))[:, None], table


def look_up(table: Fractions, rows: NDArray[np.uint64]) -> Fractions:
    return table[rows[:, 0].view(np.int64)]


def rounded(name: str, numbers: Fractions) -> NDArray[np.float64]:
    """The rows of the nearest floats."""
    try:
        return numbers.astype(np.float64)[:, None]
    except OverflowError:
        raise RangeError(f"{name} has a Fraction that is too large to mix with floats") from None


def denominator_bits(numbers: Collection[Any]) -> float:
    """On average."""
    return float(sum(x.denominator.bit_length() for x in numbers) / max(len(numbers), 1))


def numerator_bits(numbers: Collection[Any]) -> int:
    """Return a bound on the length of any numerator over their common denominator."""
    of_denominator = sum(x.bit_length() for x in {x.denominator for x in numbers})
    return int(max((x.numerator.bit_length() for x in numbers), default=0) + of_denominator)


def common_denominator(numbers: Collection[Any], most_bits: float) -> int | None:
    """The least one; None as soon as it is seen to be longer than `most_bits`."""
    common = 1
    for denominator in {x.denominator for x in numbers}:
        if (common := math.lcm(common, denominator)).bit_length() > most_bits:
            return None
    return common


def related_denominator(numbers: Collection[Any]) -> int | None:
    """The common denominator, if it is not much longer than the numbers' own."""
    return common_denominator(numbers, FREE_BITS + 3 * denominator_bits(numbers))


def cleared(x: Polynomial, denominator: int) -> Polynomial:
    return {i: value.numerator * (denominator // value.denominator) for i, value in x.items()}


def divided(x: Polynomial, denominator: int) -> Polynomial:
    return {i: Fraction(value, denominator) for i, value in x.items()}


def above(x: Polynomial, threshold: Fraction | None) -> Polynomial:
    return {i: value for i, value in x.items() if abs(value) >= threshold} if threshold else x
