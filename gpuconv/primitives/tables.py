"""Hash tables of V and W, laid out as kernels/tables.cuh describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..backends import TILE, Array, Backend, tiles_in
from .terms import WORD_MASK, Terms, counting, gather


def _layout(backend: Backend, primes: Sequence[int]) -> Array:
    firsts = accumulate(primes, initial=0)
    rows = [(prime, WORD_MASK // prime, first) for prime, first in zip(primes, firsts, strict=False)]
    return backend.upload(np.array(rows, np.uint64))


@dataclass(frozen=True)
class Tables:
    backend: Backend
    primes: tuple[int, ...]
    layout: Array
    cells: Array
    v_limbs: int

    @classmethod
    def of_cells(cls, backend: Backend, primes: Sequence[int], cells: Array, v_limbs: int) -> "Tables":
        return cls(backend, tuple(primes), _layout(backend, primes), cells, v_limbs)

    @classmethod
    def empty(cls, backend: Backend, primes: Sequence[int], v_limbs: int, w_limbs: int) -> "Tables":
        return cls.of_cells(
            backend, primes, backend.zeros((sum(primes), v_limbs + w_limbs), np.uint64), v_limbs
        )

    @property
    def words(self) -> int:
        return int(self.cells.shape[1])

    @property
    def w_limbs(self) -> int:
        return self.words - self.v_limbs

    def some(self, begin: int, end: int) -> "Tables":
        """A view of tables `begin` to `end`."""
        cells = self.cells[sum(self.primes[:begin]) : sum(self.primes[:end])]
        return Tables.of_cells(self.backend, self.primes[begin:end], cells, self.v_limbs)

    def joined(self, other: "Tables") -> "Tables":
        cells = self.backend.concatenate([self.cells, other.cells])
        return Tables.of_cells(self.backend, self.primes + other.primes, cells, self.v_limbs)

    def add(self, terms: Terms, centre: int) -> None:
        """Put the terms into every table, with their quotients counted from `centre`."""
        self._fold(terms, centre, False, None)

    def subtract(self, terms: Terms, changed: Array | None = None) -> None:
        """Take the terms out of every table, and flag the buckets that this changes."""
        self._fold(terms, 0, True, changed)

    def _fold(self, terms: Terms, centre: int, subtract: bool, changed: Array | None) -> None:
        flags = self.backend.empty(1, np.uint8) if changed is None else changed
        self.backend.launch(
            "fold", len(self.primes) * terms.size, self.cells, flags, *terms, terms.size, terms.words,
            self.layout, self.v_limbs, self.w_limbs, centre, int(subtract), int(changed is not None),
            cost=4 + self.words, grain=terms.size,
        )  # fmt: skip

    def recover(self, span: int, buckets: Array | None = None, once: bool = False) -> tuple[Terms, Array]:
        """The terms that seem to be alone in the given buckets, or in any, and the buckets they came from.

        With `once`, a term that is alone in several tables is listed once.
        """
        backend = self.backend
        if buckets is None:
            buckets = counting(backend, len(self.cells))
        indices, found = backend.empty(len(buckets), np.int64), backend.empty(len(buckets), np.uint8)
        backend.launch(
            "recover", len(buckets), indices, found, buckets, self.cells, self.layout, len(self.primes),
            self.v_limbs, self.w_limbs, span, int(once), cost=10 + 2 * self.words,
        )  # fmt: skip
        positions = backend.flatnonzero(found)
        sources = gather(backend, buckets, positions)
        return Terms(gather(backend, indices, positions), self.values_at(sources)), sources

    def values_at(self, buckets: Array) -> Array:
        return gather(self.backend, self.cells, buckets, self.v_limbs)

    def occupancy(self) -> list[int]:
        """How many buckets of each table are not zero."""
        counts, tiles = self.backend.zeros(len(self.primes), np.uint64), tiles_in(max(self.primes))
        arguments = counts, self.cells, self.layout, tiles, self.words
        self.backend.launch("count_occupied", len(self.primes) * tiles, *arguments, cost=TILE * self.words)
        return list(self.backend.download(counts).tolist())
