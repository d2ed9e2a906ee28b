"""What is asked of a job, and its result. The call's options become its first `Request`."""

import math
from collections.abc import Callable, Generator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend
from ..errors import LimitError, in_bytes
from ..numbers.accuracy import DEFAULT_ACCURACY, Accuracy
from ..numbers.base import Piece
from ..ops.reals import UNIT
from ..ops.rows import Column, Rows, Table

DEFAULT_DELTA = 1e-9
# The columns of a table of tolerances and of one of errors, as kernels/row_validators.cuh describes them.
BOUND, RELATIVE, ABSOLUTE = range(3)
ERROR_COLUMNS = 5


class Request(NamedTuple):
    """What is asked of a job's result. A path that makes further jobs hands on a changed copy."""

    method: str = "auto"
    accuracy: Accuracy = DEFAULT_ACCURACY
    failure_bits: float = -math.log2(DEFAULT_DELTA)  # it may be wrong with probability 2^-failure_bits
    window: tuple[Column, Column] | None = None
    modulus: int | None = None
    hint: int | None = None  # at a row's number of terms
    weight: float = 1.0  # on the progress bar
    # A step of a chain leaves its products on the backend. If they are floats, it has `tolerances` for each
    # row in place of `accuracy`, and knows which rows can bear the error of a transform.
    is_step: bool = False
    tolerances: Table | None = None
    may_transform: Column = True
    in_pieces: bool = False  # the result need not fit in memory, and may come as `Result.rest`
    # Flags the indices that are wanted. Under a memory limit the others are dropped piece by piece.
    sieve: Callable[[Backend, Array], Array] | None = None
    room: float = math.inf  # bytes for a result that is not the caller's, and so counts against the limit

    def pick(self, numbers: int | Table, parts: int, share: float) -> "Request":
        """Return the request for the rows with these numbers, or for one row as a single vector.

        They have 1 / `parts` of the chance of error, and a `share` of the weight on the progress bar.
        """

        def picked(column: Column) -> Column:
            if not isinstance(column, np.ndarray):
                return column
            return column[numbers].item() if isinstance(numbers, int) else column[numbers]

        return self._replace(
            failure_bits=self.failure_bits + float(np.log2(parts)),
            window=self.window and (picked(self.window[0]), picked(self.window[1])),
            weight=self.weight * share,
            tolerances=None if self.tolerances is None else self.tolerances[np.ravel(numbers)],
            may_transform=picked(self.may_transform),
        )

    def require_room(self, size: float) -> None:
        """Raise `LimitError` if a result that has grown to so many bytes no longer fits in `room`."""
        if size > self.room:
            raise LimitError(f"memory_limit is too small for a partial product of over {in_bytes(size)}")


class Result(NamedTuple):
    """The product of two operands or of a chain, with a row for each of theirs."""

    rows: Rows
    errors: Table | None = None  # None for integers
    # Further pieces of a single product that was asked for in pieces. Each is computed on demand.
    rest: Generator[Piece, None, None] | None = None

    @property
    def error_bound(self) -> float:
        """The bound on the error of any entry of a single vector; zero for integers."""
        return 0.0 if self.errors is None else float(self.errors.item(BOUND))


def accuracy_of(request: Request) -> Accuracy:
    """Return one `Accuracy` that serves all rows of the request: for a step of a chain, its strictest
    row's.
    """
    if request.tolerances is None:
        return request.accuracy
    bound, relative, absolute = request.tolerances.min(axis=0)[[BOUND, RELATIVE, ABSOLUTE]].tolist()
    if relative < np.inf:
        return Accuracy(None, Fraction(bound), Fraction(relative), is_strict=False)
    return Accuracy(None, Fraction(min(bound, absolute)), None, is_strict=False)


def errors_of(bound: float, accuracy: Accuracy, count: int) -> Table:
    """Return the table of errors for `count` rows that were computed to this accuracy, within one common
    bound.

    The norms of their vectors of errors are not known, and are given as infinite.
    """
    relative, absolute = float(UNIT), float(min(accuracy.atol or bound, bound))
    if accuracy.rtol:
        relative, absolute = float(accuracy.rtol / 3 + 2 * UNIT), 0.0
    return np.array([[bound, relative, absolute, np.inf, np.inf]]).repeat(count, axis=0)
