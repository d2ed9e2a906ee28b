"""Lists of terms on a backend, and the operations that only move or add them."""

from collections.abc import Sequence

import numpy as np

from ..backends import Array, Backend, spec, tiles_in
from ..backends.spec.arguments import Divisor
from ..backends.spec.arguments import Terms as Terms
from ..backends.spec.indices import IndexMap
from .transfer import Deferred, Transfer

INDEX_LIMIT = 1 << 62
WORD_MASK = (1 << 64) - 1
# Up to this size, a copy on the device costs less than a second wait.
_MOST_PACKED_BYTES = 4 << 20
_BYTES_COPIED_AT_ONCE = 1 << 27


def no_terms(backend: Backend, words: int = 1, is_float: bool = False) -> Terms:
    return Terms(backend.empty(0, np.int64), backend.empty((0, words), np.float64 if is_float else np.uint64))


def bytes_of(terms: Terms) -> int:
    return int(terms.indices.nbytes + terms.values.nbytes)


def copy_into(target: Array, source: Array) -> None:
    """Write the source over the first rows of the target, in slices between which Ctrl-C is served."""
    step = max(_BYTES_COPIED_AT_ONCE * len(source) // (source.nbytes or 1), 1)
    for begin in range(0, len(source), step):
        end = min(begin + step, len(source))
        target[begin:end] = source[begin:end]


def new_flags(backend: Backend, count: int) -> Array:
    """Flags for any thread to raise, padded to the whole words that the GPU raises them in."""
    return backend.zeros(4 * tiles_in(count, 4), np.uint8)


def moved(terms: Terms, source: Backend, target: Backend) -> Terms:
    if source.device == target.device:
        return terms
    if bytes_of(terms) > _MOST_PACKED_BYTES:
        return Terms(*(target.upload(source.download(array)) for array in terms))
    transfer = Transfer(source)
    indices, values = transfer.ask(terms.indices), transfer.ask(terms.values.reshape(-1))
    return Terms(target.upload(indices()), target.upload(values().reshape(terms.values.shape)))


def _as_words(rows: Array) -> Array:
    return (rows if rows.ndim == 2 else rows[:, None]).view(np.uint64)


def _in_words(terms: Terms) -> Terms:
    return Terms(terms.indices, terms.values.view(np.uint64)) if terms.is_float else terms


def room_for(backend: Backend, count: int, like: Array) -> Terms:
    """Unwritten terms with values like these."""
    return Terms(backend.empty(count, np.int64), backend.empty((count, like.shape[1]), like.dtype))


def gather(backend: Backend, rows: Array, positions: Array, words: int | None = None) -> Array:
    """rows[positions], or their first `words` columns."""
    gathered = backend.empty((len(positions), *((words,) if words else rows.shape[1:])), rows.dtype)
    backend.launch(spec.moves.gather_rows, _as_words(gathered), _as_words(rows), positions)
    return gathered


def take(backend: Backend, terms: Terms, positions: Array) -> Terms:
    taken = room_for(backend, len(positions), terms.values)
    backend.launch(spec.moves.gather_terms, _in_words(taken), _in_words(terms), positions)
    return taken


def counting(backend: Backend, count: int, first: int = 0) -> Array:
    indices = backend.empty(count, np.int64)
    backend.launch(spec.indices.count_up, indices, first)
    return indices


def keep_flagged(backend: Backend, indices: Array | None, values: Array, keep: Array) -> Terms:
    """The flagged terms. Without `indices`, the values are those of a dense vector."""
    return queue_compaction(Transfer(backend), indices, values, keep)()


def queue_compaction(
    transfer: Transfer, indices: Array | None, values: Array, keep: Array, counts: Array | None = None
) -> Deferred[Terms]:
    """`counts` are those of the flags in each tile, if they are at hand."""
    backend = transfer.backend
    if not len(keep):
        return lambda: room_for(backend, 0, values)
    if counts is None:
        counts = backend.empty(tiles_in(len(keep)), np.int64)
        backend.launch(spec.compact.count_kept, counts, keep)
    totals = backend.cumsum(counts) if len(counts) > 1 else counts
    total = transfer.ask(totals[-1:])

    def compact() -> Terms:
        count = int(total()[0])
        if count == len(values):
            return Terms(counting(backend, count) if indices is None else indices, values)
        kept = room_for(backend, count, values)
        terms = Terms(backend.empty(0, np.int64) if indices is None else indices, values)
        backend.launch(spec.compact.compact, _in_words(kept), _in_words(terms), keep, totals)
        return kept

    return compact


def scatter(backend: Backend, terms: Terms, length: int) -> Array:
    dense = backend.zeros((length, terms.words), terms.values.dtype)
    backend.launch(spec.moves.scatter_rows, _as_words(dense), _as_words(terms.values), terms.indices)
    return dense


def concatenate(backend: Backend, lists: Sequence[Terms]) -> Terms:
    if len(lists) == 1:
        return lists[0]
    return Terms(*(backend.concatenate(arrays) for arrays in zip(*lists, strict=True)))


def sort(backend: Backend, terms: Terms, span: int | None = None) -> Terms:
    """Stable. It may be faster for knowing that the indices lie in [0, span)."""
    return take(backend, terms, backend.argsort(terms.indices, span)) if terms.size > 1 else terms


def coalesce(backend: Backend, *lists: Terms, span: int | None = None) -> Terms:
    """The sum of the lists: sorted, each index once, no zeros. Integers wrap at their width."""
    terms = sort(backend, concatenate(backend, lists), span)
    # The sums are formed in place, and sorting has copied all but a single term.
    indices, sums = terms.indices, terms.values if terms.size > 1 else terms.values.copy()
    keep, counts = backend.empty(terms.size, np.uint8), backend.empty(tiles_in(terms.size), np.int64)
    if terms.is_float:
        backend.launch(spec.float_runs.sum_float_runs, sums, indices)
        backend.launch(spec.float_runs.finish_float_runs, sums, indices, keep, counts)
    else:
        backend.launch(spec.runs.sum_integer_runs, sums, indices)
        backend.launch(spec.runs.finish_integer_runs, sums, indices, keep, counts)
    return queue_compaction(Transfer(backend), indices, sums, keep, counts)()


def ends(backend: Backend, indices: Array) -> tuple[int, int]:
    """The first and the last of at least one index."""
    return queue_ends(Transfer(backend), indices)()


def queue_ends(transfer: Transfer, indices: Array) -> Deferred[tuple[int, int]]:
    both = transfer.ask(indices[:: max(len(indices) - 1, 1)])
    return lambda: (int(both()[0]), int(both()[-1]))


def search(backend: Backend, indices: Array, keys: Sequence[int]) -> list[int]:
    """For each key, how many of the sorted indices are below it."""
    clamped = backend.upload(np.array([max(min(key, 2**63 - 1), -(2**63)) for key in keys], np.int64))
    positions = backend.empty(len(keys), np.int64)
    backend.launch(spec.indices.search_indices, positions, clamped, indices)
    return list(backend.download(positions).tolist())


def between(backend: Backend, terms: Terms, low: int, high: int) -> Terms:
    """The sorted terms with indices in [low, high)."""
    return terms.rows(*search(backend, terms.indices, [low, high]))


def affine(
    backend: Backend, indices: Array, factor: int, offset: int, mask: int = WORD_MASK, base: int = 0
) -> Array:
    """index * factor + offset, wrapping, under the mask, plus `base`."""
    if (factor, offset, mask, base) == (1, 0, WORD_MASK, 0):
        return indices
    return _map_indices(backend, indices, IndexMap(0, 0, factor, offset, mask, base))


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


def queue_stride(transfer: Transfer, indices: Array) -> Deferred[int]:
    """The greatest common divisor of the differences of at least one index; 0 if there are none."""
    backend, from_first = transfer.backend, True
    while from_first or len(indices) > 1:
        strides = backend.empty(tiles_in(len(indices)), np.int64)
        backend.launch(spec.indices.common_stride, strides, indices, from_first)
        indices, from_first = strides, False
    stride = transfer.ask(indices)
    return lambda: int(stride()[0])


def with_random_weights(backend: Backend, indices: Array, seed: int, bits: int) -> Terms:
    """Terms with pseudo-random values in [1, 2^bits]."""
    weights = backend.empty((len(indices), 1), np.uint64)
    backend.launch(spec.indices.random_weights, weights, seed, bits)
    return Terms(indices, weights)
