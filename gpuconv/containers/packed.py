"""The terms of a tensor, as a vector whose indices name its points."""

from collections.abc import Callable
from typing import NamedTuple

from ..backends import Array, Backend, HostOptions, backend_at, under_host_options
from ..inputs.point_index import PointIndex
from ..ops.coordinates import key_order
from ..ops.terms import Terms, counting, gather, sort
from .vector import SparseVector, from_stored


class Packed(NamedTuple):
    """A product may leave its terms in another order. Then `find_keys` gives their keys in the box.

    That is the rest of the product's work, and keeps its `options` though the call has returned.
    """

    vector: SparseVector
    cells: PointIndex
    find_keys: Callable[[Backend], Array] | None = None
    options: HostOptions = HostOptions()

    def ordered(self) -> "Packed":
        if self.find_keys is None:
            return self
        stored, box = self.vector._stored(), self.cells.box
        with under_host_options(self.options), (backend := backend_at(stored.device)).session():
            keys, values = self.find_keys(backend), stored.terms.values
            if keys.shape[1] == 1:
                terms, cells = sort(backend, Terms(keys.reshape(-1), values)), PointIndex(box)
            else:
                order = key_order(backend, keys)
                terms = Terms(counting(backend, len(keys)), gather(backend, values, order))
                cells = PointIndex(box, gather(backend, keys, order))
        return Packed(from_stored(stored._replace(terms=terms), None, self.vector.report), cells)
