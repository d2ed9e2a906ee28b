"""Lists of terms on a backend, and the operations that only move or add them."""

from collections.abc import Sequence

import numpy as np

from ..backends import Array, Backend, spec, tiles_in
from ..backends.kernel import Kernel
from ..backends.spec.arguments import Divisor
from ..backends.spec.arguments import Terms as Terms
from ..backends.spec.indices import IndexMap

INDEX_LIMIT = 1 << 62
WORD_MASK = (1 << 64) - 1


def no_terms(backend: Backend, words: int = 1, is_float: bool = False) -> Terms:
    return Terms(backend.empty(0, np.int64), backend.empty((0, words), np.float64 if is_float else np.uint64))


def new_flags(backend: Backend, count: int) -> Array:
    """Flags for any thread to raise, padded to the whole words that the GPU raises them in."""
    return backend.zeros(4 * tiles_in(count, 4), np.uint8)


def moved(terms: Terms, source: Backend, target: Backend) -> Terms:
    if source.device == target.device:
        return terms
    return Terms(*(target.upload(source.download(array)) for array in terms))


def _as_words(rows: Array) -> Array:
    return (rows if rows.ndim == 2 else rows[:, None]).view(np.uint64)


def gather(backend: Backend, rows: Array, positions: Array, words: int | None = None) -> Array:
    """rows[positions], or their first `words` columns."""
    gathered = backend.empty((len(positions), *((words,) if words else rows.shape[1:])), rows.dtype)
    backend.launch(spec.moves.gather_rows, _as_words(gathered), _as_words(rows), positions)
    return gathered


def take(backend: Backend, terms: Terms, positions: Array) -> Terms:
    return Terms(gather(backend, terms.indices, positions), gather(backend, terms.values, positions))


def counting(backend: Backend, count: int, first: int = 0) -> Array:
    indices = backend.empty(count, np.int64)
    backend.launch(spec.indices.count_up, indices, first)
    return indices


def select(backend: Backend, indices: Array | None, values: Array, keep: Array) -> Terms:
    """The flagged terms. Without `indices`, the values are those of a dense vector."""
    positions = backend.flatnonzero(keep)
    if len(positions) == len(values):
        return Terms(positions if indices is None else indices, values)
    kept = positions if indices is None else gather(backend, indices, positions)
    return Terms(kept, gather(backend, values, positions))


def scatter(backend: Backend, terms: Terms, length: int) -> Array:
    dense = backend.zeros((length, terms.words), terms.values.dtype)
    backend.launch(spec.moves.scatter_rows, _as_words(dense), _as_words(terms.values), terms.indices)
    return dense


def concatenate(backend: Backend, lists: Sequence[Terms]) -> Terms:
    if len(lists) == 1:
        return lists[0]
    return Terms(*(backend.concatenate(arrays) for arrays in zip(*lists, strict=True)))


def sort(backend: Backend, terms: Terms) -> Terms:
    return take(backend, terms, backend.argsort(terms.indices)) if terms.size > 1 else terms


def reduce_runs(backend: Backend, kernel: Kernel[...], terms: Terms, option: Array | int) -> Terms:
    """Reduce the values of each index of sorted terms by a kernel of kernels/runs.cu."""
    if terms.size == 0:
        return terms
    indices, values = terms
    results, keep = backend.empty(values.shape, values.dtype), backend.empty(terms.size, np.uint8)
    backend.launch(kernel, results, keep, terms, option)
    return select(backend, indices, results, keep)


def coalesce(backend: Backend, *lists: Terms) -> Terms:
    """The sum of the lists: sorted, each index once, no zeros. Integers wrap at their width."""
    terms = sort(backend, concatenate(backend, lists))
    kernel = spec.runs.sum_float_runs if terms.is_float else spec.runs.sum_integer_runs
    while True:
        again = new_flags(backend, 1)
        terms = reduce_runs(backend, kernel, terms, again)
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
    backend.launch(spec.indices.search_indices, positions, clamped, indices)
    return list(backend.download(positions).tolist())


def between(backend: Backend, terms: Terms, low: int, high: int) -> Terms:
    """The sorted terms with indices in [low, high)."""
    return terms.rows(*search(backend, terms.indices, [low, high]))


def affine(backend: Backend, indices: Array, factor: int, offset: int, mask: int = WORD_MASK) -> Array:
    """index * factor + offset, wrapping, under the mask."""
    if (factor, offset, mask) == (1, 0, WORD_MASK):
        return indices
    return _map_indices(backend, indices, IndexMap(0, 0, factor, offset, mask))


def divide_exactly(backend: Backend, indices: Array, origin: int, stride: int) -> Array:
    """(index - origin) / stride, which must be whole and not negative."""
    if (origin, stride) == (0, 1):
        return indices
    twos = (stride & -stride).bit_length() - 1
    return _map_indices(backend, indices, IndexMap(origin, twos, pow(stride >> twos, -1, 1 << 64)))


def _map_indices(backend: Backend, indices: Array, map: IndexMap) -> Array:
    mapped = backend.empty(len(indices), np.int64)
    backend.launch(spec.indices.map_indices, mapped, indices, map)
    return mapped


def change_pitch(backend: Backend, indices: Array, pitch: int, new_pitch: int, offset: int = 0) -> Array:
    """q * pitch + r, for 0 <= r < pitch and q >= 0, as q * new_pitch + r + offset."""
    mapped = backend.empty(len(indices), np.int64)
    backend.launch(spec.indices.change_pitch, mapped, indices, Divisor.of(pitch), new_pitch, offset)
    return mapped


def common_stride(backend: Backend, indices: Array, origin: int) -> int:
    """The greatest common divisor of index - origin; 0 if all are equal to it."""
    while True:
        strides = backend.empty(tiles_in(len(indices)), np.int64)
        backend.launch(spec.indices.common_stride, strides, indices, origin)
        if len(strides) == 1:
            return int(backend.download(strides)[0])
        indices, origin = strides, 0


def with_random_weights(backend: Backend, indices: Array, seed: int, bits: int) -> Terms:
    """Terms with pseudo-random values in [1, 2^bits]."""
    weights = backend.empty((len(indices), 1), np.uint64)
    backend.launch(spec.indices.random_weights, weights, seed, bits)
    return Terms(indices, weights)
