"""Hash tables of wide integers, laid out as kernels/tables.cuh describes.

The methods fold their operands into such tables, spectra.py convolves them, and the product's terms are read
from the result.
"""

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
    """One hash table for each of `primes`, all in the one array `cells`.

    A table has a bucket for each residue of its prime, in each row of the `stack`. A bucket's cell holds V,
    the sum of its terms' values, in `v_limbs` words. The rest, if any, is W: the same sum, weighted by the
    quotients of the indices. The `fft` method keeps a dense vector as one table, whose size need not be
    prime.
    """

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
        """Return a set of zeroed tables for each of `widths`, a pair of the limbs in V and in W.

        All the sets share one allocation, and one array of counters.
        """
        count = stack.rows * sum(primes)
        edges = list(accumulate((count * sum(limbs) for limbs in widths), initial=0))
        words = backend.zeros(edges[-1] + 1 + MOST_COUNTED_TABLES, np.uint64)
        counters = words[edges[-1] :]
        return [
            cls(backend, tuple(primes), words[begin:end].reshape(count, -1), v_limbs, stack, counters)
            for (v_limbs, _), (begin, end) in zip(widths, pairwise(edges), strict=True)
        ]

    def read_counters(self, tables: int = 0) -> list[int]:
        """Wait for the counters, and return the counts that kernels left for the first `tables` tables.

        Raises `AttemptFailed` if any cell was rounded from a value too far from an integer. By default only
        that is checked, and the list is empty. `tables` must not exceed `MOST_COUNTED_TABLES`.
        """
        doubts, *counts = self.backend.download(self.counters[: 1 + tables]).tolist()
        if doubts:
            raise AttemptFailed("the FFT's results were too far from integers to round")
        return list(counts)

    @property
    def sizes(self) -> list[int]:
        """Return the number of buckets in each table, over all rows of the stack."""
        return [self.stack.rows * prime for prime in self.primes]

    @property
    def w_limbs(self) -> int:
        """Return the number of words in a cell's W, which is 0 if the tables have none."""
        return int(self.cells.shape[1]) - self.v_limbs

    @cached_property
    def argument(self) -> Tables:
        """Return the tables as the struct that kernels take. Their layout is uploaded on first use."""
        firsts = accumulate(self.sizes, initial=0)
        rows = [(*Divisor.of(prime), first) for prime, first in zip(self.primes, firsts, strict=False)]
        layout = self.backend.upload(np.array(rows, np.uint64))
        return Tables(self.cells, layout, self.v_limbs, self.stack.rows, Divisor.of(self.stack.pitch))
