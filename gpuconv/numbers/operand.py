"""The one record of an operand, from where it is read to where it is multiplied."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..backends import Array
from ..ops.rows import Column, Rows, Table
from ..ops.terms import Terms
from .rationals import Fractions

INT64 = np.dtype(np.int64)


class Operand(NamedTuple):
    """A batch of vectors. A single vector is a batch of one, and serves every row of the other operand."""

    name: str
    rows: Rows
    dtype: np.dtype[np.generic]  # for promotion; int64 stands for Python ints too
    device: int | None
    length: Column | None = None  # -1 for a row that has none
    # By row, what rounding to float64 left of its integers among floats.
    remainders: Mapping[int, tuple[Terms, ...]] | None = None
    fractions: Fractions | None = None  # if given, the integers of the rows are places in it

    def pick(self, numbers: int | Table) -> "Operand":
        if self.rows.is_single:
            return self
        kept = self.remainders and {
            new: self.remainders[old]
            for new, old in enumerate(np.ravel(numbers).tolist())
            if old in self.remainders
        }
        return Operand(
            self.name, self.rows.pick(numbers), self.dtype, self.device, None, kept, self.fractions
        )

    # The rest is for a single vector.

    @property
    def values(self) -> Array:
        """Those of a dense vector may hold zeros."""
        return self.rows.alone().terms.values

    @property
    def indices(self) -> Array | None:
        """None for a dense vector, whose values are counted from its `origin`."""
        return None if self.rows.extents.is_dense else self.rows.alone().terms.indices

    @property
    def origin(self) -> int:
        return int(self.rows.extents.first) if self.rows.extents.is_dense else 0

    @property
    def layers(self) -> list[Terms]:
        """Its remainders, with indices that are counted from its `origin`."""
        remainders = self.remainders[0] if self.remainders else ()
        return [Terms(terms.indices - self.origin, terms.values) for terms in remainders]


def result_type(a: Operand, b: Operand) -> np.dtype[np.generic]:
    if a.dtype.kind in "biu" and b.dtype.kind in "biu":
        return INT64
    return a.dtype if a.dtype is b.dtype else np.result_type(a.dtype, b.dtype)
