"""kernels/runs.cu."""

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Terms
from .words import load_for, store

_STRETCH = 256


def _heads(indices: Array) -> Array:
    return np.flatnonzero(np.concatenate([[True], indices[1:] != indices[:-1]]))


def _stretch_heads(indices: Array, again: Array) -> Array:
    marks = indices[::_STRETCH]
    cuts = (np.flatnonzero(marks[1:] == marks[:-1]) + 1) * _STRETCH
    again[0] |= len(cuts) > 0
    return np.union1d(_heads(indices), cuts) if len(cuts) else _heads(indices)


def _write_runs(results: Array, keep: Array, heads: Array, rows: Array) -> None:
    results[:], keep[:] = 0, 0
    results[heads] = rows
    keep[heads] = rows.any(axis=1)


def _by_terms(results: Array, *_: object) -> Work:
    return Work(len(results), 3 + 2 * results.shape[1])


@kernel(_by_terms)
def sum_integer_runs(sums: Array, keep: Array, terms: Terms, again: Array) -> None:
    heads = _stretch_heads(terms.indices, again)
    totals = np.add.reduceat(load_for(terms.values, terms.words), heads)
    _write_runs(sums, keep, heads, store(totals, terms.words))


@kernel(_by_terms)
def sum_float_runs(sums: Array, keep: Array, terms: Terms, again: Array) -> None:
    heads = _stretch_heads(terms.indices, again)
    _write_runs(sums, keep, heads, np.add.reduceat(terms.values, heads))


@kernel(_by_terms)
def segmented_median(medians: Array, keep: Array, terms: Terms, quorum: int) -> None:
    indices, values = terms
    order = np.lexsort([*values[:, :-1].T, values[:, -1].view(np.int64), indices])
    heads = _heads(indices)
    votes = np.diff(heads, append=terms.size)
    heads, votes = heads[votes >= quorum], votes[votes >= quorum]
    _write_runs(medians, keep, heads, values[order[heads + (votes - 1) // 2]])
    keep[heads] = 1
