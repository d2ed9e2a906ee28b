"""The points of a tensor that the indices of a vector stand for."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from ..backends import Array, Backend
from ..ops.coordinates import Box, bounding_box, pack, rank_keys, unpack
from ..ops.terms import gather


class PointIndex(NamedTuple):
    """An index is its point's key in the box if one word holds that, and else its place among `keys`."""

    box: Box
    keys: Array | None = None  # increasing

    def coords(self, backend: Backend, indices: Array) -> Array:
        keys = indices[:, None] if self.keys is None else gather(backend, self.keys, indices)
        return unpack(backend, keys, self.box)

    def index_of(self, backend: Backend, point: Sequence[int]) -> int:
        """-1 for a point that has none."""
        (words, weights), keys = self.box.digits(), self.keys
        key = [0] * (max(words, default=0) + 1)
        for x, origin, stride, extent, word, weight in zip(point, *self.box, words, weights, strict=True):
            step, rest = divmod(x - origin, stride)
            if rest or not 0 <= step < extent:
                return -1
            key[word] += step * weight
        if keys is None:
            return key[0]
        place = bisect_left(range(len(keys)), key, key=lambda row: backend.download(keys[row]).tolist())
        return place if backend.download(keys[place : place + 1]).tolist() == [key] else -1


def index_points(backend: Backend, coords: Array) -> tuple[Array, PointIndex]:
    """An index for each point, in the points' lexicographic order."""
    box = bounding_box(backend, coords)
    keys = pack(backend, coords, box)
    if keys.shape[1] == 1:
        return keys.reshape(-1), PointIndex(box)
    places, distinct = rank_keys(backend, keys)
    return places, PointIndex(box, distinct)
