"""kernels/measure.cu."""

import numpy as np

from ..kernel import Array, kernel, tiles
from .arguments import Limbs
from .words import magnitudes, per_tile, to_floats


@kernel(lambda _, integers, integer: tiles(len(integers), 2 * integer.size))
def measure_integers(partials: Array, integers: Array, integer: Limbs) -> None:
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


@kernel(lambda _, values, __: tiles(*values.shape))
def measure_floats(partials: Array, values: Array, scale: float) -> None:
    values, parts = values.reshape(-1), values.shape[1]
    scaled, sizes = values * scale, abs(values)
    partials[:] = [
        per_tile(np.add, abs(scaled), parts),
        per_tile(np.add, scaled**2, parts),
        per_tile(np.add, scaled, parts),
        per_tile(np.maximum, sizes, parts),
        np.maximum(-per_tile(np.minimum, values, parts), 0),
        -per_tile(np.minimum, np.where(sizes == 0, np.finfo(np.float64).max, sizes), parts),
    ]
