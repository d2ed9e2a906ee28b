"""Reading a batch a slice of rows at a time, so that under a memory limit it is never converted whole.

api/batch.py and api/power.py wrap their batch arguments in a `RowSource`. It reads through batches.py.
"""

from functools import reduce
from typing import Any

import numpy as np

from ..numbers.operand import INT64, Operand
from .batches import is_one_vector, read_batch, read_rows
from .stretches import is_plain_array, stretch_length, stretches

_TYPES_OF_PYTHON_NUMBERS = frozenset(map(np.dtype, [bool, np.int64, np.uint64, float, complex]))
_BYTES_PER_LISTED_TERM = 96  # while Python's numbers are read, and sorted
_BYTES_PER_LISTED_ROW = 600  # a row that is read alone has arrays of its own


class RowSource:
    """A batch, or one vector that serves every row, from which slices of rows are read on demand.

    Under a memory limit, a NumPy matrix or a long list of plain vectors stays unread: `whole` is None, and
    `bytes_per_row` estimates the memory that reading a row takes. Anything else is read at once into `whole`,
    and `bytes_per_row` is 0. Either way, every slice has the value type of the whole batch.
    """

    def __init__(self, name: str, given: Any, limit: int | None) -> None:
        """Read the argument at once, unless the memory `limit`, in bytes, makes it worth deferring."""
        self._name = name
        self._given = given
        self._dtype: np.dtype[np.generic] | None = None  # the common type of the rows of an unread list
        self.whole: Operand | None = None
        self.bytes_per_row = 0.0
        if limit is not None and is_plain_array(given, 2, "biufc"):
            self.bytes_per_row = (given.itemsize + 16) * given.shape[1]
            return
        if limit is not None and _is_list_of_plain_rows(given):
            bytes_per_row = _BYTES_PER_LISTED_ROW + _BYTES_PER_LISTED_TERM * max(map(len, given))
            self._dtype = self._common_type(stretch_length(limit, bytes_per_row))
            if self._dtype is not None:
                self.bytes_per_row = bytes_per_row
                return
        self.whole = read_batch(name, given)

    @property
    def count(self) -> int | None:
        """The number of rows, or None for a single vector that serves every row."""
        if self.whole is None:
            return len(self._given)
        return None if self.whole.rows.is_single else self.whole.rows.number

    def _common_type(self, length: float) -> np.dtype[np.generic] | None:
        """Return the common value type of a list's rows, found by reading `length` of them at a time.

        Return None if the list is better read at once: if it is no longer than that, has Fractions or arrays
        on a GPU, has only empty rows, or mixes types whose promotion depends on the order.
        """
        if len(self._given) <= length:
            return None
        dtypes = set()
        for rows in stretches(len(self._given), length):
            batch = read_rows(self._name, self._given[rows], rows.start)
            if batch.fractions is not None or batch.device is not None:
                return None
            if any(map(len, self._given[rows])):
                dtypes.add(batch.dtype)
        if len(dtypes) == 1:
            return dtypes.pop()
        if not dtypes or not dtypes <= _TYPES_OF_PYTHON_NUMBERS:
            return None
        return INT64 if all(dtype.kind in "biu" for dtype in dtypes) else reduce(np.promote_types, dtypes)

    def read(self, rows: slice) -> Operand:
        """Return a slice of the rows, whose start and stop must be given. A single vector comes whole."""
        if self.whole is None:
            return self._read_anew(rows)
        if self.count is None or (rows.start, rows.stop) == (0, self.count):
            return self.whole
        batch = self.whole.pick(np.arange(rows.start, rows.stop))
        return batch._replace(length=None if self.whole.length is None else self.whole.length[rows])

    def _read_anew(self, rows: slice) -> Operand:
        """Read a slice of the rows from the user's unread argument, in the value type of the whole batch."""
        batch = read_rows(self._name, self._given[rows], rows.start)
        if self._dtype is None or batch.dtype == self._dtype:
            return batch
        # Reading them with one more row of the common type converts them to it. That row is then dropped.
        padded = read_rows(self._name, [*self._given[rows], np.ones(1, self._dtype)], rows.start)
        return padded.pick(np.arange(batch.rows.number))._replace(length=batch.length, dtype=self._dtype)


def _is_list_of_plain_rows(given: Any) -> bool:
    """Return whether this is a non-empty list of only dicts, only lists and tuples, or like NumPy vectors."""
    if type(given) is not list or not given or is_one_vector(given):
        return False
    kinds = set(map(type, given))
    if kinds == {np.ndarray}:
        return {(row.ndim, row.dtype) for row in given} == {(1, given[0].dtype)}
    return kinds == {dict} or kinds <= {list, tuple}
