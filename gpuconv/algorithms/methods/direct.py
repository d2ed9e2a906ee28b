"""The `direct` method: multiply every pair of terms, and sum the products that share an index.

The output range is cut into pieces that hold about equally many pairs. A backend with a merge kernel sums
each piece in cache; the others write out a piece's products and sort them. planned/sample.py also uses
`sum_pairs`, to sample a product.
"""

from itertools import pairwise

import numpy as np

from ...dispatch.context import Context
from ...ops.pairs import Band
from ...ops.problem import Problem
from ...ops.terms import Terms, coalesce, concatenate, gather, no_terms
from .hashing.trials import Schedule

# A piece that is merged in cache has this many narrow pairs, or enough to repay a visit to each term of `a`.
_CACHED_PAIRS = 1 << 15
_PAIRS_PER_VISIT = 12
# A piece that is sorted has as many pairs as its share of the memory allows, within these bounds.
MOST_SORTED_PAIRS = 1 << 22
LEAST_SORTED_PAIRS = 1 << 14
SHARE_FOR_PAIRS = 1 / 4
_SAMPLES_PER_PIECE = 16  # pairs that are sampled to place the boundaries between pieces
_SPARE_ROOM = 1.2  # the room for the result's terms, as a multiple of their estimate


def bytes_per_pair(words: int) -> int:
    """Return the scratch bytes that a pair with a product of `words` words takes, merged or sorted."""
    return 56 + 24 * words


def cached_pairs(shorter: int, words: int) -> int:
    """Return the number of pairs in a piece that is merged in cache.

    The shorter operand has `shorter` terms, and a value of the product has `words` words.
    """
    return max(_CACHED_PAIRS // (1 + words // 4), _PAIRS_PER_VISIT * shorter, 2 * _SAMPLES_PER_PIECE)


def multiply_directly(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    """Return the sorted terms in the problem's window, by summing the products of all pairs that fall in it.

    The values are floats if `schedule.widths` is None, and otherwise exact integers. A stack of rows is first
    rewritten as a window of one product, in which only a row's own pairs meet.
    """
    limbs = schedule.widths.limbs if schedule.widths else 0
    with context.stage("pairs"):
        single_product = problem.as_single_product(context.backend)
        terms = sum_pairs(context, single_product, limbs, schedule)
        return terms if single_product is problem else single_product.restore(context.backend, terms)


def sum_pairs(context: Context, problem: Problem, limbs: int, schedule: Schedule) -> Terms:
    """Return the sorted terms in the window of a problem of one row, summed over its pairs of factors.

    The values are integers of `limbs` words, or floats if `limbs` is 0.
    """
    share = context.share(len(problem.factors))
    shorter_first = [(a, b) if a.size <= b.size else (b, a) for a, b in problem.factors]
    is_whole = not problem.is_windowed
    products = [
        _sum_band(share, Band(context.backend, a, b, *problem.window, is_whole), limbs, schedule)
        for a, b in shorter_first
    ]
    return products[0] if len(products) == 1 else coalesce(context.backend, *products)


def _sum_band(context: Context, band: Band, limbs: int, schedule: Schedule) -> Terms:
    """Multiply the pairs of a band, those whose indices sum into its window, and return their sums by index.

    The work goes one piece of the window at a time, so that only that piece's products are held.
    """
    backend = context.backend
    a, b, window = band.a, band.b, band.window
    if backend.merge_in_cache:
        bounds = _piece_bounds(band, cached_pairs(a.size, limbs))
        del band  # frees its ranges of partners, which the merge does not use
        capacity = min(a.size * b.size, window.end - window.begin, int(_SPARE_ROOM * schedule.terms))
        room = Terms(backend.empty(capacity, np.int64), backend.empty((capacity, limbs or 1), a.values.dtype))
        return backend.merge_in_cache(a, b, bounds, room, context.advance)

    affordable_pairs = min(schedule.memory * SHARE_FOR_PAIRS / bytes_per_pair(limbs), MOST_SORTED_PAIRS)
    bounds = _piece_bounds(band, max(int(affordable_pairs), LEAST_SORTED_PAIRS, a.size))
    piece_count = len(bounds) - 1
    pieces = []
    for low, high in pairwise(bounds):
        if piece_count > 1:
            band = Band(backend, a, b, low, high)
        pieces.append(coalesce(backend, band.products(limbs), span=high))
        context.advance(1 / piece_count)
    return concatenate(backend, pieces or [no_terms(backend, limbs or 1, is_float=not limbs)])


def _piece_bounds(band: Band, pairs_per_piece: int) -> list[int]:
    """Return sorted output indices that cut the band's window into pieces of about `pairs_per_piece` pairs.

    The list includes both ends of the window. The inner bounds are quantiles of a sample of the pairs. Pairs
    that meet at one index are never separated, so a piece may hold more.
    """
    if band.a.size * band.b.size <= pairs_per_piece or band.pairs <= pairs_per_piece:
        return list(band.window)
    backend = band.backend
    sample = band.index_sums(step=pairs_per_piece // _SAMPLES_PER_PIECE)
    quantiles = gather(backend, sample, backend.argsort(sample))[_SAMPLES_PER_PIECE::_SAMPLES_PER_PIECE]
    return sorted({*band.window, *backend.download(quantiles).tolist()})
