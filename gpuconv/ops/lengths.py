"""The lengths of transforms. They are few, so that a library's plans serve many calls."""

from collections.abc import Callable

Ladder = Callable[[int], int]  # from a number to the next rung

_ODD_PARTS = (1, 3, 5, 9, 15)
_FACTOR = 16  # of every length, as the host's convolution kernel needs


def fast_length(least: int, odd_parts: tuple[int, ...] = _ODD_PARTS) -> int:
    """The next number that is one of `odd_parts` times a power of two, from 16 on."""
    return min(_FACTOR * odd << (max(least - 1, 0) // (_FACTOR * odd)).bit_length() for odd in odd_parts)


def power_of_two(least: int) -> int:
    return fast_length(least, (1,))


def table_length(buckets: int) -> int:
    """The complex points in which tables of so many buckets are convolved: half the padded real length.

    Short ones have fewer rungs, which leaves room for enough primes between them.
    """
    return fast_length(buckets, (1,) if buckets <= 1 << 10 else (1, 3) if buckets <= 1 << 12 else _ODD_PARTS)


def coarse_table_length(buckets: int) -> int:
    """For tables that cost little. TableNorms come from estimates, and wider steps absorb more of their noise."""
    return fast_length(buckets, (1,) if buckets <= 1 << 14 else (1, 3) if buckets <= 1 << 16 else _ODD_PARTS)
