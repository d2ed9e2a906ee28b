"""Under a memory limit, a long host array is converted and worked on a stretch at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

_SHARE = 1 / 4  # of the limit, for a stretch; the work on it has the rest
_LEAST_BYTES = 1 << 18  # a limit too small for this is too small for any product


def stretch_length(limit: int | None, bytes_per_item: float) -> float:
    """Return how many items may be held at a time, which without a limit is all."""
    return math.inf if limit is None else max(int(max(_SHARE * limit, _LEAST_BYTES) / bytes_per_item), 1)


def stretches(count: int, length: float) -> Iterator[slice]:
    """Yield slices that cover so many items, and at least one."""
    step = int(min(length, max(count, 1)))
    return (slice(begin, min(begin + step, count)) for begin in range(0, max(count, 1), step))


def is_plain_array(given: Any, ndim: int, kinds: str) -> bool:
    """Return whether this is a NumPy array of these kinds, any slice of which reads as the whole does."""
    return type(given) in (np.ndarray, np.memmap) and given.ndim == ndim and given.dtype.kind in kinds
