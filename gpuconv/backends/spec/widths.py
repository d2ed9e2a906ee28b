"""Finding and changing the width, in words, of wide integers.

This is the NumPy specification of kernels/widths.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel
from .words import stripes


@kernel(lambda resized, *_: stripes(resized, resized.shape[1]))
def resize_integers(resized: Array, values: Array, is_signed: bool) -> None:
    """Copy the `values` to `resized`, cut or extended to its width.

    They are extended by their sign if `is_signed`, and else by zeros.
    """
    limbs = values.shape[1]
    resized[:, :limbs] = values[:, : resized.shape[1]]
    resized[:, limbs:] = -(values[:, -1:] >> 63) if is_signed else 0


@kernel(lambda _, values: Work(*values.shape))
def mark_highest_limbs(highest: Array, values: Array) -> None:
    """Set `highest[j]`, for j > 0, if limb j is the highest that one of the signed `values` needs."""
    tops = ((values[:, 1:] != -(values[:, :-1] >> 63)) * np.arange(1, values.shape[1])).max(axis=1)
    highest[tops[tops > 0]] = 1
