"""`SparseTensor`, the type of N-D inputs and results, and `Points`, the form of an N-D operand.

A tensor is a `SparseVector` and a map from that vector's indices to points, so most of its methods hand their
work to the vector. `lowering/tensors/` reads operands by `read_points`, and results are made by
`make_tensor`.
"""

import math
from collections.abc import Mapping, Set
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..backends import Array, UserArray, backend_at
from ..backends.float_environment import in_default_environment
from ..errors import brief
from ..inputs.canonical import common_device, operand_of
from ..inputs.entries import (
    Entries,
    Shape,
    from_coords,
    from_mapping,
    moved_point_index,
    read_coords,
    read_entries,
    to_device,
)
from ..inputs.foreign import without_labels
from ..inputs.point_index import PointIndex, index_points
from ..inputs.scalars import whole_number
from ..inputs.sequences import is_sequence
from ..inputs.shorthand import broadcast_scalar
from ..numbers.operand import Operand
from ..ops.coordinates import Box, bounding_box, weigh
from ..ops.terms import INDEX_LIMIT, Terms, arange
from ..report import Report
from .algebra import Linear, Stored, add_terms, value_at
from .comparing import warn_of_comparison
from .packed import Packed
from .pickles import from_state, state_of
from .vector import SHOWN_TERMS, SparseVector, format_first_terms, scipy_values, vector_from_stored

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_FORMAT = 1  # of pickles
_MOST_ARRAY_AXES = 64  # of NumPy and SciPy


class SparseTensor(Linear):
    """An immutable N-D array, or polynomial in N variables, of which only the non-zero terms are stored.

    It is the N-D twin of `SparseVector`, and treats its arguments alike: it copies and sorts them, sums the
    values at a repeated point exactly, and drops zeros. A tensor made from arrays on a GPU stays there.
    Unlike SciPy's `coo_array`, it need not have a shape, may then have negative coordinates, and holds
    integers of any size and Fractions.

    | Expression | Result |
    | --- | --- |
    | `t[i, j, ...]` | The entry as a Python number, or zero. A negative i does not count from the end |
    | `np.asarray(t)` | `t.to_dense()`, on the host |
    | `s == t` | Whether the terms are exactly equal, and the shapes if both have one |
    | `s + t`, `s - t`, `-t` | As for vectors. A sum has the larger size on each axis if both have shapes |
    | `c * t`, `t * c`, `t / c` | As for vectors |

    Args:
        coords: Integers with `abs(coordinate) < 2**62`, in an array of shape `(ndim, nnz)` as in SciPy and
            pydata `sparse`. Its columns are the points, in any order.
        values: A number for each point, or one scalar that serves them all.
        shape: If given, every coordinate must lie in `[0, size)` for its axis. Only without a shape may
            coordinates be negative.

    Raises:
        TypeError: An argument has a type that is not read.
        ValueError: A coordinate is not whole or is out of range, a value is NaN or infinite, or the sizes of
            the arguments do not match.

    Examples:
        >>> from gpuconv import SparseTensor
        >>> t = SparseTensor([[1, 0], [2, 1]], [7, 5], shape=(2, 3))
        >>> t.to_dict()
        {(0, 1): 5, (1, 2): 7}
        >>> t[1, 2], t[0, 0]
        (7, 0)
        >>> (2 * t).to_dense().tolist()
        [[0, 10, 0], [0, 0, 14]]
    """

    __module__ = "gpuconv"  # the name under which pickles find the class
    __slots__ = ("_located", "_packed", "_shape")
    _packed: Packed
    _shape: Shape | None
    _located: tuple[Array, Box] | None  # what `_coords_and_box` returns, once someone has asked for it

    @in_default_environment
    def __init__(self, coords: Any, values: Any, shape: Any = None) -> None:
        # The axes and the values may share their labels, as the columns of one table do.
        axes = list(coords) if is_sequence(coords) else [coords]
        coords, device = read_coords("coords", coords, values)
        values = without_labels("values", values, *axes)
        shape = None if shape is None else _read_shape(shape)
        if shape and not len(coords):
            coords = np.zeros((len(shape), 0), np.int64)
        if shape and len(shape) != len(coords):
            raise ValueError(
                f"shape={shape} has {len(shape)} axes, but coords, of shape (ndim, nnz), has {len(coords)}"
            )
        values = broadcast_scalar(range(coords.shape[1]), values)
        self._set_entries(from_coords("values", coords, device, values, shape))

    @classmethod
    @in_default_environment
    def from_dict(cls, mapping: Mapping[tuple[Any, ...], Any]) -> "SparseTensor":
        """Return the tensor with the terms of a mapping.

        Args:
            mapping: `{tuple of coordinates: value}`.

        Returns:
            A tensor with no shape. An empty mapping gives one with `ndim` 0, which suits any number of axes.
                Such a tensor is a constant: its one possible term has the key `()`, and lies at the origin.

        Raises:
            TypeError: The argument is not a mapping, or its keys are not tuples of integers.

        Examples:
            >>> from gpuconv import SparseTensor
            >>> t = SparseTensor.from_dict({(2, -1): 3, (0, 0): 1})
            >>> t.coords.tolist(), t.values.tolist(), t.shape
            ([[0, 2], [0, -1]], [1, 3], None)
        """
        if not isinstance(mapping, Mapping):
            raise TypeError(f"from_dict takes a mapping with tuple keys, not {type(mapping).__name__}")
        tensor = cls.__new__(cls)
        tensor._set_entries(from_mapping("the mapping", mapping))
        return tensor

    def _set_fields(self, packed: Packed, shape: Shape | None) -> None:
        """Initialise every slot from these terms, which are neither checked nor copied."""
        self._packed = packed
        self._shape = shape
        self._located = None

    def _set_entries(self, entries: Entries) -> None:
        """Initialise the tensor from terms and their points, copying the values, which may be the user's."""
        read = entries.vector
        with backend_at(read.device).session():
            terms = Terms(read.rows.terms.indices, read.rows.terms.values.copy())
        vector = vector_from_stored(Stored(terms, read.dtype, read.device, read.fractions), None)
        self._set_fields(Packed(vector, entries.cells), entries.shape)

    @property
    def _vector(self) -> SparseVector:
        """The vector of the terms in lexicographic order. The first use may sort `_packed` anew."""
        self._packed = packed = self._packed.ordered()
        return packed.vector

    @property
    def _device(self) -> int | None:
        """The number of the GPU that the tensor is on, or None for the host."""
        return self._packed.vector._device

    @in_default_environment
    def _coords_and_box(self) -> tuple[Array, Box]:
        """Return the terms' coordinates, and each axis's origin, stride and extent, computed on first use."""
        if self._located is None:
            indices = self._vector.indices
            with (backend := backend_at(self._device)).session():
                coords = self._packed.cells.coords(backend, indices)
                if self._device is None:
                    coords.setflags(write=False)
                self._located = coords, bounding_box(backend, coords)
        return self._located

    @property
    def coords(self) -> UserArray:
        """The coordinates of the non-zero terms: int64 of shape `(ndim, nnz)`, in lexicographic order.

        They are read-only on the host. A result computes them when they are first needed.
        """
        coords, _ = self._coords_and_box()
        return coords

    @property
    def values(self) -> UserArray:
        """The non-zero values, in the order of `coords`, and of the types that a `SparseVector` has."""
        return self._vector.values

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The type of `values`."""
        return self._packed.vector.dtype

    @property
    def nnz(self) -> int:
        """The number of non-zero terms."""
        return self._packed.vector.nnz

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self._packed.cells.box.extents)

    @property
    def shape(self) -> Shape | None:
        """The shape, which says that every coordinate lies in `[0, size)`; or None if the tensor has none."""
        return self._shape

    @property
    def report(self) -> Report | None:
        """What happened in the call that returned this tensor, or None if no call did."""
        return self._packed.vector.report

    def _as_operand(self, name: str) -> Operand:
        """Raise `TypeError`, since a function on vectors takes no tensor, even one with a single axis."""
        raise TypeError(f"{name} is a {type(self).__name__}, not a vector. Use convolve_nd")

    def _members(self, name: str) -> SparseVector:
        """Return a tensor of one axis as a vector whose indices are its coordinates, for a set or for events.

        A tensor with no axes counts as having one. More axes raise `ValueError`.
        """
        if self.ndim > 1:
            raise ValueError(f"{name} must be 1-D, but is a SparseTensor with {self.ndim} axes")
        return self._at(self._with_axes(1).coords[0])

    def _stored(self) -> Stored:
        """Return the non-zero terms in lexicographic order, with the indices that stand for their points."""
        return self._vector._stored()

    def _with_terms(self, stored: Stored) -> "SparseTensor":
        """Return a tensor of the same shape that holds these terms, whose indices are among its own."""
        point_index = moved_point_index(self._packed.cells, self._device, stored.device)
        return make_tensor(Packed(vector_from_stored(stored, None), point_index), self._shape)

    def _with_axes(self, ndim: int) -> "SparseTensor":
        """Give `ndim` axes to a tensor that has none, which is a constant. Return any other as it is."""
        if self.ndim or not ndim:
            return self
        return make_tensor(Packed(self._vector, PointIndex(Box.of_shape((1,) * ndim))), None)

    def _plus(self, other: "SparseTensor") -> "SparseTensor":
        """Return the sum of two tensors, by numbering the points of both together and adding as vectors.

        It has the larger size on each axis if both have shapes, and else no shape. Raise `ValueError` if they
        are on two GPUs or differ in their numbers of axes, though one without axes suits any.
        """
        ndim = common_ndim(("the left operand", self.ndim), ("the right operand", other.ndim))
        device = common_device(("the left operand", self._device), ("the right operand", other._device))
        left_coords = to_device(self._with_axes(ndim).coords, self._device, device)
        right_coords = to_device(other._with_axes(ndim).coords, other._device, device)
        with (backend := backend_at(device)).session():
            coords = backend.empty((ndim, self.nnz + other.nnz), np.int64)
            coords[:, : self.nnz] = left_coords
            coords[:, self.nnz :] = right_coords
            indices, point_index = index_points(backend, coords)
        left = self._stored_at(to_device(indices[: self.nnz], device, self._device))
        right = other._stored_at(to_device(indices[self.nnz :], device, other._device))
        total = add_terms(left, right)
        shape = self._shape and other._shape and tuple(map(max, self._shape, other._shape))
        packed = Packed(vector_from_stored(total, None), moved_point_index(point_index, device, total.device))
        return make_tensor(packed, shape)

    @in_default_environment
    def __getitem__(self, point: tuple[int, ...]) -> Any:
        """Return the entry as a Python number, or zero. A negative coordinate does not count from the end.

        Raise `IndexError` unless there is a coordinate for each axis. A tensor without axes takes any number.
        """
        given = point if isinstance(point, tuple) else (point,)
        coordinates = [whole_number("a coordinate", x) for x in given]
        if self.ndim not in (0, len(coordinates)):
            raise IndexError(
                f"a tensor with {self.ndim} axes needs {self.ndim} coordinates, not {len(coordinates)}"
            )
        tensor = self._with_axes(len(coordinates))
        stored = tensor._stored()
        with (backend := backend_at(self._device)).session():
            return value_at(stored, tensor._packed.cells.index_of(backend, coordinates))

    def _array_shape(self, what: str) -> Shape:
        """Return the shape of an array that holds the tensor: its own, or up to each axis's last coordinate.

        Raise `ValueError` for a negative coordinate or too many axes. `what` names the array in the message.
        """
        if self.ndim > _MOST_ARRAY_AXES:
            raise ValueError(f"{what} cannot have {self.ndim} axes. Use to_dict(), or coords and values")
        if self._shape is not None or not self.nnz:
            return self._shape or (0,) * self.ndim
        _, box = self._coords_and_box()
        least = min(box.origins)
        if least < 0:
            raise ValueError(
                f"{what} cannot hold the negative coordinate {least}. Use to_dict(), or coords and values"
            )
        return tuple(last + 1 for last in box.lasts)

    def _stored_at(self, indices: Array) -> Stored:
        """Return the tensor's values, in lexicographic order, as terms with these increasing indices."""
        stored = self._stored()
        return stored._replace(terms=Terms(indices, stored.terms.values))

    def _at(self, indices: Array, length: int | None = None) -> SparseVector:
        """Return a vector of the tensor's values, in lexicographic order, at these increasing indices."""
        return vector_from_stored(self._stored_at(indices), length)

    @in_default_environment
    def to_dense(self) -> UserArray:
        """Return the entries, zeros included, as a new N-D array.

        Returns:
            An array from the origin to the shape, or to the last term of each axis if there is no shape. It
                is on the tensor's GPU, unless it holds Python objects.

        Raises:
            ValueError: A coordinate is negative, or there are more than 64 axes.
            MemoryError: The array cannot fit.
        """
        vector, point_index = self._packed.vector, self._packed.cells
        if (
            self._shape
            and vector.length == math.prod(self._shape)
            and point_index.keys is None
            and point_index.box == Box.of_shape(self._shape)
        ):
            # The vector is the flattened array already, so no coordinates are needed.
            return vector.to_dense().reshape(self._shape)
        tensor = self._with_axes(1)
        shape = tensor._array_shape("a dense array")
        coords = tensor.coords
        size = math.prod(shape)
        if size >= INDEX_LIMIT:
            raise MemoryError(f"a dense array of {brief(size)} entries cannot fit")
        box = Box.of_shape(shape)
        _, weights = box.digits()
        with (backend := backend_at(self._device)).session():
            flattened = self._at(weigh(backend, coords, box, weights), size)
            return flattened.to_dense().reshape(shape)

    @in_default_environment
    def to_dict(self) -> dict[tuple[int, ...], Any]:
        """Return the non-zero terms as a dict.

        Returns:
            `{tuple of coordinates: value}` in lexicographic order, as Python numbers.
        """
        host = self.to_host()
        points = zip(*host.coords.tolist(), strict=True) if self.ndim else [()] * self.nnz
        return dict(zip(points, host._vector._python_values(), strict=True))

    @in_default_environment
    def to_scipy(self) -> "coo_array[Any, Any]":
        """Return a copy as a `scipy.sparse.coo_array` on the host.

        Returns:
            An array from the origin to the shape, or to the last term of each axis if there is no shape.
                float16, which SciPy lacks, becomes float32.

        Raises:
            ValueError: A coordinate is negative, there are more than 64 axes, or the values are Fractions or
                integers beyond int64.
        """
        from scipy.sparse import coo_array

        host = self.to_host()._with_axes(1)
        shape = host._array_shape("a SciPy array")
        entries: Any = scipy_values(host.values), tuple(host.coords.reshape(len(shape), host.nnz).copy())
        return coo_array(entries, shape=shape)

    def to_host(self) -> "SparseTensor":
        """Return this tensor in host memory.

        Returns:
            A copy with the same shape and report, or the tensor itself if it is on the host already.
        """
        if self._device is None:
            return self
        vector = self._vector.to_host()
        point_index = moved_point_index(self._packed.cells, self._device, None)
        return make_tensor(Packed(vector, point_index), self._shape)

    @in_default_environment
    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        """Return the dense form on the host, for `np.asarray`. It is always a copy.

        Raise `ValueError` for `copy=False`.
        """
        if copy is False:
            raise ValueError("a SparseTensor cannot become an array without a copy")
        return np.asarray(self.to_host().to_dense(), dtype)

    @in_default_environment
    def __eq__(self, other: object) -> bool:
        """Return whether the terms are exactly equal, and the shapes too if both are known."""
        if not isinstance(other, SparseTensor):
            warn_of_comparison(self, other)
            return NotImplemented
        known_shapes = {self._shape, other._shape} - {None}
        if self.nnz != other.nnz or len(known_shapes) > 1:
            return False
        x, y = self.to_host()._with_axes(other.ndim), other.to_host()._with_axes(self.ndim)
        # The two may number their points differently, so the values are compared by position.
        positions = arange(backend_at(None), self.nnz)
        return np.array_equal(x.coords, y.coords) and x._at(positions) == y._at(positions)

    @in_default_environment
    def __repr__(self) -> str:
        """Show the first few terms, their number and type, the shape or `ndim`, and any GPU."""
        vector = self._vector
        with (backend := backend_at(self._device)).session():
            first_coords = backend.download(self._packed.cells.coords(backend, vector.indices[:SHOWN_TERMS]))
        first_points = map(tuple, first_coords.T.tolist())
        fields = [format_first_terms(vector, first_points), f"nnz={self.nnz}", f"dtype={self.dtype}"]
        fields.append(f"ndim={self.ndim}" if self._shape is None else f"shape={self._shape}")
        if self._device is not None:
            fields.append(f"device={self._device}")
        return f"SparseTensor({', '.join(fields)})"

    def __getstate__(self) -> dict[str, Any]:
        """Return the pickle's state, which docs/api.md describes. A GPU's tensor comes back on the host."""
        host = self.to_host()
        state = state_of(host._stored(), self.report)
        del state["indices"]
        return {"format": _FORMAT, **state, "coords": host.coords, "shape": self._shape}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the tensor on the host from a pickle's state. An unknown format raises `ValueError`."""
        stored, report = from_state("SparseTensor", state | {"indices": ()}, [_FORMAT])
        indices, point_index = index_points(
            backend_at(None), np.require(state["coords"], np.int64, ["C", "A"])
        )
        vector = vector_from_stored(stored._replace(terms=Terms(indices, stored.terms.values)), None, report)
        self._set_fields(Packed(vector, point_index), state["shape"])


def _read_shape(given: Any) -> Shape:
    """Return the argument `shape` as a tuple of ints. Raise unless it lists one or more sizes in order."""
    is_in_order = hasattr(given, "__iter__") and not isinstance(given, Set | Mapping | str | bytes)
    sizes = list(given) if is_in_order else []
    if not sizes:
        raise TypeError(f"shape must be a tuple with an integer for each axis, not {given!r}")
    return tuple(whole_number("each size in shape", size, 0) for size in sizes)


def common_ndim(*named: tuple[str, int]) -> int:
    """Return the number of axes that some operands share, given each one's name and number of axes.

    An operand without axes, such as an empty mapping, suits any number, and the result is 0 if all are such.
    Raise `ValueError` if others differ.
    """
    first_name, common = next(((name, ndim) for name, ndim in named if ndim), ("", 0))
    for name, ndim in named:
        if ndim not in (0, common):
            raise ValueError(f"{first_name} has {common} dimensions and {name} has {ndim}; they must match")
    return common


def make_tensor(packed: Packed, shape: Shape | None) -> SparseTensor:
    """Return a tensor that takes over a vector of terms and its map to points, without checks or copies."""
    tensor = SparseTensor.__new__(SparseTensor)
    tensor._set_fields(packed, shape)
    return tensor


class Points(NamedTuple):
    """An N-D operand as a list of terms: their values in `vector`, and their points in `coords`."""

    vector: Operand  # with every term listed; its indices serve only to find its `remainders`
    coords: Array  # of shape (ndim, terms)
    box: Box  # holds all the points
    shape: Shape | None

    def with_axes(self, ndim: int) -> "Points":
        """Give `ndim` axes to an operand that has none, which is a constant. Return any other as it is."""
        if len(self.coords):
            return self
        with (backend := backend_at(self.vector.device)).session():
            origins = backend.zeros((ndim, self.coords.shape[1]), np.int64)
        return self._replace(coords=origins, box=Box.of_shape((1,) * ndim))


def read_points(name: str, given: Any) -> Points:
    """Read any N-D operand as its non-zero values, their coordinates, the box around those, and its shape.

    A `SparseVector` counts as a tensor with one axis. The shape is None if the operand states none. `name` is
    what error messages call the operand.
    """
    if isinstance(given, SparseTensor):
        terms, dtype, device, fractions = given._stored()
        with backend_at(device).session():
            vector = operand_of(name, terms, dtype, device)._replace(fractions=fractions)
        coords, box = given._coords_and_box()
        return Points(vector, coords, box, given.shape)
    if isinstance(given, SparseVector):
        given = SparseTensor([given.indices], given.values, None if given.length is None else [given.length])
        return read_points(name, given)
    vector, point_index, shape = read_entries(name, given)
    with (backend := backend_at(vector.device)).session():
        coords = point_index.coords(backend, vector.rows.terms.indices)
        return Points(vector, coords, bounding_box(backend, coords), shape)
