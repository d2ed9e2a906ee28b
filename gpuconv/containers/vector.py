"""The type of inputs and results."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..backends import Array, UserArray, backend_at
from ..backends.float_environment import in_default_environment
from ..errors import RangeError, brief
from ..inputs.arrays import as_numbers
from ..inputs.canonical import operand_of, read_terms
from ..inputs.foreign import without_labels
from ..inputs.scalars import whole_number
from ..inputs.shorthand import for_each_index, index_range
from ..numbers.operand import INT64, Operand
from ..numbers.rationals import Fractions
from ..ops.limbs import require_memory
from ..ops.rows import Rows, compressed, spread
from ..ops.terms import INDEX_LIMIT, Terms, affine, between, ends, moved
from ..report import Report
from .algebra import Linear, Stored, added, entry
from .comparing import warn_of_comparison
from .pickles import from_state, state_of

if TYPE_CHECKING:
    from scipy.sparse import coo_array

SHOWN_TERMS = 4
_SURELY_FREE = 1 << 20  # entries

# A report is made when it is first asked for, as that takes a tenth of a small product's time.
Reporter = Report | Callable[[], Report] | None


class SparseVector(Linear):
    """An immutable vector of which only the non-zero terms are stored.

    Args:
        indices: integers with |index| < 2**62, in any order.
        values: a number for each index, or one for all. Those at one index are summed exactly, and zeros
            are dropped.
        length: if given, every index lies in [0, length).

    The arguments are copied. A vector made from CuPy or DLPack arrays stays on their GPU.
    """

    __module__ = "gpuconv"  # the name under which pickles find the class
    __slots__ = ("_device", "_dtype", "_fractions", "_length", "_listed", "_report", "_rows", "_values")
    _rows: Rows  # as they were computed, which may be dense
    _listed: Terms | None  # the non-zero terms, once someone has asked for them
    _dtype: np.dtype[np.generic]
    _fractions: Fractions | None  # as in an `Operand`
    _length: int | None
    _device: int | None
    _report: Reporter
    _values: Array | None

    @in_default_environment
    def __init__(self, indices: Any, values: Any, length: int | None = None) -> None:
        length = None if length is None else whole_number("length", length, 0)
        values, indices = (
            without_labels("values", values, indices),
            without_labels("indices", indices, values),
        )
        read = read_terms("values", indices, for_each_index(indices, values), length)
        with backend_at(read.device).session():
            terms = Terms(*(array.copy() for array in read.rows.terms))
        self._fill(Rows(terms, read.rows.extents), read.dtype, length, read.device, None, read.fractions)
        self._listed = terms

    def _fill(
        self,
        rows: Rows,
        dtype: np.dtype[np.generic],
        length: int | None,
        device: int | None,
        report: Reporter,
        fractions: Fractions | None,
    ) -> None:
        self._rows, self._length, self._device, self._report = rows, length, device, report
        self._dtype, self._fractions = dtype if dtype.kind in "fc" else INT64, fractions
        self._listed = self._values = None

    @property
    def _terms(self) -> Terms:
        if self._listed is None:
            self._listed = self._list()
        if self._device is None and self._listed.indices.flags.writeable:
            self._listed.indices.setflags(write=False)
        return self._listed

    @in_default_environment
    def _list(self) -> Terms:
        terms, extents = self._rows.alone()
        if not extents.is_dense:
            return terms
        if self._device is None:
            positions = np.flatnonzero(terms.values.any(axis=1))
            values = terms.values if len(positions) == extents.size else terms.values.take(positions, axis=0)
            return Terms(positions + extents.first, values)
        with (backend := backend_at(self._device)).session():
            return compressed(backend, self._rows)[0]

    @property
    def indices(self) -> UserArray:
        """The indices of the non-zero terms: int64, increasing."""
        return self._terms.indices

    @property
    def values(self) -> UserArray:
        """The non-zero values. Integers are int64 if all fit, and else Python ints on the host."""
        if self._values is None:
            self._values = self._numbers()
        return self._values

    @in_default_environment
    def _numbers(self) -> Array:
        backend, rows = backend_at(self._device), self._terms.values
        with backend.session():
            numbers = as_numbers(
                backend.download(rows) if self._is_wide else rows, self._dtype, self._fractions
            )
        if isinstance(numbers, np.ndarray):
            numbers.setflags(write=False)
        return numbers

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The type of `values`."""
        return np.dtype(object) if self._is_wide else self._dtype

    @property
    def nnz(self) -> int:
        """The number of non-zero terms."""
        return self._terms.size

    @property
    def length(self) -> int | None:
        """Every index lies in [0, length); None if that is not known."""
        return self._length

    @property
    def report(self) -> Report | None:
        """What happened in the call that returned this vector; None if no call did."""
        if callable(self._report):
            self._report = self._report()
        return self._report

    @property
    def _is_wide(self) -> bool:
        """Whether the values are Python's objects, which only the host can hold."""
        return self._fractions is not None or (self._dtype is INT64 and self._rows.terms.words > 1)

    def _extent(self, what: str) -> int:
        """The length, or else one more than the last index."""
        if self._length is not None or not self.nnz:
            return self._length or 0
        backend = backend_at(self._device)
        with backend.session():
            first, last = ends(backend, self.indices)
        if first < 0:
            raise ValueError(
                f"{what} cannot hold the negative index {first}. Use to_dict(), or indices and values"
            )
        return last + 1

    def _as_operand(self, name: str) -> Operand:
        return Operand(name, self._rows, self._dtype, self._device, self._length, None, self._fractions)

    def _members(self, name: str) -> "SparseVector":
        return self

    def _stored(self) -> Stored:
        return Stored(self._terms, self._dtype, self._device, self._fractions)

    def _with(self, stored: Stored) -> "SparseVector":
        return from_stored(stored, self._length)

    def _plus(self, other: "SparseVector") -> "SparseVector":
        length = None if self._length is None or other._length is None else max(self._length, other._length)
        return from_stored(added(self._stored(), other._stored()), length)

    @in_default_environment
    def __getitem__(self, index: int) -> Any:
        """The entry as a Python number; zero if none is stored. A negative index is itself."""
        return entry(self._stored(), whole_number("a SparseVector's index", index))

    def _part(self, low: int, high: int) -> "SparseVector":
        """The entries of a range, from index 0."""
        if high - low > INDEX_LIMIT:
            raise MemoryError(f"a dense array of {brief(high - low)} entries cannot fit")
        with (backend := backend_at(self._device)).session():
            indices, values = between(backend, self._terms, low, high)
            terms = Terms(affine(backend, indices, 1, -low) if len(indices) else indices, values)
        return from_stored(self._stored()._replace(terms=terms), high - low)

    @in_default_environment
    def to_dense(self, window: tuple[int, int] | range | None = None) -> UserArray:
        """A new array of the entries lo <= i < hi; by default from 0 to `length`, or to the last term."""
        if window is not None:
            return self._part(*index_range("window", window)).to_dense()
        (_, values), (begin, size, first, last) = self._rows
        if (
            self._device is None
            and first == 0
            and self._length == last + 1 == size < _SURELY_FREE
            and not self._is_wide
        ):
            return as_numbers(values[begin : begin + size].copy(), self._dtype)
        extent, backend = self._extent("a dense array"), backend_at(None if self._is_wide else self._device)
        with backend.session():
            size = 8 * extent * (1 if self._is_wide else values.shape[1])
            require_memory(backend, size, f"a dense array of {extent:,} entries")
            if not self._is_wide:
                return as_numbers(spread(backend, self._rows, extent), self._dtype)
        dense = np.full(extent, 0 if self._fractions is None else self._fractions[0], object)
        dense[self.to_host().indices] = self.values
        return dense

    @in_default_environment
    def to_dict(self) -> dict[int, Any]:
        """{index: value} in increasing order, as Python numbers."""
        host = self.to_host()
        return dict(zip(host.indices.tolist(), host._python_values(), strict=True))

    def _python_values(self) -> list[Any]:
        """Of a vector on the host."""
        values = self.values
        if self._terms.is_float:  # a long double would stay a NumPy number
            values = values.astype(complex if self._dtype.kind == "c" else float, copy=False)
        return list(values.tolist())

    @in_default_environment
    def to_scipy(self) -> "coo_array[Any, tuple[int]]":
        """A 1-D `scipy.sparse.coo_array` on the host. SciPy has no float16, which becomes float32."""
        from scipy.sparse import coo_array

        host = self.to_host()
        shape = (host._extent("a SciPy array"),)
        return coo_array((scipy_values(host.values), (host.indices.copy(),)), shape=shape)

    def to_host(self) -> "SparseVector":
        """This vector in host memory; itself if it is there already."""
        if self._device is None:
            return self
        backend = backend_at(self._device)
        with backend.session():
            terms = moved(self._terms, backend, backend_at(None))
        return from_stored(Stored(terms, self._dtype, None), self._length, self._report)

    @in_default_environment
    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a SparseVector cannot become an array without a copy")
        return np.asarray(self.to_host().to_dense(), dtype)

    @in_default_environment
    def __eq__(self, other: object) -> bool:
        """Whether the terms are equal, and the lengths too if both are known."""
        if not isinstance(other, SparseVector):
            warn_of_comparison(self, other)
            return NotImplemented
        if self.nnz != other.nnz or len({self._length, other._length} - {None}) > 1:
            return False
        x, y = self.to_host(), other.to_host()
        # NumPy would round integers beside floats, and the places of Fractions say nothing.
        if x._terms.is_float != y._terms.is_float or x._fractions is not None or y._fractions is not None:
            return x.to_dict() == y.to_dict()
        same_layout = x._terms.words == y._terms.words
        values = (x._terms.values, y._terms.values) if same_layout else (x.values, y.values)
        return np.array_equal(x.indices, y.indices) and np.array_equal(*values)

    @in_default_environment
    def __repr__(self) -> str:
        with (backend := backend_at(self._device)).session():
            head = backend.download(self.indices[:SHOWN_TERMS]).tolist()
        fields = [shown_terms(self, head), f"nnz={self.nnz}", f"dtype={self.dtype}"]
        fields += [f"length={self._length}"] * (self._length is not None)
        fields += [f"device={self._device}"] * (self._device is not None)
        return f"SparseVector({', '.join(fields)})"

    def __getstate__(self) -> dict[str, Any]:
        """docs/api.md describes the format. A vector on a GPU comes back on the host."""
        state = state_of(self.to_host()._stored(), self.report)
        return {"format": 1 if self._fractions is None else 2, **state, "length": self._length}

    def __setstate__(self, state: dict[str, Any]) -> None:
        (terms, dtype, _, fractions), report = from_state("SparseVector", state, (1, 2))
        self._fill(operand_of("", terms, dtype, None).rows, dtype, state["length"], None, report, fractions)


def make_vector(
    rows: Rows,
    dtype: np.dtype[np.generic],
    length: int | None,
    device: int | None,
    report: Reporter,
    fractions: Fractions | None = None,
) -> SparseVector:
    """A vector that takes over one row, whose integers are no wider than they must be."""
    vector = SparseVector.__new__(SparseVector)
    vector._fill(rows, dtype, length, device, report, fractions)
    if device is not None:  # now, so that all of the result is ready in the order of the caller's stream
        vector._listed = vector._list()
    return vector


def from_stored(stored: Stored, length: int | None, report: Reporter = None) -> SparseVector:
    terms, dtype, device, fractions = stored
    with backend_at(device).session():
        vector = make_vector(
            operand_of("", terms, dtype, device).rows, dtype, length, device, report, fractions
        )
    vector._listed = terms
    return vector


def shown_terms(vector: SparseVector, labels: Iterable[Any]) -> str:
    """The first values, under these labels."""
    with (backend := backend_at(vector._device)).session():
        rows = backend.download(vector._terms.values[:SHOWN_TERMS])
    values = as_numbers(rows, vector._dtype, vector._fractions).tolist()
    shown = [f"{label}: {_shown(value)}" for label, value in zip(labels, values, strict=True)]
    return "{" + ", ".join(shown + ["..."] * (vector.nnz > SHOWN_TERMS)) + "}"


def _shown(value: Any) -> str:
    if isinstance(value, Fraction):
        return f"{brief(value.numerator)}/{brief(value.denominator)}"
    return brief(value) if isinstance(value, int) else f"{value:.6g}"


def scipy_values(values: NDArray[Any]) -> NDArray[Any]:
    """A copy, of a type that SciPy takes."""
    if values.dtype == object:
        raise RangeError(
            "SciPy cannot hold integers beyond int64, or Fractions. Use a mapping or to_dict() instead"
        )
    return np.array(values, np.float32 if values.dtype == np.float16 else None)
