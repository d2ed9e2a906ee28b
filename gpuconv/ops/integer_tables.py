"""Tables of integers, laid out as kernels/tables.cuh describes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from ..backends import Array, Backend
from ..backends.spec.arguments import Divisor, Tables
from ..errors import AttemptFailed
from .problem import Stack

MOST_COUNTED_TABLES = 40


@dataclass(frozen=True)
class IntegerTables:
    backend: Backend
    primes: tuple[int, ...]
    cells: Array
    v_limbs: int
    stack: Stack
    # Words that start at zero: how many tiles were rounded from values far from any integer, then a count
    # for each table.
    counters: Array = field(default_factory=lambda: np.empty(0, np.uint64))

    @classmethod
    def empty(
        cls, backend: Backend, primes: Sequence[int], stack: Stack, *widths: tuple[int, int]
    ) -> list[Self]:
        """Tables for each pair of limbs in V and in W. They share one zeroed array, and its counters."""
        count = stack.rows * sum(primes)
        edges = list(accumulate((count * sum(limbs) for limbs in widths), initial=0))
        words = backend.zeros(edges[-1] + 1 + MOST_COUNTED_TABLES, np.uint64)
        return [
            cls(
                backend,
                tuple(primes),
                words[begin:end].reshape(count, -1),
                v_limbs,
                stack,
                words[edges[-1] :],
            )
            for (v_limbs, _), (begin, end) in zip(widths, pairwise(edges), strict=True)
        ]

    def read_counters(self, tables: int = 0) -> list[int]:
        """The counts of so many tables. Raises `AttemptFailed` if the cells were rounded with doubt."""
        doubts, *counts = self.backend.download(self.counters[: 1 + tables]).tolist()
        if doubts:
            raise AttemptFailed("the FFT's results were too far from integers to round")
        return list(counts)

    @property
    def sizes(self) -> list[int]:
        """The buckets of each table, in all rows."""
        return [self.stack.rows * prime for prime in self.primes]

    @property
    def w_limbs(self) -> int:
        return int(self.cells.shape[1]) - self.v_limbs

    @cached_property
    def argument(self) -> Tables:
        """As kernels take them."""
        firsts = accumulate(self.sizes, initial=0)
        rows = [(*Divisor.of(prime), first) for prime, first in zip(self.primes, firsts, strict=False)]
        layout = self.backend.upload(np.array(rows, np.uint64))
        return Tables(self.cells, layout, self.v_limbs, self.stack.rows, Divisor.of(self.stack.pitch))
