"""Converting between the coordinates of a tensor's terms and their keys.

This is the NumPy specification of kernels/coordinates.cu. Coordinates have a row for each axis, and keys a
row for each term. A key is one or more words, each of which holds some axes as its digits.
"""

from typing import NamedTuple

import numpy as np

from ..kernel import Array, Work, kernel, tiles, tiles_in
from .words import per_tile

_MISSING, _COLLISION = 0, 1  # the flags in the `faults` of `find_witnesses`


class Keyed(NamedTuple):
    """The increasing indices of an operand's terms, and the key of each."""

    indices: Array
    keys: Array


@kernel(lambda _, coords: tiles(coords.shape[1], 1, times=len(coords)))
def survey_coordinates(partials: Array, coords: Array) -> None:
    """Write to `partials` a row (least, greatest, stride) for each tile of each axis of `coords`.

    The extremes take in the axis's first coordinate, and the stride is the greatest common divisor of the
    distances from it.
    """
    for rows, x in zip(partials.reshape(len(coords), -1, 3), coords, strict=True):
        least, greatest, stride = rows.T
        least[:] = np.minimum(per_tile(np.minimum, x), x[0])
        greatest[:] = np.maximum(per_tile(np.maximum, x), x[0])
        stride[:] = per_tile(np.gcd, abs(x - x[0]))


@kernel(lambda keys, coords, _: tiles(len(keys), 1 + len(coords)))
def pack_coordinates(keys: Array, coords: Array, axes: Array) -> None:
    """Pack each term's coordinates into its row of `keys`.

    Row k of `axes` is (word, origin, shift, factor): axis k adds ((x - origin) >> shift) * factor to that
    word of the key, modulo 2^64.
    """
    keys[:] = 0
    for x, (word, origin, shift, factor) in zip(coords.view(np.uint64), axes, strict=True):
        keys.view(np.uint64)[:, word] += ((x - origin) >> shift) * factor


@kernel(lambda coords, keys, _: tiles(len(keys), 1 + 3 * len(coords)))
def unpack_coordinates(coords: Array, keys: Array, axes: Array) -> None:
    """Unpack each key into its term's column of `coords`.

    Row k of `axes` is (word, origin, stride, weight, its reciprocal, extent, its reciprocal). The coordinate
    on axis k is origin + stride * (key[word] // weight % extent).
    """
    for x, (word, origin, stride, weight, _, extent, _) in zip(coords.view(np.uint64), axes, strict=True):
        x[:] = origin + stride * (keys.view(np.uint64)[:, word] // weight % extent)


@kernel(lambda keep, coords, _: Work(len(keep), 1 + len(coords)))
def mark_inside(keep: Array, coords: Array, ranges: Array) -> None:
    """Flag in `keep` the terms with low <= x < high on every axis, for its row (low, high) of `ranges`."""
    low, high = ranges.T[:, :, None]
    keep[:] = ((low <= coords) & (coords < high)).all(axis=0)


def _witness_work(_: Array, __: Array, sums: Array, a: Keyed, b: Keyed, end: int, block: int) -> Work:
    """Return the launch size of `find_witnesses`: an item for each `block` sums, and at least one."""
    blocks = max(tiles_in(len(sums), block), 1)
    return Work(blocks, 20.0 * len(a.indices) * (1 + len(b.indices) / blocks))


@kernel(_witness_work)
def find_witnesses(
    witnesses: Array, faults: Array, sums: Array, a: Keyed, b: Keyed, end: int, block: int
) -> None:
    """Write for each of the increasing `sums` its witness: the first pair whose indices add up to it.

    The pair of terms i of `a` and j of `b` is written as i * 2^32 + j. Every pair with a sum below `end` is
    compared with the witness of that sum, and `faults[1]` is set if their keys have different sums.
    `faults[0]` is set if a pair has no entry in `sums`, or an entry no pair. `block` only divides the work.
    """
    witnesses[:] = -1
    padded = np.append(sums, -1)
    for i, index in enumerate(a.indices.tolist()):
        j = np.flatnonzero(index + b.indices < end)
        places = np.searchsorted(sums, index + b.indices[j])
        is_found = padded[places] == index + b.indices[j]
        j, places = j[is_found], places[is_found]
        first = np.where(witnesses[places] < 0, i << 32 | j, witnesses[places])
        witnesses[places] = first
        faults[_MISSING] |= not is_found.all()
        faults[_COLLISION] |= (
            a.keys[first >> 32] + b.keys[first & 0xFFFFFFFF] != a.keys[i] + b.keys[j]
        ).any()
    faults[_MISSING] |= (witnesses < 0).any()


@kernel(lambda keys, *_: Work(len(keys), 3 + keys.shape[1]))
def add_keys(keys: Array, witnesses: Array, a: Array, b: Array) -> None:
    """Write to `keys`, for each witness i * 2^32 + j, the sum of key i of `a` and key j of `b`."""
    keys[:] = a[witnesses >> 32] + b[witnesses & 0xFFFFFFFF]


@kernel(lambda is_new, _: Work(len(is_new), 2))
def mark_new_keys(is_new: Array, keys: Array) -> None:
    """Flag in `is_new` the first key, and each one that differs from the one before it."""
    is_new[:] = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
