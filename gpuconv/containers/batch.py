"""`SparseBatch`, the type of many vectors at once.

A result keeps its rows as the kernels left them, and puts them in CSR form only when that is asked for.
`convolve_batch` makes its result by `make_batch`, which copies nothing.
"""

import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..backends import Array, Backend, UserArray, backend_at
from ..backends.float_environment import in_default_environment
from ..inputs.arrays import as_numbers
from ..inputs.batches import is_one_vector, read_batch
from ..inputs.native import NativeRows
from ..numbers.noise import finite_norms
from ..numbers.operand import INT64, Operand
from ..ops.limbs import narrowed, require_memory
from ..ops.rows import Rows, Table, from_runs, list_terms, survey_rows, to_csr, to_dense_rows
from ..ops.terms import Terms, moved
from ..report import Report
from .algebra import Stored
from .comparing import warn_of_comparison
from .pickles import from_state, state_of
from .vector import SparseVector, make_vector, scipy_values

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FORMAT = 1  # of pickles


class _Csr(NamedTuple):
    """A batch in compressed sparse row form."""

    terms: Terms  # the non-zero terms of all rows in turn, on the batch's device
    indptr: Table  # on the host: where each row's terms begin, and where the last row's end


class SparseBatch(NativeRows):
    """An immutable list of sparse vectors that share one type of value.

    The constructor copies the rows. Every integer is stored as wide as the widest. A batch made from arrays
    on a GPU stays there. Unlike the rows of SciPy's `csr_array`, each has its own length, or none.

    | Expression | Result |
    | --- | --- |
    | `len(batch)` | The number of rows |
    | `batch[i]` | Row i, as a `SparseVector` with its own length and error bound. `batch[-1]` is the last |
    | `for row in batch` | Each row in turn |
    | `a == b` | Whether there are as many rows, and each equals the other's |

    Args:
        rows: A dense or sparse 2-D array, or any iterable of vectors. They may differ in size and be empty.

    Raises:
        TypeError: `rows` is a single vector, or has a type that is not read.
        ValueError: A row is bad, as when it holds a NaN or an infinity. The message names the row.

    Examples:
        >>> from gpuconv import SparseBatch
        >>> batch = SparseBatch([[1, 0, 2], {3: 5}, []])
        >>> len(batch), batch[1].to_dict()
        (3, {3: 5})
        >>> batch.indptr.tolist(), batch.indices.tolist(), batch.values.tolist()
        ([0, 2, 3, 3], [0, 2, 3], [1, 2, 5])
        >>> batch.to_dense().tolist()
        [[1, 0, 2, 0], [0, 0, 0, 5], [0, 0, 0, 0]]
    """

    __module__ = "gpuconv"  # the name under which pickles find the class
    __slots__ = ("_batch", "_bounds", "_compressed", "_report", "_values")
    _batch: Operand  # as it was computed: rows may be dense, and may have gaps between them
    _bounds: Table | None  # on each row's error
    _compressed: _Csr | None  # once someone has asked for it
    _report: Report | None
    _values: Array | None  # the property `values`, once someone has asked for it

    @in_default_environment
    def __init__(self, rows: Any) -> None:
        if not isinstance(rows, SparseBatch) and is_one_vector(rows):
            raise TypeError("rows must be a 2-D array or an iterable of vectors. For one vector v pass [v]")
        read = read_batch("rows", rows)
        with (backend := backend_at(read.device)).session():
            if read.rows.terms.is_float:
                _require_finite(backend, read.rows)
            terms, indptr = to_csr(backend, read.rows)
            batch = read._replace(rows=from_runs(backend, terms, indptr), remainders=None)
        self._set_fields(batch, bounds=None, report=None)
        self._compressed = _Csr(terms, indptr)

    def _set_fields(self, batch: Operand, bounds: Table | None, report: Report | None) -> None:
        """Initialise every slot from these rows, which are neither checked nor copied."""
        self._batch = batch if batch.dtype.kind in "fc" else batch._replace(dtype=INT64)
        self._bounds = bounds
        self._report = report
        self._compressed = self._values = None

    def _as_operand(self, name: str) -> Operand:
        """Return the rows as they were computed, with their type, device and lengths. Nothing is copied."""
        return self._batch._replace(name=name)

    @in_default_environment
    def _csr(self) -> _Csr:
        """Return the batch in CSR form, which is computed on first use."""
        if self._compressed is None:
            with (backend := backend_at(self._batch.device)).session():
                self._compressed = _Csr(*to_csr(backend, self._batch.rows))
        return self._compressed

    @property
    def indptr(self) -> UserArray:
        """Where the rows begin, as in CSR: row i has the terms from `indptr[i]` up to `indptr[i + 1]`."""
        with (backend := backend_at(self._batch.device)).session():
            return _made_read_only(backend.upload(self._csr().indptr))

    @property
    def indices(self) -> UserArray:
        """The indices of all non-zero terms, as in CSR: int64, and increasing within each row."""
        return _made_read_only(self._csr().terms.indices)

    @property
    @in_default_environment
    def values(self) -> UserArray:
        """The non-zero values, in the order of `indices`, and of the types that a `SparseVector` has."""
        if self._values is None:
            terms = self._csr().terms
            with (backend := backend_at(self._batch.device)).session():
                rows = backend.download(terms.values) if self._has_wide_integers else terms.values
                self._values = _made_read_only(as_numbers(rows, self._batch.dtype, self._batch.fractions))
        return self._values

    @property
    def report(self) -> Report | None:
        """The report of the call that returned this batch, or None if no call did.

        Its error bound is the largest of any row.
        """
        return self._report

    @property
    def _has_wide_integers(self) -> bool:
        """Whether some value is an integer beyond int64. The rows as computed may be wider than they need."""
        return self._batch.dtype is INT64 and self._batch.rows.terms.words > 1 and self._csr().terms.words > 1

    @property
    def _lengths(self) -> Table:
        """Each row's length, or -1 for a row that has none."""
        return np.asarray(self._batch.length)

    def __len__(self) -> int:
        return self._batch.rows.number

    def __getitem__(self, number: int) -> SparseVector:
        """Return a row as a vector with its own length and error bound. Negative numbers count backwards."""
        try:
            number = range(len(self))[operator.index(number)]
        except IndexError:
            raise IndexError(f"row {number} is out of range for a batch of {len(self)} rows") from None
        batch = self._batch
        length = int(self._lengths[number])
        report = self._report
        if report and self._bounds is not None:
            report = replace(report, error_bound=float(self._bounds[number]))
        (indices, values), extents = batch.rows.pick(number).alone()
        if batch.dtype is INT64 and values.shape[1] > 1:  # this row may need fewer words than the widest
            with (backend := backend_at(batch.device)).session():
                values = narrowed(backend, values)
        return make_vector(
            Rows(Terms(indices, values), extents),
            batch.dtype,
            None if length < 0 else length,
            batch.device,
            report,
            batch.fractions,
        )

    def __iter__(self) -> Iterator[SparseVector]:
        """Yield each row in turn as a `SparseVector`, with its own length and error bound."""
        return map(self.__getitem__, range(len(self)))

    def _array_width(self, what: str) -> int:
        """Return the number of columns of an array that holds every row's length and last index.

        Raise `ValueError` for a negative index. `what` names the array in the message.
        """
        extents = self._batch.rows.extents
        negative_rows = np.flatnonzero((extents.first < 0) & (extents.size > 0))
        if len(negative_rows):
            row = negative_rows[0]
            raise ValueError(
                f"{what} cannot hold the negative index {extents.first[row]} of row {row}. "
                "Use indptr, indices and values"
            )
        return int(np.maximum(self._lengths, extents.last + 1).max(initial=0))

    @in_default_environment
    def to_dense(self) -> UserArray:
        """Return the rows as a new 2-D array, with the shorter ones padded by zeros on the right.

        Returns:
            An array of the type of `values`. It is on the batch's GPU, unless it holds Python objects.

        Raises:
            ValueError: An index is negative.
            MemoryError: The array cannot fit.
        """
        rows = self._batch.rows
        height, width = len(self), self._array_width("a dense array")
        is_wide = self._has_wide_integers
        with (backend := backend_at(None if is_wide else self._batch.device)).session():
            words = 1 if is_wide else rows.terms.words
            require_memory(
                backend, 8 * height * width * words, f"a dense array of {height:,} by {width:,} entries"
            )
            if not is_wide:
                values = to_dense_rows(backend, rows, width)
                values = values if rows.terms.is_float else narrowed(backend, values)
                return as_numbers(values, self._batch.dtype, self._batch.fractions).reshape(height, width)
        dense = np.zeros((height, width), object)
        host = self.to_host()
        row_of_each_term = np.repeat(np.arange(height), np.diff(host.indptr))
        dense[row_of_each_term, host.indices] = self.values
        return dense

    @in_default_environment
    def to_scipy(self) -> "csr_array[Any, tuple[int, int]]":
        """Return a copy as a `scipy.sparse.csr_array` on the host.

        Returns:
            An array with the shape of `to_dense()`. float16, which SciPy lacks, becomes float32.

        Raises:
            ValueError: An index is negative, or the values are Fractions or integers beyond int64.
        """
        from scipy.sparse import csr_array

        host = self.to_host()
        arrays = scipy_values(host.values), host.indices.copy(), host.indptr.copy()
        return csr_array(arrays, shape=(len(self), self._array_width("a SciPy array")))

    def to_host(self) -> "SparseBatch":
        """Return this batch in host memory.

        Returns:
            A copy with the same lengths and report, or the batch itself if it is on the host already.
        """
        if self._batch.device is None:
            return self
        terms, indptr = self._csr()
        host = backend_at(None)
        with (backend := backend_at(self._batch.device)).session():
            rows = from_runs(host, moved(terms, backend, host), indptr)
        return make_batch(self._batch._replace(rows=rows, device=None), self._bounds, self._report)

    @in_default_environment
    def __eq__(self, other: object) -> bool:
        """Return whether there are as many rows, and each equals the other's as a vector does."""
        if not isinstance(other, SparseBatch):
            warn_of_comparison(self, other)
            return NotImplemented
        x, y = self.to_host(), other.to_host()
        if not (np.array_equal(x.indptr, y.indptr) and np.array_equal(x.indices, y.indices)):
            return False
        both_have_length = np.minimum(x._lengths, y._lengths) >= 0
        if (both_have_length & (x._lengths != y._lengths)).any():
            return False
        if (x._batch.dtype is INT64) != (y._batch.dtype is INT64):  # NumPy would round the integers
            return bool(x.values.tolist() == y.values.tolist())
        return np.array_equal(x.values, y.values)

    def __repr__(self) -> str:
        """Show the numbers of rows and terms, the type of the values, and the GPU if there is one."""
        fields = [f"rows={len(self)}", f"nnz={self._csr().terms.size}"]
        holds_objects = self._has_wide_integers or self._batch.fractions is not None
        fields.append(f"dtype={'object' if holds_objects else self._batch.dtype}")
        if self._batch.device is not None:
            fields.append(f"device={self._batch.device}")
        return f"SparseBatch({', '.join(fields)})"

    def __getstate__(self) -> dict[str, Any]:
        """Return the pickle's state, which docs/api.md describes. A GPU's batch comes back on the host."""
        terms, indptr = self.to_host()._csr()
        state = state_of(Stored(terms, self._batch.dtype, None, self._batch.fractions), self._report)
        return {
            "format": _FORMAT,
            **state,
            "indptr": indptr,
            "lengths": self._lengths,
            "bounds": self._bounds,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the batch on the host from a pickle's state. An unknown format raises `ValueError`."""
        stored, report = from_state("SparseBatch", state, [_FORMAT])
        rows = from_runs(backend_at(None), stored.terms, np.asarray(state["indptr"], np.int64))
        lengths = np.asarray(state["lengths"], np.int64)
        batch = Operand("rows", rows, stored.dtype, device=None, length=lengths, fractions=stored.fractions)
        self._set_fields(batch, state["bounds"], report)


def make_batch(batch: Operand, bounds: Table | None, report: Report | None) -> SparseBatch:
    """Return a batch that takes over computed rows, without checking or copying them.

    Their extents must hold their true first and last indices. `bounds` has each row's error bound, or is
    None for exact values.
    """
    made = SparseBatch.__new__(SparseBatch)
    made._set_fields(batch, bounds, report)
    if batch.device is not None:
        # On a GPU the terms are listed at once, so that all the result is ready in the caller's stream order.
        made._csr()
    return made


def _require_finite(backend: Backend, rows: Rows) -> None:
    """Raise `ValueError` if rows of floats hold a NaN or an infinity, naming the first such row."""
    bad_rows = np.flatnonzero(np.isnan(survey_rows(backend, rows).l1))
    if len(bad_rows):
        row = int(bad_rows[0])
        finite_norms(backend, f"row {row}", *list_terms(backend, rows.pick(row)))  # raises with the index


def _made_read_only(array: Array) -> Array:
    """Return the array, marked read-only if it is NumPy's. CuPy's arrays have no such flag."""
    if isinstance(array, np.ndarray):
        array.setflags(write=False)
    return array
