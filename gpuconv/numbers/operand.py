"""`Operand`, the one record of an input from where inputs/ reads it to where a path multiplies it."""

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

    name: str  # for error messages
    rows: Rows
    dtype: np.dtype[np.generic]  # for promotion; int64 stands for Python ints too
    device: int | None  # the GPU that holds the rows; None for the host
    length: Column | None = None  # -1 for a row that has none
    # For each row that mixes floats with integers beyond 2^53: vectors that add up to what rounding those
    # integers to float64 left out.
    remainders: Mapping[int, tuple[Terms, ...]] | None = None
    fractions: Fractions | None = None  # if given, the rows' values are positions in this table

    def pick(self, numbers: int | Table) -> "Operand":
        """Return the rows with these numbers, without their lengths. An int gives a single vector.

        A single vector stands for every row, and is returned as it is.
        """
        if self.rows.is_single:
            return self
        remainders = self.remainders
        if remainders:
            picked = enumerate(np.ravel(numbers).tolist())
            remainders = {new: remainders[old] for new, old in picked if old in remainders}
        return Operand(
            self.name, self.rows.pick(numbers), self.dtype, self.device, None, remainders, self.fractions
        )

    # The rest is for a single vector.

    @property
    def values(self) -> Array:
        """The values of a single vector, of shape (terms, words). A dense vector's may hold zeros."""
        return self.rows.alone().terms.values

    @property
    def indices(self) -> Array | None:
        """The indices of a single vector, or None if it is dense and its values start at `origin`."""
        return None if self.rows.extents.is_dense else self.rows.alone().terms.indices

    @property
    def origin(self) -> int:
        """The index of a dense vector's first value, or 0 for a sparse vector."""
        return int(self.rows.extents.first) if self.rows.extents.is_dense else 0

    @property
    def layers(self) -> list[Terms]:
        """What rounding a single vector's integers to float64 left out, as vectors that add up to it.

        Their indices are counted from `origin`. The list is empty if there are no `remainders`.
        """
        remainders = self.remainders[0] if self.remainders else ()
        return [Terms(terms.indices - self.origin, terms.values) for terms in remainders]


def result_type(a: Operand, b: Operand) -> np.dtype[np.generic]:
    """Return the dtype of a * b: int64 for integers and bools of any size, else NumPy's promoted type."""
    if a.dtype.kind in "biu" and b.dtype.kind in "biu":
        return INT64
    return a.dtype if a.dtype is b.dtype else np.result_type(a.dtype, b.dtype)
