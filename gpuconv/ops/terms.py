"""Lists of terms on a backend, and the operations that only move or add them.

A term is an index with a value, and `Terms` holds an array of each. These are the gathers, sorts, compactions
and index maps from which the methods and the other wrappers are built.
"""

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
    """Return an empty list of terms, whose values would be `words` floats or integer limbs each."""
    return Terms(backend.empty(0, np.int64), backend.empty((0, words), np.float64 if is_float else np.uint64))


def bytes_of(terms: Terms) -> int:
    """Return the bytes that the terms' indices and values take together."""
    return int(terms.indices.nbytes + terms.values.nbytes)


def copy_into(target: Array, source: Array) -> None:
    """Write the source over the first rows of the target, in slices between which Ctrl-C is served."""
    step = max(_BYTES_COPIED_AT_ONCE * len(source) // (source.nbytes or 1), 1)
    for begin in range(0, len(source), step):
        end = min(begin + step, len(source))
        target[begin:end] = source[begin:end]


def new_flags(backend: Backend, count: int) -> Array:
    """Return at least `count` zeroed bytes, as flags that any thread of a kernel may raise.

    They are padded to the whole four-byte words in which a GPU raises them.
    """
    return backend.zeros(4 * tiles_in(count, 4), np.uint8)


def moved(terms: Terms, source: Backend, target: Backend) -> Terms:
    """Return the terms on the target's device, copied through the host unless they are there already."""
    if source.device == target.device:
        return terms
    if bytes_of(terms) > _MOST_PACKED_BYTES:
        return Terms(*(target.upload(source.download(array)) for array in terms))
    transfer = Transfer(source)
    indices, values = transfer.ask(terms.indices), transfer.ask(terms.values.reshape(-1))
    return Terms(target.upload(indices()), target.upload(values().reshape(terms.values.shape)))


def _as_words(rows: Array) -> Array:
    """Return a 2-D uint64 view of an array of 8-byte numbers, as the kernels that only move data take it."""
    return (rows if rows.ndim == 2 else rows[:, None]).view(np.uint64)


def _in_words(terms: Terms) -> Terms:
    """Return the terms with float values viewed as uint64, as the kernels that only move data take them."""
    return Terms(terms.indices, terms.values.view(np.uint64)) if terms.is_float else terms


def room_for(backend: Backend, count: int, like: Array) -> Terms:
    """Allocate `count` uninitialised terms, whose values have the dtype and the width of those in `like`."""
    return Terms(backend.empty(count, np.int64), backend.empty((count, like.shape[1]), like.dtype))


def gather(backend: Backend, rows: Array, positions: Array, words: int | None = None) -> Array:
    """Return rows[positions], or only their first `words` columns. Launches `gather_rows`."""
    row_shape = (words,) if words else rows.shape[1:]
    gathered = backend.empty((len(positions), *row_shape), rows.dtype)
    backend.launch(spec.moves.gather_rows, _as_words(gathered), _as_words(rows), positions)
    return gathered


def take(backend: Backend, terms: Terms, positions: Array) -> Terms:
    """Return a copy of the terms at these positions in the list. Launches `gather_terms`."""
    taken = room_for(backend, len(positions), terms.values)
    backend.launch(spec.moves.gather_terms, _in_words(taken), _in_words(terms), positions)
    return taken


def arange(backend: Backend, count: int, first: int = 0) -> Array:
    """Return `count` consecutive int64 numbers from `first` on, as `np.arange` would. Launches `count_up`."""
    indices = backend.empty(count, np.int64)
    backend.launch(spec.indices.count_up, indices, first)
    return indices


def keep_flagged(backend: Backend, indices: Array | None, values: Array, keep: Array) -> Terms:
    """Return the terms whose byte in `keep` is set, in order. This is `queue_compaction`, and a wait.

    Without `indices`, the values are a dense vector from index 0. If every term is kept, the result shares
    the given arrays.
    """
    return queue_compaction(Transfer(backend), indices, values, keep)()


def queue_compaction(
    transfer: Transfer, indices: Array | None, values: Array, keep: Array, counts: Array | None = None
) -> Deferred[Terms]:
    """Queue the count of the flags in `keep`. The `Deferred` gives the flagged terms, in order.

    Without `indices`, the values are a dense vector from index 0. `counts` are the numbers of flags in each
    tile, if they are at hand; otherwise `count_kept` finds them. If every term is kept, the result shares the
    given arrays.
    """
    backend = transfer.backend
    if not len(keep):
        return lambda: room_for(backend, 0, values)
    if counts is None:
        counts = backend.empty(tiles_in(len(keep)), np.int64)
        backend.launch(spec.compact.count_kept, counts, keep)
    totals = backend.cumsum(counts) if len(counts) > 1 else counts
    total = transfer.ask(totals[-1:])

    def compact() -> Terms:
        """Wait for the number of kept terms, and launch `compact` to copy them unless all are kept."""
        count = int(total()[0])
        if count == len(values):
            return Terms(arange(backend, count) if indices is None else indices, values)
        kept = room_for(backend, count, values)
        terms = Terms(backend.empty(0, np.int64) if indices is None else indices, values)
        backend.launch(spec.compact.compact, _in_words(kept), _in_words(terms), keep, totals)
        return kept

    return compact


def scatter(backend: Backend, terms: Terms, length: int) -> Array:
    """Return the dense vector of `length` values that has these terms, and zeros elsewhere.

    The indices must be distinct and lie in [0, length). Launches `scatter_rows`.
    """
    dense = backend.zeros((length, terms.words), terms.values.dtype)
    backend.launch(spec.moves.scatter_rows, _as_words(dense), _as_words(terms.values), terms.indices)
    return dense


def concatenate(backend: Backend, lists: Sequence[Terms]) -> Terms:
    """Return the terms of all the lists in turn, neither sorted nor summed. A single list is not copied."""
    if len(lists) == 1:
        return lists[0]
    return Terms(*(backend.concatenate(arrays) for arrays in zip(*lists, strict=True)))


def sort(backend: Backend, terms: Terms, span: int | None = None) -> Terms:
    """Return the terms sorted stably by index. It may be faster for knowing that those lie in [0, span).

    Fewer than two terms are returned as they are, and not copied.
    """
    return take(backend, terms, backend.argsort(terms.indices, span)) if terms.size > 1 else terms


def coalesce(backend: Backend, *lists: Terms, span: int | None = None) -> Terms:
    """Return the sum of the lists: sorted, with each index once and no zeros.

    Integers wrap at their width, and `span` is as in `sort`. One kernel of kernels/runs.cu or float_runs.cu
    sums the runs of equal indices within each tile, and a second joins those that cross tiles.
    """
    terms = sort(backend, concatenate(backend, lists), span)
    # The sums are formed in place, and sorting has copied all but a single term.
    sums = terms.values if terms.size > 1 else terms.values.copy()
    indices = terms.indices
    keep, counts = backend.empty(terms.size, np.uint8), backend.empty(tiles_in(terms.size), np.int64)
    if terms.is_float:
        backend.launch(spec.float_runs.sum_float_runs, sums, indices)
        backend.launch(spec.float_runs.finish_float_runs, sums, indices, keep, counts)
    else:
        backend.launch(spec.runs.sum_integer_runs, sums, indices)
        backend.launch(spec.runs.finish_integer_runs, sums, indices, keep, counts)
    return queue_compaction(Transfer(backend), indices, sums, keep, counts)()


def ends(backend: Backend, indices: Array) -> tuple[int, int]:
    """Return the first and the last element of a non-empty array of indices. This waits for the device."""
    return queue_ends(Transfer(backend), indices)()


def queue_ends(transfer: Transfer, indices: Array) -> Deferred[tuple[int, int]]:
    """Queue the download of the first and the last element of a non-empty array of indices."""
    both = transfer.ask(indices[:: max(len(indices) - 1, 1)])
    return lambda: (int(both()[0]), int(both()[-1]))


def search(backend: Backend, indices: Array, keys: Sequence[int]) -> list[int]:
    """Return for each key how many of the sorted indices are below it. Keys may lie beyond int64.

    Launches `search_indices`, and waits.
    """
    clamped = backend.upload(np.array([max(min(key, 2**63 - 1), -(2**63)) for key in keys], np.int64))
    positions = backend.empty(len(keys), np.int64)
    backend.launch(spec.indices.search_indices, positions, clamped, indices)
    return list(backend.download(positions).tolist())


def between(backend: Backend, terms: Terms, low: int, high: int) -> Terms:
    """Return a view of those of the sorted terms whose indices lie in [low, high)."""
    return terms.rows(*search(backend, terms.indices, [low, high]))


def affine(
    backend: Backend, indices: Array, factor: int, offset: int, mask: int = WORD_MASK, base: int = 0
) -> Array:
    """Return ((index * factor + offset) & mask) + base for each index, modulo 2^64.

    Launches `map_indices`, unless the map is the identity; the same array is then returned.
    """
    if (factor, offset, mask, base) == (1, 0, WORD_MASK, 0):
        return indices
    return _map_indices(backend, indices, IndexMap(factor=factor, offset=offset, mask=mask, base=base))


def divide_exactly(backend: Backend, indices: Array, origin: int, stride: int) -> Array:
    """Return (index - origin) / stride for each index, which must be whole and not negative.

    Launches `map_indices`, unless the map is the identity; the same array is then returned.
    """
    if (origin, stride) == (0, 1):
        return indices
    # An exact division is a shift, and a product with the inverse of the divisor's odd part.
    twos = (stride & -stride).bit_length() - 1
    odd_inverse = pow(stride >> twos, -1, 1 << 64)
    return _map_indices(backend, indices, IndexMap(origin, shift=twos, factor=odd_inverse))


def _map_indices(backend: Backend, indices: Array, map: IndexMap) -> Array:
    """Launch `map_indices`, and return a new array with the image of each index under `map`.

    The image is ((((index - origin) >> shift) * factor + offset) & mask) + base, modulo 2^64.
    """
    mapped = backend.empty(len(indices), np.int64)
    backend.launch(spec.indices.map_indices, mapped, indices, map)
    return mapped


def change_pitch(backend: Backend, indices: Array, pitch: int, new_pitch: int, offset: int = 0) -> Array:
    """Return each index q * pitch + r as q * new_pitch + r + offset, where 0 <= r < pitch and q >= 0.

    This moves the rows of a stack apart or together. A `new_pitch` of 0 reduces the indices modulo `pitch`.
    Launches `change_pitch`.
    """
    mapped = backend.empty(len(indices), np.int64)
    backend.launch(spec.indices.change_pitch, mapped, indices, Divisor.of(pitch), new_pitch, offset)
    return mapped


def queue_stride(transfer: Transfer, indices: Array) -> Deferred[int]:
    """Queue the greatest common divisor of the differences of at least one index. It is 0 for a single one.

    The kernel `common_stride` reduces each tile to one number, and is launched again until one is left.
    """
    backend = transfer.backend
    from_first = True  # only the first pass subtracts the first index; later ones are given divisors
    while from_first or len(indices) > 1:
        strides = backend.empty(tiles_in(len(indices)), np.int64)
        backend.launch(spec.indices.common_stride, strides, indices, from_first)
        indices = strides
        from_first = False
    stride = transfer.ask(indices)
    return lambda: int(stride()[0])


def with_random_weights(backend: Backend, indices: Array, seed: int, bits: int) -> Terms:
    """Return terms at these indices with pseudo-random one-word values in [1, 2^bits].

    A value depends on the seed and on its position in the list. Launches `random_weights`.
    """
    weights = backend.empty((len(indices), 1), np.uint64)
    backend.launch(spec.indices.random_weights, weights, seed, bits)
    return Terms(indices, weights)
