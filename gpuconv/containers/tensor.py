"""The type of N-D inputs and results."""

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
from ..inputs.shorthand import for_each_index
from ..numbers.operand import Operand
from ..ops.coordinates import Box, bounding_box, weigh
from ..ops.terms import INDEX_LIMIT, Terms, counting
from ..report import Report
from .algebra import Linear, Stored, added, entry
from .comparing import warn_of_comparison
from .packed import Packed
from .pickles import from_state, state_of
from .vector import SHOWN_TERMS, SparseVector, from_stored, scipy_values, shown_terms

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_FORMAT = 1
_MOST_ARRAY_AXES = 64  # of NumPy and SciPy


class SparseTensor(Linear):
    """An immutable N-D array, or polynomial in N variables, of which only the non-zero terms are stored.

    Args:
        coords: integers with |coordinate| < 2**62, of shape (ndim, nnz), in any order.
        values: a number for each column, or one for all. Those at one point are summed exactly, and zeros
            are dropped.
        shape: if given, every coordinate lies in [0, size) for its axis.

    The arguments are copied. A tensor made from CuPy or DLPack arrays stays on their GPU.
    """

    __module__ = "gpuconv"  # the name under which pickles find the class
    __slots__ = ("_located", "_packed", "_shape")
    _packed: Packed
    _shape: Shape | None
    _located: tuple[Array, Box] | None  # the coordinates and their bounds, once someone has asked for them

    @in_default_environment
    def __init__(self, coords: Any, values: Any, shape: Any = None) -> None:
        rows = list(coords) if is_sequence(coords) else [coords]
        (coords, device), values = (
            read_coords("coords", coords, values),
            without_labels("values", values, *rows),
        )
        shape = None if shape is None else _read_shape(shape)
        if shape and not len(coords):
            coords = np.zeros((len(shape), 0), np.int64)
        if shape and len(shape) != len(coords):
            raise ValueError(
                f"shape={shape} has {len(shape)} axes, but coords, of shape (ndim, nnz), has {len(coords)}"
            )
        values = for_each_index(range(coords.shape[1]), values)
        self._take(from_coords("values", coords, device, values, shape))

    @classmethod
    @in_default_environment
    def from_dict(cls, mapping: Mapping[tuple[Any, ...], Any]) -> "SparseTensor":
        """Of {tuple of coordinates: value}. It has no shape, and if the mapping is empty no axes."""
        if not isinstance(mapping, Mapping):
            raise TypeError(f"from_dict takes a mapping with tuple keys, not {type(mapping).__name__}")
        tensor = cls.__new__(cls)
        tensor._take(from_mapping("the mapping", mapping))
        return tensor

    def _take(self, entries: Entries) -> None:
        read = entries.vector
        with backend_at(read.device).session():
            terms = Terms(read.rows.terms.indices, read.rows.terms.values.copy())
        vector = from_stored(Stored(terms, read.dtype, read.device, read.fractions), None)
        self._packed, self._shape, self._located = Packed(vector, entries.cells), entries.shape, None

    @property
    def _vector(self) -> SparseVector:
        """In lexicographic order."""
        self._packed = packed = self._packed.ordered()
        return packed.vector

    @property
    def _device(self) -> int | None:
        return self._packed.vector._device

    @in_default_environment
    def _locate(self) -> tuple[Array, Box]:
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
        """The coordinates of the non-zero terms: int64 of shape (ndim, nnz), in lexicographic order."""
        return self._locate()[0]

    @property
    def values(self) -> UserArray:
        """The non-zero values, of the types that a SparseVector has."""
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
        """Every coordinate lies in [0, size) for its axis; None if that is not known."""
        return self._shape

    @property
    def report(self) -> Report | None:
        """What happened in the call that returned this tensor; None if no call did."""
        return self._packed.vector.report

    def _as_operand(self, name: str) -> Operand:
        raise TypeError(f"{name} is a {type(self).__name__}, not a vector. Use convolve_nd")

    def _members(self, name: str) -> SparseVector:
        if self.ndim > 1:
            raise ValueError(f"{name} must be 1-D, but is a SparseTensor with {self.ndim} axes")
        return self._at(self._with_axes(1).coords[0])

    def _stored(self) -> Stored:
        return self._vector._stored()

    def _with(self, stored: Stored) -> "SparseTensor":
        cells = moved_point_index(self._packed.cells, self._device, stored.device)
        return make_tensor(Packed(from_stored(stored, None), cells), self._shape)

    def _with_axes(self, ndim: int) -> "SparseTensor":
        """Give axes to a tensor that has none, which is a constant. Return any other as it is."""
        if self.ndim or not ndim:
            return self
        return make_tensor(Packed(self._vector, PointIndex(Box.of_shape((1,) * ndim))), None)

    def _plus(self, other: "SparseTensor") -> "SparseTensor":
        ndim = common_ndim(("the left operand", self.ndim), ("the right operand", other.ndim))
        device = common_device(("the left operand", self._device), ("the right operand", other._device))
        parts = [to_device(x._with_axes(ndim).coords, x._device, device) for x in (self, other)]
        with (backend := backend_at(device)).session():
            coords = backend.empty((ndim, self.nnz + other.nnz), np.int64)
            coords[:, : self.nnz], coords[:, self.nnz :] = parts
            indices, cells = index_points(backend, coords)
        left, right = (
            x._stored()._replace(terms=Terms(to_device(own, device, x._device), x._stored().terms.values))
            for x, own in ((self, indices[: self.nnz]), (other, indices[self.nnz :]))
        )
        shape, total = (
            self._shape and other._shape and tuple(map(max, self._shape, other._shape)),
            added(left, right),
        )
        return make_tensor(
            Packed(from_stored(total, None), moved_point_index(cells, device, total.device)), shape
        )

    @in_default_environment
    def __getitem__(self, point: tuple[int, ...]) -> Any:
        """The entry as a Python number; zero if none is stored. A negative coordinate is itself."""
        numbers = [whole_number("a coordinate", x) for x in (point if isinstance(point, tuple) else (point,))]
        if self.ndim not in (0, len(numbers)):
            raise IndexError(
                f"a tensor with {self.ndim} axes needs {self.ndim} coordinates, not {len(numbers)}"
            )
        tensor = self._with_axes(len(numbers))
        stored = tensor._stored()
        with (backend := backend_at(self._device)).session():
            return entry(stored, tensor._packed.cells.index_of(backend, numbers))

    def _extents(self, what: str) -> Shape:
        """The shape, or else one more than the last coordinate of each axis."""
        if self.ndim > _MOST_ARRAY_AXES:
            raise ValueError(f"{what} cannot have {self.ndim} axes. Use to_dict(), or coords and values")
        if self._shape is not None or not self.nnz:
            return self._shape or (0,) * self.ndim
        box = self._locate()[1]
        if (least := min(box.origins)) < 0:
            raise ValueError(
                f"{what} cannot hold the negative coordinate {least}. Use to_dict(), or coords and values"
            )
        return tuple(last + 1 for last in box.lasts)

    def _at(self, indices: Array, length: int | None = None) -> SparseVector:
        """Its values at other increasing indices."""
        stored = self._stored()
        return from_stored(stored._replace(terms=Terms(indices, stored.terms.values)), length)

    @in_default_environment
    def to_dense(self) -> UserArray:
        """All entries from the origin to `shape`, or to the last term of each axis, as a new array."""
        vector, (own, keys) = self._packed[:2]
        if (
            self._shape
            and vector.length == math.prod(self._shape)
            and keys is None
            and own == Box.of_shape(self._shape)
        ):
            return vector.to_dense().reshape(self._shape)
        tensor = self._with_axes(1)
        shape, coords = tensor._extents("a dense array"), tensor.coords
        if (cells := math.prod(shape)) >= INDEX_LIMIT:
            raise MemoryError(f"a dense array of {brief(cells)} entries cannot fit")
        box = Box.of_shape(shape)
        with (backend := backend_at(self._device)).session():
            return self._at(weigh(backend, coords, box, box.digits()[1]), cells).to_dense().reshape(shape)

    @in_default_environment
    def to_dict(self) -> dict[tuple[int, ...], Any]:
        """{tuple of coordinates: value} in lexicographic order, as Python numbers."""
        host = self.to_host()
        points = zip(*host.coords.tolist(), strict=True) if self.ndim else [()] * self.nnz
        return dict(zip(points, host._vector._python_values(), strict=True))

    @in_default_environment
    def to_scipy(self) -> "coo_array[Any, Any]":
        """A `scipy.sparse.coo_array` on the host. SciPy has no float16, which becomes float32."""
        from scipy.sparse import coo_array

        host = self.to_host()._with_axes(1)
        shape = host._extents("a SciPy array")
        entries: Any = scipy_values(host.values), tuple(host.coords.reshape(len(shape), host.nnz).copy())
        return coo_array(entries, shape=shape)

    def to_host(self) -> "SparseTensor":
        """This tensor in host memory; itself if it is there already."""
        if self._device is None:
            return self
        vector = self._vector.to_host()
        return make_tensor(
            Packed(vector, moved_point_index(self._packed.cells, self._device, None)), self._shape
        )

    @in_default_environment
    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a SparseTensor cannot become an array without a copy")
        return np.asarray(self.to_host().to_dense(), dtype)

    @in_default_environment
    def __eq__(self, other: object) -> bool:
        """Whether the terms are equal, and the shapes too if both are known."""
        if not isinstance(other, SparseTensor):
            warn_of_comparison(self, other)
            return NotImplemented
        if self.nnz != other.nnz or len({self._shape, other._shape} - {None}) > 1:
            return False
        x, y = self.to_host()._with_axes(other.ndim), other.to_host()._with_axes(self.ndim)
        places = counting(backend_at(None), self.nnz)
        return np.array_equal(x.coords, y.coords) and x._at(places) == y._at(places)

    @in_default_environment
    def __repr__(self) -> str:
        vector = self._vector
        with (backend := backend_at(self._device)).session():
            head = backend.download(self._packed.cells.coords(backend, vector.indices[:SHOWN_TERMS]))
        fields = [shown_terms(vector, map(tuple, head.T.tolist())), f"nnz={self.nnz}", f"dtype={self.dtype}"]
        fields += [f"ndim={self.ndim}" if self._shape is None else f"shape={self._shape}"]
        fields += [f"device={self._device}"] * (self._device is not None)
        return f"SparseTensor({', '.join(fields)})"

    def __getstate__(self) -> dict[str, Any]:
        """docs/api.md describes the format. A tensor on a GPU comes back on the host."""
        host = self.to_host()
        state = state_of(host._stored(), self.report)
        del state["indices"]
        return {"format": _FORMAT, **state, "coords": host.coords, "shape": self._shape}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored, report = from_state("SparseTensor", state | {"indices": ()}, [_FORMAT])
        indices, cells = index_points(backend_at(None), np.require(state["coords"], np.int64, ["C", "A"]))
        vector = from_stored(stored._replace(terms=Terms(indices, stored.terms.values)), None, report)
        self._packed, self._shape, self._located = Packed(vector, cells), state["shape"], None


def _read_shape(given: Any) -> Shape:
    if (
        isinstance(given, Set | Mapping | str | bytes)
        or not hasattr(given, "__iter__")
        or not (sizes := list(given))
    ):
        raise TypeError(f"shape must be a tuple with an integer for each axis, not {given!r}")
    return tuple(whole_number("each size in shape", size, 0) for size in sizes)


def common_ndim(*named: tuple[str, int]) -> int:
    """An empty mapping has no axes, and suits any number."""
    name, first = next((pair for pair in named if pair[1]), ("", 0))
    for other, ndim in named:
        if ndim not in (0, first):
            raise ValueError(f"{name} has {first} dimensions and {other} has {ndim}; they must match")
    return first


def make_tensor(packed: Packed, shape: Shape | None) -> SparseTensor:
    tensor = SparseTensor.__new__(SparseTensor)
    tensor._packed, tensor._shape, tensor._located = packed, shape, None
    return tensor


class Points(NamedTuple):
    """An N-D operand."""

    vector: Operand  # with every term listed; its indices serve only to find the `remainders`
    coords: Array
    box: Box  # holds them
    shape: Shape | None

    def with_axes(self, ndim: int) -> "Points":
        """An operand without axes is a constant, and suits any number of them."""
        if len(self.coords):
            return self
        with (backend := backend_at(self.vector.device)).session():
            origins = backend.zeros((ndim, self.coords.shape[1]), np.int64)
        return self._replace(coords=origins, box=Box.of_shape((1,) * ndim))


def read_points(name: str, given: Any) -> Points:
    if isinstance(given, SparseTensor):
        terms, dtype, device, fractions = given._stored()
        with backend_at(device).session():
            vector = operand_of(name, terms, dtype, device)._replace(fractions=fractions)
        return Points(vector, *given._locate(), given.shape)
    if isinstance(given, SparseVector):
        given = SparseTensor([given.indices], given.values, None if given.length is None else [given.length])
        return read_points(name, given)
    vector, cells, shape = read_entries(name, given)
    with (backend := backend_at(vector.device)).session():
        coords = cells.coords(backend, vector.rows.terms.indices)
        return Points(vector, coords, bounding_box(backend, coords), shape)
