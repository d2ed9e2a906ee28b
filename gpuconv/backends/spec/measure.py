"""Norms and extremes of wide integers, tile by tile.

This is the NumPy specification of kernels/measure.cu.
"""

import numpy as np

from ..kernel import Array, kernel, tiles
from .arguments import Limbs
from .words import magnitudes, per_tile, to_floats


@kernel(lambda _, integers, integer: tiles(len(integers), 2 * integer.size))
def measure_integers(partials: Array, integers: Array, integer: Limbs) -> None:
    """Write six statistics of each tile of `integers` to its column of `partials`.

    `integer` names the words of each row that hold x. The statistics are the sums of |x|, x^2 and [x != 0];
    then the greatest bit length of |x|, [x < 0] and [x differs from the first].
    """
    rows = integers[:, integer.offset : integer.offset + integer.size]
    sizes = abs(to_floats(rows))
    partials[:] = [
        per_tile(np.add, sizes),
        per_tile(np.add, sizes**2),
        per_tile(np.add, np.sign(sizes)),
        [largest.bit_length() for largest in per_tile(np.maximum, magnitudes(rows)).tolist()],
        per_tile(np.maximum, rows[:, -1] >> 63),
        per_tile(np.maximum, (rows != rows[0]).any(axis=1)),
    ]
