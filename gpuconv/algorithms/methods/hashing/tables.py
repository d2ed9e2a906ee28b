"""Hash tables of V and W, and the kernels that fill them, recover terms from them and peel them.

trials.py makes the tables of a product, and the hashing methods read its terms out of them.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....backends import Array, spec, tiles_in
from ....backends.spec.arguments import Divisor, Finds
from ....ops.integer_tables import MOST_COUNTED_TABLES, IntegerTables
from ....ops.terms import Terms, room_for


class Peeled(NamedTuple):
    """The terms that some rounds of peeling found, in the order of the rounds."""

    terms: Terms
    sources: Array  # the bucket that gave each term; empty unless that was asked for
    rounds: list[tuple[int, int]]  # where each round's terms begin and end


class HashTables(IntegerTables):
    """One table for each prime, all in one array. Index q·p + r belongs in bucket r of the table of p.

    A bucket holds V, the sum of its values, and optionally W, the sum of each value times its quotient q.
    """

    def subset(self, begin: int, end: int) -> "HashTables":
        """Return a view of the tables numbered from `begin` up to `end`, which is left out."""
        cells = self.cells[sum(self.sizes[:begin]) : sum(self.sizes[:end])]
        return replace(self, primes=self.primes[begin:end], cells=cells)

    def joined(self, other: "HashTables") -> "HashTables":
        """Return a copy of these tables followed by the other's.

        It takes over the other's counters, so `other.occupancy` must not have been called.
        """
        words = self.backend.concatenate([self.cells.reshape(-1), other.cells.reshape(-1), other.counters])
        counter_words = len(other.counters)
        cells = words[:-counter_words].reshape(-1, self.cells.shape[1])
        counters = words[-counter_words:]
        return replace(self, primes=self.primes + other.primes, cells=cells, counters=counters)

    def add(self, terms: Terms, centre: int) -> None:
        """Add the terms to every table, with their quotients counted from `centre`."""
        self._fold(terms, centre, subtract=False)

    def subtract(self, terms: Terms) -> None:
        """Subtract the terms from every table, with their quotients counted from zero."""
        self._fold(terms, centre=0, subtract=True)

    def _fold(self, terms: Terms, centre: int, subtract: bool) -> None:
        """Add or subtract each term in its bucket of every table.

        V changes by the term's value, and W by the value times (quotient - centre).
        """
        term_count = Divisor.of(terms.size or 1)
        self.backend.launch(spec.fold.fold, self.argument, terms, term_count, centre, subtract)

    def recover(self) -> Terms:
        """Return a term for each bucket that seems to hold just one: its W / V is whole and in range.

        The terms are unsorted, several tables may give the same one, and a collision may give a spurious
        one. The tables do not change.
        """
        finds = self._room_for_finds(rounds=1)
        no_flags = self.backend.empty(0, np.uint8)
        round_number, reads_all = 0, True
        self.backend.launch(spec.recover.recover, finds, round_number, no_flags, reads_all, self.argument)
        return self._collect(finds, with_sources=False).terms

    def peel(self, rounds: int, changed: Array, is_first: bool, with_sources: bool) -> Peeled:
        """Run rounds that each recover the terms alone in a bucket and subtract them from every table.

        A round reads only the buckets that the last one flagged in `changed`; if `is_first`, the first round
        reads all. Return all that was found, and if `with_sources` the bucket that gave each term.
        """
        backend = self.backend
        finds = self._room_for_finds(rounds)
        tiles = Divisor.of(tiles_in(len(self.cells)))
        for number in range(rounds):
            reads_all = is_first and number == 0
            backend.launch(spec.recover.recover, finds, number, changed, reads_all, self.argument)
            backend.launch(spec.peel.subtract_finds, self.argument, changed, finds, number, tiles)
        return self._collect(finds, with_sources)

    def _room_for_finds(self, rounds: int) -> Finds:
        """Allocate the output of the `recover` kernel: a slot per bucket, and a count per round and tile."""
        backend, slots = self.backend, len(self.cells)
        values = backend.empty((slots, self.v_limbs), np.uint64)
        counters = backend.empty((rounds, tiles_in(slots)), np.int64)
        indices = backend.empty(slots, np.int64)
        sources = backend.empty(slots, np.int64)
        return Finds(indices, values, sources, counters)

    def _collect(self, finds: Finds, with_sources: bool) -> Peeled:
        """Pack the filled slots of `finds` into one list, round by round. This waits for their counts."""
        backend = self.backend
        running_totals = backend.cumsum(finds.counters.reshape(-1)).reshape(finds.counters.shape)
        round_edges = [0, *backend.download(running_totals[:, -1]).tolist()]
        count = round_edges[-1]
        terms = room_for(backend, count, finds.values)
        sources = backend.empty(count if with_sources else 0, np.int64)
        if terms.size:
            backend.launch(spec.recover.collect_finds, terms, sources, finds, running_totals)
        return Peeled(terms, sources, list(pairwise(round_edges)))

    def take_out(self, terms: Terms, sources: Array) -> None:
        """Fill in the terms' values from the buckets `sources`, and subtract the terms from every table.

        Each term must be alone in its source bucket.
        """
        self.backend.launch(spec.moves.gather_rows, terms.values, self.cells, sources)
        self.subtract(terms)

    def occupancy(self) -> list[int]:
        """Return the number of non-zero buckets in each table. Call it only once, as the counters add up.

        It waits for the device, and raises `AttemptFailed` if an FFT's rounding was in doubt.
        """
        table_count = len(self.primes)
        assert table_count <= MOST_COUNTED_TABLES
        tiles = Divisor.of(tiles_in(max(self.sizes)))
        counts = self.counters[1 : 1 + table_count]  # they follow the count of doubtful roundings
        self.backend.launch(spec.occupancy.count_occupied, counts, self.argument, tiles)
        return self.read_counters(table_count)
