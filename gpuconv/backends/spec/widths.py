"""kernels/widths.cu."""

import numpy as np

from ..kernel import Array, Work, kernel
from .words import stripes


@kernel(lambda resized, *_: stripes(resized, resized.shape[1]))
def resize_integers(resized: Array, values: Array, is_signed: bool) -> None:
    limbs = values.shape[1]
    resized[:, :limbs] = values[:, : resized.shape[1]]
    resized[:, limbs:] = -(values[:, -1:] >> 63) if is_signed else 0


@kernel(lambda _, values: Work(*values.shape))
def mark_highest_limbs(highest: Array, values: Array) -> None:
    tops = ((values[:, 1:] != -(values[:, :-1] >> 63)) * np.arange(1, values.shape[1])).max(axis=1)
    highest[tops[tops > 0]] = 1
