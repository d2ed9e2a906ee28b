"""Hash tables of V and W."""

from dataclasses import replace

import numpy as np

from ...backends import Array, spec, tiles_in
from ...primitives.cells import Cells
from ...primitives.terms import Terms, counting, gather


class Tables(Cells):
    def some(self, begin: int, end: int) -> "Tables":
        """A view of tables `begin` to `end`."""
        cells = self.cells[sum(self.sizes[:begin]) : sum(self.sizes[:end])]
        return replace(self, primes=self.primes[begin:end], cells=cells)

    def joined(self, other: "Tables") -> "Tables":
        cells = self.backend.concatenate([self.cells, other.cells])
        return replace(self, primes=self.primes + other.primes, cells=cells)

    def add(self, terms: Terms, centre: int) -> None:
        """Put the terms into every table, with their quotients counted from `centre`."""
        self._fold(terms, centre, False, None)

    def subtract(self, terms: Terms, changed: Array | None = None) -> None:
        """Take the terms out of every table, and flag the buckets that this changes."""
        self._fold(terms, 0, True, changed)

    def _fold(self, terms: Terms, centre: int, subtract: bool, changed: Array | None) -> None:
        flags = self.backend.empty(0, np.uint8) if changed is None else changed
        self.backend.launch(spec.fold.fold, self.argument, flags, terms, centre, subtract)

    def recover(self, buckets: Array | None = None, once: bool = False) -> tuple[Terms, Array]:
        """The terms that seem to be alone in the given buckets, or in any, and the buckets they came from.

        With `once`, a term that is alone in several tables is listed once.
        """
        backend = self.backend
        if buckets is None:
            buckets = counting(backend, len(self.cells))
        indices, found = backend.empty(len(buckets), np.int64), backend.empty(len(buckets), np.uint8)
        backend.launch(spec.recover.recover, indices, found, buckets, self.argument, once)
        positions = backend.flatnonzero(found)
        sources = gather(backend, buckets, positions)
        return Terms(gather(backend, indices, positions), self.values_at(sources)), sources

    def values_at(self, buckets: Array) -> Array:
        return gather(self.backend, self.cells, buckets, self.v_limbs)

    def occupancy(self) -> list[int]:
        """How many buckets of each table are not zero."""
        counts = self.backend.zeros(len(self.primes), np.uint64)
        self.backend.launch(spec.recover.count_occupied, counts, self.argument, tiles_in(max(self.sizes)))
        return list(self.backend.download(counts).tolist())
