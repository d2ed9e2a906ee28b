"""kernels/columns.cu."""

import numpy as np

from ..kernel import Array, Work, kernel


@kernel(lambda doubles, _: Work(len(doubles), 1))
def widen_singles(doubles: Array, singles: Array) -> None:
    doubles[:] = singles.view(np.float32)


@kernel(lambda target, *_: Work(len(target), 2))
def copy_column(target: Array, target_column: int, source: Array, column: int, factor: float) -> None:
    target[:, target_column] = source[:, column] * factor
