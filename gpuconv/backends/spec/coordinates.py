"""kernels/coordinates.cu."""

from typing import NamedTuple

import numpy as np

from ..kernel import Array, Work, kernel, tiles, tiles_in
from .words import per_tile


class Keyed(NamedTuple):
    indices: Array
    keys: Array


@kernel(lambda _, coords: tiles(coords.shape[1], 1, times=len(coords)))
def survey_coordinates(partials: Array, coords: Array) -> None:
    for rows, x in zip(partials.reshape(len(coords), -1, 3), coords, strict=True):
        rows[:, 0] = np.minimum(per_tile(np.minimum, x), x[0])
        rows[:, 1] = np.maximum(per_tile(np.maximum, x), x[0])
        rows[:, 2] = per_tile(np.gcd, abs(x - x[0]))


@kernel(lambda keys, coords, _: tiles(len(keys), 1 + len(coords)))
def pack_coordinates(keys: Array, coords: Array, axes: Array) -> None:
    keys[:] = 0
    for x, (word, origin, shift, factor) in zip(coords.view(np.uint64), axes, strict=True):
        keys.view(np.uint64)[:, word] += ((x - origin) >> shift) * factor


@kernel(lambda coords, keys, _: tiles(len(keys), 1 + 3 * len(coords)))
def unpack_coordinates(coords: Array, keys: Array, axes: Array) -> None:
    for x, (word, origin, stride, weight, _, extent, _) in zip(coords.view(np.uint64), axes, strict=True):
        x[:] = origin + stride * (keys.view(np.uint64)[:, word] // weight % extent)


@kernel(lambda keep, coords, _: Work(len(keep), 1 + len(coords)))
def mark_inside(keep: Array, coords: Array, ranges: Array) -> None:
    keep[:] = ((ranges[:, :1] <= coords) & (coords < ranges[:, 1:])).all(axis=0)


def _by_blocks(_: Array, __: Array, sums: Array, a: Keyed, b: Keyed, end: int, block: int) -> Work:
    blocks = max(tiles_in(len(sums), block), 1)
    return Work(blocks, 20.0 * len(a.indices) * (1 + len(b.indices) / blocks))


@kernel(_by_blocks)
def find_witnesses(
    witnesses: Array, faults: Array, sums: Array, a: Keyed, b: Keyed, end: int, block: int
) -> None:
    witnesses[:] = -1
    padded = np.append(sums, -1)
    for i, index in enumerate(a.indices.tolist()):
        j = np.flatnonzero(index + b.indices < end)
        places = np.searchsorted(sums, index + b.indices[j])
        is_found = padded[places] == index + b.indices[j]
        j, places = j[is_found], places[is_found]
        witnesses[places] = first = np.where(witnesses[places] < 0, i << 32 | j, witnesses[places])
        faults[0] |= not is_found.all()
        faults[1] |= (a.keys[first >> 32] + b.keys[first & 0xFFFFFFFF] != a.keys[i] + b.keys[j]).any()
    faults[0] |= (witnesses < 0).any()


@kernel(lambda keys, *_: Work(len(keys), 3 + keys.shape[1]))
def add_keys(keys: Array, witnesses: Array, a: Array, b: Array) -> None:
    keys[:] = a[witnesses >> 32] + b[witnesses & 0xFFFFFFFF]


@kernel(lambda is_new, _: Work(len(is_new), 2))
def mark_new_keys(is_new: Array, keys: Array) -> None:
    is_new[:] = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
