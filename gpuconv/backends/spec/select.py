"""kernels/select.cu."""

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .words import magnitudes


@kernel(lambda _, values, __: Work(len(values), 2 * values.shape[1]))
def mark_integers(keep: Array, values: Array, least: Array) -> None:
    keep[:] = magnitudes(values) >= int.from_bytes(least.astype("<u8").tobytes(), "little")


@kernel(lambda keep, *_: tiles(len(keep), 1))
def mark_above_noise(
    keep: Array, counts: Array, partials: Array, values: Array, survey: Array, level: float
) -> None:
    counts[:], partials[:] = 0, survey[:4]
    for tile in np.flatnonzero(survey[3] > level).tolist():
        rows = slice(tile * TILE, (tile + 1) * TILE)
        keep[rows] = is_above = abs(values[rows]).max(axis=1) > level
        counts[tile], noise = is_above.sum(), values[rows][~is_above]
        partials[:, tile] = abs(noise).sum(), (noise**2).sum(), noise.sum(), abs(noise).max(initial=0)


@kernel(lambda _, __, values, *___: Work(len(values), values.shape[1] ** 4))
def apply_threshold(keep: Array, raised: Array, values: Array, least: float, threshold: float) -> None:
    parts = values.shape[1]
    sizes = abs(values[:, 0]) if parts == 1 else np.hypot(values[:, 0], values[:, 1])
    keep[:] = sizes >= least
    low = np.flatnonzero((sizes >= least) & (sizes < threshold))
    raised[low] = values[low] / sizes[low, None] * (threshold if parts == 1 else threshold * (1 + 2.0**-50))
