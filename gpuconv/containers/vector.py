"""`SparseVector`, the type of 1-D inputs and results.

A result keeps its row as the kernels left it, which may be dense, and lists its non-zero terms only when they
are asked for. The layers above make results by `make_vector` and `vector_from_stored`, which copy nothing.
"""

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
from ..inputs.shorthand import broadcast_scalar, index_range
from ..numbers.operand import INT64, Operand
from ..numbers.rationals import Fractions
from ..ops.limbs import require_memory
from ..ops.rows import Rows, to_csr, to_dense_rows
from ..ops.terms import INDEX_LIMIT, Terms, affine, between, ends, moved
from ..report import Report
from .algebra import Linear, Stored, add_terms, value_at
from .comparing import warn_of_comparison
from .pickles import from_state, state_of

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_FORMAT, _FORMAT_OF_FRACTIONS = 1, 2  # of pickles
SHOWN_TERMS = 4  # in a `repr`
_SURELY_FREE = 1 << 20  # a dense array of fewer entries is made without asking how much memory is free

# A report, or a function that makes it when it is first asked for. Making one takes a tenth of a small
# product's time.
Reporter = Report | Callable[[], Report] | None


class SparseVector(Linear):
    """An immutable vector of which only the non-zero terms are stored.

    The constructor copies its arguments, sorts them, sums the values at a repeated index exactly (floats are
    rounded after the sum) and drops zeros. A vector made from arrays on a GPU stays there.

    Unlike SciPy's sparse arrays, a vector need not have a length, may then have negative indices, and holds
    integers of any size and Fractions. It is not iterable, has no `len`, and is always true.

    | Expression | Result |
    | --- | --- |
    | `v[i]` | The entry at i as a Python number, or zero. A negative i does not count from the end |
    | `np.asarray(v)` | The dense form, on the host |
    | `v == w` | Whether the terms are exactly equal, whatever their types, and the lengths if both have one |
    | `v + w`, `v - w`, `-v` | Exact for integers and Fractions |
    | `0 + v` | `v`, so that Python's `sum` adds vectors |
    | `c * v`, `v * c`, `v / c` | The multiple or quotient, for a finite Python number or `Fraction` c |
    | `v * w` | `TypeError`: use `convolve` |

    A sum has the larger length if both vectors have one, and is on a GPU if either is. Multiples and
    quotients are exact unless either side has floats, but integers over an integer are floats. Floats keep
    their type, and one that overflows it raises `ValueError`. The results of arithmetic have no report. For
    a vector on a GPU, totals, quotients, and multiples with complex scalars, of wide integers, or of integers
    by floats pass through the host.

    With a NumPy array or scalar on either side, an operator is NumPy's on the dense form, and gives an
    ndarray; so `==` then compares entry by entry. With a Python number, a list, a mapping or a PyTorch
    tensor, `==` is `False`, and warns.

    Args:
        indices: Integers or whole floats with `abs(index) < 2**62`, in any order.
        values: A number for each index, or one scalar that serves every index, so that
            `SparseVector(indices, 1)` counts them.
        length: If given, every index must lie in `[0, length)`.

    Raises:
        TypeError: An argument has a type that is not read.
        ValueError: An index is not whole or is out of range, a value is NaN or infinite, or the indices and
            values differ in number.

    Examples:
        >>> from gpuconv import SparseVector
        >>> SparseVector([7, -2, 7], [1, 5, 2]).to_dict()
        {-2: 5, 7: 3}

        A mixture of two distributions:

        >>> coin, die = SparseVector([0, 1], 0.5), SparseVector(range(1, 5), 1) / 4
        >>> mixture = 0.25 * coin + 0.75 * die
        >>> mixture[1], mixture[9], mixture.sum()
        (0.3125, 0.0, 1.0)
        >>> mixture.to_dense((-1, 2)).tolist()
        [0.0, 0.125, 0.3125]
    """

    __module__ = "gpuconv"  # the name under which pickles find the class
    __slots__ = ("_device", "_dtype", "_fractions", "_length", "_listed", "_report", "_rows", "_values")
    _rows: Rows  # one row as it was computed, which may be dense and hold zeros
    _listed: Terms | None  # the non-zero terms, once someone has asked for them
    _dtype: np.dtype[np.generic]  # int64 stands for Python ints and Fractions too
    _fractions: Fractions | None  # if given, the row's values are positions in this table
    _length: int | None
    _device: int | None  # None for the host
    _report: Reporter
    _values: Array | None  # the property `values`, once someone has asked for it

    @in_default_environment
    def __init__(self, indices: Any, values: Any, length: int | None = None) -> None:
        length = None if length is None else whole_number("length", length, 0)
        # Each is checked against the other's labels, which two columns of one table may share.
        bare_values = without_labels("values", values, indices)
        bare_indices = without_labels("indices", indices, values)
        read = read_terms("values", bare_indices, broadcast_scalar(bare_indices, bare_values), length)
        with backend_at(read.device).session():
            terms = Terms(read.rows.terms.indices.copy(), read.rows.terms.values.copy())
        self._set_fields(
            Rows(terms, read.rows.extents), read.dtype, length, read.device, None, read.fractions
        )
        self._listed = terms

    def _set_fields(
        self,
        rows: Rows,
        dtype: np.dtype[np.generic],
        length: int | None,
        device: int | None,
        report: Reporter,
        fractions: Fractions | None,
    ) -> None:
        """Initialise every slot from one row, which is neither checked nor copied."""
        self._rows = rows
        self._dtype = dtype if dtype.kind in "fc" else INT64
        self._length = length
        self._device = device
        self._report = report
        self._fractions = fractions
        self._listed = self._values = None

    @property
    def _terms(self) -> Terms:
        """The non-zero terms, which are listed on first use. On the host their indices are read-only."""
        if self._listed is None:
            self._listed = self._list_nonzero_terms()
        if self._device is None and self._listed.indices.flags.writeable:
            self._listed.indices.setflags(write=False)
        return self._listed

    @in_default_environment
    def _list_nonzero_terms(self) -> Terms:
        """Return the row's terms with explicit indices, leaving out the zeros that a dense row may hold."""
        terms, extents = self._rows.alone()
        if not extents.is_dense:
            return terms
        if self._device is None:
            positions = np.flatnonzero(terms.values.any(axis=1))
            values = terms.values if len(positions) == extents.size else terms.values.take(positions, axis=0)
            return Terms(positions + extents.first, values)
        with (backend := backend_at(self._device)).session():
            terms, _ = to_csr(backend, self._rows)
            return terms

    @property
    def indices(self) -> UserArray:
        """The indices of the non-zero terms: int64, increasing, and read-only on the host."""
        return self._terms.indices

    @property
    def values(self) -> UserArray:
        """The non-zero values, in the order of `indices`, and read-only on the host.

        Floats keep their type. Integers are int64 if all fit, and else Python ints in an object array on the
        host, as Fractions always are.
        """
        if self._values is None:
            self._values = self._values_as_numbers()
        return self._values

    @in_default_environment
    def _values_as_numbers(self) -> Array:
        """Convert the non-zero values from rows of words to the 1-D array that `values` returns."""
        backend = backend_at(self._device)
        rows = self._terms.values
        with backend.session():
            if self._holds_objects:
                rows = backend.download(rows)
            numbers = as_numbers(rows, self._dtype, self._fractions)
        if isinstance(numbers, np.ndarray):
            numbers.setflags(write=False)
        return numbers

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The type of `values`."""
        return np.dtype(object) if self._holds_objects else self._dtype

    @property
    def nnz(self) -> int:
        """The number of non-zero terms."""
        return self._terms.size

    @property
    def length(self) -> int | None:
        """The length, which says that every index lies in `[0, length)`; or None if the vector has none."""
        return self._length

    @property
    def report(self) -> Report | None:
        """What happened in the call that returned this vector, or None if no call did."""
        if callable(self._report):
            self._report = self._report()
        return self._report

    @property
    def _holds_objects(self) -> bool:
        """Whether the values are Fractions or integers beyond int64, which users get as Python objects."""
        return self._fractions is not None or (self._dtype is INT64 and self._rows.terms.words > 1)

    def _array_length(self, what: str) -> int:
        """Return the length of an array that holds the vector: its own, or one more than its last index.

        Raise `ValueError` for a negative index. `what` names the array in the message.
        """
        if self._length is not None:
            return self._length
        if not self.nnz:
            return 0
        with (backend := backend_at(self._device)).session():
            first, last = ends(backend, self.indices)
        if first < 0:
            raise ValueError(
                f"{what} cannot hold the negative index {first}. Use to_dict(), or indices and values"
            )
        return last + 1

    def _as_operand(self, name: str) -> Operand:
        """Return the row as it was computed, uncopied and perhaps dense, with its type, device and length."""
        return Operand(name, self._rows, self._dtype, self._device, self._length, None, self._fractions)

    def _members(self, name: str) -> "SparseVector":
        """Return the vector itself, as its indices are its members when it is a set or a train of events."""
        return self

    def _stored(self) -> Stored:
        """Return the non-zero terms with their type and device, without copying them."""
        return Stored(self._terms, self._dtype, self._device, self._fractions)

    def _with_terms(self, stored: Stored) -> "SparseVector":
        """Return a vector of the same length that holds these terms, and has no report."""
        return vector_from_stored(stored, self._length)

    def _plus(self, other: "SparseVector") -> "SparseVector":
        """Return the sum of two vectors. It has the larger length if both have one, and else none."""
        length = None if self._length is None or other._length is None else max(self._length, other._length)
        return vector_from_stored(add_terms(self._stored(), other._stored()), length)

    @in_default_environment
    def __getitem__(self, index: int) -> Any:
        """Return the entry as a Python number, or zero. A negative index does not count from the end."""
        return value_at(self._stored(), whole_number("a SparseVector's index", index))

    def _sliced(self, low: int, high: int) -> "SparseVector":
        """Return the entries low <= i < high as a vector of length high - low, in which `low` is index 0.

        Raise `MemoryError` if that length is above 2^62.
        """
        if high - low > INDEX_LIMIT:
            raise MemoryError(f"a dense array of {brief(high - low)} entries cannot fit")
        with (backend := backend_at(self._device)).session():
            indices, values = between(backend, self._terms, low, high)
            terms = Terms(affine(backend, indices, 1, -low) if len(indices) else indices, values)
        return vector_from_stored(self._stored()._replace(terms=terms), high - low)

    @in_default_environment
    def to_dense(self, window: tuple[int, int] | range | None = None) -> UserArray:
        """Return the entries, zeros included, as a new 1-D array.

        Args:
            window: `(lo, hi)` or `range(lo, hi)` for the entries `lo <= i < hi`, which may be negative or
                beyond the length. By default the array runs from index 0 to the length, or to the last term
                if there is no length.

        Returns:
            An array of the type `dtype`. It is on the vector's GPU, unless it holds Python objects.

        Raises:
            ValueError: No window is given, and an index is negative.
            MemoryError: The array cannot fit.
        """
        if window is not None:
            return self._sliced(*index_range("window", window)).to_dense()
        values = self._rows.terms.values
        begin, size, first, last = self._rows.extents
        is_dense_already = first == 0 and self._length == last + 1 == size
        if is_dense_already and self._device is None and size < _SURELY_FREE and not self._holds_objects:
            return as_numbers(values[begin : begin + size].copy(), self._dtype)

        length = self._array_length("a dense array")
        holds_objects = self._holds_objects
        with (backend := backend_at(None if holds_objects else self._device)).session():
            words = 1 if holds_objects else values.shape[1]
            require_memory(backend, 8 * length * words, f"a dense array of {length:,} entries")
            if not holds_objects:
                return as_numbers(to_dense_rows(backend, self._rows, length), self._dtype)
        dense = np.full(length, 0 if self._fractions is None else Fraction(0), object)
        dense[self.to_host().indices] = self.values
        return dense

    @in_default_environment
    def to_dict(self) -> dict[int, Any]:
        """Return the non-zero terms as a dict.

        Returns:
            `{index: value}` in increasing order, as Python numbers.
        """
        host = self.to_host()
        return dict(zip(host.indices.tolist(), host._python_values(), strict=True))

    def _python_values(self) -> list[Any]:
        """Return the non-zero values as a list of Python numbers. The vector must be on the host."""
        values = self.values
        if self._terms.is_float:  # a long double would stay a NumPy number
            values = values.astype(complex if self._dtype.kind == "c" else float, copy=False)
        return list(values.tolist())

    @in_default_environment
    def to_scipy(self) -> "coo_array[Any, tuple[int]]":
        """Return a copy as a 1-D `scipy.sparse.coo_array` on the host.

        Returns:
            An array from index 0 to the length, or to the last term. float16, which SciPy lacks, becomes
                float32.

        Raises:
            ValueError: An index is negative, or the values are Fractions or integers beyond int64.
        """
        from scipy.sparse import coo_array

        host = self.to_host()
        shape = (host._array_length("a SciPy array"),)
        return coo_array((scipy_values(host.values), (host.indices.copy(),)), shape=shape)

    def to_host(self) -> "SparseVector":
        """Return this vector in host memory.

        Returns:
            A copy with the same length and report, or the vector itself if it is on the host already.
        """
        if self._device is None:
            return self
        with (backend := backend_at(self._device)).session():
            terms = moved(self._terms, backend, backend_at(None))
        return vector_from_stored(Stored(terms, self._dtype, None), self._length, self._report)

    @in_default_environment
    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        """Return the dense form on the host, for `np.asarray`. It is always a copy.

        Raise `ValueError` for `copy=False`.
        """
        if copy is False:
            raise ValueError("a SparseVector cannot become an array without a copy")
        return np.asarray(self.to_host().to_dense(), dtype)

    @in_default_environment
    def __eq__(self, other: object) -> bool:
        """Return whether the terms are exactly equal, and the lengths too if both are known."""
        if not isinstance(other, SparseVector):
            warn_of_comparison(self, other)
            return NotImplemented
        known_lengths = {self._length, other._length} - {None}
        if self.nnz != other.nnz or len(known_lengths) > 1:
            return False
        x, y = self.to_host(), other.to_host()
        # NumPy would round integers beside floats, and Fractions are stored as positions in different tables.
        if x._terms.is_float != y._terms.is_float or x._fractions is not None or y._fractions is not None:
            return x.to_dict() == y.to_dict()
        same_layout = x._terms.words == y._terms.words
        values = (x._terms.values, y._terms.values) if same_layout else (x.values, y.values)
        return np.array_equal(x.indices, y.indices) and np.array_equal(*values)

    @in_default_environment
    def __repr__(self) -> str:
        """Show the first few terms, their number and type, and the length and the GPU if there are any."""
        with (backend := backend_at(self._device)).session():
            first_indices = backend.download(self.indices[:SHOWN_TERMS]).tolist()
        fields = [format_first_terms(self, first_indices), f"nnz={self.nnz}", f"dtype={self.dtype}"]
        if self._length is not None:
            fields.append(f"length={self._length}")
        if self._device is not None:
            fields.append(f"device={self._device}")
        return f"SparseVector({', '.join(fields)})"

    def __getstate__(self) -> dict[str, Any]:
        """Return the pickle's state, which docs/api.md describes. A GPU's vector comes back on the host."""
        state = state_of(self.to_host()._stored(), self.report)
        format_number = _FORMAT if self._fractions is None else _FORMAT_OF_FRACTIONS
        return {"format": format_number, **state, "length": self._length}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the vector on the host from a pickle's state. An unknown format raises `ValueError`."""
        stored, report = from_state("SparseVector", state, (_FORMAT, _FORMAT_OF_FRACTIONS))
        rows = operand_of("", stored.terms, stored.dtype, None).rows
        self._set_fields(rows, stored.dtype, state["length"], None, report, stored.fractions)


def make_vector(
    rows: Rows,
    dtype: np.dtype[np.generic],
    length: int | None,
    device: int | None,
    report: Reporter,
    fractions: Fractions | None = None,
) -> SparseVector:
    """Return a vector that takes over one computed row, without checking or copying it.

    The row may be dense and hold zeros. Its integers must be in the fewest words that hold them. `report` may
    be a function that makes the report on first use. With a table of `fractions`, the values are positions in
    it.
    """
    vector = SparseVector.__new__(SparseVector)
    vector._set_fields(rows, dtype, length, device, report, fractions)
    if device is not None:
        # On a GPU the terms are listed at once, so that all the result is ready in the caller's stream order.
        vector._listed = vector._list_nonzero_terms()
    return vector


def vector_from_stored(stored: Stored, length: int | None, report: Reporter = None) -> SparseVector:
    """Return a vector that takes over sorted, distinct, non-zero terms, without checking or copying them."""
    terms, dtype, device, fractions = stored
    with backend_at(device).session():
        rows = operand_of("", terms, dtype, device).rows
        vector = make_vector(rows, dtype, length, device, report, fractions)
    vector._listed = terms
    return vector


def format_first_terms(vector: SparseVector, labels: Iterable[Any]) -> str:
    """Return "{label: value, ...}" for a `repr`, given the indices or points of the vector's first terms."""
    with (backend := backend_at(vector._device)).session():
        rows = backend.download(vector._terms.values[:SHOWN_TERMS])
    values = as_numbers(rows, vector._dtype, vector._fractions).tolist()
    shown = [f"{label}: {_format_value(value)}" for label, value in zip(labels, values, strict=True)]
    if vector.nnz > SHOWN_TERMS:
        shown.append("...")
    return "{" + ", ".join(shown) + "}"


def _format_value(value: Any) -> str:
    """Format a value for a `repr`: a float to six digits, and a very long integer by its bit length."""
    if isinstance(value, Fraction):
        return f"{brief(value.numerator)}/{brief(value.denominator)}"
    return brief(value) if isinstance(value, int) else f"{value:.6g}"


def scipy_values(values: NDArray[Any]) -> NDArray[Any]:
    """Return a copy of the values that SciPy takes, with float16 as float32.

    Raise `RangeError` for an object array, which holds Fractions or integers beyond int64.
    """
    if values.dtype == object:
        raise RangeError(
            "SciPy cannot hold integers beyond int64, or Fractions. Use a mapping or to_dict() instead"
        )
    return np.array(values, np.float32 if values.dtype == np.float16 else None)
