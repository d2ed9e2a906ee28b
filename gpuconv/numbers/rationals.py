"""How Fractions are stored, and how they are brought over a common denominator for lowering/.

They live in a table on the host, and a term's value is its position there, or 0 for zero. So whatever moves,
crops or drops integer terms does the same for them.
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
    """Return the values that stand for these numbers, of shape (count, 1), and the table that they index.

    The table begins with a zero, and every zero among the numbers gets the value 0.
    """
    table = np.fromiter([Fraction(0), *numbers], object, len(numbers) + 1)
    is_nonzero = table[1:].astype(bool)
    return (np.arange(1, len(table), dtype=np.uint64) * is_nonzero)[:, None], table


def look_up(table: Fractions, rows: NDArray[np.uint64]) -> Fractions:
    """Return the Fractions that values of shape (count, 1) stand for. This undoes `tabulate`."""
    return table[rows[:, 0].view(np.int64)]


def to_floats(name: str, numbers: Fractions) -> NDArray[np.float64]:
    """Return the nearest floats, of shape (count, 1). On overflow, raise `RangeError` for operand `name`."""
    try:
        return numbers.astype(np.float64)[:, None]
    except OverflowError:
        raise RangeError(f"{name} has a Fraction that is too large to mix with floats") from None


def mean_denominator_bits(numbers: Collection[Any]) -> float:
    """Return the mean bit length of the numbers' denominators, or 0 if there are none."""
    return float(sum(x.denominator.bit_length() for x in numbers) / max(len(numbers), 1))


def numerator_bits(numbers: Collection[Any]) -> int:
    """Return a bound on the bit length of any numerator, once all are over their common denominator."""
    common_bits = sum(x.bit_length() for x in {x.denominator for x in numbers})
    return int(max((x.numerator.bit_length() for x in numbers), default=0) + common_bits)


def common_denominator(numbers: Collection[Any], most_bits: float) -> int | None:
    """Return the least common denominator, or None as soon as it is seen to have over `most_bits` bits."""
    common = 1
    for denominator in {x.denominator for x in numbers}:
        common = math.lcm(common, denominator)
        if common.bit_length() > most_bits:
            return None
    return common


def related_denominator(numbers: Collection[Any]) -> int | None:
    """Return the least common denominator, or None if it is much longer than the numbers' own.

    That happens when the denominators are unrelated, and share few factors.
    """
    return common_denominator(numbers, FREE_BITS + 3 * mean_denominator_bits(numbers))


def numerators_over(x: Polynomial, denominator: int) -> Polynomial:
    """Return the integer numerators of x over `denominator`, which all of its own must divide."""
    return {i: value.numerator * (denominator // value.denominator) for i, value in x.items()}


def divided(x: Polynomial, denominator: int) -> Polynomial:
    """Return a polynomial of integers divided by `denominator`, as reduced Fractions."""
    return {i: Fraction(value, denominator) for i, value in x.items()}


def above_threshold(x: Polynomial, threshold: Fraction | None) -> Polynomial:
    """Return the terms whose magnitude reaches the threshold, or x itself if there is no threshold."""
    return {i: value for i, value in x.items() if abs(value) >= threshold} if threshold else x
