"""Joining the sorted results of a product's parts into one list."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ...backends import Backend
from ...ops.limbs import resize
from ...ops.terms import Terms, concatenate, copy_into, ends, search, sort

_WORDS_MERGED_AT_ONCE = 1 << 16


def join(backend: Backend, lists: list[Terms]) -> Terms:
    """Sorted lists with no index in common as one, in little memory beyond the two copies.

    Integers may differ in width.
    """
    filled = [terms for terms in lists if terms.size]
    if len(filled) <= 1:
        return (filled or lists)[0]
    placed = sorted(((ends(backend, terms.indices), terms) for terms in filled), key=lambda x: x[0])
    lists, words = [terms for _, terms in placed], max(terms.words for terms in filled)
    batches: Iterable[Terms] = lists
    if any(before[0][1] > after[0][0] for before, after in itertools.pairwise(placed)):
        batches = _merged(backend, lists, words)
    total = sum(terms.size for terms in lists)
    joined = Terms(backend.empty(total, np.int64), backend.empty((total, words), lists[0].values.dtype))
    done = 0
    for batch in batches:
        copy_into(joined.indices[done:], batch.indices)
        copy_into(joined.values[done:], resize(backend, batch.values, words))
        done += batch.size
    return joined


def _merged(backend: Backend, lists: list[Terms], words: int) -> Iterator[Terms]:
    """The terms of all lists in order, a few at a time."""
    step = max(_WORDS_MERGED_AT_ONCE // (len(lists) * (1 + words)), 256)
    marks = sorted(mark for terms in lists for mark in backend.download(terms.indices[::step]).tolist())
    edges = [[*search(backend, terms.indices, marks[:: len(lists)]), terms.size] for terms in lists]
    for number in range(len(edges[0]) - 1):
        slices = [terms.rows(*edge[number : number + 2]) for terms, edge in zip(lists, edges, strict=True)]
        alike = [Terms(indices, resize(backend, values, words)) for indices, values in slices]
        yield sort(backend, concatenate(backend, alike))
