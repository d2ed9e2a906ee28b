"""The type of many vectors at once."""

import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends import Array, UserArray, backend_at
from ..backends.float_environment import in_default_environment
from ..inputs.arrays import as_numbers
from ..inputs.batches import is_one_vector, read_batch
from ..inputs.native import NativeRows
from ..numbers.noise import survey_operand
from ..numbers.operand import INT64, Operand
from ..ops.limbs import narrowed, require_memory
from ..ops.rows import Rows, Table, compressed, from_runs, listed, spread, survey_rows
from ..ops.terms import Terms, moved
from ..report import Report
from .algebra import Stored
from .comparing import warn_of_comparison
from .pickles import from_state, state_of
from .vector import SparseVector, make_vector, scipy_values

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FORMAT = 1


class SparseBatch(NativeRows):
    """An immutable list of sparse vectors that share one type of value.

    Args:
        rows: a dense or sparse 2-D array, or any iterable of vectors. They may differ in size and be empty.

    The rows are copied. A batch made from arrays on a GPU stays there.
    """

    __module__ = "gpuconv"  # the name under which pickles find the class
    __slots__ = ("_batch", "_bounds", "_compressed", "_report", "_values")
    _batch: Operand  # as it was computed, with dense rows and gaps
    _bounds: Table | None  # on each row's error
    _compressed: tuple[Terms, Table] | None  # the non-zero terms and the rows' edges, once asked for
    _report: Report | None
    _values: Array | None

    @in_default_environment
    def __init__(self, rows: Any) -> None:
        if not isinstance(rows, SparseBatch) and is_one_vector(rows):
            raise TypeError("rows must be a 2-D array or an iterable of vectors. For one vector v pass [v]")
        read = read_batch("rows", rows)
        with (backend := backend_at(read.device)).session():
            if read.rows.terms.is_float:
                for row in np.flatnonzero(np.isnan(survey_rows(backend, read.rows).l1))[:1].tolist():
                    survey_operand(backend, f"row {row}", *listed(backend, read.rows.pick(row)))
            terms, edges = compressed(backend, read.rows)
            self._fill(read._replace(rows=from_runs(backend, terms, edges), remainders=None), None, None)
        self._compressed = terms, edges

    def _fill(self, batch: Operand, bounds: Table | None, report: Report | None) -> None:
        self._batch = batch if batch.dtype.kind in "fc" else batch._replace(dtype=INT64)
        self._bounds, self._report, self._compressed, self._values = bounds, report, None, None

    def _as_operand(self, name: str) -> Operand:
        return self._batch._replace(name=name)

    @in_default_environment
    def _csr(self) -> tuple[Terms, Table]:
        if self._compressed is None:
            with (backend := backend_at(self._batch.device)).session():
                self._compressed = compressed(backend, self._batch.rows)
        return self._compressed

    def _shown(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):
            array.setflags(write=False)
        return array

    @property
    def indptr(self) -> UserArray:
        """Row i has the terms from `indptr[i]` up to `indptr[i + 1]`, as in CSR."""
        with (backend := backend_at(self._batch.device)).session():
            return self._shown(backend.upload(self._csr()[1]))

    @property
    def indices(self) -> UserArray:
        """The indices of all non-zero terms: int64, increasing within each row."""
        return self._shown(self._csr()[0].indices)

    @property
    @in_default_environment
    def values(self) -> UserArray:
        """The non-zero values. Integers are int64 if all fit, and else Python ints on the host."""
        if self._values is None:
            terms = self._csr()[0]
            with (backend := backend_at(self._batch.device)).session():
                rows = backend.download(terms.values) if self._is_wide else terms.values
                self._values = self._shown(as_numbers(rows, self._batch.dtype, self._batch.fractions))
        return self._values

    @property
    def report(self) -> Report | None:
        """What happened in the call that returned this batch, with the largest error bound of any row."""
        return self._report

    @property
    def _is_wide(self) -> bool:
        return self._batch.dtype is INT64 and self._batch.rows.terms.words > 1 and self._csr()[0].words > 1

    @property
    def _lengths(self) -> Table:
        return np.asarray(self._batch.length)

    def __len__(self) -> int:
        return self._batch.rows.number

    def __getitem__(self, number: int) -> SparseVector:
        """A row, with its own error bound."""
        try:
            number = range(len(self))[operator.index(number)]
        except IndexError:
            raise IndexError(f"row {number} is out of range for a batch of {len(self)} rows") from None
        batch, report, length = self._batch, self._report, int(self._lengths[number])
        if report and self._bounds is not None:
            report = replace(report, error_bound=float(self._bounds[number]))
        (indices, values), extents = batch.rows.pick(number).alone()
        if batch.dtype is INT64 and values.shape[1] > 1:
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
        return map(self.__getitem__, range(len(self)))

    def _width(self, what: str) -> int:
        """The greatest of the rows' lengths, and of one more than their last indices."""
        _, sizes, firsts, lasts = self._batch.rows.extents
        for row in np.flatnonzero((firsts < 0) & (sizes > 0))[:1]:
            raise ValueError(
                f"{what} cannot hold the negative index {firsts[row]} of row {row}. "
                "Use indptr, indices and values"
            )
        return int(np.maximum(self._lengths, lasts + 1).max(initial=0))

    @in_default_environment
    def to_dense(self) -> UserArray:
        """A new 2-D array, with the shorter rows padded by zeros on the right."""
        shape, rows = (len(self), self._width("a dense array")), self._batch.rows
        with (backend := backend_at(None if self._is_wide else self._batch.device)).session():
            size = 8 * shape[0] * shape[1] * (1 if self._is_wide else rows.terms.words)
            require_memory(backend, size, f"a dense array of {shape[0]:,} by {shape[1]:,} entries")
            if not self._is_wide:
                values = spread(backend, rows, shape[1])
                values = values if rows.terms.is_float else narrowed(backend, values)
                return as_numbers(values, self._batch.dtype, self._batch.fractions).reshape(shape)
        dense, host = np.zeros(shape, object), self.to_host()
        dense[np.repeat(np.arange(len(self)), np.diff(host.indptr)), host.indices] = self.values
        return dense

    @in_default_environment
    def to_scipy(self) -> "csr_array[Any, tuple[int, int]]":
        """A `scipy.sparse.csr_array` on the host. SciPy has no float16, which becomes float32."""
        from scipy.sparse import csr_array

        host = self.to_host()
        arrays = scipy_values(host.values), host.indices.copy(), host.indptr.copy()
        return csr_array(arrays, shape=(len(self), self._width("a SciPy array")))

    def to_host(self) -> "SparseBatch":
        """This batch in host memory; itself if it is there already."""
        if self._batch.device is None:
            return self
        (terms, edges), host = self._csr(), backend_at(None)
        with (backend := backend_at(self._batch.device)).session():
            rows = from_runs(host, moved(terms, backend, host), edges)
        return make_batch(self._batch._replace(rows=rows, device=None), self._bounds, self._report)

    @in_default_environment
    def __eq__(self, other: object) -> bool:
        """Whether there are as many rows, and each equals the other's as a vector does."""
        if not isinstance(other, SparseBatch):
            warn_of_comparison(self, other)
            return NotImplemented
        x, y = self.to_host(), other.to_host()
        if not (np.array_equal(x.indptr, y.indptr) and np.array_equal(x.indices, y.indices)):
            return False
        if ((x._lengths != y._lengths) & (np.minimum(x._lengths, y._lengths) >= 0)).any():
            return False
        if (x._batch.dtype is INT64) != (y._batch.dtype is INT64):  # NumPy would round the integers
            return bool(x.values.tolist() == y.values.tolist())
        return np.array_equal(x.values, y.values)

    def __repr__(self) -> str:
        fields = [
            f"rows={len(self)}",
            f"nnz={self._csr()[0].size}",
            f"dtype={'object' if self._is_wide or self._batch.fractions is not None else self._batch.dtype}",
        ]
        fields += [f"device={self._batch.device}"] * (self._batch.device is not None)
        return f"SparseBatch({', '.join(fields)})"

    def __getstate__(self) -> dict[str, Any]:
        """docs/api.md describes the format. A batch on a GPU comes back on the host."""
        terms, edges = self.to_host()._csr()
        state = state_of(Stored(terms, self._batch.dtype, None, self._batch.fractions), self._report)
        return {"format": _FORMAT, **state, "indptr": edges, "lengths": self._lengths, "bounds": self._bounds}

    def __setstate__(self, state: dict[str, Any]) -> None:
        (terms, dtype, _, fractions), report = from_state("SparseBatch", state, [_FORMAT])
        rows = from_runs(backend_at(None), terms, np.asarray(state["indptr"], np.int64))
        lengths = np.asarray(state["lengths"], np.int64)
        self._fill(Operand("rows", rows, dtype, None, lengths, None, fractions), state["bounds"], report)


def make_batch(batch: Operand, bounds: Table | None, report: Report | None) -> SparseBatch:
    """One that takes over the rows, whose extents hold their true first and last indices."""
    made = SparseBatch.__new__(SparseBatch)
    made._fill(batch, bounds, report)
    if (
        batch.device is not None
    ):  # now, so that all of the result is ready in the order of the caller's stream
        made._csr()
    return made
