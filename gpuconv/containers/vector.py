"""The type of inputs and results."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..arithmetic.base import Operand
from ..backends import Array, backend_at
from ..backends.float_environment import in_default_environment
from ..backends.notices import warn
from ..errors import RangeError, brief
from ..primitives.limbs import require_memory
from ..primitives.terms import Terms, ends, moved, scatter
from ..report import Report
from .arrays import INT64, as_numbers
from .canonical import read_terms
from .foreign import is_arrow
from .meaning import warn_of_labels
from .scalars import whole_number
from .tensors import is_tensor

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_FORMAT = 1
_SHOWN_TERMS = 4


class SparseVector:
    """An immutable vector of which only the non-zero terms are stored.

    Args:
        indices: integers with |index| < 2**62, in any order.
        values: a number for each index. Those at one index are summed exactly, and zeros are dropped.
        length: if given, every index lies in [0, length).

    The arguments are copied. A vector made from CuPy or DLPack arrays stays on their GPU.
    """

    __module__ = "gpuconv"  # the name under which pickles find the class
    __slots__ = ("_device", "_dtype", "_length", "_report", "_terms", "_values")
    _terms: Terms
    _dtype: np.dtype[np.generic]
    _length: int | None
    _device: int | None
    _report: Report | None
    _values: Array | None

    @in_default_environment
    def __init__(self, indices: Any, values: Any, length: int | None = None) -> None:
        length = None if length is None else whole_number("length", length, 0)
        read = read_terms("values", indices, values, length)
        assert read.indices is not None
        warn_of_labels("values", values, indices)
        warn_of_labels("indices", indices, values)
        with backend_at(read.device).session():
            terms = Terms(read.indices.copy(), read.values.copy())
        self._fill(terms, read.dtype, length, read.device, None)

    def _fill(
        self, terms: Terms, dtype: np.dtype[np.generic], length: int | None, device: int | None,
        report: Report | None,
    ) -> None:  # fmt: skip
        if device is None:
            terms.indices.setflags(write=False)
            terms.values.setflags(write=False)
        self._terms, self._length, self._device, self._report = terms, length, device, report
        self._dtype = dtype if dtype.kind in "fc" else INT64
        self._values = None

    @property
    def indices(self) -> Array:
        """The indices of the non-zero terms: int64, increasing."""
        return self._terms.indices

    @property
    def values(self) -> Array:
        """The non-zero values. Integers are int64 if all fit, and else Python ints on the host."""
        if self._values is None:
            self._values = self._numbers()
        return self._values

    @in_default_environment
    def _numbers(self) -> Array:
        backend, rows = backend_at(self._device), self._terms.values
        with backend.session():
            numbers = as_numbers(backend.download(rows) if self._is_wide else rows, self._dtype)
        if isinstance(numbers, np.ndarray):
            numbers.setflags(write=False)
        return numbers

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
        return self._report

    @property
    def _is_wide(self) -> bool:
        return not self._terms.is_float and self._terms.words > 1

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

    @in_default_environment
    def to_dense(self) -> Array:
        """All entries from index 0 to `length`, or to the last term, as a new array."""
        extent, backend = self._extent("a dense array"), backend_at(None if self._is_wide else self._device)
        with backend.session():
            size = 8 * extent * (1 if self._is_wide else self._terms.words)
            require_memory(backend, size, f"a dense array of {extent:,} entries")
            if not self._is_wide:
                return as_numbers(scatter(backend, self._terms, extent), self._dtype)
        dense = np.zeros(extent, object)
        dense[self.to_host().indices] = self.values
        return dense

    @in_default_environment
    def to_dict(self) -> dict[int, Any]:
        """{index: value} in increasing order, as Python numbers."""
        host = self.to_host()
        values = host.values
        if host._terms.is_float:  # a long double would stay a NumPy number
            values = values.astype(complex if host._dtype.kind == "c" else float, copy=False)
        return dict(zip(host.indices.tolist(), values.tolist(), strict=True))

    @in_default_environment
    def to_scipy(self) -> "coo_array[Any, tuple[int]]":
        """A 1-D `scipy.sparse.coo_array` on the host. SciPy has no float16, which becomes float32."""
        from scipy.sparse import coo_array

        host = self.to_host()
        shape = (host._extent("a SciPy array"),)
        return coo_array((scipy_values(host), (host.indices.copy(),)), shape=shape)

    def to_host(self) -> "SparseVector":
        """This vector in host memory; itself if it is there already."""
        if self._device is None:
            return self
        backend = backend_at(self._device)
        with backend.session():
            terms = moved(self._terms, backend, backend_at(None))
        return make_vector(terms, self._dtype, self._length, None, self._report)

    @in_default_environment
    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a SparseVector cannot become an array without a copy")
        return np.asarray(self.to_host().to_dense(), dtype)

    @in_default_environment
    def __eq__(self, other: object) -> bool:
        """Whether the terms are equal, and the lengths too if both are known."""
        if not isinstance(other, SparseVector):
            if _looks_comparable(other):
                warn(
                    f"a SparseVector never equals a value of type {type(other).__name__}, so this comparison "
                    "gives one bool, whatever the entries. Compare its .values, .to_dense() or .to_dict()"
                )
            return NotImplemented
        if self.nnz != other.nnz or len({self._length, other._length} - {None}) > 1:
            return False
        x, y = self.to_host(), other.to_host()
        if x._terms.is_float != y._terms.is_float:  # NumPy would round the integers
            return x.to_dict() == y.to_dict()
        same_layout = x._terms.words == y._terms.words
        values = (x._terms.values, y._terms.values) if same_layout else (x.values, y.values)
        return np.array_equal(x.indices, y.indices) and np.array_equal(*values)

    @in_default_environment
    def __repr__(self) -> str:
        head = self._terms.rows(0, _SHOWN_TERMS)
        shown = [
            f"{index}: {value:.6g}" if head.is_float else f"{index}: {brief(value)}"
            for index, value in make_vector(head, self._dtype, None, self._device, None).to_dict().items()
        ]
        fields = [
            "{" + ", ".join(shown + ["..."] * (self.nnz > _SHOWN_TERMS)) + "}",
            f"nnz={self.nnz}",
            f"dtype={'object' if self._is_wide else self._dtype}",
        ]
        fields += [f"length={self._length}"] * (self._length is not None)
        fields += [f"device={self._device}"] * (self._device is not None)
        return f"SparseVector({', '.join(fields)})"

    def __getstate__(self) -> dict[str, Any]:
        """docs/api.md describes the format. A vector on a GPU comes back on the host."""
        indices, rows = self.to_host()._terms
        report = self._report and asdict(self._report)
        return {
            "format": _FORMAT, "indices": indices, "rows": rows, "dtype": self._dtype.char,
            "length": self._length, "report": report,
        }  # fmt: skip

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] != _FORMAT:
            raise ValueError(
                f"this SparseVector was stored in format {state['format']}; upgrade gpuconv to read it"
            )
        dtype = np.dtype(state["dtype"])
        terms = Terms(
            np.require(state["indices"], np.int64, ["C", "A"]),
            np.require(state["rows"], np.float64 if dtype.kind in "fc" else np.uint64, ["C", "A"]),
        )
        self._fill(terms, dtype, state["length"], None, state["report"] and Report(**state["report"]))


def _looks_comparable(other: object) -> bool:
    """Whether it holds numbers, and yet will not compare them with the dense form as NumPy's arrays do."""
    if is_tensor(other) or is_arrow(other):
        return True
    is_like_numpy = hasattr(other, "__array_priority__")
    return isinstance(other, Number | Sequence | Mapping) and not (
        is_like_numpy or isinstance(other, str | bytes)
    )


def make_vector(
    terms: Terms, dtype: np.dtype[np.generic], length: int | None, device: int | None, report: Report | None
) -> SparseVector:
    """A vector that takes over canonical terms whose integers are no wider than they must be."""
    vector = SparseVector.__new__(SparseVector)
    vector._fill(terms, dtype, length, device, report)
    return vector


def as_operand(name: str, vector: SparseVector) -> Operand:
    return Operand(name, *vector._terms, vector._dtype, vector._length, vector._device)


def scipy_values(vector: SparseVector) -> NDArray[Any]:
    """A copy of a host vector's values, of a type that SciPy takes."""
    if vector._is_wide:
        raise RangeError("SciPy cannot hold integers beyond int64. Use a mapping or to_dict() instead")
    return np.array(vector.values, np.float32 if vector._dtype == np.float16 else None)
