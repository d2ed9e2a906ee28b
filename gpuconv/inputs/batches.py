"""Reading many vectors, in any of their forms, into one `Operand` with a row for each.

The functions that take batches come here, mostly through row_source.py. Matrices and uniform lists are read
in bulk. Anything else is read vector by vector in operands.py, and then joined.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np

from ..backends import Array, Backend, backend_at
from ..errors import RangeError
from ..numbers.operand import INT64, Operand
from ..numbers.rationals import divided
from ..ops.limbs import measure_integers
from ..ops.reals import as_complex, from_fixed_point, remainders_of
from ..ops.rows import (
    Extents,
    Rows,
    Table,
    count_below,
    from_runs,
    joined,
    list_terms,
    moved_rows,
)
from ..ops.terms import INDEX_LIMIT, Terms, change_pitch, moved, no_terms
from .arrays import read_indices, read_values
from .canonical import common_device, read_terms
from .foreign import count_axes, is_array, read_array
from .iterables import as_list
from .meaning import advice_for
from .native import NativeRows, NativeTerms
from .operands import is_sparse, no_indices, read_operand, sparse_entries
from .polynomials import fraction_batch, polynomials_of, with_floats
from .pytorch import is_torch_sparse, torch_entries
from .sequences import is_dense_array, is_sequence


def is_one_vector(given: Any) -> bool:
    """Return whether an argument that may be a batch is to be read as a single vector.

    That is so for a mapping, a SparseVector, an array that is not 2-D, and a list that begins with a number.
    It is also so for what cannot be a batch at all, such as text, so that reading it raises the fitting
    error.
    """
    if isinstance(given, NativeTerms):
        return True
    if is_sparse(given) or is_array(given):
        return count_axes(given) != 2
    if not is_sequence(given):
        return (
            isinstance(given, Mapping | str | bytes)
            or not isinstance(given, Iterable)
            or hasattr(given, "itemsize")
            or bool(advice_for("", given))  # another library's polynomial, though it iterates
        )
    return len(given) > 0 and not _is_vector(given[0])


def _is_vector(entry: Any) -> bool:
    """Return whether an entry of a list is itself a vector or another collection, and not a single number."""
    return (
        isinstance(entry, NativeTerms)
        or is_dense_array(entry)
        or (hasattr(entry, "__len__") and getattr(entry, "ndim", 1) > 0)
        or is_sparse(entry)
    )


def read_batch(name: str, given: Any) -> Operand:
    """Read an argument that is either many vectors or a single one, which then serves every row."""
    if isinstance(given, NativeRows):
        return given._as_operand(name)
    return read_operand(name, given) if is_one_vector(given) else read_rows(name, given)


def read_rows(name: str, given: Any, first_row: int = 0) -> Operand:
    """Read a dense or sparse 2-D array, or any iterable of vectors, as a batch with one type of value.

    Dense rows keep their zeros, and are not yet checked for NaN and infinity. The result may share memory
    with the argument. Errors number the vectors of an iterable from `first_row`, as it may be a slice of the
    user's list.
    """
    entries = torch_entries(name, given) if is_torch_sparse(given) else sparse_entries(name, given)
    if entries:
        (rows, columns), values, (count, length) = entries
        return _from_entries(name, count, rows, columns, values)._replace(length=np.full(count, length))
    if is_array(given):
        array, device = read_array(name, given)
        with backend_at(device).session():
            return _from_dense(name, array.reshape(-1), np.full(len(array), array.shape[1]))
    vectors = as_list(name, given)
    with suppress(TypeError, ValueError):  # reading them one by one raises an error that names the row
        if batch := _read_in_bulk(name, vectors):
            return batch
    return join_vectors(
        name, [read_operand(f"row {number} of {name}", x) for number, x in enumerate(vectors, first_row)]
    )


def _read_in_bulk(name: str, vectors: list[Any]) -> Operand | None:
    """Read a list of vectors as one long vector, which avoids the Python cost of reading each.

    Return None unless all are plain dicts, all are lists or tuples, or all are NumPy arrays of one dtype.
    """
    kinds = set(map(type, vectors))
    if not (kinds == {dict} or kinds <= {list, tuple} or kinds == {np.ndarray}):
        return None
    sizes = np.fromiter(map(len, vectors), np.int64, len(vectors))
    if kinds == {dict}:
        keys, _ = read_indices(name, list(chain.from_iterable(vectors)), are_keys=True)
        values = list(chain.from_iterable(map(dict.values, vectors)))
        return _from_entries(name, len(vectors), np.repeat(np.arange(len(vectors)), sizes), keys, values)
    if kinds <= {list, tuple}:
        return _from_dense(name, list(chain.from_iterable(vectors)), sizes)
    if len({vector.dtype for vector in vectors}) == 1:
        return _from_dense(name, np.concatenate(vectors), sizes)
    return None


def _remainders_by_row(
    layers: Iterable[Terms], locate: Callable[[Table], tuple[Table, Table]]
) -> dict[int, tuple[Terms, ...]]:
    """Split the remainders of a batch that was read as one long vector into those of each row that has any.

    Remainders are what rounding to float64 lost of large integers. `locate` maps indices of the long vector
    to their rows and their indices within those rows.
    """
    remainders: dict[int, tuple[Terms, ...]] = {}
    for layer in layers:
        rows, indices = locate(layer.indices)
        for row in np.unique(rows).tolist():
            of_row = Terms(indices[rows == row], layer.values[rows == row])
            remainders[row] = (*remainders.get(row, ()), of_row)
    return remainders


def _from_dense(name: str, values: Any, sizes: Table) -> Operand:
    """Return the batch of dense rows of these sizes, whose `values` follow one another in one flat array."""
    rows, dtype, device, layers, fractions = read_values(name, values)
    begins = np.cumsum(sizes) - sizes

    def locate(positions: Table) -> tuple[Table, Table]:
        """Return the row of each position among the values, and its index within that row."""
        row_numbers = np.searchsorted(begins + sizes, positions, side="right")
        return row_numbers, positions - begins[row_numbers]

    extents = Extents(begin=begins, size=sizes, first=np.zeros_like(sizes), last=sizes - 1)
    return Operand(
        name,
        Rows(Terms(no_indices(device), rows), extents),
        dtype,
        device,
        length=sizes,
        remainders=_remainders_by_row(layers, locate),
        fractions=fractions,
    )


def _from_entries(name: str, count: int, rows: Array, columns: Array, values: Any) -> Operand:
    """Return the batch of `count` sparse rows that has these (row, column, value) entries, in any order.

    The entries are sorted and summed as one long vector, with the key row * pitch + column - least column. If
    such keys would not fit, columns on the host are replaced by their ranks; on a GPU it is a RangeError. The
    rows have no lengths. A NaN or an infinity raises a ValueError that names its row.
    """
    rows, device = read_indices(name, rows)
    columns, _ = read_indices(name, columns)
    backend = backend_at(device)
    with backend.session():
        low = high = 0
        if len(columns):
            low = int(backend.download(columns.min()))
            high = int(backend.download(columns.max()))
        pitch = high - low + 1
        column_of_rank = None
        if count * pitch >= INDEX_LIMIT:
            if device is not None:
                raise RangeError(f"{name} has more than 2**62 entries. Pass its rows as a list")
            column_of_rank, columns = np.unique(columns, return_inverse=True)
            low, pitch = 0, len(column_of_rank)

        def locate(keys: Table) -> tuple[Table, Table]:
            """Return the row and the column of each key of the long vector."""
            row_numbers, places = np.divmod(keys, pitch)
            return row_numbers, places + low if column_of_rank is None else column_of_rank[places]

        try:
            vector = read_terms(
                name, rows * pitch + (columns - low), values, None, are_keys=isinstance(values, list)
            )
        except ValueError:
            given_columns = columns if column_of_rank is None else column_of_rank[columns]
            _raise_if_not_finite(name, backend, rows, given_columns, values)
            raise
        keys, sums = vector.rows.terms
        if column_of_rank is None:
            indices = change_pitch(backend, keys, pitch, 0, low)
        else:
            indices = column_of_rank[keys % pitch]
        row_edges = count_below(backend, keys, np.arange(count + 1) * pitch)
        batch = from_runs(backend, Terms(indices, sums), row_edges)
    return Operand(
        name,
        batch,
        vector.dtype,
        device,
        length=np.full(count, -1),
        remainders=_remainders_by_row((vector.remainders or {}).get(0, ()), locate),
        fractions=vector.fractions,
    )


def _raise_if_not_finite(name: str, backend: Backend, rows: Array, columns: Array, values: Any) -> None:
    """Raise a ValueError that names the row and index of the first NaN or infinity, if there is one."""
    floats = backend.download(read_values(name, values).rows)
    bad_positions = np.flatnonzero(~np.isfinite(floats).all(axis=1))
    if not len(bad_positions):
        return
    position = int(bad_positions[0])
    row = backend.download(rows[position : position + 1]).item()
    index = backend.download(columns[position : position + 1]).item()
    what = "NaN" if np.isnan(floats[position]).any() else "infinity"
    raise ValueError(
        f"row {row} of {name} has {what} at index {index}; only finite values can be convolved"
    ) from None


def _as_fractions(vector: Operand) -> dict[int, Any]:
    """Return a single vector of integers or Fractions as a dict from index to non-zero Fraction."""
    if not vector.rows.extents.size:
        return {}
    backend = backend_at(vector.device)
    with backend.session():
        (terms,) = polynomials_of(backend, vector.rows, vector.fractions)
    return divided(terms, 1) if vector.fractions is None else terms


def join_vectors(name: str, vectors: Sequence[Operand]) -> Operand:
    """Join single vectors into one batch, with their values converted to a common type.

    Empty vectors have no say in that type. Fractions stay exact unless another vector holds floats. The batch
    is on the vectors' GPU if any has one, except that a batch of Fractions is on the host. Raise ValueError
    if they are on two GPUs, and RangeError for a number too large for the floats beside it.
    """
    lengths = np.array([-1 if vector.length is None else vector.length for vector in vectors], np.int64)
    if any(vector.fractions is not None for vector in vectors):
        has_floats = any(vector.dtype.kind in "fc" and vector.rows.extents.size for vector in vectors)
        if not has_floats:
            return fraction_batch(name, list(map(_as_fractions, vectors)))._replace(length=lengths)
        vectors = list(map(with_floats, vectors))
    device = common_device(*((vector.name, vector.device) for vector in vectors))
    dtype = _common_dtype(vectors)
    backend = backend_at(device)
    parts = []
    remainders: dict[int, tuple[Terms, ...]] = {}
    with backend.session():
        nothing = no_terms(backend, words=2 if dtype.kind == "c" else 1, is_float=dtype.kind in "fc")
        for number, vector in enumerate(vectors):
            rows, layers = _converted(backend, vector, dtype, nothing.values)
            parts.append(rows)
            if layers:
                remainders[number] = layers
        return Operand(name, joined(backend, parts), dtype, device, lengths, remainders)


def _common_dtype(vectors: Sequence[Operand]) -> np.dtype[np.generic]:
    """Return the promoted type of the vectors that are not empty. Integers alone never promote to floats.

    If all are empty, it is the type of the first.
    """
    dtypes = {vector.dtype for vector in vectors if vector.rows.extents.size} or {vectors[0].dtype}
    dtype = reduce(np.promote_types, dtypes)
    if dtype.kind == "f" and all(x.kind in "biu" for x in dtypes):  # as NumPy does for int64 and uint64
        return INT64
    return dtype


def _converted(
    backend: Backend, vector: Operand, dtype: np.dtype[np.generic], no_values: Array
) -> tuple[Rows, tuple[Terms, ...]]:
    """Return a single vector on the backend with its values in the layout of `dtype`, and its remainders.

    The remainders are what rounding to float64 has lost of its integers. An empty vector gets `no_values`,
    an empty array in that layout. Raise RangeError for an integer that must become a float and is too large.
    """
    host = backend_at(None)
    rows = vector.rows.alone()
    if vector.device != backend.device:
        rows = moved_rows(rows, host, backend)
    values = rows.terms.values
    layers = (vector.remainders or {}).get(0, ())
    if not len(values):
        values = no_values
    elif dtype.kind in "fc" and not rows.terms.is_float:
        bits = measure_integers(backend, values).peak
        if bits > 1023:
            raise RangeError(f"{vector.name} has an integer of {bits:.0f} bits, too large to mix with floats")
        if bits > 53:
            layers = tuple(moved(x, backend, host) for x in remainders_of(backend, list_terms(backend, rows)))
        values = from_fixed_point(backend, values, 0)
    if dtype.kind == "c" and values.shape[1] == 1:
        values = as_complex(backend, values, 0)
    return Rows(Terms(rows.terms.indices, values), rows.extents), layers
