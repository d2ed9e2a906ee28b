"""Every form of many vectors, as an `Operand`."""

from collections.abc import Iterable, Mapping, Sequence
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
    listed,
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
from .pytorch import is_sparse_tensor, tensor_entries
from .sequences import is_dense_array, is_sequence


def is_one_vector(given: Any) -> bool:
    """A mapping, a SparseVector, an array that is not 2-D, or a list that begins with a number."""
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
    return (
        isinstance(entry, NativeTerms)
        or is_dense_array(entry)
        or (hasattr(entry, "__len__") and getattr(entry, "ndim", 1) > 0)
        or is_sparse(entry)
    )


def read_batch(name: str, given: Any) -> Operand:
    """Read many vectors, or one, which then serves every row."""
    if isinstance(given, NativeRows):
        return given._as_operand(name)
    return read_operand(name, given) if is_one_vector(given) else read_rows(name, given)


def read_rows(name: str, given: Any, first_row: int = 0) -> Operand:
    """Read a 2-D array, or any iterable of vectors. Errors count the latter's rows from `first_row`."""
    if entries := tensor_entries(name, given) if is_sparse_tensor(given) else sparse_entries(name, given):
        (rows, columns), values, (count, length) = entries
        return _from_entries(name, count, rows, columns, values)._replace(length=np.full(count, length))
    if is_array(given):
        array, device = read_array(name, given)
        with backend_at(device).session():
            return _from_dense(name, array.reshape(-1), np.full(len(array), array.shape[1]))
    vectors = as_list(name, given)
    with suppress(TypeError, ValueError):  # reading them one by one names the row
        if batch := _in_bulk(name, vectors):
            return batch
    return join_vectors(
        name, [read_operand(f"row {number} of {name}", x) for number, x in enumerate(vectors, first_row)]
    )


def _in_bulk(name: str, vectors: list[Any]) -> Operand | None:
    """Plain dicts, lists or arrays of one type, with no Python to speak of for each."""
    kinds = set(map(type, vectors))
    if not (kinds == {dict} or kinds <= {list, tuple} or kinds == {np.ndarray}):
        return None
    sizes = np.fromiter(map(len, vectors), np.int64, len(vectors))
    if kinds == {dict}:
        keys = read_indices(name, list(chain.from_iterable(vectors)), are_keys=True)[0]
        values = list(chain.from_iterable(map(dict.values, vectors)))
        return _from_entries(name, len(vectors), np.repeat(np.arange(len(vectors)), sizes), keys, values)
    if kinds != {np.ndarray}:
        return _from_dense(name, list(chain.from_iterable(vectors)), sizes)
    return _from_dense(name, np.concatenate(vectors), sizes) if len({x.dtype for x in vectors}) == 1 else None


def _by_row(layers: Iterable[Terms], rows_of: Any) -> dict[int, tuple[Terms, ...]]:
    """`rows_of` gives the row of each index of a layer, and the index within it."""
    remainders: dict[int, tuple[Terms, ...]] = {}
    for layer in layers:
        rows, indices = rows_of(layer.indices)
        for row in np.unique(rows).tolist():
            remainders[row] = (
                *remainders.get(row, ()),
                Terms(indices[rows == row], layer.values[rows == row]),
            )
    return remainders


def _from_dense(name: str, values: Any, sizes: Table) -> Operand:
    rows, dtype, device, layers, fractions = read_values(name, values)
    begins = np.cumsum(sizes) - sizes

    def rows_of(positions: Table) -> tuple[Table, Table]:
        numbers = np.searchsorted(begins + sizes, positions, side="right")
        return numbers, positions - begins[numbers]

    extents = Extents(begins, sizes, np.zeros_like(sizes), sizes - 1)
    return Operand(
        name,
        Rows(Terms(no_indices(device), rows), extents),
        dtype,
        device,
        sizes,
        _by_row(layers, rows_of),
        fractions,
    )


def _from_entries(name: str, count: int, rows: Array, columns: Array, values: Any) -> Operand:
    """Sorted and summed as one vector, in which the rows follow one another."""
    (rows, device), (columns, _) = read_indices(name, rows), read_indices(name, columns)
    backend = backend_at(device)
    with backend.session():
        low, high = (int(backend.download(x())) if len(columns) else 0 for x in (columns.min, columns.max))
        pitch, distinct = high - low + 1, None
        if count * pitch >= INDEX_LIMIT:
            if device is not None:
                raise RangeError(f"{name} has more than 2**62 entries. Pass its rows as a list")
            distinct, columns = np.unique(columns, return_inverse=True)
            low, pitch = 0, len(distinct)

        def rows_of(keys: Table) -> tuple[Table, Table]:
            numbers, places = np.divmod(keys, pitch)
            return numbers, places + low if distinct is None else distinct[places]

        try:
            vector = read_terms(
                name, rows * pitch + (columns - low), values, None, are_keys=isinstance(values, list)
            )
        except ValueError:
            _name_bad_value(name, backend, rows, columns if distinct is None else distinct[columns], values)
            raise
        keys, numbers = vector.rows.terms
        indices = change_pitch(backend, keys, pitch, 0, low) if distinct is None else rows_of(keys)[1]
        found = from_runs(
            backend, Terms(indices, numbers), count_below(backend, keys, np.arange(count + 1) * pitch)
        )
    return Operand(
        name,
        found,
        vector.dtype,
        device,
        np.full(count, -1),
        _by_row((vector.remainders or {}).get(0, ()), rows_of),
        vector.fractions,
    )


def _name_bad_value(name: str, backend: Backend, rows: Array, columns: Array, values: Any) -> None:
    """Raises the error of the first value that is not finite, as its own row would."""
    floats = backend.download(read_values(name, values).rows)
    for position in np.flatnonzero(~np.isfinite(floats).all(axis=1))[:1].tolist():
        row, index = (int(backend.download(x[position : position + 1])[0]) for x in (rows, columns))
        what = "NaN" if np.isnan(floats[position]).any() else "infinity"
        raise ValueError(
            f"row {row} of {name} has {what} at index {index}; only finite values can be convolved"
        ) from None


def _as_fractions(vector: Operand) -> dict[int, Any]:
    if not vector.rows.extents.size:
        return {}
    with (backend := backend_at(vector.device)).session():
        (terms,) = polynomials_of(backend, vector.rows, vector.fractions)
    return divided(terms, 1) if vector.fractions is None else terms


def join_vectors(name: str, vectors: Sequence[Operand]) -> Operand:
    """With one type of value. An empty vector has no say in that."""
    lengths = np.array([-1 if vector.length is None else vector.length for vector in vectors], np.int64)
    if any(vector.fractions is not None for vector in vectors):
        if not any(vector.dtype.kind in "fc" and vector.rows.extents.size for vector in vectors):
            return fraction_batch(name, list(map(_as_fractions, vectors)))._replace(length=lengths)
        vectors = list(map(with_floats, vectors))
    device = common_device(*((vector.name, vector.device) for vector in vectors))
    dtypes = {vector.dtype for vector in vectors if vector.rows.extents.size} or {vectors[0].dtype}
    dtype = reduce(np.promote_types, dtypes)
    dtype = INT64 if dtype.kind == "f" and all(x.kind in "biu" for x in dtypes) else dtype
    backend, parts, remainders = backend_at(device), [], dict[int, tuple[Terms, ...]]()
    with backend.session():
        nothing = no_terms(backend, 1 + (dtype.kind == "c"), dtype.kind in "fc")
        for number, vector in enumerate(vectors):
            rows = (
                vector.rows.alone()
                if vector.device == device
                else moved_rows(vector.rows.alone(), backend_at(None), backend)
            )
            values, layers = rows.terms.values, (vector.remainders or {}).get(0, ())
            if not len(values):
                values = nothing.values
            elif dtype.kind in "fc" and not rows.terms.is_float:
                if (bits := measure_integers(backend, values).peak) > 1023:
                    raise RangeError(
                        f"{vector.name} has an integer of {bits:.0f} bits, too large to mix with floats"
                    )
                if bits > 53:
                    layers = tuple(
                        moved(x, backend, backend_at(None))
                        for x in remainders_of(backend, listed(backend, rows))
                    )
                values = from_fixed_point(backend, values, 0)
            if dtype.kind == "c" and values.shape[1] == 1:
                values = as_complex(backend, values, 0)
            parts.append(Rows(Terms(rows.terms.indices, values), rows.extents))
            remainders |= {number: layers} if layers else {}
        return Operand(name, joined(backend, parts), dtype, device, lengths, remainders)
