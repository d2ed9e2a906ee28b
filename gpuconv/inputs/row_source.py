"""Many vectors, which under a memory limit are read only as their rows are needed."""

from functools import reduce
from typing import Any

import numpy as np

from ..numbers.operand import INT64, Operand
from .batches import is_one_vector, read_batch, read_rows
from .stretches import is_plain_array, stretch_length, stretches

_BYTES_PER_LISTED_TERM = 96  # while Python's numbers are read, and sorted
_BYTES_PER_LISTED_ROW = 600  # a row that is read alone has arrays of its own


class RowSource:
    """A batch, or one vector that serves every row. Any slice of its rows has the type of the whole.

    A NumPy matrix, or a long list of plain vectors, stays unread. Anything else is read at once as `whole`.
    """

    def __init__(self, name: str, given: Any, limit: int | None) -> None:
        self._name, self._given = name, given
        self._dtype: np.dtype[np.generic] | None = None  # of a list
        self.whole: Operand | None = None
        self.bytes_per_row = 0.0  # that reading takes
        if is_deferred := limit is not None and is_plain_array(given, 2, "biufc"):
            self.bytes_per_row = (given.itemsize + 16) * given.shape[1]
        elif limit is not None and _is_list_of_plain_rows(given):
            self.bytes_per_row = _BYTES_PER_LISTED_ROW + _BYTES_PER_LISTED_TERM * max(map(len, given))
            self._dtype = self._common_type(stretch_length(limit, self.bytes_per_row))
            is_deferred = self._dtype is not None
        if not is_deferred:
            self.whole, self.bytes_per_row = read_batch(name, given), 0.0

    @property
    def count(self) -> int | None:
        """The number of rows; None for one vector."""
        if self.whole is None:
            return len(self._given)
        return None if self.whole.rows.is_single else self.whole.rows.number

    def _common_type(self, length: float) -> np.dtype[np.generic] | None:
        """Return the type of all rows of a list, or None if they are better read at once."""
        if len(self._given) <= length:
            return None
        dtypes = set()
        for rows in stretches(len(self._given), length):
            some = read_rows(self._name, self._given[rows], rows.start)
            if some.fractions is not None or some.device is not None:
                return None
            if some.rows.extents.size.any():
                dtypes.add(some.dtype)
        if all(dtype.kind in "biu" for dtype in dtypes):
            return INT64 if dtypes else None
        return reduce(np.promote_types, dtypes)

    def read(self, rows: slice) -> Operand:
        """Return the rows of a slice that has both its ends."""
        if self.whole is None:
            return self._read_anew(rows)
        if self.count is None or (rows.start, rows.stop) == (0, self.count):
            return self.whole
        some = self.whole.pick(np.arange(rows.start, rows.stop))
        return some._replace(length=None if self.whole.length is None else self.whole.length[rows])

    def _read_anew(self, rows: slice) -> Operand:
        some = read_rows(self._name, self._given[rows], rows.start)
        if self._dtype is None or some.dtype == self._dtype:
            return some
        # A further row of the common type converts the others.
        padded = read_rows(self._name, [*self._given[rows], np.ones(1, self._dtype)], rows.start)
        return padded.pick(np.arange(some.rows.number))._replace(length=some.length, dtype=self._dtype)


def _is_list_of_plain_rows(given: Any) -> bool:
    if type(given) is not list or not given or is_one_vector(given):
        return False
    kinds = set(map(type, given))
    return kinds <= {list, tuple, dict} or (kinds == {np.ndarray} and all(row.ndim == 1 for row in given))
