"""Cutting a long host array or list into stretches: consecutive slices that are handled one at a time.

Under a memory limit, the readers and the public functions use these to avoid converting an input whole.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

_SHARE = 1 / 4  # of the limit, for a stretch; the work on it has the rest
_LEAST_BYTES = 1 << 18  # a limit too small for this is too small for any product


def stretch_length(limit: int | None, bytes_per_item: float) -> float:
    """Return how many items of this size a stretch may hold under a memory limit, or infinity without one."""
    return math.inf if limit is None else max(int(max(_SHARE * limit, _LEAST_BYTES) / bytes_per_item), 1)


def stretches(count: int, length: float) -> Iterator[slice]:
    """Yield consecutive slices of up to `length` items that cover `count`, or one empty slice for none."""
    step = int(min(length, max(count, 1)))
    return (slice(begin, min(begin + step, count)) for begin in range(0, max(count, 1), step))


def is_plain_array(given: Any, ndim: int, kinds: str) -> bool:
    """Return whether this is a plain or memory-mapped NumPy array with `ndim` axes and a kind in `kinds`.

    Such an array carries no mask or unit, so any slice of it reads as the whole does.
    """
    return type(given) in (np.ndarray, np.memmap) and given.ndim == ndim and given.dtype.kind in kinds
