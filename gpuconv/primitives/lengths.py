"""The lengths of transforms. They are few, so that a library's plans serve many calls."""

_ODD_PARTS = (1, 3, 5, 9, 15)
# A table's size comes from an estimate. Short tables cost little, and coarser steps absorb more of its noise.
_TABLE_LADDERS = ((1 << 14, (1,)), (1 << 16, (1, 3)))


def fast_length(least: int, odd_parts: tuple[int, ...] = _ODD_PARTS) -> int:
    """The next number that is one of `odd_parts` times a power of two."""
    return min(odd << (max(least - 1, 0) // odd).bit_length() for odd in odd_parts)


def table_length(buckets: int) -> int:
    """The complex points in which tables of so many buckets are convolved: half the padded real length."""
    for longest, odd_parts in _TABLE_LADDERS:
        if buckets <= longest:
            return fast_length(buckets, odd_parts)
    return fast_length(buckets)
