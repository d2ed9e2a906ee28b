"""Converting lists and object arrays, whose entries may be anything, to NumPy arrays of numbers.

arrays.py calls this in place of `np.asarray`, which would round large integers and ignore units and masks.
"""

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
    """Return whether this is a sequence of Python objects, such as a list or a tuple.

    Text is not one, nor is a buffer, which has a type of its own, nor a long range, which is read as an
    array.
    """
    return isinstance(given, list | tuple) or (
        isinstance(given, Sequence) and not (isinstance(given, _BUFFERS) or is_long_range(given))
    )


def is_dense_array(given: Any) -> bool:
    """Return whether NumPy would read this as an array with at least one axis, and not as a single entry."""
    if is_array(given):
        return count_axes(given) > 0
    has_entries = hasattr(type(given), "__len__") and hasattr(type(given), "__getitem__")
    return has_entries and not isinstance(given, str | bytes | Mapping)


def one_of_each_type(entries: Sequence[Any]) -> list[Any]:
    """Return one entry of each type that occurs, so that a check on types needs no Python loop over all."""
    return list(dict(zip(map(type, entries), entries, strict=True)).values())


def _in_slices(given: Sequence[Any]) -> Iterable[Sequence[Any]]:
    """Return a long list or tuple in consecutive slices, and any other sequence whole as the only slice.

    Python looks for Ctrl-C between the slices, but not within one call that reads a whole list.
    """
    if len(given) <= _ENTRIES_AT_ONCE or not isinstance(given, list | tuple):
        return (given,)
    return (given[some] for some in stretches(len(given), _ENTRIES_AT_ONCE))


def from_sequence(name: str, given: Sequence[Any]) -> Array:
    """Convert a sequence to an array as NumPy would, except that integers alone never become floats.

    Warn if the entries have units or the like. Raise TypeError for masked ones, and ValueError for ragged
    lists. An empty sequence gives int64. The result may be read-only, an object array, or not 1-D, which the
    caller checks.
    """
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
    losses = _lost_meanings(name, given, kinds)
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
    """Return the entry as an int if it is of any library's integer type, or None, even for a whole float."""
    return None if isinstance(entry, FLOAT_TYPES) else as_integer(entry)


def _lost_meanings(name: str, entries: Sequence[Any], kinds: frozenset[type]) -> list[str]:
    """Return the distinct warnings about the units or fields of entries that are arrays, and refuse masks.

    NumPy would take 0-d arrays for plain numbers, whatever they carry. `kinds` are the types of the entries.
    """
    array_types = {kind for kind in kinds if hasattr(kind, "__array__") and not issubclass(kind, np.generic)}
    losses: dict[str | None, None] = {}  # a set that keeps its order
    if array_types:
        for entry in entries:
            if type(entry) in array_types:
                refuse_masks(name, entry)
                losses[lost_meaning(name, entry)] = None
    return list(filter(None, losses))


def from_objects(name: str, entries: Sequence[Any], takes_fractions: bool = False) -> Array:
    """Convert numbers of any mix of types to an array of their common type: int64, floats or complex numbers.

    The result is an object array only if it must be: of Python ints if one exceeds int64, or of Fractions if
    there are any and no floats. Raise TypeError for an entry that is no number, or is a Fraction without
    `takes_fractions`, and RangeError for one that is too large for the floats beside it.
    """
    numbers = _convert_entries(name, entries, takes_fractions)
    kinds = set(map(type, numbers)) - {int}
    if kinds == {Fraction}:
        return np.fromiter((Fraction(x) if type(x) is int else x for x in numbers), object, len(numbers))
    try:
        return np.array(numbers, np.result_type(*(kinds - {Fraction}), np.int64))
    except OverflowError:
        if kinds:
            what = "a Fraction or an integer" if Fraction in kinds else "an integer"
            raise RangeError(f"{name} mixes floats with {what} too large for one") from None
        return np.array(numbers, object)


def _convert_entries(name: str, entries: Sequence[Any], takes_fractions: bool) -> Sequence[Any]:
    """Return the entries with each as a Python int, a float or complex number, or if allowed a Fraction.

    Other libraries' integers are recognised by one entry of each type, and converted in bulk.
    """
    samples = {type(x): x for x in one_of_each_type(entries)}
    plain: set[type] = {kind for kind in samples if kind is int or issubclass(kind, FLOAT_TYPES)}
    if takes_fractions:
        plain.add(Fraction)
    if plain >= samples.keys():
        return entries
    if all(hasattr(x, "__index__") and not (is_array(x) or is_modular(x)) for x in samples.values()):
        with suppress(TypeError):
            return list(map(int, map(operator.index, entries)))
    return [
        x if type(x) in plain else _convert_entry(name, x, i, takes_fractions) for i, x in enumerate(entries)
    ]


def _convert_entry(name: str, entry: Any, position: int, takes_fractions: bool) -> Any:
    """Return one entry as a Python int, a float or complex number, or if allowed a Fraction.

    Raise a TypeError that names its `position` if it is none of these.
    """
    number = plain_number(name, entry)
    if isinstance(number, FLOAT_TYPES):
        return number
    if isinstance(number, np.bool_) or as_integer(number) is not None:
        return int(number)
    if takes_fractions and (fraction := as_fraction(number)) is not None:
        return fraction
    exact_kinds = "integers, Fractions" if takes_fractions else "integers"
    raise TypeError(
        f"{name} holds a {type(entry).__name__} at position {position}; "
        f"only {exact_kinds}, floats and complex numbers are supported"
    )


def remainders(entries: Any, floats: Array) -> tuple[Terms, ...]:
    """Return what the integers among `entries` lost when all were rounded to `floats`.

    The result is sparse float64 vectors, indexed by position, that add up to the loss exactly. Each holds
    what rounding left of the one before. It is empty if nothing was lost, as for integers up to 2^53.
    """
    large_positions = np.flatnonzero(abs(floats.real) >= np.float64(2**53)).tolist()
    if not large_positions:
        return ()
    entries = list(entries)
    rests = {}
    for position in large_positions:
        exact = _exact_integer(entries[position])
        if exact is not None:
            rests[position] = exact - int(floats[position].real)
    layers: list[Terms] = []
    while True:
        rests = {position: rest for position, rest in rests.items() if rest}
        if not rests:
            return tuple(layers)
        layers.append(Terms(np.array(list(rests)), np.array([[float(rest)] for rest in rests.values()])))
        rests = {position: rest - int(float(rest)) for position, rest in rests.items()}
