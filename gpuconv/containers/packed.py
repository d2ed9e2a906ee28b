"""The terms of a tensor, packed as a vector whose indices stand for its points.

`lowering/tensors/` gives its products in this form, and a `SparseTensor` holds one.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..backends import Array, Backend, HostOptions, backend_at, under_host_options
from ..inputs.point_index import PointIndex
from ..ops.coordinates import key_order
from ..ops.terms import Terms, arange, gather, sort
from .vector import SparseVector, vector_from_stored


class Packed(NamedTuple):
    """A tensor's terms as a vector, and in `cells` the map from that vector's indices to points.

    A product may number its points in an order that is not lexicographic. Then the map does not yet hold
    for the indices, and `find_keys` returns each term's key in the map's box: its point, packed into words
    that sort lexicographically. `ordered` does that rest of the product's work when it is needed, under the
    `options` of the call, which by then has returned.
    """

    vector: SparseVector
    cells: PointIndex
    find_keys: Callable[[Backend], Array] | None = None
    options: HostOptions = HostOptions()

    def ordered(self) -> "Packed":
        """Return the same tensor with its terms in lexicographic order, which is itself if they are so."""
        if self.find_keys is None:
            return self
        stored = self.vector._stored()
        values = stored.terms.values
        with under_host_options(self.options), (backend := backend_at(stored.device)).session():
            keys = self.find_keys(backend)
            if keys.shape[1] == 1:  # a key of one word is itself the index
                terms = sort(backend, Terms(keys.reshape(-1), values))
                point_index = PointIndex(self.cells.box)
            else:  # the index is a position in the sorted keys
                order = key_order(backend, keys)
                terms = Terms(arange(backend, len(keys)), gather(backend, values, order))
                point_index = PointIndex(self.cells.box, gather(backend, keys, order))
        return Packed(vector_from_stored(stored._replace(terms=terms), None, self.vector.report), point_index)
