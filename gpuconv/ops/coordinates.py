"""The coordinates of a tensor's terms, and the integer keys that they are packed into.

Coordinates have the shape (ndim, terms), and keys the shape (terms, words). Tensors are sorted and multiplied
by way of their keys. The kernels are in kernels/coordinates.cu.
"""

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
        """Return the box of an array of this shape: origins of 0, strides of 1, and extents of at least 1."""
        return cls((0,) * len(shape), (1,) * len(shape), tuple(max(extent, 1) for extent in shape))

    @property
    def lasts(self) -> list[int]:
        """Return the greatest coordinate on each axis."""
        return [origin + stride * (extent - 1) for origin, stride, extent in zip(*self, strict=True)]

    @property
    def cells(self) -> int:
        """Return the number of points in the box."""
        return math.prod(self.extents)

    def digits(self) -> tuple[list[int], list[int]]:
        """Return the layout of a key: for each axis the word that holds its step, and its weight there.

        The first word is filled first, as it decides most of a sort.
        """
        words = []
        word, cells = 0, 1  # the word being filled, and the number of values that it takes so far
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


def _upload_table(backend: Backend, rows: Iterable[Iterable[int]], width: int) -> Array:
    """Upload rows of `width` integers each, modulo 2^64, as a kernel's table of uint64."""
    words = [number & WORD_MASK for row in rows for number in row]
    return backend.upload(np.array(words, np.uint64).reshape(-1, width))


def bounding_box(backend: Backend, coords: Array) -> Box:
    """Return each axis's least coordinate, greatest common stride and number of steps that hold the points.

    With no points, it is a box of one point at the origin. Launches `survey_coordinates`, and waits.
    """
    ndim, count = coords.shape
    if not (count and ndim):
        return Box.of_shape((1,) * ndim)
    partials = backend.empty((ndim * tiles_in(count), 3), np.int64)
    backend.launch(spec.coordinates.survey_coordinates, partials, coords)
    lows, highs, strides = backend.download(partials).reshape(ndim, -1, 3).T
    # From those of each tile to those of the whole axis.
    lows, highs = lows.min(axis=0), highs.max(axis=0)
    strides = np.maximum(np.gcd.reduce(strides), 1)
    extents = (highs - lows) // strides + 1
    return Box(tuple(lows.tolist()), tuple(strides.tolist()), tuple(extents.tolist()))


def _weighted_steps(
    backend: Backend, coords: Array, box: Box, words: Sequence[int], weights: Sequence[int]
) -> Array:
    """Return for each point a row of words, each the weighted sum of its axes' steps, modulo 2^64.

    Axis k adds its step in the box, times `weights[k]`, to word `words[k]`. Launches `pack_coordinates`.
    """
    axes = []
    for word, origin, stride, weight in zip(words, box.origins, box.strides, weights, strict=True):
        # Dividing exactly by the stride is a shift, and a product with the inverse of its odd part.
        twos = (stride & -stride).bit_length() - 1
        axes.append((word, origin, twos, weight * pow(stride >> twos, -1, 1 << 64)))
    keys = backend.empty((coords.shape[1], max(words, default=0) + 1), np.int64)
    backend.launch(spec.coordinates.pack_coordinates, keys, coords, _upload_table(backend, axes, 4))
    return keys


def pack(backend: Backend, coords: Array, box: Box) -> Array:
    """Return each point's key: its steps along the box's axes, packed into words that sort lexicographically.

    The points must lie in the box. The keys have the shape (terms, words). Launches `pack_coordinates`.
    """
    return _weighted_steps(backend, coords, box, *box.digits())


def weigh(backend: Backend, coords: Array, box: Box, weights: Sequence[int]) -> Array:
    """Return for each point in the box the sum of its steps times the axes' weights, modulo 2^64."""
    return _weighted_steps(backend, coords, box, [0] * len(weights), weights).reshape(-1)


def unpack(backend: Backend, keys: Array, box: Box) -> Array:
    """Return the coordinates, of shape (ndim, terms), of the points that have these keys in the box.

    Launches `unpack_coordinates`. Raises `MemoryError` if they would not fit.
    """
    ndim, count = len(box.extents), len(keys)
    require_memory(backend, 8 * ndim * count, f"listing the {ndim} coordinates of {count:,} terms")
    axes = (
        (word, origin, stride, *Divisor.of(weight), *Divisor.of(extent))
        for origin, stride, extent, word, weight in zip(*box, *box.digits(), strict=True)
    )
    coords = backend.empty((ndim, count), np.int64)
    backend.launch(spec.coordinates.unpack_coordinates, coords, keys, _upload_table(backend, axes, 7))
    return coords


def inside(backend: Backend, coords: Array, ranges: Sequence[tuple[int, int]]) -> Array:
    """Return a byte for each point: 1 if it lies in each axis's range [low, high). Launches `mark_inside`."""
    keep = backend.empty(coords.shape[1], np.uint8)
    backend.launch(spec.coordinates.mark_inside, keep, coords, backend.upload(np.array(ranges, np.int64)))
    return keep


def _run_starts(backend: Backend, keys: Array) -> Array:
    """Return a byte for each key: 1 if it is the first, or differs from the one before it."""
    is_new = backend.empty(len(keys), np.uint8)
    backend.launch(spec.coordinates.mark_new_keys, is_new, keys)
    return is_new


def key_order(backend: Backend, keys: Array) -> Array:
    """Return the stable permutation that sorts keys of one or more words lexicographically."""
    words = keys.shape[1]
    order = backend.argsort(keys[:, 0].copy())
    # Among scattered points the first word alone tells all apart.
    if words == 1 or backend.download(_run_starts(backend, gather(backend, keys, order, words=1)).all()):
        return order
    # A radix sort, from the least significant word up.
    for word in reversed(range(words)):
        order = gather(backend, order, backend.argsort(gather(backend, keys[:, word].copy(), order)))
    return order


def rank_keys(backend: Backend, keys: Array) -> tuple[Array, Array]:
    """Return each key's rank among the distinct keys, and the distinct keys in increasing order."""
    order = key_order(backend, keys)
    ordered = gather(backend, keys, order)
    is_new = _run_starts(backend, ordered)
    distinct = keep_flagged(backend, order, ordered.view(np.uint64), is_new).values.view(np.int64)
    is_new[:1] = 0  # so that ranks start at zero
    return gather(backend, backend.cumsum(is_new.astype(np.int64)), backend.argsort(order)), distinct
