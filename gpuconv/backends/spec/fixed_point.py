"""kernels/fixed_point.cu."""

import numpy as np

from ..kernel import Array, Work, kernel
from .words import store, to_floats


@kernel(lambda integers, *_: Work(len(integers), 4 + integers.shape[1]))
def to_fixed_point(integers: Array, values: Array, exponent: int) -> None:
    values, limbs = values[:, 0], integers.shape[1]
    fractions, powers = np.frexp(abs(values))
    mantissas, shifts = np.ldexp(fractions, 53).astype(np.int64), powers.astype(np.int64) - 53 - exponent
    rounded = np.where(shifts < 0, ((mantissas >> np.clip(-shifts - 1, 0, 63)) + 1) >> 1, mantissas)
    signed = np.where(values < 0, -rounded, rounded).astype(np.int64 if limbs == 1 else object)
    integers[:] = store(signed << np.maximum(shifts, 0), limbs)


@kernel(lambda _, integers, __: Work(len(integers), 10 + 2 * integers.shape[1]))
def from_fixed_point(values: Array, integers: Array, exponent: int) -> None:
    values[:, 0] = to_floats(integers, exponent)
