"""A dense N-D array times another operand, by overlap-save in tiles, with no list of coordinates.

Each tile of the result is part of the product of a patch of the array and the whole other operand. Both
are padded to the shape of that product and flattened, so that it is a product of vectors. The whole result
is one tile unless memory is short.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise, product

import numpy as np

from ...algorithms.planned.enough import Largest, float_bits, naming_enough
from ...backends import Array, backend_at
from ...containers.packed import Packed
from ...containers.tensor import Points
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, Path
from ...dispatch.prices import HOST_PAIRS_PER_ENTRY, HOST_WORK
from ...dispatch.product import multiply
from ...dispatch.request import Request, Result
from ...execution.calls import perform
from ...inputs.arrays import read_values
from ...inputs.canonical import operand_of
from ...inputs.entries import Shape, not_finite_at
from ...inputs.operands import no_indices
from ...inputs.point_index import PointIndex
from ...numbers.operand import Operand, result_type
from ...ops.coordinates import Box, pack, unpack
from ...ops.lists import on_host
from ...ops.rows import one_row, without_zeros
from ...ops.terms import INDEX_LIMIT, Terms, counting
from ..modes import Crop
from ..vectors import deliver, device_of
from .arrays import ArrayProduct, DenseArray
from .frame import Factor
from .mosaic import DenseMosaic, Mosaic, SparseMosaic, Tile, WholeMosaic

# Of the memory, for each cell of a tile's product. Its own copies take the second, and its work the rest.
_BYTES_PER_CELL, _OWN_BYTES_PER_CELL = 1024, 64
_TILE_CELLS, _TILE_CELLS_PER_CELL = 1 << 15, 16  # the most, and for each cell of the other operand
_LEAST_TILE_CELLS = 1 << 10
_DENSE_SPAN = 4  # a flattened operand that spans more than so many times its cells is listed


class DenseTiles(Path[ArrayProduct, Context, Packed]):
    name, job_types = "dense-tiles", (ArrayProduct,)

    def estimate(self, job: ArrayProduct, context: Context) -> Estimate | Declined:
        cells = _product_cells(job, job.result_shape)
        if isinstance(job.other, Points) and job.other.vector.fractions is not None:
            return Declined("an operand holds Fractions")
        if cells >= INDEX_LIMIT:
            return Declined("the product has too many cells to number")
        lengths = _tile_lengths(job, _most_cells(job, context, cells))
        count = math.prod(-(-size // length) for size, length in zip(job.result_shape, lengths, strict=True))
        size = _OWN_BYTES_PER_CELL * (each := _product_cells(job, lengths))
        work = {"tile": count, "tile_cell": count * each}
        if each > _LEAST_TILE_CELLS and context.budget(size) < size:
            return Declined("a tile does not fit")
        return Estimate(work, plan=lengths)

    def run(self, job: ArrayProduct, chosen: Chosen, context: Context) -> Packed:
        a, b = _corner(job.array), _corner(job.other)
        settings, lengths = job.settings._replace(outer_paths=(self.name,)), chosen.estimate.plan
        pairs = min(job.count_pairs(), HOST_PAIRS_PER_ENTRY * _product_cells(job, job.result_shape))
        is_small = pairs * b.rows.terms.words <= HOST_WORK

        def work(context: Context) -> Packed:
            with naming_enough(context, job.method, "this product", partial(_largest, job, a, b)):
                return _multiply(job, context, list(_tiles(job, lengths)), result_type(a, b))

        return perform(settings, device_of(settings, a, b), is_small, work)


def _product_cells(job: ArrayProduct, lengths: Shape) -> int:
    """Return the cells of the product that a tile of these lengths is part of, at most."""
    sizes = zip(lengths, job.array.shape, job.other_shape, strict=True)
    return math.prod(min(length + n - 1, m) + n - 1 for length, m, n in sizes)


def _tile_cells(job: ArrayProduct) -> int:
    return max(_TILE_CELLS, _TILE_CELLS_PER_CELL * math.prod(job.other_shape))


def _most_cells(job: ArrayProduct, context: Context, whole: int) -> float:
    """Return the cells that a tile's product may have, given those of the whole."""
    if context.machine.forces(DenseTiles()):
        return whole / context.machine.table.forced_parts
    each = _BYTES_PER_CELL if context.memory.limit else _OWN_BYTES_PER_CELL
    cells = context.budget(each * whole) / each
    return whole if cells >= whole else max(min(cells, _tile_cells(job)), _LEAST_TILE_CELLS)


def _tile_lengths(job: ArrayProduct, most_cells: float) -> Shape:
    """Halve the axis that is longest beside the other operand's, until a tile fits or is no longer."""
    lengths, sizes = list(job.result_shape), job.other_shape
    while _product_cells(job, tuple(lengths)) > most_cells:
        axis = max(range(len(sizes)), key=lambda axis: lengths[axis] / sizes[axis])
        if lengths[axis] <= sizes[axis]:
            break
        lengths[axis] = (lengths[axis] + 1) // 2
    return tuple(lengths)


def _tiles(job: ArrayProduct, lengths: Shape) -> Iterator[Tile]:
    cuts = (
        pairwise([*range(*ends, length), ends[1]]) for ends, length in zip(job.ranges, lengths, strict=True)
    )
    for ranges in product(*cuts):
        patch, shape, kept, place = [], [], [], []
        for (low, high), (origin, _), m, n in zip(
            ranges, job.ranges, job.array.shape, job.other_shape, strict=True
        ):
            begin, end = max(low - n + 1, 0), min(high, m)
            patch.append(slice(begin, end))
            shape.append(end - begin + n - 1)
            kept.append(slice(low - begin, high - begin))
            place.append(slice(low - origin, high - origin))
        yield Tile(tuple(patch), tuple(shape), tuple(kept), tuple(place))


def _multiply(job: ArrayProduct, context: Context, tiles: list[Tile], dtype: np.dtype[np.generic]) -> Packed:
    request = job.request._replace(
        failure_bits=job.request.failure_bits + math.log2(len(tiles)), weight=1 / len(tiles)
    )
    result_backend, shape, bound = context.result_backend(request), job.result_shape, 0.0
    other_in = lru_cache(1)(lambda shape: context.local(_flattened_other(job.other, shape)))
    mosaic: Mosaic
    if len(tiles) == 1 and tiles[0].shape == shape:
        mosaic = WholeMosaic()
    elif request.accuracy.threshold or job.count_pairs() < math.prod(shape):
        mosaic = SparseMosaic(result_backend, shape)
    else:
        mosaic = DenseMosaic(result_backend, shape)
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
    """Return the tile's product, or as much of it as the tile spans on the first axis."""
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
    """Raise the error for the first entry of a patch that is not finite, with its coordinates."""
    with backend_at(operand.device).session():
        entries = on_host(operand.array[patch], operand.device)
    if len(points := np.argwhere(~np.isfinite(entries))):
        point = points[0] + [axis.start for axis in patch]
        raise not_finite_at(operand.name, entries[tuple(points[0])], point) from None


def _all_of(operand: DenseArray) -> tuple[slice, ...]:
    return tuple(slice(0, size) for size in operand.shape)


def _corner(operand: DenseArray | Points) -> Operand:
    """Return a vector with the operand's name, type and device."""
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
    """Return the cells of a box of this shape from the first entry of a patch in its corner to the last."""
    weights = Box.of_shape(shape).digits()[1]
    return 1 + sum((size - 1) * weight for size, weight in zip(sizes, weights, strict=True))


def _flattened_other(operand: DenseArray | Points, shape: Shape) -> Operand:
    """Return the whole operand as a vector whose indices are the cells of a box of this shape."""
    box = Box.of_shape(shape)
    if isinstance(operand, Points):
        factor = Factor(operand, 1, box)
        return factor.at(factor.weighed(box.digits()[1]), are_increasing=True)
    if _span(operand.shape, shape) <= _DENSE_SPAN * operand.array.size:
        return _padded(operand, _all_of(operand), shape)
    name, ((_, values), _), dtype, device, *_ = _padded(operand, _all_of(operand), operand.shape)
    with (backend := backend_at(device)).session():
        coords = unpack(backend, counting(backend, len(values))[:, None], Box.of_shape(operand.shape))
        terms = without_zeros(backend, Terms(pack(backend, coords, box).reshape(-1), values.copy()))
        return operand_of(name, terms, dtype, device)


def _largest(job: ArrayProduct, a: Operand, b: Operand) -> Largest:
    """Return bounds for the product of the largest tile that any memory limit leads to."""
    cells, dtype = _product_cells(job, _tile_lengths(job, _tile_cells(job))), result_type(a, b)
    words = max(a.rows.terms.words, b.rows.terms.words)
    bits = 64 * words if dtype.kind == "i" else float_bits(job.request.accuracy)
    return Largest(cells, cells, bits, dtype.kind == "c", _OWN_BYTES_PER_CELL * cells)
