"""kernels/select.cu."""

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .words import magnitudes


@kernel(lambda _, values, __: Work(len(values), 2 * values.shape[1]))
def mark_integers(keep: Array, values: Array, least: Array) -> None:
    keep[:] = magnitudes(values) >= int.from_bytes(least.astype("<u8").tobytes(), "little")


@kernel(lambda keep, *_: tiles(len(keep), 1))
def mark_above_noise(keep: Array, dropped: Array, values: Array, peaks: Array, level: float) -> None:
    dropped[:] = peaks
    for tile in np.flatnonzero(peaks > level).tolist():
        rows = slice(tile * TILE, (tile + 1) * TILE)
        sizes = abs(values[rows]).max(axis=1)
        keep[rows] = sizes > level
        dropped[tile] = sizes.max(where=sizes <= level, initial=0)


@kernel(lambda _, __, values, *___: Work(len(values), values.shape[1] ** 4))
def apply_threshold(keep: Array, raised: Array, values: Array, least: float, threshold: float) -> None:
    parts = values.shape[1]
    sizes = abs(values[:, 0]) if parts == 1 else np.hypot(values[:, 0], values[:, 1])
    keep[:] = sizes >= least
    low = np.flatnonzero((sizes >= least) & (sizes < threshold))
    raised[low] = values[low] / sizes[low, None] * (threshold if parts == 1 else threshold * (1 + 2.0**-50))
