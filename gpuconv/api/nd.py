"""convolve_nd: coordinates packed into one index, by Kronecker's substitution."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from ..containers.arrays import as_array, read_indices
from ..containers.canonical import read_terms
from ..containers.meaning import refuse_masks
from ..containers.operands import pairs_advice, sparse_entries
from ..containers.vector import SparseVector, scipy_values
from ..errors import RangeError
from ..primitives.terms import INDEX_LIMIT
from .calls import convolve_operands
from .options import ValueOptions, read_options
from .public import public


class _Entries(NamedTuple):
    kind: str
    coordinates: list[NDArray[np.int64]]  # one array an axis; none for an empty mapping
    values: Any
    shape: tuple[int, ...]  # empty for a mapping


class _Axis(NamedTuple):
    origins: tuple[int, int]
    stride: int
    extent: int  # how many coordinates the result can have


@public
def convolve_nd(a: Any, b: Any, **options: Unpack[ValueOptions]) -> Any:
    """The full N-D convolution, or product of multivariate polynomials.

    Both operands are SciPy sparse arrays, pydata `sparse` arrays, or mappings with tuples of
    integers as keys. The result is of the same kind, in COO format or a dict.
    """
    settings = read_options(options)
    x = _read("a", a)
    y = x if b is a else _read("b", b)
    if x.kind != y.kind:
        raise TypeError(f"a is {x.kind} and b is {y.kind}; convolve_nd needs two of one kind")
    dimensions = {len(x.coordinates), len(y.coordinates)} - {0}
    if len(dimensions) > 1:
        raise ValueError(
            f"a has {len(x.coordinates)} dimensions and b has {len(y.coordinates)}; they must match"
        )
    empty = [np.zeros(0, np.int64)] * max(dimensions, default=0)
    axes = [_axis(i, j) for i, j in zip(x.coordinates or empty, y.coordinates or empty, strict=True)]
    if (cells := math.prod(axis.extent for axis in axes)) > INDEX_LIMIT:
        raise RangeError(
            f"the result of a and b spans a box of {' by '.join(str(axis.extent) for axis in axes)} cells, "
            f"about 2**{math.log2(cells):.1f}, too large to pack into 2**62 indices. Split it along one axis"
        )
    first = read_terms("a", _pack(x, axes, 0), x.values, None, are_keys=not x.shape)
    second = first if b is a else read_terms("b", _pack(y, axes, 1), y.values, None, are_keys=not y.shape)
    result = convolve_operands(first, second, settings)
    shape = tuple(n and m and n + m - 1 for n, m in zip(x.shape, y.shape, strict=True))
    return _like(a, x.kind, _unpack(result.indices, axes), result, shape)


def _read(name: str, given: Any) -> _Entries:
    if entries := sparse_entries(name, given):
        columns, values, shape = entries
        if as_array(name, values)[1] is not None:
            raise TypeError(f"{name} is on a GPU; convolve_nd takes arrays on the host")
        kind = "a pydata sparse array" if hasattr(given, "fill_value") else "a SciPy sparse array"
    elif isinstance(given, Mapping):
        if not all(isinstance(key, tuple) and key for key in given):
            raise TypeError(f"the keys of {name} must be tuples of integers. For plain integers use convolve")
        if len(sizes := set(map(len, given))) > 1:
            raise ValueError(f"the keys of {name} differ in dimension: {min(sizes)} and {max(sizes)}")
        kind, columns, values, shape = "a mapping", list(zip(*given, strict=True)), list(given.values()), ()
    else:
        refuse_masks(name, given)
        advice = pairs_advice(name, given) or ". Wrap a dense array in scipy.sparse.coo_array"
        raise TypeError(
            f"{name} must be a SciPy or pydata sparse array or a mapping with tuple keys, "
            f"not {type(given).__name__}{advice}"
        )
    coordinates = [read_indices(f"the coordinates of {name}", column, are_keys=True)[0] for column in columns]
    given_values, values = values, as_array(name, values)[0]
    if (
        values.dtype.kind in "fc" and not (is_finite := np.isfinite(values)).all()
    ):  # before indices are packed
        position = is_finite.argmin()
        where = tuple(int(column[position]) for column in coordinates)
        what = "NaN" if np.isnan(values[position]) else "infinity"
        raise ValueError(f"{name} has {what} at index {where}; only finite values can be convolved")
    # As they were given, if they are floats that may have rounded an integer.
    is_rounded = values.dtype.kind in "fc" and len(values) and abs(values.real).max() >= np.float64(2**53)
    return _Entries(kind, coordinates, given_values if is_rounded else values, tuple(map(int, shape)))


def _axis(*columns: NDArray[np.int64]) -> _Axis:
    """With the least coordinate of each operand, and their common stride, taken out."""
    a, b = (column if len(column) else np.zeros(1, np.int64) for column in columns)
    origins = int(a.min()), int(b.min())
    stride = math.gcd(np.gcd.reduce(a - origins[0]), np.gcd.reduce(b - origins[1])) or 1
    return _Axis(origins, stride, (int(a.max()) + int(b.max()) - sum(origins)) // stride + 1)


def _pack(entries: _Entries, axes: list[_Axis], side: int) -> NDArray[np.int64]:
    indices = np.zeros(len(entries.values), np.int64)
    for column, axis in zip(entries.coordinates, axes, strict=False):
        indices = indices * axis.extent + (column - axis.origins[side]) // axis.stride
    return indices


def _unpack(indices: NDArray[np.int64], axes: list[_Axis]) -> list[NDArray[np.int64]]:
    columns = []
    for axis in reversed(axes):
        indices, steps = np.divmod(indices, axis.extent)
        columns.append(steps * axis.stride + sum(axis.origins))
    return columns[::-1]


def _like(
    given: Any, kind: str, columns: list[NDArray[np.int64]], result: SparseVector, shape: tuple[int, ...]
) -> Any:
    if kind == "a mapping":
        keys = zip(*(column.tolist() for column in columns), strict=True)
        return dict(zip(keys, result.values.tolist(), strict=True))
    if kind == "a pydata sparse array":
        import sparse

        return sparse.COO(np.array(columns), result.values.copy(), shape, has_duplicates=False, sorted=True)
    import scipy.sparse

    coo: Any = scipy.sparse.coo_matrix if scipy.sparse.isspmatrix(given) else scipy.sparse.coo_array
    return coo((scipy_values(result.values), tuple(columns)), shape=shape)
