"""Smaller indices for a chain whose partial products would overflow, though its window is in range.

`product.place` moves such factors onto an `Axis` before they are multiplied, and the result is moved back.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...backends import Backend
from ...ops.problem import check_index
from ...ops.rows import Extents, Rows, Table, list_terms, one_row, without_zeros
from ...ops.terms import INDEX_LIMIT, Terms

_GAPS_TRIED = 12  # the widest gaps between indices suggest periods
_MOST_PERIODS_IN_A_GAP = 6


class Axis(NamedTuple):
    """A map to smaller indices that closes the gaps between clusters, and keeps both sums and order.

    The true index origin + q * period + r, for |r| <= reach, is held as q * (2 reach + 1) + r.
    """

    origin: int
    period: int
    reach: int

    def held(self, bound: int) -> int:
        """Return the least held index that stands for a true index of at least `bound`."""
        q, r = divmod(bound - self.origin + self.reach, self.period)
        return q * (2 * self.reach + 1) + min(r, 2 * self.reach + 1) - self.reach

    def restored(self, backend: Backend, rows: Rows) -> Rows:
        """Return a single vector with its held indices mapped back to true ones, and without zeros.

        Raise `ValueError` if a true index is out of range.
        """
        terms = list_terms(backend, rows)
        if terms.size:
            terms = without_zeros(backend, terms)  # which only a dense row may hold
        if not terms.size:
            return one_row(terms, 0, -1)
        pitch = 2 * self.reach + 1
        shifted = backend.download(terms.indices).astype(object) + self.reach
        indices = self.origin - self.reach + shifted // pitch * self.period + shifted % pitch
        for index in indices[[0, -1]]:
            check_index(index)
        terms = Terms(backend.upload(indices.astype(np.int64)), terms.values)
        return Rows(terms, Extents(0, terms.size, indices[0], indices[-1]))


def condensed(backend: Backend, leaves: Rows, powers: Table) -> tuple[Rows, Axis]:
    """Return the factors with smaller indices, and the map from their product's indices to the true ones.

    Each factor is centred on its middle, and the gaps between clusters that lie a common period apart are
    closed. If the new indices would be out of range, the factors keep theirs and the map is the identity.
    """
    terms = list_terms(backend, leaves)
    sizes = leaves.extents.size
    indices = backend.download(terms.indices)
    begins = np.cumsum(sizes) - sizes
    middles = np.array([_middle_index(row) for row in np.split(indices, begins[1:])])
    offsets = indices - np.repeat(middles, sizes)

    def split(period: int) -> tuple[Table, Table]:
        """Return q and r with offset = q * period + r for each term, where |r| is at most half the period."""
        q, r = np.divmod(offsets, period)
        rounds_up = r > period // 2
        return q + rounds_up, r - period * rounds_up

    def largest_sum(numbers: Table) -> int:
        """Given a number for each term, bound the magnitude of a sum of one from each copy of each factor."""
        return int((np.maximum.reduceat(abs(numbers), begins).astype(object) * powers).sum())

    def largest_held_index(period: int) -> float:
        """Bound the product's held indices under this period. Return infinity if its clusters overlap."""
        quotient, reach = map(largest_sum, split(period))
        return quotient * (2 * reach + 1) + reach if 2 * reach < period else math.inf

    period = min(_likely_periods(offsets), key=largest_held_index)
    q, r = split(period)
    reach = largest_sum(r)
    held = q * (2 * reach + 1) + r if period > 1 else offsets
    if abs(held).max() >= INDEX_LIMIT:
        return Rows(terms, leaves.extents._replace(begin=begins)), Axis(0, 1, 0)
    extents = Extents(begins, sizes, held[begins], held[begins + sizes - 1])
    origin = int((middles.astype(object) * powers).sum())
    return Rows(Terms(backend.upload(held), terms.values), extents), Axis(origin, period, reach)


def _middle_index(indices: Table) -> Any:
    """Return the first of a factor's sorted indices that reaches the middle of their range."""
    return indices[np.searchsorted(indices, (int(indices[0]) + int(indices[-1])) // 2)]


def _likely_periods(offsets: Table) -> list[int]:
    """Return the distances, sorted, at which clusters of these offsets may repeat.

    They are 1, the offsets' greatest common divisor, and small fractions of the widest gaps.
    """
    gaps = np.unique(np.diff(np.unique(offsets)))[-_GAPS_TRIED:].tolist()
    fractions = (gap // count or 1 for gap in gaps for count in range(1, _MOST_PERIODS_IN_A_GAP + 1))
    return sorted({1, int(np.gcd.reduce(offsets)) or 1, *fractions})
