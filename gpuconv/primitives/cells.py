"""Tables of integers, laid out as kernels/tables.cuh describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from ..backends import Array, Backend
from ..backends.spec.arguments import Divisor, Tables
from .problem import Stack


@dataclass(frozen=True)
class Cells:
    backend: Backend
    primes: tuple[int, ...]
    cells: Array
    v_limbs: int
    stack: Stack

    @classmethod
    def empty(cls, backend: Backend, primes: Sequence[int], stack: Stack, v_limbs: int, w_limbs: int) -> Self:
        cells = backend.zeros((stack.rows * sum(primes), v_limbs + w_limbs), np.uint64)
        return cls(backend, tuple(primes), cells, v_limbs, stack)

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
