"""A batch of vectors in one array of values, and the operations that only move, crop or measure its rows.

Every operand and result is held as `Rows`: the terms on a backend, and on the host the `Extents` that say
where each row lies. A single vector is a batch of one. The kernels are in kernels/rows.cu.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..backends import Array, Backend, spec
from .limbs import keep_at_least, narrowed, resize
from .reals import apply_threshold, conjugate
from .terms import Terms, affine, arange, copy_into, gather, moved, room_for

# An int64 array on the host with an entry for each row, or an int that stands for all rows.
Column: TypeAlias = Any
Table: TypeAlias = NDArray[Any]  # on the host, with a row for each row

EVERYWHERE = (-(2**63) + 1, 2**63 - 1)  # a window that holds every index


def _choose(condition: bool, x: Any, y: Any) -> Any:
    """Return `x` if the condition holds and else `y`, as `np.where` does for arrays."""
    return x if condition else y


def min_max_where(column: Column) -> tuple[Callable[..., Column], ...]:
    """Return the functions (minimum, maximum, where) that suit this column.

    They are NumPy's for an array, and Python's for an int, on which NumPy would be slow.
    """
    return (min, max, _choose) if type(column) is int else (np.minimum, np.maximum, np.where)


def largest(column: Column) -> Column:
    """Return the greatest entry of a column, or the int itself that stands for all rows."""
    return column.max() if type(column) is np.ndarray else column


def side_by_side(*columns: Column) -> Table:
    """Return columns of equal length as a table. For short ones it is quicker than `np.stack`."""
    return np.array(columns).T.copy()


class Extents(NamedTuple):
    """Where each row's values lie, and bounds on its indices. A single vector has plain ints here.

    A row that has a value for every index from `first` to `last` is dense. It may hold zeros, and has no
    entries in the array of indices. An empty row is (0, 0, 0, -1).
    """

    begin: Column
    size: Column
    first: Column
    last: Column

    @property
    def is_dense(self) -> Column:
        """Return for each row whether it has a value at every index from its first to its last."""
        return self.last - self.first + 1 == self.size

    def table(self) -> Table:
        """Return a new host array with a row (begin, size, first, last) for each row, as kernels take it."""
        return side_by_side(*self) if isinstance(self.size, np.ndarray) else np.array([self], np.int64)


_SIZE_COLUMN = Extents._fields.index("size")  # in `Extents.table`


class Rows(NamedTuple):
    """A batch of vectors: the terms of all of them, and where each one's lie.

    It is never changed once handed on. `terms.indices` need only reach to the end of the last sparse row.
    """

    terms: Terms
    extents: Extents

    @property
    def is_single(self) -> bool:
        """Return whether this is a single vector, whose extents are plain ints and not arrays."""
        return type(self.extents.size) is int

    @property
    def number(self) -> int:
        """Return how many rows there are."""
        return 1 if self.is_single else len(self.extents.size)

    def pick(self, numbers: int | slice | NDArray[Any]) -> "Rows":
        """Return the rows that `numbers` selects, sharing the terms. An int gives a single vector.

        A single vector stands for every row, and so is returned as it is.
        """
        if self.is_single:
            return self
        columns = (column[numbers] for column in self.extents)
        return Rows(self.terms, Extents(*(map(int, columns) if isinstance(numbers, int) else columns)))

    def repeated(self, count: int) -> "Rows":
        """Return a single vector as a batch of `count` rows that share its terms, and a batch as it is."""
        if not self.is_single:
            return self
        return Rows(self.terms, Extents(*(np.full(count, x, np.int64) for x in self.extents)))

    def alone(self) -> "Rows":
        """Return this single vector with its arrays cut down, as views, to its own terms.

        A dense vector gets an empty array of indices.
        """
        begin, size, first, last = self.extents
        index_count = 0 if self.extents.is_dense else size
        indices = self.terms.indices[begin : begin + index_count]
        return Rows(Terms(indices, self.terms.values[begin : begin + size]), Extents(0, size, first, last))


def one_row(terms: Terms, first: int, last: int) -> Rows:
    """Return terms as a single vector. They are sorted within [first, last], or are its dense values.

    With no values, `first` and `last` are ignored, and the bounds are (0, -1).
    """
    size = len(terms.values)
    return Rows(terms, Extents(0, size, first, last) if size else Extents(0, 0, 0, -1))


def _copy_rows(backend: Backend, indices: Array, values: Array, rows: Rows, shifts: Column) -> None:
    """Launch `copy_rows` to list the rows' terms in `indices` and `values`, each row moved by its shift.

    If `indices` is empty, each value goes instead to the position in `values` that its moved index names.
    """
    extents = rows.extents.table()
    ends = np.cumsum(extents[:, _SIZE_COLUMN])
    shifts = np.zeros(len(extents), np.int64) + shifts
    words = Terms(rows.terms.indices, rows.terms.values.view(np.uint64))
    count = int(ends[-1]) if len(ends) else 0
    extents, ends, shifts = map(backend.upload, (extents, ends, shifts))
    backend.launch(spec.rows.copy_rows, indices, values.view(np.uint64), words, extents, ends, shifts, count)


def list_terms(backend: Backend, rows: Rows, shifts: Column = 0) -> Terms:
    """Return the rows' terms one after another, each with its index plus its row's shift.

    The zeros that dense rows hold are listed too. Launches `copy_rows`.
    """
    terms = room_for(backend, int(np.sum(rows.extents.size)), like=rows.terms.values)
    _copy_rows(backend, *terms, rows, shifts)
    return terms


def without_zeros(backend: Backend, terms: Terms) -> Terms:
    """Return the terms whose values, floats or integers, are not zero."""
    return apply_threshold(backend, terms) if terms.is_float else keep_at_least(backend, *terms)


def to_dense_rows(backend: Backend, rows: Rows, width: int) -> Array:
    """Return the rows as one dense array, in which row r has the `width` values from r * width on.

    All indices must lie in [0, width). Missing ones get zeros.
    """
    values = backend.zeros((rows.number * width, rows.terms.words), rows.terms.values.dtype)
    _copy_rows(backend, backend.empty(0, np.int64), values, rows, np.arange(rows.number) * width)
    return values


def _shifted_bounds(extents: Extents, shifts: Column) -> tuple[Column, Column]:
    """Return each row's first and last index plus its shift. An empty row keeps its bounds of (0, -1)."""
    shifts = shifts * (extents.size > 0)  # a mask that serves ints and arrays alike
    return extents.first + shifts, extents.last + shifts


def compacted(backend: Backend, rows: Rows, shifts: Column = 0) -> Rows:
    """Return a copy with no unused room between its rows, and each row's shift added to its indices."""
    size = rows.extents.size
    first, last = _shifted_bounds(rows.extents, shifts)
    begin = np.cumsum(size) - size if isinstance(size, np.ndarray) else 0
    return Rows(list_terms(backend, rows, shifts), Extents(begin, size, first, last))


def shifted(backend: Backend, rows: Rows, shifts: Column) -> Rows:
    """Return the rows with each one's shift added to its indices. If all are dense, no term is copied."""
    extents = rows.extents
    if not np.all(extents.is_dense):
        return compacted(backend, rows, shifts)
    return Rows(rows.terms, Extents(extents.begin, extents.size, *_shifted_bounds(extents, shifts)))


def to_csr(backend: Backend, rows: Rows) -> tuple[Terms, Table]:
    """Return the batch in CSR form: the non-zero terms of all rows in turn, and the edges between rows.

    Row r lies from edges[r] to edges[r + 1]. Integers come in as few limbs as hold them.
    """
    terms = list_terms(backend, rows)
    edges = np.cumsum(np.append(0, rows.extents.size))
    if terms.size and np.any(rows.extents.is_dense):  # only dense rows hold zeros
        positions, values = without_zeros(backend, Terms(arange(backend, terms.size), terms.values))
        if len(positions) < terms.size:
            terms = Terms(gather(backend, terms.indices, positions), values)
            edges = count_below(backend, positions, edges)
    if not terms.is_float:
        terms = Terms(terms.indices, narrowed(backend, terms.values))
    return terms, edges


def mirrored(backend: Backend, vector: Rows) -> Rows:
    """Return a single vector reversed about index 0 and conjugated, as a correlation needs it.

    Launches `reverse_rows`.
    """
    (indices, values), extents = vector.alone()
    backwards = backend.empty(values.shape, values.dtype)
    backend.launch(spec.rows.reverse_rows, backwards.view(np.uint64), values.view(np.uint64))
    if len(indices):  # a sparse vector's are reversed, and then negated
        size = extents.size
        indices = gather(backend, indices, affine(backend, arange(backend, size), -1, size - 1))
        indices = affine(backend, indices, -1, 0)
    if values.dtype.kind == "f":
        conjugate(backend, backwards)
    return one_row(Terms(indices, backwards), -extents.last, -extents.first)


def cropped(backend: Backend, rows: Rows, window: tuple[Column, Column] = EVERYWHERE) -> Rows:
    """Return the rows narrowed to the window [low, high), each with its true first and last index.

    Each row may have its own window. The terms are shared, and the extents are arrays even for a single
    vector. Launches `crop_rows`, and waits. By default the window holds every index, and only the bounds are
    tightened.
    """
    extents = backend.upload(rows.extents.table())
    windows = np.empty((len(extents), 2), np.int64)
    windows[:, 0], windows[:, 1] = window
    backend.launch(spec.rows.crop_rows, extents, rows.terms.indices, backend.upload(windows))
    return Rows(rows.terms, Extents(*backend.download(extents).T))


def from_runs(
    backend: Backend, terms: Terms, edges: Table, window: tuple[Column, Column] = EVERYWHERE
) -> Rows:
    """Return terms as a batch whose row r lies from edges[r] to edges[r + 1], cropped to the window.

    The terms of each row must be sorted.
    """
    # Bounds of (0, -2) make no row dense, so `cropped` reads the true ones from the indices.
    zeros = np.zeros(len(edges) - 1, np.int64)
    extents = Extents(begin=edges[:-1], size=np.diff(edges), first=zeros, last=zeros - 2)
    return cropped(backend, Rows(terms, extents), window)


def moved_rows(rows: Rows, source: Backend, target: Backend) -> Rows:
    """Return the rows with their terms on the target's device, copied there if they are on another."""
    return Rows(moved(rows.terms, source, target), rows.extents)


def count_below(backend: Backend, ordered: Array, keys: Table) -> Table:
    """Return for each key how many of the `ordered` numbers are below it, by `search_indices`.

    The keys and the counts are on the host, and the numbers on the backend.
    """
    counts = backend.empty(len(keys), np.int64)
    backend.launch(spec.indices.search_indices, counts, backend.upload(keys), ordered)
    return backend.download(counts)


class RowNorms(NamedTuple):
    """The norms and extremes of each row's floats, among which a complex number counts as two.

    `l1` and `l2` are upper bounds on the 1-norm and the 2-norm, or NaN for a row with a value that is not
    finite. `peak` is the greatest magnitude.
    """

    l1: Table
    l2: Table
    peak: Table
    least: Table  # among non-zero magnitudes
    depth: Table  # the greatest of 0 and -x


def survey_rows(backend: Backend, rows: Rows) -> RowNorms:
    """Return bounds on the 1-norm and 2-norm of each row of floats, and its extremes, as host arrays.

    A row with a NaN or an infinity gets NaN for its norms, and nothing is raised. Launches `survey_rows`, and
    waits.
    """
    extents = rows.extents.table()
    norms = backend.empty((len(extents), len(RowNorms._fields)), np.float64)
    # The host chooses its number of threads by this estimate of the time.
    nanoseconds = float(extents[:, _SIZE_COLUMN].sum() + 20 * len(extents))
    backend.launch(spec.rows.survey_rows, norms, rows.terms.values, backend.upload(extents), nanoseconds)
    return RowNorms(*backend.download(norms).T)


def joined(backend: Backend, parts: Sequence[Rows]) -> Rows:
    """Return one batch with the rows of all parts in turn. Integers are widened to the widest part's limbs.

    There must be at least one part, and all must hold the same kind of value. An array of values that several
    parts share is copied once, and a lone part is not copied.
    """
    if len(parts) == 1:
        return parts[0].repeated(1)
    distinct = list({id(part.terms.values): part.terms for part in parts}.values())
    words = max(terms.words for terms in distinct)
    total = sum(len(terms.values) for terms in distinct)
    has_indices = any(terms.size for terms in distinct)
    whole = Terms(
        backend.empty(total if has_indices else 0, np.int64),
        backend.empty((total, words), distinct[0].values.dtype),
    )
    offsets = {}  # what each array's rows add to their extents, by the id of its values
    done = 0
    for indices, values in distinct:
        copy_into(whole.indices[done:], indices)
        copy_into(whole.values[done:], resize(backend, values, words))
        offsets[id(values)] = (done, 0, 0, 0)  # only `begin` moves
        done += len(values)
    tables = [part.extents.table() + np.array(offsets[id(part.terms.values)]) for part in parts]
    return Rows(whole, Extents(*np.concatenate(tables).T))
