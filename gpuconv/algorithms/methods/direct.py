"""All pairs, one piece of the output range at a time."""

from itertools import pairwise

import numpy as np

from ...dispatch.context import Context
from ...ops.pairs import Band
from ...ops.problem import Problem
from ...ops.terms import Terms, coalesce, concatenate, gather, no_terms
from .hashing.trials import Schedule

# Merged in cache, a piece has this many narrow pairs, or enough to repay a visit to each term of `a`.
_CACHED_PAIRS = 1 << 15
_PAIRS_PER_VISIT = 12
# Sorted, it has as many as memory allows, up to this.
MOST_SORTED_PAIRS = 1 << 22
LEAST_SORTED_PAIRS = 1 << 14
SHARE_FOR_PAIRS = 1 / 4  # of the memory
_SAMPLES_PER_PIECE = 16
_SPARE_ROOM = 1.2  # for the result's terms, over their estimate


def bytes_per_pair(words: int) -> int:
    """While a piece is merged, either way."""
    return 56 + 24 * words


def cached_pairs(shorter: int, words: int) -> int:
    """In a piece that is merged in cache."""
    return max(_CACHED_PAIRS // (1 + words // 4), _PAIRS_PER_VISIT * shorter, 2 * _SAMPLES_PER_PIECE)


def multiply_directly(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    with context.stage("pairs"):
        pairs = problem.as_pairs(context.backend)
        terms = sum_pairs(context, pairs, schedule.widths.limbs if schedule.widths else 0, schedule)
        return terms if pairs is problem else pairs.restore(context.backend, terms)


def sum_pairs(context: Context, problem: Problem, limbs: int, schedule: Schedule) -> Terms:
    """The problem's window, in integers of `limbs` words, or in floats if that is 0."""
    share = context.share(len(problem.factors))
    ordered = [(a, b) if a.size <= b.size else (b, a) for a, b in problem.factors]
    window, is_whole = problem.window, not problem.is_windowed
    products = [
        _multiply(share, Band(context.backend, a, b, *window, is_whole), limbs, schedule) for a, b in ordered
    ]
    return products[0] if len(products) == 1 else coalesce(context.backend, *products)


def _multiply(context: Context, band: Band, limbs: int, schedule: Schedule) -> Terms:
    backend, a, b, window = context.backend, band.a, band.b, band.window
    if backend.merge_in_cache:
        bounds = _cut(band, cached_pairs(a.size, limbs))
        del band  # and its ranges, which the merge has no use for
        count = min(a.size * b.size, window.end - window.begin, int(_SPARE_ROOM * schedule.terms))
        room = Terms(backend.empty(count, np.int64), backend.empty((count, limbs or 1), a.values.dtype))
        return backend.merge_in_cache(a, b, bounds, room, context.advance)
    affordable = min(schedule.memory * SHARE_FOR_PAIRS / bytes_per_pair(limbs), MOST_SORTED_PAIRS)
    bounds = _cut(band, max(int(affordable), LEAST_SORTED_PAIRS, a.size))
    pieces = []
    for low, high in pairwise(bounds):
        if len(bounds) > 2:
            band = Band(backend, a, b, low, high)
        pieces.append(coalesce(backend, band.products(limbs), span=high))
        context.advance(1 / (len(bounds) - 1))
    return concatenate(backend, pieces or [no_terms(backend, limbs or 1, not limbs)])


def _cut(band: Band, pairs_per_piece: int) -> list[int]:
    """Bounds within the window that leave about this many pairs between neighbours."""
    if band.a.size * band.b.size <= pairs_per_piece or band.pairs <= pairs_per_piece:
        return list(band.window)
    backend, sample = band.backend, band.index_sums(step=pairs_per_piece // _SAMPLES_PER_PIECE)
    quantiles = gather(backend, sample, backend.argsort(sample))[_SAMPLES_PER_PIECE::_SAMPLES_PER_PIECE]
    return sorted({*band.window, *backend.download(quantiles).tolist()})
