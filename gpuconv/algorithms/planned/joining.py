"""Joining the sorted results of a product's parts into one sorted list, as the last step of a product."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...backends import Backend
from ...ops.limbs import resize
from ...ops.terms import Terms, concatenate, copy_into, ends, search, sort

_WORDS_MERGED_AT_ONCE = 1 << 16


class _Extent(NamedTuple):
    """A sorted list of terms with its first and last index."""

    first: int
    last: int
    terms: Terms


def join(backend: Backend, lists: list[Terms]) -> Terms:
    """Return one sorted list with the terms of one or more sorted lists that have no index in common.

    It needs little memory beyond the lists and the result. Integers may differ in width, and are widened to
    the widest. If only one list has terms, that list itself is returned, and if none has, the first.
    """
    filled = [terms for terms in lists if terms.size]
    if len(filled) <= 1:
        return (filled or lists)[0]
    extents = [_Extent(*ends(backend, terms.indices), terms) for terms in filled]
    extents.sort(key=lambda extent: (extent.first, extent.last))
    lists = [extent.terms for extent in extents]
    words = max(terms.words for terms in lists)
    interleave = any(before.last > after.first for before, after in itertools.pairwise(extents))
    batches: Iterable[Terms] = _merged_batches(backend, lists, words) if interleave else lists

    total = sum(terms.size for terms in lists)
    joined = Terms(backend.empty(total, np.int64), backend.empty((total, words), lists[0].values.dtype))
    done = 0
    for batch in batches:
        copy_into(joined.indices[done:], batch.indices)
        copy_into(joined.values[done:], resize(backend, batch.values, words))
        done += batch.size
    return joined


def _merged_batches(backend: Backend, lists: list[Terms], words: int) -> Iterator[Terms]:
    """Yield the terms of all the sorted lists in index order, in small batches, widened to `words` words."""
    # Every step-th index of each list is a mark, and a batch covers as many marks as there are lists.
    step = max(_WORDS_MERGED_AT_ONCE // (len(lists) * (1 + words)), 256)
    marks = sorted(mark for terms in lists for mark in backend.download(terms.indices[::step]).tolist())
    batch_starts = marks[:: len(lists)]
    edges_by_list = [[*search(backend, terms.indices, batch_starts), terms.size] for terms in lists]
    for number in range(len(batch_starts)):
        slices = [
            terms.rows(edges[number], edges[number + 1])
            for terms, edges in zip(lists, edges_by_list, strict=True)
        ]
        widened = [Terms(indices, resize(backend, values, words)) for indices, values in slices]
        yield sort(backend, concatenate(backend, widened))
