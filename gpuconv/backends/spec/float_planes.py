"""kernels/float_planes.cu."""

from ..kernel import Array, kernel, tiles
from .planes import from_planes, to_planes


@kernel(lambda planes, *_: tiles(planes.shape[1], 3, times=len(planes)))
def load_floats(planes: Array, rows: Array, roots: Array) -> None:
    planes[:] = to_planes(rows, roots, planes.shape[1])


@kernel(lambda sums, _, __, count: tiles(count, 3, times=len(sums)))
def unload_floats(sums: Array, planes: Array, roots: Array, count: int) -> None:
    sums[:, :count] += from_planes(planes, roots)[:, :count]
