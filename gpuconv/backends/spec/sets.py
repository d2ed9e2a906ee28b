"""kernels/sets.cu."""

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles


@kernel(lambda flags, *_: Work(len(flags), 1))
def mark_distinct(flags: Array, members: Array, labels: Array) -> None:
    flags[0], flags[1:] = 1, (members[1:] != members[:-1]) | (labels[1:] != labels[:-1])


@kernel(lambda sums, bits, members, _: tiles(len(sums), 0.3 * len(members) * min(len(bits) / len(sums), 1)))
def add_to_bits(sums: Array, bits: Array, members: Array, offset: int) -> None:
    padded = np.pad(bits, 1)
    sums[:] = 0
    for member in members.tolist():
        skip, shift = divmod(offset - member + 64, 64)
        if (begin := max(-skip, 0)) < (end := min(len(sums), len(padded) - 1 - skip)):
            words = padded[begin + skip : end + skip + 1]
            sums[begin:end] |= words[:-1] >> np.uint64(shift) | words[1:] << np.uint64(64 - shift)


def _places(bits: Array, width: int, tile: int) -> Array:
    words = bits[tile * TILE : (tile + 1) * TILE].astype("<u8")
    flags = np.unpackbits(words.view(np.uint8), bitorder="little")[: width - 64 * TILE * tile]
    return np.flatnonzero(flags) + 64 * TILE * tile


@kernel(lambda _, bits, __: tiles(len(bits), 1))
def count_bits(counts: Array, bits: Array, width: int) -> None:
    counts[:] = [len(_places(bits, width, tile)) for tile in range(len(counts))]


@kernel(lambda members, bits, *_: tiles(len(bits), 1 + 2 * len(members) / len(bits)))
def list_bits(members: Array, bits: Array, width: int, ends: Array, origin: int, stride: int) -> None:
    for tile, end in enumerate(ends.tolist()):
        places = _places(bits, width, tile)
        members[end - len(places) : end] = places * stride + origin
