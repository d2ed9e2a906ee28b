"""Putting the products of tiles together as one vector, whose indices are the cells of the result.

tiles.py chooses a kind of `Mosaic`, and adds each tile's product to it as that is computed.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ...algorithms.planned.joining import join
from ...backends import Array, Backend
from ...inputs.canonical import operand_of
from ...inputs.entries import Shape
from ...ops.coordinates import Box, inside, pack, unpack
from ...ops.limbs import narrowed, require_memory, resize
from ...ops.rows import Rows, one_row, shifted, to_csr, to_dense_rows
from ...ops.terms import Terms, keep_flagged


class Tile(NamedTuple):
    """A box of the result, and the product that it is cut from. Each field has an entry for each axis."""

    patch: tuple[slice, ...]  # of the array
    shape: Shape  # of the full product of that patch and the other operand
    kept: tuple[slice, ...]  # of that product
    place: tuple[slice, ...]  # in the result

    @property
    def window(self) -> tuple[int, int]:
        """The range of flat indices in the tile's product that its kept part spans on the first axis."""
        pitch = math.prod(self.shape[1:])
        return self.kept[0].start * pitch, self.kept[0].stop * pitch


class Mosaic(Protocol):
    """A result that is put together from tiles, one at a time."""

    def add(self, tile: Tile, product: Rows) -> None:
        """Take the kept part of a tile's product, which has no terms outside the tile's window."""

    def finish(self) -> Rows:
        """Return the result as one row, indexed by its cells in row-major order, once every tile is added."""


class WholeMosaic:
    """The `Mosaic` of a single tile that keeps all of its product, which is handed on without a copy."""

    def add(self, tile: Tile, product: Rows) -> None:
        """Hold on to the product of the only tile."""
        self._product = product

    def finish(self) -> Rows:
        """Return the only tile's product as it is."""
        return self._product


class DenseMosaic:
    """The `Mosaic` that writes each tile into one array. Integers are as wide as those of the widest tile."""

    def __init__(self, backend: Backend, shape: Shape) -> None:
        self._backend = backend
        self._shape = shape
        self._values: Array | None = None

    def add(self, tile: Tile, product: Rows) -> None:
        """Copy the tile's kept entries into the array, which is first allocated or widened if it must be."""
        backend = self._backend
        low, high = tile.window
        words = product.terms.words
        if self._values is None or self._values.shape[1] < words:
            cells = math.prod(self._shape)
            require_memory(backend, 8 * cells * words, f"a result of {cells:,} entries")
            if self._values is None:
                self._values = backend.empty((cells, words), product.terms.values.dtype)
            self._values = resize(backend, self._values, words)
        if product.extents.size == high - low and product.extents.is_dense:
            entries = product.alone().terms.values
        else:
            entries = to_dense_rows(backend, shifted(backend, product, -low), high - low)
        words = self._values.shape[1]
        entries = resize(backend, entries, words).reshape(-1, *tile.shape[1:], words)
        self._values.reshape(*self._shape, words)[tile.place] = entries[(slice(None), *tile.kept[1:])]

    def finish(self) -> Rows:
        """Return the array as one dense row, zeros included, with integers in the fewest words."""
        assert self._values is not None
        values = self._values if self._values.dtype.kind == "f" else narrowed(self._backend, self._values)
        return one_row(Terms(self._backend.empty(0, np.int64), values), 0, len(values) - 1)


class SparseMosaic:
    """The `Mosaic` that lists each tile's non-zero terms, and merges the lists at the end."""

    def __init__(self, backend: Backend, shape: Shape) -> None:
        self._backend = backend
        self._box = Box.of_shape(shape)
        self._lists: list[Terms] = []

    def add(self, tile: Tile, product: Rows) -> None:
        """List the non-zero terms in the tile's kept part, with the cells of the result as their indices."""
        backend = self._backend
        (indices, values), _ = to_csr(backend, product)
        # These origins turn a cell of the product into a point of the result.
        origins = tuple(place.start - kept.start for place, kept in zip(tile.place, tile.kept, strict=True))
        coords = unpack(backend, indices[:, None], Box.of_shape(tile.shape)._replace(origins=origins))
        is_kept = inside(backend, coords, [(axis.start, axis.stop) for axis in tile.place])
        terms = keep_flagged(backend, pack(backend, coords, self._box).reshape(-1), values, is_kept)
        if terms.size or not self._lists:  # one list is needed even if empty, for the type of the values
            self._lists.append(terms)

    def finish(self) -> Rows:
        """Merge the tiles' lists into one sorted row, with integers in the fewest words."""
        indices, values = join(self._backend, self._lists)
        terms = Terms(indices, values if values.dtype.kind == "f" else narrowed(self._backend, values))
        return operand_of("the result", terms, values.dtype, self._backend.device).rows
