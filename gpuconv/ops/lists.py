"""Many lists of numbers in one array: trains of events, and sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, backend_at, spec
from .rows import Rows, Table, count_below, from_runs
from .terms import counting, gather, keep_flagged, with_random_weights

BYTES_TO_SORT = 56  # for a number: keys, two orders, the sort's own room, labels and the copy


class Lists(NamedTuple):
    numbers: Array  # int64 or float64
    starts: Table  # list i lies between starts[i] and starts[i + 1]

    @property
    def number(self) -> int:
        return len(self.starts) - 1


def moved_array(array: Array, source: Backend, target: Backend) -> Array:
    if source.device == target.device:
        return array
    with source.session():
        host = source.download(array)
    with target.session():
        return target.upload(host)


def on_host(array: Array, device: int | None) -> Array:
    """Of an array that is there already, or else on this GPU."""
    return (
        array if isinstance(array, np.ndarray) else moved_array(array, backend_at(device), backend_at(None))
    )


def gathered(backend: Backend, arrays: Sequence[Array], device: int | None) -> Lists:
    """Of at least one array of one type, each on the host or on that GPU."""
    if device != backend.device:
        arrays = [on_host(array, device) for array in arrays]
    starts = np.cumsum([0, *map(len, arrays)])
    if len(arrays) > 1 and all(isinstance(array, np.ndarray) for array in arrays):
        arrays = [np.concatenate(arrays)]
    local = [backend.upload(array) if isinstance(array, np.ndarray) else array for array in arrays]
    return Lists(backend.concatenate(local) if len(local) > 1 else local[0], starts)


def flagged(backend: Backend, flags: Array) -> Array:
    """The positions of the ones among bytes."""
    return keep_flagged(backend, None, backend.empty((len(flags), 0), np.uint64), flags).indices


def list_numbers(backend: Backend, lists: Lists) -> Array:
    """For each number, the list that it is in."""
    labels = backend.empty(len(lists.numbers), np.int64)
    ends = backend.upload(lists.starts[1:].copy())
    backend.launch(spec.indices.search_indices, labels, counting(backend, len(labels), 1), ends)
    return labels


def order_of(backend: Backend, numbers: Array) -> Array:
    if numbers.dtype.kind == "i":
        return backend.argsort(numbers)
    keys = backend.empty(len(numbers), np.int64)
    backend.launch(spec.lags.order_floats, keys, numbers)
    return backend.argsort(keys)


def is_sorted(backend: Backend, lists: Lists, strictly: bool = False) -> bool:
    """Whether each list is."""
    before, after = lists.numbers[:-1], lists.numbers[1:]
    if not len(after):
        return True
    descents = flagged(backend, (before >= after if strictly else before > after).view(np.uint8))
    return len(descents) < lists.number and set(lists.starts.tolist()).issuperset(
        (backend.download(descents) + 1).tolist()
    )


def each_sorted(backend: Backend, lists: Lists) -> Lists:
    order = order_of(backend, lists.numbers)
    if lists.number > 1:
        order = gather(
            backend,
            order,
            backend.argsort(gather(backend, list_numbers(backend, lists), order), lists.number),
        )
    return Lists(gather(backend, lists.numbers, order), lists.starts)


def as_sets(backend: Backend, lists: Lists) -> Lists:
    """Of integers: each list sorted, and without repeats."""
    if is_sorted(backend, lists, strictly=True):
        return lists
    members, flags = each_sorted(backend, lists).numbers, backend.empty(len(lists.numbers), np.uint8)
    backend.launch(spec.sets.mark_distinct, flags, members, list_numbers(backend, lists))
    kept = flagged(backend, flags)
    return Lists(gather(backend, members, kept), count_below(backend, kept, lists.starts))


def weighted(backend: Backend, sets: Lists, seed: int, bits: int) -> Rows:
    """Sets as rows of random values in [1, 2^bits]."""
    return from_runs(backend, with_random_weights(backend, sets.numbers, seed, bits), sets.starts)
