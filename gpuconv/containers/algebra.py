"""Sums, multiples and totals of containers. Indices are only compared, so any number of axes will do."""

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
from ..numbers.rationals import Fractions, rounded
from ..ops.limbs import limbs_for, measure_integers, narrowed, resize
from ..ops.reals import apply_threshold, as_complex, column, from_fixed_point
from ..ops.rows import without_zeros
from ..ops.terms import Terms, affine, between, coalesce, moved


class Stored(NamedTuple):
    """Sorted, distinct, non-zero terms, and what they are."""

    terms: Terms
    dtype: np.dtype[np.generic]  # int64 stands for Python ints too
    device: int | None
    fractions: Fractions | None = None  # as in an `Operand`


class Linear(NativeTerms):
    """The operators of a container, which supplies the methods that have no body here.

    An operand of NumPy's is left to NumPy, which takes the dense form.
    """

    __slots__ = ()
    __iter__: ClassVar[None] = None  # or Python would try [0], [1], ... for ever

    def _stored(self) -> Stored:
        raise NotImplementedError

    def _with(self, stored: Stored) -> Self:
        """A container of the same extent, with no report, whose indices are among its own."""
        raise NotImplementedError

    def _plus(self, other: Self) -> Self:
        """The `added` terms of both, in a container that holds either."""
        raise NotImplementedError

    def to_dict(self) -> dict[Any, Any]:
        raise NotImplementedError

    def items(self) -> ItemsView[Any, Any]:
        """The (index, value) pairs in increasing order, as Python numbers."""
        return self.to_dict().items()

    @in_default_environment
    def sum(self, *arguments: Any, **keywords: Any) -> Any:
        """The total as a Python number: exact for integers, and rounded once for floats.

        With any of NumPy's arguments, which `np.sum` passes, it is NumPy's sum of the dense form.
        """
        if arguments or keywords:
            return np.asarray(self).sum(*arguments, **keywords)
        return total(self._stored())

    @in_default_environment
    def __add__(self, other: Any) -> Self:
        if isinstance(other, type(self)):
            return self._plus(other)
        return self._with(self._stored()) if _is_scalar(other) and other == 0 else NotImplemented

    __radd__ = __add__

    def __sub__(self, other: Any) -> Self:
        return self + -other if isinstance(other, type(self)) or _is_scalar(other) else NotImplemented

    def __rsub__(self, other: Any) -> Self:
        return -self if _is_scalar(other) and other == 0 else NotImplemented

    def __neg__(self) -> Self:
        return self * -1

    @in_default_environment
    def __mul__(self, other: Any) -> Self:
        if isinstance(other, Linear):
            raise TypeError(
                f"{type(self).__name__} * {type(other).__name__} is ambiguous. "
                "For the product of polynomials use convolve, or convolve_nd"
            )
        return self._with(times_scalar(self._stored(), other)) if _is_scalar(other) else NotImplemented

    __rmul__ = __mul__

    @in_default_environment
    def __truediv__(self, other: Any) -> Self:
        if not _is_scalar(other):
            return NotImplemented
        if other == 0:
            raise ZeroDivisionError(f"a {type(self).__name__} cannot be divided by zero")
        return self._with(times_scalar(self._stored(), other, operator.truediv))


def _is_scalar(given: Any) -> bool:
    return isinstance(given, int | float | complex | Fraction) and not isinstance(given, np.generic)


def _numbers(stored: Stored) -> Any:
    """On the host, with floats as float64 or complex128."""
    with (backend := backend_at(stored.device)).session():
        rows = backend.download(stored.terms.values)
    return as_numbers(
        rows, np.dtype({"f": float, "c": complex}.get(stored.dtype.kind, INT64)), stored.fractions
    )


def entry(stored: Stored, index: int) -> Any:
    """The value at an index, as a Python number."""
    with (backend := backend_at(stored.device)).session():
        found = stored._replace(terms=between(backend, stored.terms, index, index + 1))
    numbers = _numbers(found)
    return numbers.item(0) if len(numbers) else total(found)


def total(stored: Stored) -> Any:
    numbers = _numbers(stored)
    if numbers.dtype.kind == "c":
        return complex(_rounded_sum(numbers.real.tolist()), _rounded_sum(numbers.imag.tolist()))
    if numbers.dtype.kind == "f":
        return _rounded_sum(numbers.tolist())
    if numbers.dtype.kind == "i" and len(numbers) < 2**31:  # then the sums of the halves cannot wrap
        return (int((numbers >> 32).sum()) << 32) + int((numbers & 0xFFFFFFFF).sum())
    return sum(numbers.tolist(), 0 if stored.fractions is None else Fraction(0))


def _rounded_sum(numbers: list[float]) -> float:
    try:
        return math.fsum(numbers)
    except OverflowError:  # perhaps only on the way
        exact = sum(map(Fraction, numbers))
    try:
        return float(exact)
    except OverflowError:
        raise RangeError("the total overflows float64") from None


def _finished(backend: Backend, terms: Terms, dtype: np.dtype[np.generic]) -> Terms:
    """Non-zero terms, rounded to their type or no wider than they must be."""
    if terms.is_float:
        return finish_floats(backend, terms, Fraction(0), dtype, None).terms
    return Terms(terms.indices, narrowed(backend, terms.values))


def _as_floats(backend: Backend, terms: Terms, dtype: np.dtype[np.generic]) -> Terms:
    values = terms.values if terms.is_float else from_fixed_point(backend, terms.values, 0)
    is_widened = dtype.kind == "c" and values.shape[1] == 1
    return Terms(terms.indices, as_complex(backend, values, 0) if is_widened else values)


def _without_fractions(stored: Stored) -> Stored:
    """As float64, if it has any."""
    if stored.fractions is None:
        return stored
    values = rounded("an operand", _numbers(stored))
    return Stored(without_zeros(backend_at(None), Terms(stored.terms.indices, values)), np.dtype(float), None)


def _host_indices(stored: Stored) -> Any:
    with (backend := backend_at(stored.device)).session():
        return backend.download(stored.terms.indices)


def _of_fractions(indices: Any, numbers: Any) -> Stored:
    """Exact numbers on the host, in any order, as Fractions."""
    read = read_terms("the result", np.append(indices, 0), [*numbers.tolist(), Fraction(0)], None)
    return Stored(read.rows.terms, INT64, None, read.fractions)


def added(x: Stored, y: Stored) -> Stored:
    """On the GPU that either is on, but for Fractions. Beside floats, exact numbers are rounded first."""
    if x.terms.is_float or y.terms.is_float:
        x, y = _without_fractions(x), _without_fractions(y)
    elif x.fractions is not None or y.fractions is not None:
        return _of_fractions(*(np.concatenate([part(x), part(y)]) for part in (_host_indices, _numbers)))
    device = common_device(("the left operand", x.device), ("the right operand", y.device))
    dtype = INT64 if x.dtype.kind == y.dtype.kind == "i" else np.result_type(x.dtype, y.dtype)
    with (backend := backend_at(device)).session():
        both = [moved(z.terms, backend_at(z.device), backend) for z in (x, y)]
        if dtype is INT64:
            limbs = limbs_for(max(measure_integers(backend, terms.values).peak for terms in both) + 1)
            both = [Terms(indices, resize(backend, values, limbs)) for indices, values in both]
        else:
            both = [_as_floats(backend, terms, dtype) for terms in both]
        return Stored(_finished(backend, coalesce(backend, *both), dtype), dtype, device)


def times_scalar(stored: Stored, number: Any, operation: Callable[[Any, Any], Any] = operator.mul) -> Stored:
    """Each value times a Python number, or over it. Floats keep their precision, as in NumPy."""
    if not isinstance(number, int | Fraction) and not np.isfinite(number):
        raise ValueError(f"the scalar must be finite, not {number}")
    if stored.terms.is_float or isinstance(number, float | complex):
        stored = _without_fractions(stored)
        number = rounded("the scalar", np.array([number])).item() if isinstance(number, Fraction) else number
    elif stored.fractions is not None or isinstance(number, Fraction):
        return _of_fractions(
            _host_indices(stored), operation(_numbers(stored).astype(object), Fraction(number))
        )
    (indices, values), dtype, device, _ = stored
    is_exact = dtype.kind == "i" and isinstance(number, int) and operation is operator.mul
    dtype = INT64 if is_exact else np.result_type(dtype, 1j if isinstance(number, complex) else 1.0)
    with (backend := backend_at(device)).session():
        if is_exact and values.shape[1] == 1 and _fits_word(backend, values, number):
            words = affine(backend, values.reshape(-1).view(np.int64), int(number), 0)
            terms = without_zeros(backend, Terms(indices, words.view(np.uint64).reshape(-1, 1)))
        elif operation is operator.mul and stored.terms.is_float and _is_plain_real(number):
            parts = column(backend, values.reshape(-1, 1), 0, float(number))
            terms = apply_threshold(backend, Terms(indices, parts.reshape(values.shape)))
        else:  # no kernel divides, or multiplies wide or complex numbers by a scalar
            rows = _on_host(_numbers(stored), number, operation, dtype)
            terms = without_zeros(backend, Terms(indices, backend.upload(rows)))
        return Stored(_finished(backend, terms, dtype), dtype, device)


def _fits_word(backend: Backend, values: Any, number: int) -> bool:
    return measure_integers(backend, values).peak + number.bit_length() < 63


def _is_plain_real(number: Any) -> bool:
    return isinstance(number, float) or (isinstance(number, int) and abs(number) <= 2**53)


def _on_host(
    numbers: Any, number: Any, operation: Callable[[Any, Any], Any], dtype: np.dtype[np.generic]
) -> Any:
    """As rows. Integers meet as Python's, so that a quotient of two huge ones is rounded once."""
    if numbers.dtype.kind == "i" and isinstance(number, int):
        numbers = numbers.astype(object)
    try:
        with np.errstate(all="ignore"):
            results = operation(numbers, number)
        if dtype is not INT64:
            results = results.astype(complex if dtype.kind == "c" else float, copy=False)
    except OverflowError:
        raise RangeError(f"an integer or an entry of the result overflows {dtype}") from None
    if dtype is not INT64 and not np.isfinite(results).all():
        raise RangeError(f"an entry of the result overflows {dtype}")
    return read_values("the result", results).rows
