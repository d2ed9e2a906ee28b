"""Moving floats into and out of the planes in which they are convolved.

This is the NumPy specification of kernels/float_planes.cu.
"""

from ..kernel import Array, kernel, tiles
from .planes import Planes, from_planes, to_planes


@kernel(lambda planes, rows: tiles(planes.length, 2, times=len(rows)))
def load_floats(planes: Planes, rows: Array) -> None:
    """Write each row of floats to one of the planes, padded with zeros and ready for the transform."""
    planes.points[: len(rows)] = to_planes(rows, planes)


@kernel(lambda sums, _, count: tiles(count, 2, times=len(sums)))
def unload_floats(sums: Array, planes: Planes, count: int) -> None:
    """Add the first `count` entries of each plane, after an unscaled inverse FFT, to a row of `sums`."""
    sums[:, :count] += from_planes(planes.points[: len(sums)], planes)[:, :count]
