"""A chain of exact products of any kind of object, one product at a time.

The chains of Fractions and of hashed tensors in lowering/ use it, as their factors are not rows of a batch.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeVar

T = TypeVar("T")


def multiply_stepwise(
    factors: Sequence[T], powers: Sequence[int], times: Callable[[T, T], T], size: Callable[[T], int]
) -> T:
    """Return the product of the factors, each to its positive power, where `times` multiplies two.

    `size` gives a factor's number of terms. A product is taken to cost as much as its pairs of terms.
    """

    def raised(base: T, power: int) -> T:
        """Return the base to the power, by its binary digits from the highest, doubling the count at each."""
        result, count = base, 1  # result is base to the power of count
        for digit in f"{power:b}"[1:]:
            # A power of scattered terms grows so fast that going on by single factors takes fewer pairs.
            if size(result) <= size(base) * count:
                result = times(result, result)
            else:
                for _ in range(count):
                    result = times(result, base)
            count *= 2
            if digit == "1":
                result = times(result, base)
                count += 1
        return result

    return reduce(times, map(raised, factors, powers))
