"""The coordinates of a tensor's terms, of shape (ndim, terms), and the keys that they are packed into."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, spec, tiles_in
from ..backends.spec.arguments import Divisor
from .limbs import require_memory
from .terms import INDEX_LIMIT, WORD_MASK, gather, keep_flagged


class Box(NamedTuple):
    """The points that have on each axis one of the `extent` coordinates origin + stride * step.

    A point's key has its steps as digits, in as few words below 2^62 as hold them. So keys are in
    lexicographic order, and add as points do while the sum stays in the box.
    """

    origins: tuple[int, ...]
    strides: tuple[int, ...]
    extents: tuple[int, ...]

    @classmethod
    def of_shape(cls, shape: Sequence[int]) -> "Box":
        return cls((0,) * len(shape), (1,) * len(shape), tuple(max(extent, 1) for extent in shape))

    @property
    def lasts(self) -> list[int]:
        return [origin + stride * (extent - 1) for origin, stride, extent in zip(*self, strict=True)]

    @property
    def cells(self) -> int:
        return math.prod(self.extents)

    def digits(self) -> tuple[list[int], list[int]]:
        """For each axis, its word and its weight there. The first word is filled first, as it sorts most."""
        words, word, cells = [], 0, 1
        for extent in self.extents:
            if min(cells, extent) > 1 and cells * extent > INDEX_LIMIT:
                word, cells = word + 1, 1
            words.append(word)
            cells *= extent
        weights = [1] * len(words)
        for axis in reversed(range(len(words) - 1)):
            if words[axis] == words[axis + 1]:
                weights[axis] = weights[axis + 1] * self.extents[axis + 1]
        return words, weights


def _table(backend: Backend, rows: Iterable[Iterable[int]], width: int) -> Array:
    words = [number & WORD_MASK for row in rows for number in row]
    return backend.upload(np.array(words, np.uint64).reshape(-1, width))


def bounding_box(backend: Backend, coords: Array) -> Box:
    """The least box that holds the points."""
    ndim, count = coords.shape
    if not (count and ndim):
        return Box.of_shape((1,) * ndim)
    partials = backend.empty((ndim * tiles_in(count), 3), np.int64)
    backend.launch(spec.coordinates.survey_coordinates, partials, coords)
    lows, highs, strides = backend.download(partials).reshape(ndim, -1, 3).T
    lows, highs, strides = lows.min(axis=0), highs.max(axis=0), np.maximum(np.gcd.reduce(strides), 1)
    return Box(*(tuple(column.tolist()) for column in (lows, strides, (highs - lows) // strides + 1)))


def _combine(
    backend: Backend, coords: Array, box: Box, words: Sequence[int], weights: Sequence[int]
) -> Array:
    axes = []
    for word, origin, stride, weight in zip(words, box.origins, box.strides, weights, strict=True):
        twos = (stride & -stride).bit_length() - 1
        axes.append((word, origin, twos, weight * pow(stride >> twos, -1, 1 << 64)))
    keys = backend.empty((coords.shape[1], max(words, default=0) + 1), np.int64)
    backend.launch(spec.coordinates.pack_coordinates, keys, coords, _table(backend, axes, 4))
    return keys


def pack(backend: Backend, coords: Array, box: Box) -> Array:
    """The keys of points in the box, of shape (terms, words)."""
    return _combine(backend, coords, box, *box.digits())


def weigh(backend: Backend, coords: Array, box: Box, weights: Sequence[int]) -> Array:
    """For each point in the box, the sum of its steps times their weights, modulo 2^64."""
    return _combine(backend, coords, box, [0] * len(weights), weights).reshape(-1)


def unpack(backend: Backend, keys: Array, box: Box) -> Array:
    ndim, count = len(box.extents), len(keys)
    require_memory(backend, 8 * ndim * count, f"listing the {ndim} coordinates of {count:,} terms")
    axes = (
        (word, origin, stride, *Divisor.of(weight), *Divisor.of(extent))
        for origin, stride, extent, word, weight in zip(*box, *box.digits(), strict=True)
    )
    coords = backend.empty((ndim, count), np.int64)
    backend.launch(spec.coordinates.unpack_coordinates, coords, keys, _table(backend, axes, 7))
    return coords


def inside(backend: Backend, coords: Array, ranges: Sequence[tuple[int, int]]) -> Array:
    """Flags for the points that have low <= x < high on every axis."""
    keep = backend.empty(coords.shape[1], np.uint8)
    backend.launch(spec.coordinates.mark_inside, keep, coords, backend.upload(np.array(ranges, np.int64)))
    return keep


def _run_starts(backend: Backend, keys: Array) -> Array:
    is_new = backend.empty(len(keys), np.uint8)
    backend.launch(spec.coordinates.mark_new_keys, is_new, keys)
    return is_new


def key_order(backend: Backend, keys: Array) -> Array:
    """The positions of the keys in increasing order."""
    words = keys.shape[1]
    order = backend.argsort(keys[:, 0].copy())
    # Among scattered points the first word alone tells all apart.
    if words == 1 or backend.download(_run_starts(backend, gather(backend, keys, order, 1)).all()):
        return order
    for word in reversed(range(words)):
        order = gather(backend, order, backend.argsort(gather(backend, keys[:, word].copy(), order)))
    return order


def rank_keys(backend: Backend, keys: Array) -> tuple[Array, Array]:
    """For each key its place among the distinct ones, and those in increasing order."""
    order = key_order(backend, keys)
    ordered = gather(backend, keys, order)
    is_new = _run_starts(backend, ordered)
    distinct = keep_flagged(backend, order, ordered.view(np.uint64), is_new).values.view(np.int64)
    is_new[:1] = 0
    return gather(backend, backend.cumsum(is_new.astype(np.int64)), backend.argsort(order)), distinct
