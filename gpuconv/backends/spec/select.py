"""Deciding which terms to keep.

This is the NumPy specification of kernels/select.cu.
"""

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .words import magnitudes

_PEAK = 3  # the row of the greatest magnitudes among the statistics of `measure_floats`


@kernel(lambda _, values, __: Work(len(values), 2 * values.shape[1]))
def mark_integers(keep: Array, values: Array, least: Array) -> None:
    """Flag in `keep` the integers whose magnitude is at least `least`, which is positive and unsigned."""
    keep[:] = magnitudes(values) >= int.from_bytes(least.astype("<u8").tobytes(), "little")


@kernel(lambda keep, *_: tiles(len(keep), 1))
def mark_above_noise(
    keep: Array, counts: Array, partials: Array, values: Array, survey: Array, level: float
) -> None:
    """Flag in the zeroed `keep` the values with a part above `level` in magnitude, and count them by tile.

    A tile's column of `partials` gets the sums of |x|, x^2 and x, and the greatest |x|, over the values that
    are not flagged. `survey` has those for all values, from `measure_floats`, so a tile of mere noise is not
    read.
    """
    counts[:] = 0
    partials[:] = survey[:4]
    for tile in np.flatnonzero(survey[_PEAK] > level).tolist():
        rows = slice(tile * TILE, (tile + 1) * TILE)
        is_above = abs(values[rows]).max(axis=1) > level
        keep[rows] = is_above
        counts[tile] = is_above.sum()
        noise = values[rows][~is_above]
        partials[:, tile] = abs(noise).sum(), (noise**2).sum(), noise.sum(), abs(noise).max(initial=0)


@kernel(lambda _, __, values, *___: Work(len(values), values.shape[1] ** 4))
def apply_threshold(keep: Array, raised: Array, values: Array, least: float, threshold: float) -> None:
    """Flag in `keep` the real or complex values whose magnitude is at least `least`, which is positive.

    Those among them that are below `threshold` are scaled up to it, into `raised`. That is the same array as
    `values`, or empty if the threshold is zero.
    """
    parts = values.shape[1]
    sizes = abs(values[:, 0]) if parts == 1 else np.hypot(values[:, 0], values[:, 1])
    keep[:] = sizes >= least
    low = np.flatnonzero((sizes >= least) & (sizes < threshold))
    raised[low] = values[low] / sizes[low, None] * (threshold if parts == 1 else threshold * (1 + 2.0**-50))
