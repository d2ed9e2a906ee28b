"""SciPy's modes, as a window of the full convolution and a shift."""

from typing import NamedTuple

import numpy as np

from ..inputs.scalars import one_of
from ..numbers.operand import Operand
from ..ops.problem import Window
from ..ops.rows import EVERYWHERE, Column, operations

MODES = ("full", "same", "valid")


class Crop(NamedTuple):
    window: tuple[Column, Column] | None  # of the full convolution
    length: Column  # -1 where it is not known
    shift: Column = 0


def crop_for(a: Operand, b: Operand, mode: str, window: Window | None, first_row: int = 0) -> Crop:
    """Return the part of each row that is wanted. Errors count the rows from `first_row`."""
    m, n = -1 if a.length is None else a.length, -1 if b.length is None else b.length
    least, most, choose = operations(m + n)
    shorter = least(m, n)
    if window:
        window = (
            min(max(window[0], EVERYWHERE[0]), EVERYWHERE[1]),
            min(max(window[1], EVERYWHERE[0]), EVERYWHERE[1]),
        )
    if (mode == "full" and type(mode) is str) or one_of("mode", mode, MODES) == "full":
        return Crop(window, choose(shorter > 0, m + n - 1, shorter))
    for batch, lengths in ((a, m), (b, n)):
        for row in np.flatnonzero(np.asarray(lengths < 0))[:1]:
            name = batch.name if batch.rows.is_single else f"row {first_row + row} of {batch.name}"
            raise ValueError(
                f"mode={mode!r} needs both lengths, and {name} has none. "
                "Pass it as SparseVector(indices, values, length), or use window"
            )
    length = (m if mode == "same" else abs(m - n) + 1) * (shorter > 0)
    start = (m + n - 1 - length) // 2 * (shorter > 0)
    low, high = (least(most(bound, 0), length) for bound in window or (0, length))
    return Crop((start + low, start + high), length, -start)
