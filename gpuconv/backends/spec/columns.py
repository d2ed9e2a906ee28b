"""Converting and moving floats.

This is the NumPy specification of kernels/columns.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel


@kernel(lambda doubles, _: Work(len(doubles), 1))
def widen_singles(doubles: Array, singles: Array) -> None:
    """Convert the float32 values whose bytes are in `singles` to float64, into `doubles`."""
    doubles[:] = singles.view(np.float32)


@kernel(lambda target, *_: Work(len(target), 2))
def copy_column(target: Array, target_column: int, source: Array, column: int, factor: float) -> None:
    """Write one column of `source`, times `factor`, to a column of `target`."""
    target[:, target_column] = source[:, column] * factor
