"""Many lists of numbers in one array, and sorting them all at once.

The lists are the trains of events of `correlogram`, or the sets of `sumset`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, backend_at, spec
from .rows import Rows, Table, count_below, from_runs
from .terms import arange, gather, keep_flagged, with_random_weights

BYTES_TO_SORT = 56  # for a number: keys, two orders, the sort's own room, labels and the copy


class Lists(NamedTuple):
    """Lists of numbers, stored one after another on a backend. Their boundaries are on the host."""

    numbers: Array  # int64 or float64
    starts: Table  # list i lies between starts[i] and starts[i + 1]

    @property
    def number(self) -> int:
        """Return how many lists there are."""
        return len(self.starts) - 1


def moved_array(array: Array, source: Backend, target: Backend) -> Array:
    """Return the array on the target's device, copied through the host unless it is there already."""
    if source.device == target.device:
        return array
    with source.session():
        host = source.download(array)
    with target.session():
        return target.upload(host)


def on_host(array: Array, device: int | None) -> Array:
    """Return the array as NumPy's. One that is not is downloaded from the GPU `device`."""
    if isinstance(array, np.ndarray):
        return array
    return moved_array(array, backend_at(device), backend_at(None))


def concatenate_lists(backend: Backend, arrays: Sequence[Array], device: int | None) -> Lists:
    """Lay the arrays end to end on the backend, and return them with the boundaries between them.

    There must be at least one, all of one dtype, and each on the host or on the GPU `device`.
    """
    if device != backend.device:
        arrays = [on_host(array, device) for array in arrays]
    starts = np.cumsum([0, *map(len, arrays)])
    if len(arrays) > 1 and all(isinstance(array, np.ndarray) for array in arrays):
        arrays = [np.concatenate(arrays)]
    local = [backend.upload(array) if isinstance(array, np.ndarray) else array for array in arrays]
    return Lists(backend.concatenate(local) if len(local) > 1 else local[0], starts)


def flagged_positions(backend: Backend, flags: Array) -> Array:
    """Return the positions of the ones in an array of bytes that are 0 or 1."""
    return keep_flagged(backend, None, backend.empty((len(flags), 0), np.uint64), flags).indices


def list_labels(backend: Backend, lists: Lists) -> Array:
    """Return for each element of `lists.numbers` the number of the list that it is in."""
    labels = backend.empty(len(lists.numbers), np.int64)
    ends = backend.upload(lists.starts[1:].copy())
    backend.launch(spec.indices.search_indices, labels, arange(backend, len(labels), 1), ends)
    return labels


def order_of(backend: Backend, numbers: Array) -> Array:
    """Return the stable permutation that sorts int64 or float64 numbers.

    Backends sort only integers, so `order_floats` first maps floats to integers in the same order.
    """
    if numbers.dtype.kind == "i":
        return backend.argsort(numbers)
    keys = backend.empty(len(numbers), np.int64)
    backend.launch(spec.lags.order_floats, keys, numbers)
    return backend.argsort(keys)


def is_sorted(backend: Backend, lists: Lists, strictly: bool = False) -> bool:
    """Return whether every list is in increasing order, and with `strictly` also free of repeats."""
    before, after = lists.numbers[:-1], lists.numbers[1:]
    if not len(after):
        return True
    descents = flagged_positions(backend, (before >= after if strictly else before > after).view(np.uint8))
    # The numbers may descend only where a new list starts.
    if len(descents) >= lists.number:
        return False
    return set(lists.starts.tolist()).issuperset((backend.download(descents) + 1).tolist())


def each_sorted(backend: Backend, lists: Lists) -> Lists:
    """Return a copy in which each list is sorted: all numbers are sorted by value, then stably by list."""
    order = order_of(backend, lists.numbers)
    if lists.number > 1:
        by_list = backend.argsort(gather(backend, list_labels(backend, lists), order), lists.number)
        order = gather(backend, order, by_list)
        del by_list
    return Lists(gather(backend, lists.numbers, order), lists.starts)


def as_sets(backend: Backend, lists: Lists) -> Lists:
    """Return lists of integers with each list sorted, and without the repeats that `mark_distinct` finds.

    If all are so already, the argument itself is returned.
    """
    if is_sorted(backend, lists, strictly=True):
        return lists
    members = each_sorted(backend, lists).numbers
    flags = backend.empty(len(lists.numbers), np.uint8)
    backend.launch(spec.sets.mark_distinct, flags, members, list_labels(backend, lists))
    kept = flagged_positions(backend, flags)
    return Lists(gather(backend, members, kept), count_below(backend, kept, lists.starts))


def with_weights_as_rows(backend: Backend, sets: Lists, seed: int, bits: int) -> Rows:
    """Return a vector for each sorted set, with the members as indices and random values in [1, 2^bits]."""
    return from_runs(backend, with_random_weights(backend, sets.numbers, seed, bits), sets.starts)
