"""The pairs of terms whose indices sum into a window: counting, sampling and multiplying them.

The `direct` method, the estimate of a product's size and the final check all work from a `Band`. The kernels
are in kernels/pairs.cu, float_pairs.cu and wide_pairs.cu.
"""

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
        """Return where each term of `a` has its first partner in `b`, and the running count of pairs.

        Launches `pair_ranges` on first use.
        """
        if self._partners is None:
            backend, a, b = self.backend, self.a, self.b
            firsts, counts = backend.empty(a.size, np.int64), backend.empty(a.size, np.int64)
            backend.launch(spec.pairs.pair_ranges, firsts, counts, a.indices, b.indices, self.window)
            self._partners = Partners(firsts, backend.cumsum(counts))
        return self._partners

    @property
    def pairs(self) -> int:
        """Return the number of pairs in the window. Unless it is whole, the first use waits for the count."""
        if self._pairs is None:
            self._pairs = int(self.backend.download(self.partners.ends[-1:])[0])
        return self._pairs

    def index_sums(self, step: int) -> Array:
        """Return a sample of the product's indices: that of one pseudo-random pair in each `step` pairs.

        It may hold repeats, and is empty if there are fewer pairs than `step`. Launches `sum_pair_indices`.
        """
        sums = self.backend.empty(self.pairs // step, np.int64)
        self.backend.launch(
            spec.pairs.sum_pair_indices, sums, self.a.indices, self.b.indices, self.partners, step
        )
        return sums

    def products(self, limbs: int) -> Terms:
        """Return a term for each pair: its index sum, and its product in `limbs` words, or as a float if 0.

        The terms are not sorted, and those with equal indices are not summed.
        """
        return multiply_pairs(self.backend, self.a, self.b, self.partners, self.pairs, limbs)


def multiply_pairs(backend: Backend, a: Terms, b: Terms, partners: Partners, count: int, limbs: int) -> Terms:
    """Return a term for each of the `count` pairs that `partners` lists: its index sum, and its product.

    `partners` gives each term of `a` a run of consecutive terms of `b`. The products are integers of `limbs`
    words, or real floats if that is 0. They are neither sorted nor summed.
    """
    if not limbs:
        kernel = spec.float_pairs.multiply_float_pairs
    elif limbs > _MOST_LIMBS_OF_A_THREAD:
        kernel = spec.wide_pairs.multiply_wide_pairs
    else:
        kernel = spec.pairs.multiply_integer_pairs
    sums = backend.empty(count, np.int64)
    values = backend.empty((count, limbs or 1), a.values.dtype)
    backend.launch(kernel, sums, values, a, b, partners)
    return Terms(sums, values)
