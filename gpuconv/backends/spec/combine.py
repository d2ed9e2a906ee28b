"""Combining the statistics of an array's tiles.

This is the NumPy specification of kernels/combine.cu.
"""

from ..kernel import Array, kernel, tiles


@kernel(lambda _, of_tiles: tiles(of_tiles.size, 1, of_tiles.shape[1]))
def combine_partials(partials: Array, of_tiles: Array) -> None:
    """Reduce each row of `of_tiles` into `partials`: sum the first three, and take the others' maxima."""
    partials[:3, 0] = of_tiles[:3].sum(axis=1)
    partials[3:, 0] = of_tiles[3:].max(axis=1)
