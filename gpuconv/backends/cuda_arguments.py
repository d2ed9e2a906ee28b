"""A kernel's arguments as CuPy passes them by value: NumPy structured arrays of one element.

CuPy checks nothing, and would pass a Python number as whatever type it has. So the types come from
the annotations of the kernel's specification.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, get_type_hints

import numpy as np
from numpy.typing import NDArray

from .kernel import Array, Kernel


@cache
def _types(annotated: Any) -> list[Any]:
    """Return the annotated types of a function's parameters, or of a named tuple's fields, in order."""
    return [kind for name, kind in get_type_hints(annotated).items() if name != "return"]


def _words(kind: Any, given: Any) -> Iterator[int | float]:
    """Yield the 8-byte fields of the C struct for the argument `given`, whose annotated type is `kind`.

    An array is its pointer, its rows and its columns. A named tuple is its fields in turn.
    """
    if kind == Array:
        yield from (given.data.ptr, len(given), given.shape[1] if given.ndim == 2 else 1)
    elif kind is float:
        yield float(given)
    elif kind in (int, bool):
        yield int(given) % 2**64
    else:
        for field_kind, field in zip(_types(kind), given, strict=True):
            yield from _words(field_kind, field)


@cache
def _struct(kinds: tuple[type, ...]) -> np.dtype[np.void]:
    """Return the structured dtype with a float64 field for each `float` in `kinds`, and else a uint64."""
    return np.dtype([("", np.float64 if kind is float else np.uint64) for kind in kinds])


def packed(kernel: Kernel[...], arguments: Sequence[Any]) -> Iterator[NDArray[np.void]]:
    """Yield each of the kernel's arguments as a one-element structured array, for CuPy to pass by value."""
    for kind, given in zip(_types(kernel.specification), arguments, strict=True):
        words = tuple(_words(kind, given))
        yield np.array([words], _struct(tuple(map(type, words))))
