"""The arithmetic that `SparseVector` and `SparseTensor` share: sums, scalar multiples, entries and totals.

`Linear` has their operators, and the functions below it do the work on `Stored` terms. Indices are only
compared, so the same code serves any number of axes.
"""

import math
import operator
from collections.abc import Callable, ItemsView
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..backends import Backend, backend_at
from ..backends.float_environment import in_default_environment
from ..errors import RangeError
from ..inputs.arrays import as_numbers, read_values
from ..inputs.canonical import common_device, read_terms
from ..inputs.native import NativeTerms
from ..numbers.accuracy import finish_floats
from ..numbers.operand import INT64
from ..numbers.rationals import Fractions, to_floats
from ..ops.limbs import limbs_for, measure_integers, narrowed, resize
from ..ops.reals import apply_threshold, as_complex, column, from_fixed_point
from ..ops.rows import without_zeros
from ..ops.terms import Terms, affine, between, coalesce, moved


class Stored(NamedTuple):
    """The contents of a container: sorted, distinct, non-zero terms, with their type and their device."""

    terms: Terms
    dtype: np.dtype[np.generic]  # int64 stands for Python ints too
    device: int | None  # None for the host
    fractions: Fractions | None = None  # if given, the terms' values are positions in this table


class Linear(NativeTerms):
    """The base of `SparseVector` and `SparseTensor`, which gives them `+`, `-`, `*`, `/`, `sum` and `items`.

    A subclass supplies the methods that have no body here. An operator returns `NotImplemented` for a NumPy
    array or scalar, so that NumPy does the operation on the dense form.
    """

    __slots__ = ()
    __iter__: ClassVar[None] = None  # or Python would iterate by trying [0], [1], ... for ever

    def _stored(self) -> Stored:
        """Return the container's non-zero terms, in order and without copying them."""
        raise NotImplementedError

    def _with_terms(self, stored: Stored) -> Self:
        """Return a container of the same length or shape that holds these terms, and has no report.

        Their indices must be among this container's own.
        """
        raise NotImplementedError

    def _plus(self, other: Self) -> Self:
        """Return the sum of two containers, with a length or shape that holds both if both have one."""
        raise NotImplementedError

    def to_dict(self) -> dict[Any, Any]:
        """Return the non-zero terms as a dict of Python numbers, in increasing order."""
        raise NotImplementedError

    def items(self) -> ItemsView[Any, Any]:
        """Return the non-zero terms as pairs, as in `to_dict()`.

        Returns:
            The pairs of an index, or a tensor's tuple of coordinates, and a Python number, in increasing
                order.
        """
        return self.to_dict().items()

    @in_default_environment
    def sum(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the total of all entries.

        Args:
            *arguments: With any of NumPy's arguments, the result is NumPy's sum of the dense form.
            **keywords: The same holds for these. `np.sum` passes some, so it gives NumPy's sum.

        Returns:
            A Python number, which is exact for integers and Fractions, and rounded once for floats.

        Raises:
            ValueError: The total of floats overflows float64.
        """
        if arguments or keywords:
            return np.asarray(self).sum(*arguments, **keywords)
        return sum_of_values(self._stored())

    @in_default_environment
    def __add__(self, other: Any) -> Self:
        """Add a container of the same class, or the number 0, with which Python's `sum` starts."""
        if isinstance(other, type(self)):
            return self._plus(other)
        if _is_python_scalar(other) and other == 0:
            return self._with_terms(self._stored())
        return NotImplemented

    __radd__ = __add__

    def __sub__(self, other: Any) -> Self:
        """Subtract a container of the same class, or the number 0."""
        return self + -other if isinstance(other, type(self)) or _is_python_scalar(other) else NotImplemented

    def __rsub__(self, other: Any) -> Self:
        """Subtract this container from the number 0. No other number is taken."""
        return -self if _is_python_scalar(other) and other == 0 else NotImplemented

    def __neg__(self) -> Self:
        """Negate every entry exactly, keeping the length or shape."""
        return self * -1

    @in_default_environment
    def __mul__(self, other: Any) -> Self:
        """Multiply every entry by a finite Python number or Fraction. A container raises `TypeError`."""
        if isinstance(other, Linear):
            raise TypeError(
                f"{type(self).__name__} * {type(other).__name__} is ambiguous. "
                "For the product of polynomials use convolve, or convolve_nd"
            )
        if not _is_python_scalar(other):
            return NotImplemented
        return self._with_terms(scale_terms(self._stored(), other, operator.mul))

    __rmul__ = __mul__

    @in_default_environment
    def __truediv__(self, other: Any) -> Self:
        """Divide every entry by a finite, non-zero Python number or Fraction.

        Integers over an integer give floats. Zero raises `ZeroDivisionError`.
        """
        if not _is_python_scalar(other):
            return NotImplemented
        if other == 0:
            raise ZeroDivisionError(f"a {type(self).__name__} cannot be divided by zero")
        return self._with_terms(scale_terms(self._stored(), other, operator.truediv))


def _is_python_scalar(given: Any) -> bool:
    """Return whether this is an int, a float, a complex or a Fraction, and not one of NumPy's scalars."""
    return isinstance(given, int | float | complex | Fraction) and not isinstance(given, np.generic)


def _host_values(stored: Stored) -> Any:
    """Return the values as a 1-D host array of float64, complex128, int64, or Python's ints or Fractions."""
    with (backend := backend_at(stored.device)).session():
        rows = backend.download(stored.terms.values)
    widest_type = np.dtype({"f": float, "c": complex}.get(stored.dtype.kind, INT64))
    return as_numbers(rows, widest_type, stored.fractions)


def _host_indices(stored: Stored) -> Any:
    """Return the indices as a host array."""
    with (backend := backend_at(stored.device)).session():
        return backend.download(stored.terms.indices)


def value_at(stored: Stored, index: int) -> Any:
    """Return the value at an index as a Python number, or a zero of the same kind if none is stored."""
    with (backend := backend_at(stored.device)).session():
        found = stored._replace(terms=between(backend, stored.terms, index, index + 1))
    values = _host_values(found)
    return values.item(0) if len(values) else sum_of_values(found)


def sum_of_values(stored: Stored) -> Any:
    """Return the total as a Python number: exact for integers and Fractions, and rounded once for floats.

    With no terms it is a zero of their kind. Raise `RangeError` if a total of floats overflows float64.
    """
    values = _host_values(stored)
    if values.dtype.kind == "c":
        return complex(_rounded_sum(values.real.tolist()), _rounded_sum(values.imag.tolist()))
    if values.dtype.kind == "f":
        return _rounded_sum(values.tolist())
    if values.dtype.kind == "i" and len(values) < 2**31:  # then the sums of the 32-bit halves cannot wrap
        return (int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum())
    return sum(values.tolist(), 0 if stored.fractions is None else Fraction(0))


def _rounded_sum(numbers: list[float]) -> float:
    """Return the float nearest to the exact sum. Raise `RangeError` if that sum overflows float64."""
    try:
        return math.fsum(numbers)
    except OverflowError:  # perhaps only a partial sum overflowed
        exact = sum(map(Fraction, numbers))
    try:
        return float(exact)
    except OverflowError:
        raise RangeError("the total overflows float64") from None


def _finished(backend: Backend, terms: Terms, dtype: np.dtype[np.generic]) -> Terms:
    """Return non-zero terms as a container holds them: floats rounded to `dtype`, integers in fewest words.

    Raise `RangeError` if a float overflows `dtype`.
    """
    if terms.is_float:
        return finish_floats(backend, terms, Fraction(0), dtype, None).terms
    return Terms(terms.indices, narrowed(backend, terms.values))


def _as_floats(backend: Backend, terms: Terms, dtype: np.dtype[np.generic]) -> Terms:
    """Return the terms with their values as float64, with an imaginary part if `dtype` is complex."""
    values = terms.values if terms.is_float else from_fixed_point(backend, terms.values, 0)
    if dtype.kind == "c" and values.shape[1] == 1:
        values = as_complex(backend, values, 0)
    return Terms(terms.indices, values)


def _with_fractions_rounded(stored: Stored) -> Stored:
    """Return Fractions rounded to float64, without those that become zero. Return other terms as they are."""
    if stored.fractions is None:
        return stored
    values = to_floats("an operand", _host_values(stored))
    return Stored(without_zeros(backend_at(None), Terms(stored.terms.indices, values)), np.dtype(float), None)


def _stored_as_fractions(indices: Any, values: Any) -> Stored:
    """Return host arrays of indices and of ints or Fractions as terms of Fractions.

    They may be in any order. The values at a repeated index are summed, and zeros are dropped.
    """
    # One more term, a zero Fraction, makes them all be read as Fractions, even if there are no others.
    read = read_terms("the result", np.append(indices, 0), [*values.tolist(), Fraction(0)], None)
    return Stored(read.rows.terms, INT64, None, read.fractions)


def add_terms(x: Stored, y: Stored) -> Stored:
    """Return the entry-wise sum of two sets of terms, without the entries that cancel.

    Beside floats, integers and Fractions are rounded first. The sum is on the GPU that either is on, unless
    it holds Fractions, which stay on the host. Raise `RangeError` if a float overflows its type, and
    `ValueError` if the two are on different GPUs.
    """
    if x.terms.is_float or y.terms.is_float:
        x, y = _with_fractions_rounded(x), _with_fractions_rounded(y)
    elif x.fractions is not None or y.fractions is not None:
        return _stored_as_fractions(
            np.concatenate([_host_indices(x), _host_indices(y)]),
            np.concatenate([_host_values(x), _host_values(y)]),
        )
    device = common_device(("the left operand", x.device), ("the right operand", y.device))
    dtype = INT64 if x.dtype.kind == y.dtype.kind == "i" else np.result_type(x.dtype, y.dtype)
    with (backend := backend_at(device)).session():
        both = [moved(side.terms, backend_at(side.device), backend) for side in (x, y)]
        if dtype is INT64:
            bits_of_sum = max(measure_integers(backend, terms.values).peak for terms in both) + 1
            limbs = limbs_for(bits_of_sum)
            both = [Terms(indices, resize(backend, values, limbs)) for indices, values in both]
        else:
            both = [_as_floats(backend, terms, dtype) for terms in both]
        return Stored(_finished(backend, coalesce(backend, *both), dtype), dtype, device)


def scale_terms(stored: Stored, scalar: Any, operation: Callable[[Any, Any], Any]) -> Stored:
    """Return the terms multiplied or divided by a finite Python number, without those that become zero.

    `operation` is `operator.mul` or `operator.truediv`. The result is exact unless either side has floats, or
    integers are divided by an integer. Floats keep their precision, as in NumPy. Raise `ValueError` for a
    scalar that is not finite, and `RangeError` if a float overflows its type.
    """
    if not isinstance(scalar, int | Fraction) and not np.isfinite(scalar):
        raise ValueError(f"the scalar must be finite, not {scalar}")
    if stored.terms.is_float or isinstance(scalar, float | complex):
        stored = _with_fractions_rounded(stored)
        if isinstance(scalar, Fraction):
            scalar = to_floats("the scalar", np.array([scalar])).item()
    elif stored.fractions is not None or isinstance(scalar, Fraction):
        return _stored_as_fractions(
            _host_indices(stored), operation(_host_values(stored).astype(object), Fraction(scalar))
        )

    indices, values = stored.terms
    is_product = operation is operator.mul
    is_exact = is_product and stored.dtype.kind == "i" and isinstance(scalar, int)
    dtype = INT64 if is_exact else np.result_type(stored.dtype, 1j if isinstance(scalar, complex) else 1.0)
    with (backend := backend_at(stored.device)).session():
        if is_exact and values.shape[1] == 1 and _products_fit_int64(backend, values, scalar):
            words = affine(backend, values.reshape(-1).view(np.int64), int(scalar), 0)
            terms = without_zeros(backend, Terms(indices, words.view(np.uint64).reshape(-1, 1)))
        elif is_product and stored.terms.is_float and _is_exact_in_float64(scalar):
            # Real and imaginary parts are scaled alike, as one column.
            parts = column(backend, values.reshape(-1, 1), 0, float(scalar))
            terms = apply_threshold(backend, Terms(indices, parts.reshape(values.shape)))
        else:  # no kernel divides, or multiplies wide integers or by a complex scalar
            rows = _scale_on_host(_host_values(stored), scalar, operation, dtype)
            terms = without_zeros(backend, Terms(indices, backend.upload(rows)))
        return Stored(_finished(backend, terms, dtype), dtype, stored.device)


def _products_fit_int64(backend: Backend, values: Any, scalar: int) -> bool:
    """Return whether every integer among the values, times the scalar, is sure to fit int64."""
    return measure_integers(backend, values).peak + scalar.bit_length() < 63


def _is_exact_in_float64(scalar: Any) -> bool:
    """Return whether the scalar is a float, or an int of magnitude at most 2**53."""
    return isinstance(scalar, float) or (isinstance(scalar, int) and abs(scalar) <= 2**53)


def _scale_on_host(
    values: Any, scalar: Any, operation: Callable[[Any, Any], Any], dtype: np.dtype[np.generic]
) -> Any:
    """Return `operation(values, scalar)`, computed by NumPy, as the rows of words that `Terms` hold.

    Integers meet as Python's, so that a product is exact and a quotient of two huge ones is rounded once.
    `dtype` is the result's type. Raise `RangeError` if an entry overflows.
    """
    if values.dtype.kind == "i" and isinstance(scalar, int):
        values = values.astype(object)
    try:
        with np.errstate(all="ignore"):
            results = operation(values, scalar)
        if dtype is not INT64:
            results = results.astype(complex if dtype.kind == "c" else float, copy=False)
    except OverflowError:
        raise RangeError(f"an integer or an entry of the result overflows {dtype}") from None
    if dtype is not INT64 and not np.isfinite(results).all():
        raise RangeError(f"an entry of the result overflows {dtype}")
    return read_values("the result", results).rows
