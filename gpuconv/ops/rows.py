"""A batch of vectors in one array of values, and the operations that only move, crop or measure its rows."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..backends import Array, Backend, spec
from .limbs import at_least, narrowed, resize
from .reals import apply_threshold, conjugate
from .terms import Terms, affine, copy_into, counting, gather, moved

# An int64 array on the host with an entry for each row, or an int that stands for all rows.
Column: TypeAlias = Any
Table: TypeAlias = NDArray[Any]  # on the host, with a row for each row

EVERYWHERE = (-(2**63) + 1, 2**63 - 1)


def _choose(condition: bool, x: Any, y: Any) -> Any:
    return x if condition else y


def operations(column: Column) -> tuple[Callable[..., Column], ...]:
    """Minimum, maximum and `where`, for columns like this one. Ints are spared NumPy."""
    return (min, max, _choose) if type(column) is int else (np.minimum, np.maximum, np.where)


def largest(column: Column) -> Column:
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
        return self.last - self.first + 1 == self.size

    def table(self) -> Table:
        return side_by_side(*self) if isinstance(self.size, np.ndarray) else np.array([self], np.int64)


class Rows(NamedTuple):
    """Never changed once handed on. `terms.indices` need only reach to the end of the last sparse row."""

    terms: Terms
    extents: Extents

    @property
    def is_single(self) -> bool:
        return type(self.extents.size) is int

    @property
    def number(self) -> int:
        return 1 if self.is_single else len(self.extents.size)

    def pick(self, numbers: int | slice | NDArray[Any]) -> "Rows":
        """Some rows, or one as a single vector. A single vector stands for every row."""
        if self.is_single:
            return self
        columns = (column[numbers] for column in self.extents)
        return Rows(self.terms, Extents(*(map(int, columns) if isinstance(numbers, int) else columns)))

    def repeated(self, count: int) -> "Rows":
        """With arrays as its extents."""
        if not self.is_single:
            return self
        return Rows(self.terms, Extents(*(np.full(count, x, np.int64) for x in self.extents)))

    def alone(self) -> "Rows":
        """A single vector, as views of its own part of the arrays."""
        begin, size, first, last = self.extents
        indices = self.terms.indices[begin : begin + size * (not self.extents.is_dense)]
        return Rows(Terms(indices, self.terms.values[begin : begin + size]), Extents(0, size, first, last))


def one_row(terms: Terms, first: int, last: int) -> Rows:
    """Sorted terms with indices in [first, last], or dense values."""
    size = len(terms.values)
    return Rows(terms, Extents(0, size, first, last) if size else Extents(0, 0, 0, -1))


def _copy(backend: Backend, indices: Array, values: Array, rows: Rows, shifts: Column) -> None:
    extents = rows.extents.table()
    ends, shifts = np.cumsum(extents[:, 1]), np.zeros(len(extents), np.int64) + shifts
    words = Terms(rows.terms.indices, rows.terms.values.view(np.uint64))
    count, (extents, ends, shifts) = int(ends[-1:].sum()), map(backend.upload, (extents, ends, shifts))
    backend.launch(spec.rows.copy_rows, indices, values.view(np.uint64), words, extents, ends, shifts, count)


def listed(backend: Backend, rows: Rows, shifts: Column = 0) -> Terms:
    """The rows' terms one after another, zeros included, with each row's shift added to its indices."""
    count, values = int(np.sum(rows.extents.size)), rows.terms.values
    terms = Terms(backend.empty(count, np.int64), backend.empty((count, values.shape[1]), values.dtype))
    _copy(backend, *terms, rows, shifts)
    return terms


def without_zeros(backend: Backend, terms: Terms) -> Terms:
    return apply_threshold(backend, terms) if terms.is_float else at_least(backend, *terms)


def spread(backend: Backend, rows: Rows, width: int) -> Array:
    """The values of rows with indices in [0, width), with their zeros, one row after another."""
    values = backend.zeros((rows.number * width, rows.terms.words), rows.terms.values.dtype)
    _copy(backend, backend.empty(0, np.int64), values, rows, np.arange(rows.number) * width)
    return values


def compacted(backend: Backend, rows: Rows, shifts: Column = 0) -> Rows:
    """A copy with no gaps between its rows, each moved by its shift."""
    _, size, first, last = rows.extents
    moved = (first + shifts * (size > 0), last + shifts * (size > 0))
    begin = np.cumsum(size) - size if isinstance(size, np.ndarray) else 0
    return Rows(listed(backend, rows, shifts), Extents(begin, size, *moved))


def shifted(backend: Backend, rows: Rows, shifts: Column) -> Rows:
    """With each row's shift added to its indices."""
    begin, size, first, last = rows.extents
    if not np.all(rows.extents.is_dense):
        return compacted(backend, rows, shifts)
    return Rows(rows.terms, Extents(begin, size, first + shifts * (size > 0), last + shifts * (size > 0)))


def compressed(backend: Backend, rows: Rows) -> tuple[Terms, Table]:
    """The non-zero terms of all rows in turn, and where each row's begin and the last one's end."""
    terms, edges = listed(backend, rows), np.cumsum(np.append(0, rows.extents.size))
    if terms.size and np.any(rows.extents.is_dense):
        positions, values = without_zeros(backend, Terms(counting(backend, terms.size), terms.values))
        if len(positions) < terms.size:
            terms, edges = (
                Terms(gather(backend, terms.indices, positions), values),
                count_below(backend, positions, edges),
            )
    return terms if terms.is_float else Terms(terms.indices, narrowed(backend, terms.values)), edges


def mirrored(backend: Backend, vector: Rows) -> Rows:
    """A single vector, reversed about index 0 and conjugated."""
    (indices, values), (_, size, first, last) = vector.alone()
    backwards = backend.empty(values.shape, values.dtype)
    backend.launch(spec.rows.reverse_rows, backwards.view(np.uint64), values.view(np.uint64))
    if len(indices):
        indices = affine(
            backend, gather(backend, indices, affine(backend, counting(backend, size), -1, size - 1)), -1, 0
        )
    return one_row(
        Terms(indices, conjugate(backend, backwards) if values.dtype.kind == "f" else backwards),
        -last,
        -first,
    )


def cropped(backend: Backend, rows: Rows, window: tuple[Column, Column] = EVERYWHERE) -> Rows:
    """Views of the terms in each row's window, with the true first and last index of each."""
    extents = backend.upload(rows.extents.table())
    windows = np.empty((len(extents), 2), np.int64)
    windows[:, 0], windows[:, 1] = window
    backend.launch(spec.rows.crop_rows, extents, rows.terms.indices, backend.upload(windows))
    return Rows(rows.terms, Extents(*backend.download(extents).T))


def from_runs(
    backend: Backend, terms: Terms, edges: Table, window: tuple[Column, Column] = EVERYWHERE
) -> Rows:
    """Terms that are sorted between neighbouring edges, as rows."""
    unknown = np.zeros(len(edges) - 1, np.int64)  # bounds that make no row dense
    return cropped(backend, Rows(terms, Extents(edges[:-1], np.diff(edges), unknown, unknown - 2)), window)


def moved_rows(rows: Rows, source: Backend, target: Backend) -> Rows:
    return Rows(moved(rows.terms, source, target), rows.extents)


def count_below(backend: Backend, ordered: Array, keys: Table) -> Table:
    """For each key, how many of the ordered numbers are below it."""
    counts = backend.empty(len(keys), np.int64)
    backend.launch(spec.indices.search_indices, counts, backend.upload(keys), ordered)
    return backend.download(counts)


class RowNorms(NamedTuple):
    """Of each row's floats; a complex number counts as two. The norms are upper bounds, or NaN."""

    l1: Table
    l2: Table
    peak: Table
    least: Table  # among non-zero magnitudes
    depth: Table  # the greatest of 0 and -x


def survey_rows(backend: Backend, rows: Rows) -> RowNorms:
    extents = rows.extents.table()
    norms, nanoseconds = (
        backend.empty((len(extents), 5), np.float64),
        float(extents[:, 1].sum() + 20 * len(extents)),
    )
    backend.launch(spec.rows.survey_rows, norms, rows.terms.values, backend.upload(extents), nanoseconds)
    return RowNorms(*backend.download(norms).T)


def joined(backend: Backend, parts: Sequence[Rows]) -> Rows:
    """The rows of all parts in turn. Integers may differ in width."""
    if len(parts) == 1:
        return parts[0].repeated(1)
    arrays = list({id(part.terms.values): part.terms for part in parts}.values())
    words, total = max(terms.words for terms in arrays), sum(len(terms.values) for terms in arrays)
    has_indices = any(terms.size for terms in arrays)
    whole = Terms(
        backend.empty(total * has_indices, np.int64), backend.empty((total, words), arrays[0].values.dtype)
    )
    starts, done = {}, 0
    for indices, values in arrays:
        copy_into(whole.indices[done:], indices)
        copy_into(whole.values[done:], resize(backend, values, words))
        starts[id(values)], done = done, done + len(values)
    tables = [part.extents.table() + np.array([starts[id(part.terms.values)], 0, 0, 0]) for part in parts]
    return Rows(whole, Extents(*np.concatenate(tables).T))
