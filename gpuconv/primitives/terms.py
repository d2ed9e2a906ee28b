"""Lists of terms on a backend, and the operations that only move or add them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends import TILE, Array, Backend, tiles_in

INDEX_LIMIT = 1 << 62
WORD_MASK = (1 << 64) - 1


class Terms(NamedTuple):
    """Never changed once handed on, so slices may share memory.

    A row of `values` is a two's complement integer in uint64 limbs, least significant first, or one
    float64, or the two parts of a complex number.
    """

    indices: Array
    values: Array

    @property
    def size(self) -> int:
        return len(self.indices)

    @property
    def words(self) -> int:
        return int(self.values.shape[1])

    @property
    def is_float(self) -> bool:
        return bool(self.values.dtype.kind == "f")

    def rows(self, begin: int, end: int) -> "Terms":
        return Terms(self.indices[begin:end], self.values[begin:end])


def no_terms(backend: Backend, words: int = 1, is_float: bool = False) -> Terms:
    return Terms(backend.empty(0, np.int64), backend.empty((0, words), np.float64 if is_float else np.uint64))


def new_flags(backend: Backend, count: int) -> Array:
    """Flags for any thread to raise, padded to the whole words that the GPU raises them in."""
    return backend.zeros(4 * tiles_in(count, 4), np.uint8)


def moved(terms: Terms, source: Backend, target: Backend) -> Terms:
    if source.device == target.device:
        return terms
    return Terms(*(target.upload(source.download(array)) for array in terms))


def gather(backend: Backend, rows: Array, positions: Array, words: int | None = None) -> Array:
    """rows[positions], or their first `words` columns."""
    pitch = rows.shape[1] if rows.ndim == 2 else 1
    words = words or pitch
    gathered = backend.empty((len(positions), words) if rows.ndim == 2 else len(positions), rows.dtype)
    as_words = gathered.view(np.uint64), rows.view(np.uint64)
    backend.launch("gather_rows", len(positions), *as_words, positions, words, pitch, cost=2 + words)
    return gathered


def take(backend: Backend, terms: Terms, positions: Array) -> Terms:
    return Terms(gather(backend, terms.indices, positions), gather(backend, terms.values, positions))


def counting(backend: Backend, count: int, first: int = 0) -> Array:
    indices = backend.empty(count, np.int64)
    backend.launch("count_up", count, indices, first, cost=1)
    return indices


def select(backend: Backend, indices: Array | None, values: Array, keep: Array) -> Terms:
    """The flagged terms. Without `indices`, the values are those of a dense vector."""
    positions = backend.flatnonzero(keep)
    if len(positions) == len(values):
        return Terms(positions if indices is None else indices, values)
    kept = positions if indices is None else gather(backend, indices, positions)
    return Terms(kept, gather(backend, values, positions))


def densify(backend: Backend, terms: Terms) -> Array:
    """The values of sorted terms as a dense vector from index 0 to the last."""
    length = ends(backend, terms.indices)[1] + 1
    return terms.values if length == terms.size else scatter(backend, terms, length)


def scatter(backend: Backend, terms: Terms, length: int) -> Array:
    dense = backend.zeros((length, terms.words), terms.values.dtype)
    as_words = dense.view(np.uint64), terms.values.view(np.uint64)
    backend.launch("scatter_rows", terms.size, *as_words, terms.indices, terms.words, cost=2 + terms.words)
    return dense


def concatenate(backend: Backend, lists: Sequence[Terms]) -> Terms:
    if len(lists) == 1:
        return lists[0]
    return Terms(*(backend.concatenate(arrays) for arrays in zip(*lists, strict=True)))


def sort(backend: Backend, terms: Terms) -> Terms:
    return take(backend, terms, backend.argsort(terms.indices)) if terms.size > 1 else terms


def reduce_runs(backend: Backend, kernel: str, terms: Terms, option: Array | int) -> Terms:
    """Reduce the values of each index of sorted terms by a kernel of kernels/runs.cu."""
    if terms.size == 0:
        return terms
    indices, values = terms
    results, keep = backend.empty(values.shape, values.dtype), backend.empty(terms.size, np.uint8)
    arguments = results, keep, indices, values, terms.size, terms.words, option
    backend.launch(kernel, terms.size, *arguments, cost=3 + 2 * terms.words)
    return select(backend, indices, results, keep)


def coalesce(backend: Backend, *lists: Terms) -> Terms:
    """The sum of the lists: sorted, each index once, no zeros. Integers wrap at their width."""
    terms = sort(backend, concatenate(backend, lists))
    while True:
        again = new_flags(backend, 1)
        terms = reduce_runs(backend, "sum_float_runs" if terms.is_float else "sum_integer_runs", terms, again)
        if not backend.download(again)[0]:
            return terms


def ends(backend: Backend, indices: Array) -> tuple[int, int]:
    """The first and the last of at least one index."""
    both = backend.download(indices[:: max(len(indices) - 1, 1)])
    return int(both[0]), int(both[-1])


def search(backend: Backend, indices: Array, keys: Sequence[int]) -> list[int]:
    """For each key, how many of the sorted indices are below it."""
    clamped = backend.upload(np.array([max(min(key, 2**63 - 1), -(2**63)) for key in keys], np.int64))
    positions = backend.empty(len(keys), np.int64)
    backend.launch("search_indices", len(keys), positions, clamped, indices, len(indices), cost=100)
    return list(backend.download(positions).tolist())


def between(backend: Backend, terms: Terms, low: int, high: int) -> Terms:
    """The sorted terms with indices in [low, high)."""
    return terms.rows(*search(backend, terms.indices, [low, high]))


def affine(backend: Backend, indices: Array, factor: int, offset: int, mask: int = WORD_MASK) -> Array:
    """index * factor + offset, wrapping, under the mask."""
    if (factor, offset, mask) == (1, 0, WORD_MASK):
        return indices
    return _map_indices(backend, indices, 0, 0, factor, offset, mask)


def divide_exactly(backend: Backend, indices: Array, origin: int, stride: int) -> Array:
    """(index - origin) / stride, which must be whole and not negative."""
    if (origin, stride) == (0, 1):
        return indices
    twos = (stride & -stride).bit_length() - 1
    return _map_indices(backend, indices, origin, twos, pow(stride >> twos, -1, 1 << 64), 0, WORD_MASK)


def _map_indices(backend: Backend, indices: Array, *coefficients: int) -> Array:
    mapped = backend.empty(len(indices), np.int64)
    words = [coefficient & WORD_MASK for coefficient in coefficients]
    backend.launch(
        "map_indices", len(indices), mapped.view(np.uint64), indices.view(np.uint64), *words, cost=1
    )
    return mapped


def common_stride(backend: Backend, indices: Array, origin: int) -> int:
    """The greatest common divisor of index - origin; 0 if all are equal to it."""
    while True:
        strides = backend.empty(tiles_in(len(indices)), np.int64)
        backend.launch("common_stride", len(strides), strides, indices, len(indices), origin, cost=TILE)
        if len(strides) == 1:
            return int(backend.download(strides)[0])
        indices, origin = strides, 0


def with_random_weights(backend: Backend, indices: Array, seed: int, bits: int) -> Terms:
    """Terms with pseudo-random values in [1, 2^bits]."""
    weights = backend.empty((len(indices), 1), np.uint64)
    backend.launch("random_weights", len(indices), weights, seed, bits, cost=2)
    return Terms(indices, weights)
