"""A chain of exact products of any kind of object, one product at a time."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeVar

T = TypeVar("T")


def multiply_stepwise(
    factors: Sequence[T], powers: Sequence[int], times: Callable[[T, T], T], size: Callable[[T], int]
) -> T:
    """For positive powers, and a product whose cost follows its pairs of terms."""

    def raised(base: T, power: int) -> T:
        """Go through the power's binary digits from the highest, doubling the factors so far at each."""
        result, count = base, 1
        for digit in f"{power:b}"[1:]:
            # A power of scattered terms grows so fast that going on by single factors takes fewer pairs.
            if size(result) <= size(base) * count:
                result = times(result, result)
            else:
                for _ in range(count):
                    result = times(result, base)
            result, count = times(result, base) if digit == "1" else result, 2 * count + int(digit)
        return result

    return reduce(times, map(raised, factors, powers))
