"""The pairs of terms whose indices sum into a window."""

import numpy as np

from ..backends import Array, Backend, spec
from ..backends.spec.arguments import Partners, Range
from .terms import Terms

# A wider product is shared among the threads of a thread block.
_MOST_LIMBS_OF_A_THREAD = 4


class Band:
    """For each index of `a`, the range of `b` that it pairs with to give a sum in [low, high).

    Nothing is computed until it is needed. `is_whole` promises that the window holds every pair.
    """

    def __init__(
        self, backend: Backend, a: Terms, b: Terms, low: int, high: int, is_whole: bool = False
    ) -> None:
        self.backend, self.a, self.b, self.window = backend, a, b, Range(low, high)
        self._partners: Partners | None = None
        self._pairs = a.size * b.size if is_whole else None

    @property
    def partners(self) -> Partners:
        if self._partners is None:
            backend, a, b = self.backend, self.a, self.b
            firsts, counts = backend.empty(a.size, np.int64), backend.empty(a.size, np.int64)
            backend.launch(spec.pairs.pair_ranges, firsts, counts, a.indices, b.indices, self.window)
            self._partners = Partners(firsts, backend.cumsum(counts))
        return self._partners

    @property
    def pairs(self) -> int:
        if self._pairs is None:
            self._pairs = int(self.backend.download(self.partners.ends[-1:])[0])
        return self._pairs

    def index_sums(self, step: int) -> Array:
        """The index of a pseudo-random pair in each `step` pairs."""
        sums = self.backend.empty(self.pairs // step, np.int64)
        self.backend.launch(
            spec.pairs.sum_pair_indices, sums, self.a.indices, self.b.indices, self.partners, step
        )
        return sums

    def products(self, limbs: int) -> Terms:
        """Every pair as a term, with integers of `limbs` words, or floats if that is 0."""
        return multiply_pairs(self.backend, self.a, self.b, self.partners, self.pairs, limbs)


def multiply_pairs(backend: Backend, a: Terms, b: Terms, partners: Partners, count: int, limbs: int) -> Terms:
    kernel = spec.float_pairs.multiply_float_pairs
    if limbs:
        is_wide = limbs > _MOST_LIMBS_OF_A_THREAD
        kernel = spec.wide_pairs.multiply_wide_pairs if is_wide else spec.pairs.multiply_integer_pairs
    sums, values = backend.empty(count, np.int64), backend.empty((count, limbs or 1), a.values.dtype)
    backend.launch(kernel, sums, values, a, b, partners)
    return Terms(sums, values)
