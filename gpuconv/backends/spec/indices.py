"""Arithmetic on arrays of indices.

This is the NumPy specification of kernels/indices.cu.
"""

from typing import NamedTuple

import numpy as np

from ..kernel import Array, Work, kernel, tiles
from .arguments import Divisor
from .words import mix, per_tile


class IndexMap(NamedTuple):
    """The map from x to ((((x - origin) >> shift) * factor + offset) & mask) + base, modulo 2^64.

    With the inverse of an odd number as its factor, it divides exactly.
    """

    origin: int = 0
    shift: int = 0
    factor: int = 1
    offset: int = 0
    mask: int = -1
    base: int = 0


@kernel(lambda mapped, *_: Work(len(mapped), 1))
def map_indices(mapped: Array, indices: Array, map: IndexMap) -> None:
    """Write ((((x - origin) >> shift) * factor + offset) & mask) + base to `mapped` for each index x.

    The constants are those of `map`, and the arithmetic is unsigned, modulo 2^64.
    """
    origin, shift, factor, offset, mask, base = (number % 2**64 for number in map)
    mapped.view(np.uint64)[:] = (
        (((indices.view(np.uint64) - origin) >> shift) * factor + offset) & mask
    ) + base


@kernel(lambda mapped, *_: Work(len(mapped), 2))
def change_pitch(mapped: Array, indices: Array, pitch: Divisor, new_pitch: int, offset: int) -> None:
    """Write q * new_pitch + r + offset to `mapped` for each index q * pitch + r."""
    quotients, remainders = np.divmod(indices, pitch.value)
    mapped[:] = quotients * new_pitch + remainders + offset


@kernel(lambda indices, _: Work(len(indices), 1))
def count_up(indices: Array, first: int) -> None:
    """Fill `indices` with first, first + 1, and so on."""
    indices[:] = first + np.arange(len(indices))


@kernel(lambda positions, *_: Work(len(positions), 100))
def search_indices(positions: Array, keys: Array, indices: Array) -> None:
    """Write to `positions`, for each key, the number of the sorted `indices` that are below it."""
    positions[:] = np.searchsorted(indices, keys)


@kernel(lambda weights, *_: Work(len(weights), 2))
def random_weights(weights: Array, seed: int, bits: int) -> None:
    """Fill `weights` with pseudo-random integers in [1, 2^bits] that the seed determines."""
    weights[:, 0] = 1 + (mix(mix(np.arange(len(weights), dtype=np.uint64)) + seed) >> (64 - bits))


@kernel(lambda _, indices, __: tiles(len(indices), 0.2))
def common_stride(strides: Array, indices: Array, from_first: bool) -> None:
    """Write to `strides` the greatest common divisor of each tile of the indices.

    With `from_first`, it is that of their distances from the very first index. A tile in which all are zero
    gets 0.
    """
    strides[:] = per_tile(np.gcd, indices - indices[0] if from_first else indices)
