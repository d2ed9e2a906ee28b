"""The lengths that transforms are padded to. They are few, so that a library's plans serve many calls."""

from collections.abc import Callable

Ladder = Callable[[int], int]  # rounds a number up to the next allowed length

_ODD_PARTS = (1, 3, 5, 9, 15)
_FACTOR = 16  # of every length, as the host's convolution kernel needs


def fast_length(least: int, odd_parts: tuple[int, ...] = _ODD_PARTS) -> int:
    """Return the least length from `least` up that is 16 times a power of two times one of `odd_parts`."""
    below = max(least - 1, 0)
    return min((_FACTOR * odd) << (below // (_FACTOR * odd)).bit_length() for odd in odd_parts)


def power_of_two(least: int) -> int:
    """Return the least power of two that is at least `least`, and at least 16."""
    return fast_length(least, (1,))


def table_length(buckets: int) -> int:
    """Return the FFT length, in complex points and at least `buckets`, for tables of so many buckets.

    That is half the padded real length. Short tables have fewer lengths to choose from, which leaves room for
    enough primes between one length and the next.
    """
    if buckets <= 1 << 10:
        return fast_length(buckets, (1,))
    if buckets <= 1 << 12:
        return fast_length(buckets, (1, 3))
    return fast_length(buckets)


def coarse_table_length(buckets: int) -> int:
    """Return an FFT length of at least `buckets`, in wider steps than `table_length`, for cheap tables.

    The sizes of tables come from estimates, and wider steps absorb more of their noise.
    """
    if buckets <= 1 << 14:
        return fast_length(buckets, (1,))
    if buckets <= 1 << 16:
        return fast_length(buckets, (1, 3))
    return fast_length(buckets)
