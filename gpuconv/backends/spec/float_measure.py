"""Norms and extremes of floats, tile by tile.

This is the NumPy specification of kernels/float_measure.cu.
"""

import numpy as np

from ..kernel import Array, kernel, tiles
from .words import per_tile


@kernel(lambda _, values, __: tiles(*values.shape))
def measure_floats(partials: Array, values: Array, scale: float) -> None:
    """Write seven statistics of each tile of `values` to its column of `partials`.

    Real and imaginary parts count alike. With y = x * scale, the rows are the sums of |y|, y^2 and y; then
    the greatest |x|, -x (or zero), -|x| among non-zero x, and -|x|. A tile of zeros has minus the largest
    float in the sixth row.
    """
    parts = values.shape[1]
    values = values.reshape(-1)
    scaled = values * scale
    sizes = abs(values)
    partials[:] = [
        per_tile(np.add, abs(scaled), parts),
        per_tile(np.add, scaled**2, parts),
        per_tile(np.add, scaled, parts),
        per_tile(np.maximum, sizes, parts),
        np.maximum(-per_tile(np.minimum, values, parts), 0),
        -per_tile(np.minimum, np.where(sizes == 0, np.finfo(np.float64).max, sizes), parts),
        -per_tile(np.minimum, sizes, parts),
    ]
