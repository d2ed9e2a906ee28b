"""Reading an N-D input, in any of its forms, as a sparse vector and a map from its indices to points.

`SparseTensor` is built from the `Entries` that are made here. point_index.py numbers the points, and
canonical.py sorts and sums the terms.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, backend_at
from ..numbers.operand import Operand
from ..ops.coordinates import Box
from ..ops.terms import arange
from .arrays import read_indices, read_values
from .canonical import common_device, read_terms
from .foreign import is_array, read_array, without_labels
from .meaning import advice_for, refuse_masks
from .nested import flatten_nested
from .operands import is_sparse, pairs_advice, sparse_entries
from .point_index import PointIndex, index_points
from .pytorch import is_torch_sparse, torch_entries
from .sequences import is_dense_array, is_sequence

Shape = tuple[int, ...]


class Entries(NamedTuple):
    """A tensor as it was read: sorted non-zero terms, and the points that their indices stand for."""

    vector: Operand  # may share memory with what was given
    cells: PointIndex  # on the same device as the vector
    shape: Shape | None  # None if the input states none, as a mapping does not


def has_tuple_keys(given: Any) -> bool:
    """Return whether this is a mapping whose first key is a tuple, and so stands for a tensor."""
    is_mapping = type(given) is dict or (isinstance(given, Mapping) and not is_sparse(given))
    return is_mapping and isinstance(next(iter(given), None), tuple)


def read_coords(name: str, given: Any, *partners: Any) -> tuple[Array, int | None]:
    """Return coordinates as a new int64 array of shape (ndim, terms), and the GPU that it is on.

    They are given as such an array, or as a sequence with a row for each axis. `partners` are the other
    arguments of the constructor. Labels, such as a pandas index, that a row shares with a partner or with
    another row are dropped without a warning. Raise TypeError or ValueError for any other form, for a
    coordinate that is no integer, and for rows that differ in size.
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
    axes = [
        read_indices(name, without_labels(name, row, *partners, *rows[:axis], *rows[axis + 1 :]))
        for axis, row in enumerate(rows)
    ]
    sizes = {len(row) for row, _ in axes}
    if len(sizes) > 1:
        raise ValueError(f"the rows of {name} differ in size: {min(sizes)} and {max(sizes)}")
    device = common_device(*((f"row {axis} of {name}", at) for axis, (_, at) in enumerate(axes)))
    if not axes:
        return np.zeros((0, 0), np.int64), None
    backend = backend_at(device)
    with backend.session():
        flat = backend.concatenate([row if at == device else backend.upload(row) for row, at in axes])
        return flat.reshape(len(axes), sizes.pop()), device


def from_coords(
    name: str, coords: Array, device: int | None, values: Any, shape: Shape | None, are_keys: bool = False
) -> Entries:
    """Read values at `coords` as sorted non-zero terms, with a map from their indices back to the points.

    `coords` is an int64 array of shape (ndim, terms) on `device`. Values at the same point are summed
    exactly. Raise ValueError for NaN or infinity, or if a point lies outside `shape`; with a shape of None,
    any point is allowed. `are_keys` says that the points are distinct, as in `read_terms`.
    """
    backend = backend_at(device)
    with backend.session():
        indices, point_index = index_points(backend, coords)
    if shape and len(indices):
        box = point_index.box
        for axis, (first, last, size) in enumerate(zip(box.origins, box.lasts, shape, strict=False)):
            if first < 0 or last >= size:
                outside = first if first < 0 else last
                raise ValueError(f"shape={shape} does not hold the coordinate {outside} on axis {axis}")
    return _from_indices(name, indices, device, values, point_index, shape, are_keys)


def _from_indices(
    name: str,
    indices: Array,
    device: int | None,
    values: Any,
    point_index: PointIndex,
    shape: Shape | None,
    are_keys: bool,
) -> Entries:
    """Read values at `indices` as sorted non-zero terms, and pair them with the map from indices to points.

    `indices` and that map, `point_index`, are on `device`. Errors about the values name a point, as the user
    has never seen the indices.
    """
    try:
        vector = read_terms(name, indices, values, None, are_keys)
    except ValueError:
        _raise_if_bad_values(name, indices, device, values, point_index)
        raise
    return Entries(vector, moved_point_index(point_index, device, vector.device), shape)


def moved_point_index(point_index: PointIndex, source: int | None, target: int | None) -> PointIndex:
    """Return a map from indices to points with its array of keys, if any, moved to the device `target`."""
    if point_index.keys is None:
        return point_index
    return point_index._replace(keys=to_device(point_index.keys, source, target))


def to_device(array: Array, source: int | None, target: int | None) -> Array:
    """Copy an array from one device to another by way of the host, or return it if they are the same."""
    if source == target:
        return array
    source_backend = backend_at(source)
    with source_backend.session():
        array = source_backend.download(array)
    target_backend = backend_at(target)
    with target_backend.session():
        return target_backend.upload(array)


def _raise_if_bad_values(
    name: str, indices: Array, device: int | None, values: Any, point_index: PointIndex
) -> None:
    """Raise a ValueError that speaks of coordinates if the values are too many, too few, or not finite."""
    read = read_values(name, values)
    if len(read.rows) != len(indices):
        raise ValueError(
            f"coords, of shape (ndim, nnz), has {len(indices)} columns, but there are {len(read.rows)} values"
        ) from None
    rows = to_device(read.rows, read.device, None)
    bad_positions = np.flatnonzero(~np.isfinite(rows).all(axis=1))
    if not len(bad_positions):
        return
    position = int(bad_positions[0])
    backend = backend_at(device)
    with backend.session():
        point = backend.download(point_index.coords(backend, indices[position : position + 1]))
    raise not_finite_at(name, rows[position], point.ravel()) from None


def not_finite_at(name: str, value: Array, point: Array) -> ValueError:
    """Return the error, for the caller to raise, that a tensor has this NaN or infinity at this point."""
    what = "NaN" if np.isnan(value).any() else "infinity"
    return ValueError(
        f"{name} has {what} at index {tuple(point.tolist())}; only finite values can be convolved"
    )


def from_mapping(name: str, given: Mapping[Any, Any]) -> Entries:
    """Read a mapping from tuples of integers to values as a tensor, in bulk and not key by key.

    The result is on the host and has no shape. It has no axes if the mapping is empty, or if its only key is
    (). Raise TypeError for a key that is no tuple, and ValueError if the keys differ in length.
    """
    are_tuples = all(issubclass(kind, tuple) for kind in set(map(type, given)))
    if not are_tuples:
        raise TypeError(f"the keys of {name} must be tuples of integers. For plain integers use convolve")
    sizes = set(map(len, given))
    if len(sizes) > 1:
        raise ValueError(f"the keys of {name} differ in dimension: {min(sizes)} and {max(sizes)}")
    flat, _ = read_indices(f"the coordinates of {name}", list(chain.from_iterable(given)), are_keys=True)
    coords = np.ascontiguousarray(flat.reshape(len(given), max(sizes, default=0)).T)
    return from_coords(name, coords, None, list(given.values()), None, are_keys=True)


def _from_dense(name: str, given: Any) -> Entries:
    """Read a dense array or nested lists as a tensor, whose indices are the positions in row-major order.

    Zeros are dropped. Raise ValueError if there is no axis.
    """
    values, shape, device = flatten_nested(name, given)
    if not shape:
        raise ValueError(f"{name} must have at least one axis")
    backend = backend_at(device)
    with backend.session():
        indices = arange(backend, len(values))
    return _from_indices(name, indices, device, values, PointIndex(Box.of_shape(shape)), shape, are_keys=True)


def read_entries(name: str, given: Any) -> Entries:
    """Read a sparse array, a mapping with tuple keys, a dense array or nested lists as a tensor.

    The result has its sorted non-zero terms, the map from their indices to points, and its shape, which is
    None for a mapping. Raise TypeError for anything else, with advice on what to pass where that can be
    guessed, and ValueError for NaN, infinity or an array with no axis.
    """
    # Sparse arrays come before mappings, as SciPy's DOK format is both.
    entries = torch_entries(name, given) if is_torch_sparse(given) else sparse_entries(name, given)
    if entries:
        columns, values, shape = entries
        if not columns:
            raise ValueError(f"{name} must have at least one axis")
        coords, device = read_coords(f"the coordinates of {name}", columns)
        return from_coords(name, coords, device, values, tuple(map(int, shape)))
    if isinstance(given, Mapping):
        return from_mapping(name, given)
    refuse_masks(name, given)
    if not (is_array(given) or is_dense_array(given)):
        raise TypeError(
            f"{name} must be a SparseTensor, a dense or sparse array, or a mapping with tuple keys, "
            f"not {type(given).__name__}{pairs_advice(name, given) or advice_for(name, given)}"
        )
    # Pairs of numbers are the rows of a matrix. Pairs that begin with a tuple can only be a mapping's items.
    advice = pairs_advice(name, given)
    if advice and _is_mapping_item(given[0]):
        raise TypeError(f"{name} is a {type(given).__name__} of pairs{advice}")
    return _from_dense(name, given)


def _is_mapping_item(pair: Sequence[Any]) -> bool:
    """Return whether a pair is a tuple of coordinates and a single value, and so no row of a dense array."""
    return isinstance(pair[0], tuple) and not is_dense_array(pair[1])
