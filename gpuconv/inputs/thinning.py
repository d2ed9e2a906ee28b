"""Thinning: under a memory limit, reading only the non-zero terms of a long dense array.

Converting the whole array to 64-bit words could itself exceed the limit. `read_operands` and `power` call
`thin_operands` first, and `read_operand` then reads each `Thinned` as a sparse vector.
"""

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
# The limit that an error suggests, which is enough for any product: a fixed amount, and more for each term.
_AMPLE_BYTES = 64 << 20
_AMPLE_BYTES_PER_TERM = 320


class Thinned:
    """The indices and values of a dense host array's non-zero entries, and its length."""

    def __init__(self, array: Any) -> None:
        """Find the non-zero entries a stretch at a time, so that no temporary is as long as the array."""
        starts = range(0, len(array), _STRETCH)
        self.indices = np.concatenate(
            [start + np.flatnonzero(array[start : start + _STRETCH]) for start in starts]
        )
        self.values = array[self.indices]
        self.length = len(array)


def _long_array(name: str, given: Any, limit: int) -> Any:
    """Return the argument as a 1-D NumPy array if a 64-bit copy of it would take much of the memory limit.

    Return None if it is short, sparse, on a GPU, of objects, or no 1-D array, as those are never thinned.
    """
    if isinstance(given, NativeTerms) or hasattr(given, "nnz") or not is_array(given):
        return None
    shape: Any = getattr(given, "shape", ())
    if len(shape) != 1 or not shape[0] > max(limit / 64, _STRETCH):
        return None
    array, device = as_array(name, given, takes_fractions=True)
    if device is None and array.dtype.kind != "O" and getattr(given, "dtype", None) != np.object_:
        return array
    return None


def _count_entries(given: Any) -> int:
    """Return `len(given)`, or 0 if that fails. Reading the argument will then say what is wrong with it."""
    try:
        return len(given)
    except (TypeError, OverflowError):
        return 0


def thin_operands(operands: Mapping[str, Any], settings: Settings) -> list[Any]:
    """Return the operands in order, with long dense arrays cut down to their non-zero entries to save memory.

    The settings must have a memory limit. Each array that gains by it becomes a `Thinned`. Other long arrays
    come back as NumPy's, and the rest as given. Raise a MemoryError that suggests a limit if the non-zero
    terms of an array are too many to read under the present one, unless the array needs no copy and a window
    or a tolerance may yet leave out most of it.
    """
    limit = settings.memory_limit or 0
    long_arrays: dict[int, Any] = {}  # by id: each object is read once, and so warns once
    thinned_arrays: dict[int, Thinned] = {}
    total_terms = 0
    too_large = None
    for name, given in operands.items():
        if id(given) not in long_arrays:
            long_arrays[id(given)] = _long_array(name, given, limit)
        array = long_arrays[id(given)]
        if array is None:
            total_terms += getattr(given, "nnz", None) or _count_entries(given)
            continue
        count = int(np.count_nonzero(array))
        total_terms += count
        needs_no_copy = array.dtype.char in "lqdD" and array.dtype.isnative and array.flags.c_contiguous
        if LEAST_BYTES_PER_TERM * count > limit:
            # If the array can be used in place, a window or a tolerance may yet leave out most of it.
            if not (needs_no_copy and (settings.request.window or settings.request.accuracy.target)):
                too_large = name, count
        elif id(given) not in thinned_arrays and not (needs_no_copy and 2 * count > len(array)):
            thinned_arrays[id(given)] = Thinned(array)
    if too_large:
        name, count = too_large
        ample = _AMPLE_BYTES + _AMPLE_BYTES_PER_TERM * total_terms
        raise MemoryError(
            f"memory_limit={limit} is too small to read the {count:,} non-zero entries of {name}; "
            f"one that would do is memory_limit={ample}, or {in_bytes(ample)}"
        )
    replacements = {key: array for key, array in long_arrays.items() if array is not None} | thinned_arrays
    return [replacements.get(id(given), given) for given in operands.values()]
