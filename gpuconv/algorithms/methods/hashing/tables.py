"""Hash tables of V and W."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....backends import Array, spec, tiles_in
from ....backends.spec.arguments import Divisor, Finds
from ....ops.integer_tables import MOST_COUNTED_TABLES, IntegerTables
from ....ops.terms import Terms, room_for


class Peeled(NamedTuple):
    """What some rounds of peeling found, round by round."""

    terms: Terms
    sources: Array  # the bucket that gave each term, if that was asked for
    rounds: list[tuple[int, int]]  # where each begins and ends


class HashTables(IntegerTables):
    def some(self, begin: int, end: int) -> "HashTables":
        """A view of tables `begin` to `end`."""
        cells = self.cells[sum(self.sizes[:begin]) : sum(self.sizes[:end])]
        return replace(self, primes=self.primes[begin:end], cells=cells)

    def joined(self, other: "HashTables") -> "HashTables":
        """With the other's counters, which must not have counted yet."""
        words = self.backend.concatenate([self.cells.reshape(-1), other.cells.reshape(-1), other.counters])
        cells, counters = words[: -len(other.counters)], words[-len(other.counters) :]
        cells = cells.reshape(-1, self.cells.shape[1])
        return replace(self, primes=self.primes + other.primes, cells=cells, counters=counters)

    def add(self, terms: Terms, centre: int) -> None:
        """Put the terms into every table, with their quotients counted from `centre`."""
        self._fold(terms, centre, subtract=False)

    def subtract(self, terms: Terms) -> None:
        self._fold(terms, 0, subtract=True)

    def _fold(self, terms: Terms, centre: int, subtract: bool) -> None:
        self.backend.launch(
            spec.fold.fold, self.argument, terms, Divisor.of(terms.size or 1), centre, subtract
        )

    def recover(self) -> Terms:
        """The terms that seem to be alone in a bucket."""
        finds = self._room_for_finds(1)
        self.backend.launch(
            spec.recover.recover, finds, 0, self.backend.empty(0, np.uint8), True, self.argument
        )
        return self._collect(finds, with_sources=False).terms

    def peel(self, rounds: int, changed: Array, is_first: bool, with_sources: bool) -> Peeled:
        """In each round, recover the terms that are alone in a bucket, and subtract them from every table.

        A round reads the buckets that the last one flagged in `changed`, and the very first reads all.
        """
        backend, finds = self.backend, self._room_for_finds(rounds)
        tiles = Divisor.of(tiles_in(len(self.cells)))
        for number in range(rounds):
            backend.launch(
                spec.recover.recover, finds, number, changed, is_first and not number, self.argument
            )
            backend.launch(spec.peel.subtract_finds, self.argument, changed, finds, number, tiles)
        return self._collect(finds, with_sources)

    def _room_for_finds(self, rounds: int) -> Finds:
        empty, count = self.backend.empty, len(self.cells)
        values, counters = empty((count, self.v_limbs), np.uint64), empty((rounds, tiles_in(count)), np.int64)
        return Finds(empty(count, np.int64), values, empty(count, np.int64), counters)

    def _collect(self, finds: Finds, with_sources: bool) -> Peeled:
        backend = self.backend
        totals = backend.cumsum(finds.counters.reshape(-1)).reshape(finds.counters.shape)
        ends = [0, *backend.download(totals[:, -1]).tolist()]
        terms, sources = (
            room_for(backend, ends[-1], finds.values),
            backend.empty(ends[-1] * with_sources, np.int64),
        )
        if terms.size:
            backend.launch(spec.recover.collect_finds, terms, sources, finds, totals)
        return Peeled(terms, sources, list(pairwise(ends)))

    def take_out(self, terms: Terms, sources: Array) -> None:
        """Give the terms the values of the buckets that they are alone in, and subtract them."""
        self.backend.launch(spec.moves.gather_rows, terms.values, self.cells, sources)
        self.subtract(terms)

    def occupancy(self) -> list[int]:
        """How many buckets of each table are not zero. HashTables are counted once, as their counters add up."""
        count, tiles = len(self.primes), Divisor.of(tiles_in(max(self.sizes)))
        assert count <= MOST_COUNTED_TABLES
        self.backend.launch(spec.occupancy.count_occupied, self.counters[1 : 1 + count], self.argument, tiles)
        return self.read_counters(count)
