"""The map between a tensor's points and the indices of the vector that holds its values.

entries.py makes one when it reads a tensor, and lowering/tensors/ makes those of products.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from ..backends import Array, Backend
from ..ops.coordinates import Box, bounding_box, pack, rank_keys, unpack
from ..ops.terms import gather


class PointIndex(NamedTuple):
    """Says which point of a tensor each index of its vector stands for.

    A point's key is its coordinates within `box`, packed into words. If one word holds a key, that key is the
    index, and `keys` is None. Otherwise the index is the key's position in `keys`.
    """

    box: Box
    keys: Array | None = None  # a row of words for each point, in increasing order

    def coords(self, backend: Backend, indices: Array) -> Array:
        """Return the points that these indices stand for, as an array of shape (ndim, len(indices))."""
        keys = indices[:, None] if self.keys is None else gather(backend, self.keys, indices)
        return unpack(backend, keys, self.box)

    def index_of(self, backend: Backend, point: Sequence[int]) -> int:
        """Return the index that stands for a point, or -1 if the point is not in the box or among `keys`."""
        words, weights = self.box.digits()
        key = [0] * (max(words, default=0) + 1)
        for x, origin, stride, extent, word, weight in zip(point, *self.box, words, weights, strict=True):
            step, rest = divmod(x - origin, stride)
            if rest or not 0 <= step < extent:
                return -1
            key[word] += step * weight
        keys = self.keys
        if keys is None:
            return key[0]
        place = bisect_left(range(len(keys)), key, key=lambda row: backend.download(keys[row]).tolist())
        return place if backend.download(keys[place : place + 1]).tolist() == [key] else -1


def index_points(backend: Backend, coords: Array) -> tuple[Array, PointIndex]:
    """Return an index for each point of `coords`, of shape (ndim, terms), and the map back to the points.

    Equal points get equal indices, and the indices increase with the points' lexicographic order.
    """
    box = bounding_box(backend, coords)
    keys = pack(backend, coords, box)
    if keys.shape[1] == 1:
        return keys.reshape(-1), PointIndex(box)
    places, distinct = rank_keys(backend, keys)
    return places, PointIndex(box, distinct)
