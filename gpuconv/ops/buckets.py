"""Small integer bounds on magnitudes, and the pairs of terms whose indices sum into given hash buckets.

The heavy-entries path bounds a product bucket by bucket, and then multiplies only the pairs of the buckets
that may reach its threshold. The kernels are in kernels/buckets.cu.
"""

from fractions import Fraction

import numpy as np

from ..backends import Array, Backend, spec
from ..backends.spec.arguments import Partners
from .pairs import multiply_pairs
from .reals import floor_log2
from .terms import Terms, change_pitch, gather, take

_MEAN_BOUND = 128  # at most; so rounding up adds about 1%


def bounding_scale(l1: Fraction, count: int) -> Fraction:
    """Return the power of two that brings the mean magnitude of `count` floats of 1-norm `l1` into (64, 128].

    The floats must not all be zero, and their peak must be within about 2^±400. The result is the `scale` of
    `magnitude_bounds`.
    """
    return Fraction(2) ** floor_log2(_MEAN_BOUND * count / l1)


def magnitude_bounds(backend: Backend, values: Array, scale: Fraction) -> Array:
    """Return a one-word integer above |value| * `scale` for each real or complex value.

    Launches `bound_magnitudes`. Each scaled magnitude must be below 2^63.
    """
    bounds = backend.empty((len(values), 1), np.uint64)
    backend.launch(spec.buckets.bound_magnitudes, bounds, values, float(scale))
    return bounds


class Residues:
    """The indices of two operands modulo a prime, prepared for `BucketPairs`.

    `of_a` keeps the order of its terms. `of_b` is sorted, by the permutation `order`, so that each term of
    the first operand can find its partners by binary search.
    """

    def __init__(self, backend: Backend, a: Array, b: Array, prime: int) -> None:
        self.backend, self.prime = backend, prime
        self.of_a = change_pitch(backend, a, prime, new_pitch=0)
        of_b = change_pitch(backend, b, prime, new_pitch=0)
        self.order = backend.argsort(of_b, prime)
        self.of_b = gather(backend, of_b, self.order)

    def ordered(self, b: Terms) -> Terms:
        """Return the second operand's terms in the order of their residues, for `BucketPairs.products`."""
        return take(self.backend, b, self.order)


class BucketPairs:
    """The pairs of terms whose indices sum, modulo the prime, to one of the residues in `buckets`.

    Making one launches `bucket_ranges`, and waits for `count`, the number of those pairs. There must be at
    least one bucket.
    """

    def __init__(self, residues: Residues, buckets: Array) -> None:
        self.backend = backend = residues.backend
        of_a, of_b, prime = residues.of_a, residues.of_b, residues.prime
        # Each bucket and term of `a` has one run of partners in `b`. The run's owner is that term.
        runs = len(buckets) * len(of_a)
        self._owners, firsts, counts = (backend.empty(runs, np.int64) for _ in range(3))
        backend.launch(spec.buckets.bucket_ranges, self._owners, firsts, counts, buckets, of_a, of_b, prime)
        self._partners = Partners(firsts, backend.cumsum(counts))
        self.count = int(backend.download(self._partners.ends[-1:])[0])

    def products(self, a: Terms, ordered_b: Terms, limbs: int) -> Terms:
        """Return a term for each pair: its index sum, and its product in `limbs` words, or as a float if 0.

        The operands may hold any values at the indices that the residues were taken of. `ordered_b` comes
        from `Residues.ordered`. Terms with equal indices are not summed.
        """
        a = take(self.backend, a, self._owners)
        return multiply_pairs(self.backend, a, ordered_b, self._partners, self.count, limbs)
