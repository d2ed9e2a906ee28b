"""The path that multiplies a dense N-D array by overlap-save in tiles, with no list of coordinates.

Each tile of the result is part of the product of a patch of the array and the whole other operand. Both are
padded to the shape of that product and flattened, so that it is a product of vectors, and mosaic.py puts the
tiles together. The whole result is one tile unless memory is short.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise, product

import numpy as np

from ...algorithms.planned.limit_advice import ProductBounds, float_bits, suggesting_memory_limit
from ...backends import Array, backend_at
from ...containers.packed import Packed
from ...containers.tensor import Points
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, Path
from ...dispatch.prices import HOST_PAIRS_PER_ENTRY, HOST_WORK
from ...dispatch.product import multiply
from ...dispatch.request import Request, Result
from ...dispatch.select import dispatch
from ...execution.calls import context_for_a_choice, run_in_context
from ...inputs.arrays import read_values
from ...inputs.canonical import operand_of
from ...inputs.entries import Shape, not_finite_at
from ...inputs.operands import no_indices
from ...inputs.point_index import PointIndex
from ...numbers.operand import Operand, result_type
from ...numbers.rationals import numerator_bits
from ...ops.coordinates import Box, pack, unpack
from ...ops.lists import on_host
from ...ops.rows import one_row, without_zeros
from ...ops.terms import INDEX_LIMIT, Terms, arange
from ..modes import Crop
from ..vectors import deliver, device_of
from .arrays import ArrayProduct, DenseArray
from .frame import Factor
from .mosaic import DenseMosaic, Mosaic, SparseMosaic, Tile, WholeMosaic

# Memory for each cell of a tile's product.
_BYTES_PER_CELL = 1024  # in all, with the work of multiplying
_OWN_BYTES_PER_CELL = 64  # for this path's own copies
# Once the result is cut, a tile's product aims at no more cells than the greater of these.
_TILE_CELLS = 1 << 15
_TILE_CELLS_PER_CELL = 16  # for each cell of the other operand
_LEAST_TILE_CELLS = 1 << 10
_DENSE_SPAN = 4  # a flattened operand that spans more than so many times its cells is listed


class DenseTiles(Path[ArrayProduct, Context, Packed]):
    """The path that flattens a dense array, in tiles if memory is short, and multiplies vectors.

    It applies unless the other operand holds Fractions, the product has 2^62 cells, or no tile fits. It wins
    for arrays that are fairly full, as it never lists their coordinates.
    """

    name, job_types = "dense-tiles", (ArrayProduct,)

    def estimate(self, job: ArrayProduct, context: Context) -> Estimate | Declined:
        """Plan the lengths of a tile that fits in memory, and count the tiles and their products' cells.

        Decline if the other operand holds Fractions, the product has 2^62 cells, or no tile fits.
        """
        cells = _product_cells(job, job.result_shape)
        if isinstance(job.other, Points) and job.other.vector.fractions is not None:
            return Declined("an operand holds Fractions")
        if cells >= INDEX_LIMIT:
            return Declined("the product has too many cells to number")
        lengths = _tile_lengths(job, _most_cells(job, context, cells))
        tiles = math.prod(-(-size // length) for size, length in zip(job.result_shape, lengths, strict=True))
        cells_per_tile = _product_cells(job, lengths)
        own_bytes = _OWN_BYTES_PER_CELL * cells_per_tile
        if cells_per_tile > _LEAST_TILE_CELLS and context.budget(own_bytes) < own_bytes:
            return Declined("a tile does not fit")
        return Estimate({"tile": tiles, "tile_cell": tiles * cells_per_tile}, plan=lengths)

    def run(self, job: ArrayProduct, chosen: Chosen, context: Context) -> Packed:
        """Multiply the planned tiles one after another and join them, in a context of their own."""
        a, b = _stand_in(job.array), _stand_in(job.other)
        settings = job.settings._replace(outer_paths=(self.name,))
        lengths = chosen.estimate.plan
        pairs = min(job.count_pairs(), HOST_PAIRS_PER_ENTRY * _product_cells(job, job.result_shape))
        is_small = pairs * b.rows.terms.words <= HOST_WORK

        def work(context: Context) -> Packed:
            return _multiply_tiles(job, context, list(_tiles(job, lengths)), result_type(a, b))

        return run_in_context(settings, device_of(settings, a, b), is_small, work)


def multiply_array(job: ArrayProduct) -> Packed:
    """Do the job by the cheaper of its two paths.

    If the memory limit is too small, the error names one that does for tiles, and so for the whole call.
    """
    context = context_for_a_choice(job.settings)
    with suggesting_memory_limit(context, job.method, "this product", partial(_largest_tile_product, job)):
        product: Packed = dispatch(job, context)
    return product


def _product_cells(job: ArrayProduct, lengths: Shape) -> int:
    """Bound the number of cells in the full product from which a tile of these lengths is cut."""
    # On each axis, the patch has at most length + n - 1 of the array's m entries.
    sizes = zip(lengths, job.array.shape, job.other_shape, strict=True)
    return math.prod(min(length + n - 1, m) + n - 1 for length, m, n in sizes)


def _tile_cells(job: ArrayProduct) -> int:
    """Return the most cells that a tile's product should have, once the result must be cut into tiles."""
    return max(_TILE_CELLS, _TILE_CELLS_PER_CELL * math.prod(job.other_shape))


def _most_cells(job: ArrayProduct, context: Context, whole: int) -> float:
    """Return the most cells that a tile's product may have: all of the `whole` product's if memory allows.

    Otherwise it is what fits, within `_tile_cells` and at least 1,024. If this path is forced, it is the
    whole divided by the number of forced parts.
    """
    if context.machine.forces(DenseTiles()):
        return whole / context.machine.table.forced_parts
    bytes_per_cell = _BYTES_PER_CELL if context.memory.limit else _OWN_BYTES_PER_CELL
    cells = context.budget(bytes_per_cell * whole) / bytes_per_cell
    return whole if cells >= whole else max(min(cells, _tile_cells(job)), _LEAST_TILE_CELLS)


def _tile_lengths(job: ArrayProduct, most_cells: float) -> Shape:
    """Return the lengths of a tile whose product has at most `most_cells`, or else of the least useful tile.

    The axis that is longest relative to the other operand is halved, until the product fits or the tile is no
    longer than that operand on any axis.
    """
    lengths, sizes = list(job.result_shape), job.other_shape
    while _product_cells(job, tuple(lengths)) > most_cells:
        axis = max(range(len(sizes)), key=lambda axis: lengths[axis] / sizes[axis])
        if lengths[axis] <= sizes[axis]:
            break
        lengths[axis] = (lengths[axis] + 1) // 2
    return tuple(lengths)


def _tiles(job: ArrayProduct, lengths: Shape) -> Iterator[Tile]:
    """Yield the tiles that cover the result in row-major order. The last on each axis may be shorter."""
    ranges_by_axis = [
        pairwise([*range(start, stop, length), stop])
        for (start, stop), length in zip(job.ranges, lengths, strict=True)
    ]
    for ranges in product(*ranges_by_axis):
        patch, shape, kept, place = [], [], [], []
        for (low, high), (origin, _), array_size, other_size in zip(
            ranges, job.ranges, job.array.shape, job.other_shape, strict=True
        ):
            # Only these entries of the array reach the coordinates from `low` up to `high`.
            begin, end = max(low - other_size + 1, 0), min(high, array_size)
            patch.append(slice(begin, end))
            shape.append(end - begin + other_size - 1)
            kept.append(slice(low - begin, high - begin))
            place.append(slice(low - origin, high - origin))
        yield Tile(tuple(patch), tuple(shape), tuple(kept), tuple(place))


def _multiply_tiles(
    job: ArrayProduct, context: Context, tiles: list[Tile], dtype: np.dtype[np.generic]
) -> Packed:
    """Multiply the tiles one after another, and return the tensor that they make up together."""
    request = job.request._replace(
        failure_bits=job.request.failure_bits + math.log2(len(tiles)), weight=1 / len(tiles)
    )
    result_backend = context.result_backend(request)
    shape = job.result_shape

    @lru_cache(1)
    def other_in(tile_shape: Shape) -> Operand:
        """Return the other operand flattened for a product of this shape, which the next tile may share."""
        return context.local(_flattened_other(job.other, tile_shape))

    mosaic: Mosaic
    if len(tiles) == 1 and tiles[0].shape == shape:
        mosaic = WholeMosaic()
    elif request.accuracy.threshold or job.count_pairs() < math.prod(shape):
        mosaic = SparseMosaic(result_backend, shape)
    else:
        mosaic = DenseMosaic(result_backend, shape)
    bound = 0.0
    for tile in tiles:
        result = _multiply_tile(job, context, request, tile, other_in(tile.shape))
        with context.stage("finish"):
            mosaic.add(tile, result.rows)
        bound = max(bound, result.error_bound)
        del result
    with context.stage("finish"):
        rows = mosaic.finish()
    vector = deliver(
        context, rows, result_backend, dtype, Crop(None, math.prod(shape)), context.record.report(bound)
    )
    return Packed(vector, PointIndex(Box.of_shape(shape)))


def _multiply_tile(
    job: ArrayProduct, context: Context, request: Request, tile: Tile, other: Operand
) -> Result:
    """Return the product of the tile's patch and the flattened `other` operand, within the tile's window.

    An error for a value that is not finite is replaced by one that gives its N-D coordinates.
    """
    is_square = job.other is job.array and tile.shape == tuple(2 * size - 1 for size in job.other_shape)
    with context.stage("prepare"):
        patch = other if is_square else context.local(_padded(job.array, tile.patch, tile.shape))
    window = None if tile.window == (0, math.prod(tile.shape)) else tile.window
    try:
        return multiply(context, patch, other, request._replace(window=window))
    except ValueError:
        _refuse_bad_value(job.array, tile.patch)
        if isinstance(job.other, DenseArray):
            _refuse_bad_value(job.other, _all_of(job.other))
        raise


def _refuse_bad_value(operand: DenseArray, patch: tuple[slice, ...]) -> None:
    """Raise an error with the coordinates of the first NaN or infinity in a patch, if there is one."""
    with backend_at(operand.device).session():
        entries = on_host(operand.array[patch], operand.device)
    points = np.argwhere(~np.isfinite(entries))
    if len(points):
        point = points[0] + [axis.start for axis in patch]
        raise not_finite_at(operand.name, entries[tuple(points[0])], point) from None


def _all_of(operand: DenseArray) -> tuple[slice, ...]:
    """Return the patch that covers the whole array: a slice for each axis."""
    return tuple(slice(0, size) for size in operand.shape)


def _stand_in(operand: DenseArray | Points) -> Operand:
    """Return a vector that stands in for the operand where only its name, type and device matter.

    For a dense array it holds the first entry alone, so the rest is not read.
    """
    if isinstance(operand, Points):
        return operand.vector
    ndim = len(operand.shape)
    return _padded(operand, (slice(0, 1),) * ndim, (1,) * ndim)


def _padded(operand: DenseArray, patch: tuple[slice, ...], shape: Shape) -> Operand:
    """Return a patch of the array as a dense vector, whose indices are the cells of a box of this shape."""
    sizes = tuple(axis.stop - axis.start for axis in patch)
    with (backend := backend_at(operand.device)).session(finishes=False):
        entries: Array = operand.array if sizes == operand.shape else operand.array[patch]
        values, dtype, *_ = read_values(operand.name, entries.reshape(-1))
        if sizes[1:] != shape[1:]:
            words = values.shape[1]
            padded = backend.zeros((sizes[0], *shape[1:], words), values.dtype)
            padded[tuple(map(slice, sizes))] = values.reshape(*sizes, words)
            values = padded.reshape(-1, words)[: _span(sizes, shape)]
    row = one_row(Terms(no_indices(operand.device), values), 0, len(values) - 1)
    return Operand(operand.name, row, dtype, operand.device)


def _span(sizes: Shape, shape: Shape) -> int:
    """Return the distance from a patch's first entry to just past its last, in a flattened box of `shape`."""
    _, weights = Box.of_shape(shape).digits()
    return 1 + sum((size - 1) * weight for size, weight in zip(sizes, weights, strict=True))


def _flattened_other(operand: DenseArray | Points, shape: Shape) -> Operand:
    """Return the whole operand as a vector whose indices are the cells of a box of this shape.

    An array stays dense unless it would be mostly padding, and then its non-zero terms are listed.
    """
    box = Box.of_shape(shape)
    if isinstance(operand, Points):
        factor = Factor(operand, 1, box)
        _, weights = box.digits()
        return factor.at(factor.weighed(weights), are_increasing=True)
    if _span(operand.shape, shape) <= _DENSE_SPAN * operand.array.size:
        return _padded(operand, _all_of(operand), shape)
    unpadded = _padded(operand, _all_of(operand), operand.shape)
    values = unpadded.rows.terms.values
    with (backend := backend_at(operand.device)).session():
        coords = unpack(backend, arange(backend, len(values))[:, None], Box.of_shape(operand.shape))
        terms = without_zeros(backend, Terms(pack(backend, coords, box).reshape(-1), values.copy()))
        return operand_of(operand.name, terms, unpadded.dtype, operand.device)


def _largest_tile_product(job: ArrayProduct) -> ProductBounds:
    """Bound the terms, span and bits in the product of the largest tile, once the result is cut.

    A refusal uses them to name a memory limit that would do.
    """
    cells = _product_cells(job, _tile_lengths(job, _tile_cells(job)))
    a, b = _stand_in(job.array), _stand_in(job.other)
    dtype = result_type(a, b)
    words = max(a.rows.terms.words, b.rows.terms.words)
    bits = 64 * words if dtype.kind == "i" else float_bits(job.request.accuracy)
    if b.fractions is not None:
        bits += numerator_bits(b.fractions)
    return ProductBounds(
        terms=cells, span=cells, bits=bits, is_complex=dtype.kind == "c", held=_OWN_BYTES_PER_CELL * cells
    )
