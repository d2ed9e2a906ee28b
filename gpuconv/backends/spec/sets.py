"""Sets of integers, as sorted lists and as bits.

This is the NumPy specification of kernels/sets.cu. Bit j of a set is bit j % 64 of word j // 64.
"""

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles


@kernel(lambda flags, *_: Work(len(flags), 1))
def mark_distinct(flags: Array, members: Array, labels: Array) -> None:
    """Set `flags` for the first member, and each that differs from the one before it in value or in label."""
    flags[0] = 1
    flags[1:] = (members[1:] != members[:-1]) | (labels[1:] != labels[:-1])


@kernel(lambda sums, bits, members, _: tiles(len(sums), 0.3 * len(members) * min(len(bits) / len(sums), 1)))
def add_to_bits(sums: Array, bits: Array, members: Array, offset: int) -> None:
    """Write the sumset of the bit set `bits` and the sorted `members` to the bit set `sums`.

    Bit j of `sums` is set if, for some member m, bit j + offset - m of `bits` is.
    """
    padded = np.pad(bits, 1)
    sums[:] = 0
    for member in members.tolist():
        skip, shift = divmod(offset - member + 64, 64)
        begin = max(-skip, 0)
        end = min(len(sums), len(padded) - 1 - skip)
        if begin < end:
            words = padded[begin + skip : end + skip + 1]
            sums[begin:end] |= words[:-1] >> np.uint64(shift) | words[1:] << np.uint64(64 - shift)


def _set_bits(bits: Array, width: int, tile: int) -> Array:
    """Return the numbers of the set bits below `width` that lie in one tile of the words."""
    words = bits[tile * TILE : (tile + 1) * TILE].astype("<u8")
    flags = np.unpackbits(words.view(np.uint8), bitorder="little")[: width - 64 * TILE * tile]
    return np.flatnonzero(flags) + 64 * TILE * tile


@kernel(lambda _, bits, __: tiles(len(bits), 1))
def count_bits(counts: Array, bits: Array, width: int) -> None:
    """Write to `counts` how many of the first `width` bits are set in each tile of the words."""
    counts[:] = [len(_set_bits(bits, width, tile)) for tile in range(len(counts))]


@kernel(lambda members, bits, *_: tiles(len(bits), 1 + 2 * len(members) / len(bits)))
def list_bits(members: Array, bits: Array, width: int, ends: Array, origin: int, stride: int) -> None:
    """Write origin + j * stride to `members` for each set bit j below `width`, in order.

    `ends` holds the running totals of the counts of `count_bits`.
    """
    for tile, end in enumerate(ends.tolist()):
        places = _set_bits(bits, width, tile)
        members[end - len(places) : end] = places * stride + origin
