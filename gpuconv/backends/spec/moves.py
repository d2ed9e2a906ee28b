"""kernels/moves.cu."""

import numpy as np

from ..kernel import Array, Work, kernel


def _by_words(_: Array, rows: Array, positions: Array) -> Work:
    return Work(len(positions), 2 + rows.shape[1])


@kernel(_by_words)
def gather_rows(gathered: Array, rows: Array, positions: Array) -> None:
    gathered[:] = rows[positions, : gathered.shape[1]]


@kernel(_by_words)
def scatter_rows(scattered: Array, rows: Array, positions: Array) -> None:
    scattered[positions] = rows


@kernel(lambda resized, *_: Work(*resized.shape))
def resize_integers(resized: Array, values: Array, is_signed: bool) -> None:
    limbs = values.shape[1]
    resized[:, :limbs] = values[:, : resized.shape[1]]
    resized[:, limbs:] = -(values[:, -1:] >> 63) if is_signed else 0


@kernel(lambda _, values: Work(*values.shape))
def mark_highest_limbs(highest: Array, values: Array) -> None:
    tops = ((values[:, 1:] != -(values[:, :-1] >> 63)) * np.arange(1, values.shape[1])).max(axis=1)
    highest[tops[tops > 0]] = 1


@kernel(lambda doubles, _: Work(len(doubles), 1))
def widen_singles(doubles: Array, singles: Array) -> None:
    doubles[:] = singles.view(np.float32)


@kernel(lambda target, *_: Work(len(target), 2))
def copy_column(target: Array, target_column: int, source: Array, column: int, factor: float) -> None:
    target[:, target_column] = source[:, column] * factor
