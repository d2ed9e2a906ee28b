"""A tensor as a vector whose indices name its points."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..backends import Array, Backend, HostOptions, backend_at, under_host_options
from ..ops.coordinates import Box, bounding_box, key_order, pack, rank_keys, unpack
from ..ops.terms import Terms, counting, gather, sort
from .vector import SparseVector, from_stored


class Cells(NamedTuple):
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


def cells_of(backend: Backend, coords: Array) -> tuple[Array, Cells]:
    """An index for each point, in the points' lexicographic order."""
    box = bounding_box(backend, coords)
    keys = pack(backend, coords, box)
    if keys.shape[1] == 1:
        return keys.reshape(-1), Cells(box)
    places, distinct = rank_keys(backend, keys)
    return places, Cells(box, distinct)


class Packed(NamedTuple):
    """A product may leave its terms in another order. Then `find_keys` gives their keys in the box.

    That is the rest of the product's work, and keeps its `options` though the call has returned.
    """

    vector: SparseVector
    cells: Cells
    find_keys: Callable[[Backend], Array] | None = None
    options: HostOptions = HostOptions()

    def ordered(self) -> "Packed":
        if self.find_keys is None:
            return self
        stored, box = self.vector._stored(), self.cells.box
        with under_host_options(self.options), (backend := backend_at(stored.device)).session():
            keys, values = self.find_keys(backend), stored.terms.values
            if keys.shape[1] == 1:
                terms, cells = sort(backend, Terms(keys.reshape(-1), values)), Cells(box)
            else:
                order = key_order(backend, keys)
                terms = Terms(counting(backend, len(keys)), gather(backend, values, order))
                cells = Cells(box, gather(backend, keys, order))
        return Packed(from_stored(stored._replace(terms=terms), None, self.vector.report), cells)
