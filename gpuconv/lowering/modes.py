"""SciPy's modes "full", "same" and "valid", as a window of the full convolution and a shift.

A call makes its `Crop` before it multiplies. The window goes into the request, and `deliver` in vectors.py
applies the shift and the length.
"""

from typing import NamedTuple

import numpy as np

from ..inputs.scalars import one_of
from ..numbers.operand import Operand
from ..ops.problem import Window
from ..ops.rows import EVERYWHERE, Column, min_max_where

MODES = ("full", "same", "valid")


class Crop(NamedTuple):
    """The part of the full convolution that a call returns, as ints or with an entry for each row."""

    window: tuple[Column, Column] | None  # the indices low <= i < high of the full convolution; None for all
    length: Column  # of the result; -1 where it is not known
    shift: Column = 0  # added to the indices that are kept


def crop_for(a: Operand, b: Operand, mode: str, window: Window | None, first_row: int = 0) -> Crop:
    """Return the window, length and shift of each row of a * b under `mode`, and `window` within that.

    Raise `ValueError` if the mode is unknown, or needs a length that an operand lacks. That message counts
    the rows from `first_row`.
    """
    m = -1 if a.length is None else a.length
    n = -1 if b.length is None else b.length
    minimum, maximum, where = min_max_where(m + n)
    shorter = minimum(m, n)
    if window:
        lowest, highest = EVERYWHERE
        window = (min(max(window[0], lowest), highest), min(max(window[1], lowest), highest))
    if (mode == "full" and type(mode) is str) or one_of("mode", mode, MODES) == "full":
        # If an operand is empty or has no length, the same holds for the result.
        return Crop(window, where(shorter > 0, m + n - 1, shorter))
    for operand, lengths in ((a, m), (b, n)):
        unknown = np.flatnonzero(np.asarray(lengths < 0))
        if len(unknown):
            is_single = operand.rows.is_single
            name = operand.name if is_single else f"row {first_row + unknown[0]} of {operand.name}"
            raise ValueError(
                f"mode={mode!r} needs both lengths, and {name} has none. "
                "Pass it as SparseVector(indices, values, length), or use window"
            )
    # Both modes keep the middle of the full convolution. A row with an empty operand keeps nothing.
    has_entries = shorter > 0
    length = (m if mode == "same" else abs(m - n) + 1) * has_entries
    start = (m + n - 1 - length) // 2 * has_entries
    low, high = (minimum(maximum(bound, 0), length) for bound in window or (0, length))
    return Crop((start + low, start + high), length, -start)
