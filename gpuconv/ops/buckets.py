"""Bounds on magnitudes as small integers, and the pairs of terms whose indices sum into given buckets."""

from fractions import Fraction

import numpy as np

from ..backends import Array, Backend, spec
from ..backends.spec.arguments import Partners
from .pairs import multiply_pairs
from .reals import floor_log2
from .terms import Terms, change_pitch, gather, take

_MEAN_BOUND = 128  # at most; so rounding up adds about 1%


def bounding_scale(l1: Fraction, count: int) -> Fraction:
    """The power of two that turns so many tame floats of this 1-norm into small integers."""
    return Fraction(2) ** floor_log2(_MEAN_BOUND * count / l1)


def magnitude_bounds(backend: Backend, values: Array, scale: Fraction) -> Array:
    """One-word integers above the magnitudes of real or complex floats times `scale`."""
    bounds = backend.empty((len(values), 1), np.uint64)
    backend.launch(spec.buckets.bound_magnitudes, bounds, values, float(scale))
    return bounds


class Residues:
    """The indices of two operands modulo a prime. Each term of the first looks up its partners."""

    def __init__(self, backend: Backend, a: Array, b: Array, prime: int) -> None:
        self.backend, self.prime = backend, prime
        self.of_a, of_b = (change_pitch(backend, indices, prime, 0) for indices in (a, b))
        self.order = backend.argsort(of_b, prime)
        self.of_b = gather(backend, of_b, self.order)

    def ordered(self, b: Terms) -> Terms:
        return take(self.backend, b, self.order)


class BucketPairs:
    """The pairs whose indices sum to one of some residues."""

    def __init__(self, residues: Residues, buckets: Array) -> None:
        self.backend = backend = residues.backend
        self._owners, firsts, counts = (
            backend.empty(len(buckets) * len(residues.of_a), np.int64) for _ in range(3)
        )
        backend.launch(
            spec.buckets.bucket_ranges, self._owners, firsts, counts, buckets, residues.of_a, residues.of_b,
            residues.prime,
        )  # fmt: skip
        self._partners = Partners(firsts, backend.cumsum(counts))
        self.count = int(backend.download(self._partners.ends[-1:])[0])

    def products(self, a: Terms, ordered_b: Terms, limbs: int) -> Terms:
        """Every pair as a term, for any values at the operands' indices."""
        a = take(self.backend, a, self._owners)
        return multiply_pairs(self.backend, a, ordered_b, self._partners, self.count, limbs)
