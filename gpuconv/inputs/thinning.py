"""Under a memory limit, a long dense array is read a stretch at a time, for its non-zero terms alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..algorithms.planned.product import LEAST_BYTES_PER_TERM
from ..errors import in_bytes
from ..execution.settings import Settings
from .arrays import as_array
from .foreign import is_array
from .native import NativeTerms

_STRETCH = 1 << 16
# A limit that does for any product of operands with so many terms.
_AMPLE_BYTES, _AMPLE_BYTES_PER_TERM = 64 << 20, 320


class Thinned:
    """The non-zero terms of a dense array."""

    def __init__(self, array: Any) -> None:
        stretches = range(0, len(array), _STRETCH)
        self.indices = np.concatenate(
            [start + np.flatnonzero(array[start : start + _STRETCH]) for start in stretches]
        )
        self.values, self.length = array[self.indices], len(array)


def _long_array(name: str, given: Any, limit: int) -> Any:
    """The host array within, if a copy of it as words would take much of the limit."""
    if isinstance(given, NativeTerms) or hasattr(given, "nnz") or not is_array(given):
        return None
    shape: Any = getattr(given, "shape", ())
    if len(shape) != 1 or not shape[0] > max(limit / 64, _STRETCH):
        return None
    array, device = as_array(name, given, takes_fractions=True)
    return (
        array
        if device is None and array.dtype.kind != "O" and getattr(given, "dtype", None) != np.object_
        else None
    )


def _count_entries(given: Any) -> int:
    """Return 0 for what has no length, or none that Python can state. Reading it will say what is wrong."""
    try:
        return len(given)
    except (TypeError, OverflowError):
        return 0


def thinned(operands: Mapping[str, Any], settings: Settings) -> list[Any]:
    """With a `Thinned` for each operand that gains by it. Raises if reading them exceeds the limit."""
    limit, found, terms, unread = settings.memory_limit or 0, {}, 0, None
    arrays: dict[int, Any] = {}  # each object is read once, and so warns once
    for name, given in operands.items():
        if id(given) not in arrays:
            arrays[id(given)] = _long_array(name, given, limit)
        if (array := arrays[id(given)]) is None:
            terms += getattr(given, "nnz", None) or _count_entries(given)
            continue
        terms += (count := int(np.count_nonzero(array)))
        is_as_words = array.dtype.char in "lqdD" and array.dtype.isnative and array.flags.c_contiguous
        if LEAST_BYTES_PER_TERM * count > limit:
            # As it is, the engine may yet leave out most of it.
            if not (is_as_words and (settings.request.window or settings.request.accuracy.target)):
                unread = name, count
        elif id(given) not in found and not (is_as_words and 2 * count > len(array)):
            found[id(given)] = Thinned(array)
    if unread:
        ample = _AMPLE_BYTES + _AMPLE_BYTES_PER_TERM * terms
        raise MemoryError(
            f"memory_limit={limit} is too small to read the {unread[1]:,} non-zero entries of {unread[0]}; "
            f"one that would do is memory_limit={ample}, or {in_bytes(ample)}"
        )
    read = {key: array for key, array in arrays.items() if array is not None} | found
    return [read.get(id(given), given) for given in operands.values()]
