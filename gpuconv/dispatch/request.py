"""The operands of a product, what is asked of it, and its result."""

from collections.abc import Generator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..numbers.accuracy import Accuracy
from ..numbers.base import Piece
from ..numbers.rationals import Fractions
from ..ops.reals import UNIT
from ..ops.rows import Column, Rows, Table
from ..ops.terms import Terms

INT64 = np.dtype(np.int64)
# The columns of a table of tolerances and of one of errors, as kernels/row_judges.cuh describes them.
BOUND, RELATIVE, ABSOLUTE = range(3)


class Batch(NamedTuple):
    """An operand. A single vector is a batch of one, and serves every row of the other operand."""

    name: str
    rows: Rows
    dtype: np.dtype[np.generic]  # for promotion; int64 stands for Python ints too
    device: int | None
    length: Column | None = None  # -1 for a row that has none
    # By row, what rounding to float64 left of its integers among floats.
    remainders: Mapping[int, tuple[Terms, ...]] | None = None
    fractions: Fractions | None = None  # if given, the integers of the rows are places in it

    def pick(self, numbers: int | Table) -> "Batch":
        if self.rows.is_single:
            return self
        kept = self.remainders and {
            new: self.remainders[old]
            for new, old in enumerate(np.ravel(numbers).tolist())
            if old in self.remainders
        }
        return Batch(self.name, self.rows.pick(numbers), self.dtype, self.device, None, kept, self.fractions)


def result_type(a: Batch, b: Batch) -> np.dtype[np.generic]:
    if a.dtype.kind in "biu" and b.dtype.kind in "biu":
        return INT64
    return a.dtype if a.dtype is b.dtype else np.result_type(a.dtype, b.dtype)


class Request(NamedTuple):
    """What is asked of the products of one batch."""

    accuracy: Accuracy
    security: float  # they may be wrong with probability 2^-security
    window: tuple[Column, Column] | None = None
    hint: int | None = None  # at a row's number of terms
    weight: float = 1.0  # on the progress bar
    # A step of a chain leaves its products on the backend. If they are floats, it has `tolerances` for each
    # row in place of `accuracy`, and knows which rows can bear the error of a transform.
    is_step: bool = False
    tolerances: Table | None = None
    may_transform: Column = True
    in_pieces: bool = False  # the result need not fit in memory, and may come as `Products.rest`

    def pick(self, numbers: int | Table, parts: int, share: float) -> "Request":
        """For some rows, which are one of so many `parts` and a `share` of the work."""

        def of(column: Column) -> Column:
            if not isinstance(column, np.ndarray):
                return column
            return column[numbers].item() if isinstance(numbers, int) else column[numbers]

        return self._replace(
            security=self.security + float(np.log2(parts)),
            window=self.window and (of(self.window[0]), of(self.window[1])),
            weight=self.weight * share,
            tolerances=None if self.tolerances is None else self.tolerances[np.ravel(numbers)],
            may_transform=of(self.may_transform),
        )


class Products(NamedTuple):
    rows: Rows
    errors: Table | None  # None for integers
    # Further pieces of a single product that was asked for in pieces. Each is computed on demand.
    rest: Generator[Piece, None, None] | None = None


def accuracy_of(request: Request) -> Accuracy:
    """Return the accuracy that serves all rows of the request."""
    if request.tolerances is None:
        return request.accuracy
    bound, relative, absolute = request.tolerances.min(axis=0)[[BOUND, RELATIVE, ABSOLUTE]].tolist()
    if relative < np.inf:
        return Accuracy(None, Fraction(bound), Fraction(relative), is_strict=False)
    return Accuracy(None, Fraction(min(bound, absolute)), None, is_strict=False)


def errors_of(bound: float, accuracy: Accuracy, count: int) -> Table:
    """Return the table of errors for rows of which only a common bound is known."""
    relative, absolute = float(UNIT), float(min(accuracy.atol or bound, bound))
    if accuracy.rtol:
        relative, absolute = float(accuracy.rtol / 3 + 2 * UNIT), 0.0
    return np.tile([bound, relative, absolute, np.inf, np.inf], (count, 1))
