"""kernels/float_planes.cu."""

from ..kernel import Array, kernel, tiles
from .planes import Planes, from_planes, to_planes


@kernel(lambda planes, rows: tiles(planes.length, 2, times=len(rows)))
def load_floats(planes: Planes, rows: Array) -> None:
    planes.points[: len(rows)] = to_planes(rows, planes)


@kernel(lambda sums, _, count: tiles(count, 2, times=len(sums)))
def unload_floats(sums: Array, planes: Planes, count: int) -> None:
    sums[:, :count] += from_planes(planes.points[: len(sums)], planes)[:, :count]
