"""Lists and object arrays, whose entries may be anything, as arrays of numbers."""

import operator
import struct
from array import array as typed_array
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np

from ..backends import Array
from ..backends.notices import warn
from ..errors import RangeError
from ..ops.terms import Terms
from .foreign import count_axes, is_array, with_numpy_type
from .iterables import is_long_range
from .meaning import is_modular, lost_meaning, refuse_masks
from .scalars import FLOAT_TYPES, as_fraction, as_integer, plain_number
from .stretches import stretches

_ENTRIES_AT_ONCE = 1 << 18
_INT64_CODE = np.dtype(np.int64).char
_INTEGER_TYPES = (int, np.integer, np.bool_)
# By the types of a sequence's entries, the type of its array. NumPy and `struct` share these codes.
_PLAIN_CODES: dict[frozenset[type], str] = {
    **{frozenset([np.dtype(code).type]): code for code in "?bhilBHILd"},
    frozenset(): _INT64_CODE,
    frozenset([int]): _INT64_CODE,
    frozenset([bool]): "?",
    frozenset([float]): "d",
    frozenset([int, float]): "d",
}
_BUFFERS = (str, bytes, bytearray, memoryview, typed_array)


def is_sequence(given: Any) -> bool:
    """Of objects. Text is none, a buffer has a type of its own, and a long range counts as an array."""
    return isinstance(given, list | tuple) or (
        isinstance(given, Sequence) and not (isinstance(given, _BUFFERS) or is_long_range(given))
    )


def is_dense_array(given: Any) -> bool:
    """Whether NumPy would read this as an array with at least one axis, and not as a single entry."""
    if is_array(given):
        return count_axes(given) > 0
    has_entries = hasattr(type(given), "__len__") and hasattr(type(given), "__getitem__")
    return has_entries and not isinstance(given, str | bytes | Mapping)


def one_of_each_type(entries: Sequence[Any]) -> list[Any]:
    """Return samples by which to judge all entries, with no Python for each."""
    return list(dict(zip(map(type, entries), entries, strict=True)).values())


def _in_slices(given: Sequence[Any]) -> Iterable[Sequence[Any]]:
    """Python looks for Ctrl-C between the slices of a long list, but not within one call that reads it."""
    if len(given) <= _ENTRIES_AT_ONCE or not isinstance(given, list | tuple):
        return (given,)
    return (given[some] for some in stretches(len(given), _ENTRIES_AT_ONCE))


def from_sequence(name: str, given: Sequence[Any]) -> Array:
    """As NumPy reads it, except that integers never become floats and that nothing is dropped in silence."""
    kinds = frozenset(map(type, chain.from_iterable(_in_slices(given))))
    # Packing is faster than NumPy's reading by more than the look at the entries took.
    if code := _PLAIN_CODES.get(kinds):
        try:
            packed = [struct.Struct(f"{len(some)}{code}").pack(*some) for some in _in_slices(given)]
            return np.frombuffer(b"".join(packed), code)
        except (struct.error, OverflowError):  # an integer is too large
            pass
    elif kinds == {complex} or kinds == {np.complex128}:
        return np.fromiter(given, complex, len(given))
    elif kinds <= {int, Fraction}:
        return np.fromiter(given, object, len(given))
    losses = _losses(name, given, kinds)
    try:
        array = with_numpy_type(np.asarray(given))
    except MemoryError:
        raise
    except Exception as error:
        if any(issubclass(kind, list | tuple) for kind in kinds):
            raise ValueError(f"{name} must be a 1-D array of numbers ({error})") from None
        return np.fromiter(given, object, len(given))  # another library would not convert its entry
    if array.ndim == 1 and array.dtype.kind != "O":
        for loss in losses:
            warn(loss)
        # NumPy reads [2**63, -1] as floats.
        if array.dtype.kind == "f" and all(
            isinstance(x, _INTEGER_TYPES) or _exact_integer(x) is not None for x in given
        ):
            return from_objects(name, [int(x) for x in given])
    return array


def _exact_integer(entry: Any) -> int | None:
    return None if isinstance(entry, FLOAT_TYPES) else as_integer(entry)


def _losses(name: str, entries: Sequence[Any], kinds: frozenset[type]) -> list[str]:
    """NumPy takes 0-d arrays for numbers, whatever mask, unit or field they have."""
    arrays = {kind for kind in kinds if hasattr(kind, "__array__") and not issubclass(kind, np.generic)}
    losses: dict[str | None, None] = {}
    if arrays:
        for entry in entries:
            if type(entry) in arrays:
                refuse_masks(name, entry)
                losses[lost_meaning(name, entry)] = None
    return list(filter(None, losses))


def from_objects(name: str, entries: Sequence[Any], takes_fractions: bool = False) -> Array:
    """An object array only if it needs to be one, and then all of Python ints or all of Fractions."""
    numbers = _numbers(name, entries, takes_fractions)
    kinds = set(map(type, numbers)) - {int}
    if kinds == {Fraction}:
        return np.fromiter((Fraction(x) if type(x) is int else x for x in numbers), object, len(numbers))
    try:
        return np.array(numbers, np.result_type(*kinds - {Fraction}, np.int64))
    except OverflowError:
        if kinds:
            what = "a Fraction or an integer" if Fraction in kinds else "an integer"
            raise RangeError(f"{name} mixes floats with {what} too large for one") from None
        return np.array(numbers, object)


def _numbers(name: str, entries: Sequence[Any], takes_fractions: bool) -> Sequence[Any]:
    """Plain integers of other libraries are known by one entry of each type, and converted in bulk."""
    samples = {type(x): x for x in one_of_each_type(entries)}
    plain: set[type] = {kind for kind in samples if kind is int or issubclass(kind, FLOAT_TYPES)}
    plain |= {Fraction} if takes_fractions else set()
    if plain >= samples.keys():
        return entries
    if all(hasattr(x, "__index__") and not (is_array(x) or is_modular(x)) for x in samples.values()):
        with suppress(TypeError):
            return list(map(int, map(operator.index, entries)))
    return [x if type(x) in plain else _number(name, x, i, takes_fractions) for i, x in enumerate(entries)]


def _number(name: str, entry: Any, position: int, takes_fractions: bool) -> Any:
    number = plain_number(name, entry)
    if isinstance(number, FLOAT_TYPES):
        return number
    if isinstance(number, np.bool_) or as_integer(number) is not None:
        return int(number)
    if takes_fractions and (fraction := as_fraction(number)) is not None:
        return fraction
    raise TypeError(
        f"{name} holds a {type(entry).__name__} at position {position}; "
        f"only integers, {'Fractions, ' * takes_fractions}floats and complex numbers are supported"
    )


def remainders(entries: Any, floats: Array) -> tuple[Terms, ...]:
    """Vectors of floats that add up to what the floats have lost of the integers among these entries."""
    large = np.flatnonzero(abs(floats.real) >= np.float64(2**53)).tolist()
    entries = list(entries) if large else entries
    rests = {
        i: exact - int(floats[i].real) for i in large if (exact := _exact_integer(entries[i])) is not None
    }
    layers = []
    while rests := {i: rest for i, rest in rests.items() if rest}:
        layers.append(Terms(np.array(list(rests)), np.array([[float(rest)] for rest in rests.values()])))
        rests = {i: rest - int(float(rest)) for i, rest in rests.items()}
    return tuple(layers)
