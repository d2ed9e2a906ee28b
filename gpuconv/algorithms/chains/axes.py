"""Smaller indices for a chain whose partial products would overflow theirs, though its window is in range."""

import math
from typing import NamedTuple

import numpy as np

from ...backends import Backend
from ...ops.problem import check_index
from ...ops.rows import Extents, Rows, Table, listed, one_row, without_zeros
from ...ops.terms import INDEX_LIMIT, Terms

_GAPS_TRIED = 12


class Axis(NamedTuple):
    """Index origin + q * period + r, for |r| <= reach, is held as q * (2 reach + 1) + r.

    That keeps both sums and order.
    """

    origin: int
    period: int
    reach: int

    def held(self, bound: int) -> int:
        """The least held index that stands for one of at least `bound`."""
        q, r = divmod(bound - self.origin + self.reach, self.period)
        return q * (2 * self.reach + 1) + min(r, 2 * self.reach + 1) - self.reach

    def restored(self, backend: Backend, rows: Rows) -> Rows:
        """Of a single vector."""
        terms = listed(backend, rows)
        if terms.size:
            terms = without_zeros(backend, terms)  # which only a dense row may hold
        if not terms.size:
            return one_row(terms, 0, -1)
        shifted, pitch = backend.download(terms.indices).astype(object) + self.reach, 2 * self.reach + 1
        indices = self.origin - self.reach + shifted // pitch * self.period + shifted % pitch
        for index in indices[[0, -1]]:
            check_index(index)
        terms = Terms(backend.upload(indices.astype(np.int64)), terms.values)
        return Rows(terms, Extents(0, terms.size, indices[0], indices[-1]))


def condensed(backend: Backend, leaves: Rows, powers: Table) -> tuple[Rows, Axis]:
    """The factors around their middles, without the gaps between clusters that lie a common period apart."""
    terms, sizes = listed(backend, leaves), leaves.extents.size
    indices, begins = backend.download(terms.indices), np.cumsum(sizes) - sizes
    middles = np.array(
        [
            row[np.searchsorted(row, (int(row[0]) + int(row[-1])) // 2)]
            for row in np.split(indices, begins[1:])
        ]
    )
    offsets = indices - np.repeat(middles, sizes)
    gaps = np.unique(np.diff(np.unique(offsets)))[-_GAPS_TRIED:].tolist()
    periods = {
        1,
        int(np.gcd.reduce(offsets)) or 1,
        *(gap // part or 1 for gap in gaps for part in range(1, 7)),
    }

    def split(period: int) -> tuple[Table, Table]:
        q, r = np.divmod(offsets, period)
        return q + (r > period // 2), r - period * (r > period // 2)

    def most(x: Table) -> int:
        """The greatest magnitude that a sum over all factors can have."""
        return int((np.maximum.reduceat(abs(x), begins).astype(object) * powers).sum())

    def extent(period: int) -> float:
        quotient, reach = map(most, split(period))
        return quotient * (2 * reach + 1) + reach if 2 * reach < period else math.inf

    period = min(sorted(periods), key=extent)
    q, r = split(period)
    held = q * (2 * most(r) + 1) + r if period > 1 else offsets
    if abs(held).max() >= INDEX_LIMIT:
        return Rows(terms, leaves.extents._replace(begin=begins)), Axis(0, 1, 0)
    extents = Extents(begins, sizes, held[begins], held[begins + sizes - 1])
    origin = int((middles.astype(object) * powers).sum())
    return Rows(Terms(backend.upload(held), terms.values), extents), Axis(origin, period, most(r))
