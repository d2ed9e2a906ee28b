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
        if power == 1:
            return base
        half = result = raised(base, power // 2)
        # A power of scattered terms grows so fast that going on by single factors takes fewer pairs.
        if size(half) <= size(base) * (power // 2):
            result = times(half, half)
        else:
            for _ in range(power // 2):
                result = times(result, base)
        return times(result, base) if power % 2 else result

    return reduce(times, map(raised, factors, powers))
