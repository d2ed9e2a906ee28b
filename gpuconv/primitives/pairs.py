"""The pairs of terms whose indices sum into a window."""

import numpy as np

from ..backends import Array, Backend, spec
from ..backends.spec.arguments import Partners, Range
from .terms import Terms, ends


class Band:
    """For each index of `a`, the range of `b` that it pairs with to give a sum in [low, high)."""

    def __init__(self, backend: Backend, a: Terms, b: Terms, low: int, high: int) -> None:
        self.backend, self.a, self.b = backend, a, b
        firsts, counts = backend.empty(a.size, np.int64), backend.empty(a.size, np.int64)
        backend.launch(spec.pairs.pair_ranges, firsts, counts, a.indices, b.indices, Range(low, high))
        self.partners = Partners(firsts, backend.cumsum(counts))
        self.pairs = ends(backend, self.partners.ends)[1]

    def index_sums(self, step: int = 1) -> Array:
        """The index of every pair, or of a pseudo-random one in each `step` pairs."""
        sums = self.backend.empty(self.pairs // step, np.int64)
        self.backend.launch(
            spec.pairs.sum_pair_indices, sums, self.a.indices, self.b.indices, self.partners, step
        )
        return sums

    def products(self, limbs: int) -> Terms:
        """Every pair as a term, with integers of `limbs` words, or floats if that is 0."""
        values = self.backend.empty((self.pairs, limbs or 1), self.a.values.dtype)
        kernel = spec.pairs.multiply_integer_pairs if limbs else spec.pairs.multiply_float_pairs
        self.backend.launch(kernel, values, self.a.values, self.b.values, self.partners)
        return Terms(self.index_sums(), values)
