"""Bounds on the rounding error of each kind of step in floating point.

accuracy.py turns them into cut-offs, and budget.py carries them through a chain. The row kernel reads its
norms itself, and so repeats the first two in kernels/row_validators.cuh. docs/internals/accuracy.md and
docs/internals/tails.md derive them.
"""

import math

import numpy as np

from ..ops.reals import UNIT
from ..ops.rows import Column

ROUNDOFF = float(UNIT)
COMPLEX_FACTOR = 1.5  # from a bound on the real and the imaginary part to one on their magnitude


def summation_error(summands: Column, is_complex: bool) -> Column:
    """Bound the error of a float64 sum of so many products, as a share of the sum of their magnitudes."""
    roundings = (2 if is_complex else 1) * summands + 2
    return 1.01 * roundings * ROUNDOFF * (COMPLEX_FACTOR if is_complex else 1)


def float_fft_error(length: int) -> float:
    """Bound the error of an entry of a convolution by FFTs of this length, as a share of ‖a‖₂ ‖b‖₂."""
    return (24 * math.log2(max(length, 32)) + 96) * ROUNDOFF


def spectrum_error(length: int) -> float:
    """Bound the error of one output of a single transform, as a share of the 1-norm of its input."""
    return (7.3 * math.log2(length) + 16) * ROUNDOFF


def narrowing_error(dtype: np.dtype[np.generic]) -> tuple[float, float]:
    """Return the relative and the absolute part of the error of rounding to a type below float64."""
    info = np.finfo(dtype)  # type: ignore[type-var]
    # A GPU flushes subnormal float32 to zero.
    flushed = max(float(info.smallest_subnormal), float(np.finfo(np.float32).smallest_normal))
    return float(info.eps) / 2, 2 * flushed
