"""The pairs of terms whose indices sum into a window."""

import numpy as np

from ..backends import Array, Backend
from .terms import Terms, ends


class Band:
    """For each index of `a`, the range of `b` that it pairs with to give a sum in [low, high)."""

    def __init__(self, backend: Backend, a: Terms, b: Terms, low: int, high: int) -> None:
        self.backend, self.a, self.b = backend, a, b
        self.firsts, self.counts = backend.empty(a.size, np.int64), backend.empty(a.size, np.int64)
        arguments = self.firsts, self.counts, a.indices, b.indices, b.size, low, high
        backend.launch("pair_ranges", a.size, *arguments, cost=20)
        self._totals = backend.cumsum(self.counts)
        self.pairs = ends(backend, self._totals)[1]

    def index_sums(self, step: int = 1) -> Array:
        """The index of every pair, or of a pseudo-random one in each `step` pairs."""
        sums = self.backend.empty(self.pairs // step, np.int64)
        arguments = sums, self.a.indices, self.b.indices, self.firsts, self._totals, self.a.size, step
        self.backend.launch("sum_pair_indices", len(sums), *arguments, cost=40)
        return sums

    def products(self, limbs: int) -> Terms:
        """Every pair as a term, with integers of `limbs` words, or floats if that is 0."""
        a, b, numbering = self.a, self.b, (self.firsts, self._totals, self.a.size)
        values = self.backend.empty((self.pairs, limbs or 1), a.values.dtype)
        if limbs:
            arguments = values, limbs, a.values, a.words, b.values, b.words, *numbering
            self.backend.launch("multiply_integer_pairs", self.pairs, *arguments, cost=20 + a.words * limbs)
        else:
            self.backend.launch("multiply_float_pairs", self.pairs, values, a.values, b.values, *numbering)
        return Terms(self.index_sums(), values)
