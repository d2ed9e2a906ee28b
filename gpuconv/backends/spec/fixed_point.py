"""Converting between floats and wide integers that count multiples of 2^exponent.

This is the NumPy specification of kernels/fixed_point.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel
from .words import store, to_floats


@kernel(lambda integers, *_: Work(len(integers), 4 + integers.shape[1]))
def to_fixed_point(integers: Array, values: Array, exponent: int) -> None:
    """Write each finite value over 2^exponent to `integers`, rounded to nearest with ties away from zero."""
    values = values[:, 0]
    limbs = integers.shape[1]
    fractions, powers = np.frexp(abs(values))
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    shifts = powers.astype(np.int64) - 53 - exponent
    rounded = np.where(shifts < 0, ((mantissas >> np.clip(-shifts - 1, 0, 63)) + 1) >> 1, mantissas)
    signed = np.where(values < 0, -rounded, rounded).astype(np.int64 if limbs == 1 else object)
    integers[:] = store(signed << np.maximum(shifts, 0), limbs)


@kernel(lambda _, integers, __: Work(len(integers), 10 + 2 * integers.shape[1]))
def from_fixed_point(values: Array, integers: Array, exponent: int) -> None:
    """Write each of the `integers` times 2^exponent to `values`, as a float, infinite if it overflows."""
    values[:, 0] = to_floats(integers, exponent)
