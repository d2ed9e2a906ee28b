"""Every form of an N-D input, as canonical terms and the cells that their indices name."""

from collections.abc import Mapping, Sequence
from itertools import chain
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, backend_at
from ..numbers.operand import Operand
from ..ops.coordinates import Box
from ..ops.terms import counting
from .arrays import read_indices, read_values
from .canonical import common_device, read_terms
from .foreign import is_array, read_array, without_labels
from .meaning import advice_for, refuse_masks
from .nested import flattened
from .operands import is_sparse, pairs_advice, sparse_entries
from .point_index import PointIndex, index_points
from .pytorch import is_sparse_tensor, tensor_entries
from .sequences import is_dense_array, is_sequence

Shape = tuple[int, ...]


class Entries(NamedTuple):
    vector: Operand  # may share memory with what was given
    cells: PointIndex  # in the same place
    shape: Shape | None


def has_tuple_keys(given: Any) -> bool:
    is_mapping = type(given) is dict or (isinstance(given, Mapping) and not is_sparse(given))
    return is_mapping and isinstance(next(iter(given), None), tuple)


def read_coords(name: str, given: Any, *partners: Any) -> tuple[Array, int | None]:
    """A new array of shape (ndim, terms), from one or from a sequence of rows; and the GPU that it is on.

    The rows may share their labels with one another, or with the `partners`.
    """
    if is_array(given):
        given, _ = read_array(name, given, *partners)
        if given.ndim != 2:
            raise ValueError(f"{name} must have the shape (ndim, nnz), not {given.shape}")
    elif not is_sequence(given):
        raise TypeError(f"{name} must be an array of shape (ndim, nnz), not {type(given).__name__}")
    rows = [given[axis] for axis in range(len(given))]
    if any(isinstance(row, Number) for row in rows):
        raise ValueError(f"{name} must have the shape (ndim, nnz), with a row for each axis")
    read = [
        read_indices(name, without_labels(name, row, *partners, *rows[:axis], *rows[axis + 1 :]))
        for axis, row in enumerate(rows)
    ]
    if len(sizes := {len(row) for row, _ in read}) > 1:
        raise ValueError(f"the rows of {name} differ in size: {min(sizes)} and {max(sizes)}")
    device = common_device(*((f"row {axis} of {name}", at) for axis, (_, at) in enumerate(read)))
    if not read:
        return np.zeros((0, 0), np.int64), None
    with (backend := backend_at(device)).session():
        flat = backend.concatenate([row if at == device else backend.upload(row) for row, at in read])
        return flat.reshape(len(read), sizes.pop()), device


def from_coords(
    name: str, coords: Array, device: int | None, values: Any, shape: Shape | None, are_keys: bool = False
) -> Entries:
    """The values at one point are summed exactly."""
    with (backend := backend_at(device)).session():
        indices, cells = index_points(backend, coords)
    for axis, (first, last, size) in enumerate(
        zip(cells.box.origins, cells.box.lasts, shape or (), strict=False)
    ):
        if len(indices) and (first < 0 or last >= size):
            raise ValueError(
                f"shape={shape} does not hold the coordinate {first if first < 0 else last} on axis {axis}"
            )
    return _entries(name, indices, device, values, cells, shape, are_keys)


def _entries(
    name: str,
    indices: Array,
    device: int | None,
    values: Any,
    cells: PointIndex,
    shape: Shape | None,
    are_keys: bool,
) -> Entries:
    try:
        vector = read_terms(name, indices, values, None, are_keys)
    except ValueError:
        _explain(name, indices, device, values, cells)
        raise
    return Entries(vector, moved_point_index(cells, device, vector.device), shape)


def moved_point_index(cells: PointIndex, source: int | None, target: int | None) -> PointIndex:
    return cells if cells.keys is None else cells._replace(keys=to_device(cells.keys, source, target))


def to_device(array: Array, source: int | None, target: int | None) -> Array:
    if source == target:
        return array
    with (backend := backend_at(source)).session():
        array = backend.download(array)
    with (backend := backend_at(target)).session():
        return backend.upload(array)


def _explain(name: str, indices: Array, device: int | None, values: Any, cells: PointIndex) -> None:
    """Raises the error about these values in terms of coordinates, if it has to do with them."""
    read = read_values(name, values)
    if len(read.rows) != len(indices):
        raise ValueError(
            f"coords, of shape (ndim, nnz), has {len(indices)} columns, but there are {len(read.rows)} values"
        ) from None
    rows = to_device(read.rows, read.device, None)
    for position in np.flatnonzero(~np.isfinite(rows).all(axis=1))[:1].tolist():
        with (backend := backend_at(device)).session():
            point = backend.download(cells.coords(backend, indices[position : position + 1]))
        raise not_finite_at(name, rows[position], point.ravel()) from None


def not_finite_at(name: str, value: Array, point: Array) -> ValueError:
    what = "NaN" if np.isnan(value).any() else "infinity"
    return ValueError(
        f"{name} has {what} at index {tuple(point.tolist())}; only finite values can be convolved"
    )


def from_mapping(name: str, given: Mapping[Any, Any]) -> Entries:
    """With no Python for each key. An empty mapping has no axes, nor has one whose key is ()."""
    are_tuples = all(issubclass(kind, tuple) for kind in set(map(type, given)))
    if not are_tuples:
        raise TypeError(f"the keys of {name} must be tuples of integers. For plain integers use convolve")
    if len(sizes := set(map(len, given))) > 1:
        raise ValueError(f"the keys of {name} differ in dimension: {min(sizes)} and {max(sizes)}")
    flat, _ = read_indices(f"the coordinates of {name}", list(chain.from_iterable(given)), are_keys=True)
    coords = np.ascontiguousarray(flat.reshape(len(given), max(sizes, default=0)).T)
    return from_coords(name, coords, None, list(given.values()), None, are_keys=True)


def _from_dense(name: str, given: Any) -> Entries:
    values, shape, device = flattened(name, given)
    if not shape:
        raise ValueError(f"{name} must have at least one axis")
    with (backend := backend_at(device)).session():
        indices = counting(backend, len(values))
    return _entries(name, indices, device, values, PointIndex(Box.of_shape(shape)), shape, True)


def read_entries(name: str, given: Any) -> Entries:
    # Before mappings, as SciPy's DOK format is one.
    if entries := tensor_entries(name, given) if is_sparse_tensor(given) else sparse_entries(name, given):
        columns, values, shape = entries
        if not columns:
            raise ValueError(f"{name} must have at least one axis")
        return from_coords(
            name, *read_coords(f"the coordinates of {name}", columns), values, tuple(map(int, shape))
        )
    if isinstance(given, Mapping):
        return from_mapping(name, given)
    refuse_masks(name, given)
    if not (is_array(given) or is_dense_array(given)):
        raise TypeError(
            f"{name} must be a SparseTensor, a dense or sparse array, or a mapping with tuple keys, "
            f"not {type(given).__name__}{pairs_advice(name, given) or advice_for(name, given)}"
        )
    # Pairs of numbers are the rows of a matrix. Pairs that begin with a tuple can only be a mapping's items.
    if (advice := pairs_advice(name, given)) and _is_item(given[0]):
        raise TypeError(f"{name} is a {type(given).__name__} of pairs{advice}")
    return _from_dense(name, given)


def _is_item(pair: Sequence[Any]) -> bool:
    return isinstance(pair[0], tuple) and not is_dense_array(pair[1])
