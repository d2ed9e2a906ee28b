"""kernels/combine.cu."""

from ..kernel import Array, kernel, tiles


@kernel(lambda _, of_tiles: tiles(of_tiles.size, 1, of_tiles.shape[1]))
def combine_partials(partials: Array, of_tiles: Array) -> None:
    partials[:3, 0], partials[3:, 0] = of_tiles[:3].sum(axis=1), of_tiles[3:].max(axis=1)
