"""All pairs, one piece of the output range at a time."""

from itertools import pairwise

import numpy as np

from ..backends import Backend
from ..primitives.pairs import Band
from ..primitives.problem import Problem, Window
from ..primitives.run import Run
from ..primitives.terms import Terms, coalesce, concatenate, gather, no_terms
from .hashing.trials import Schedule

# Merged in cache, a piece has this many pairs, or enough to repay a visit to each term of `a`.
CACHED_PAIRS = 1 << 15
PAIRS_PER_VISIT = 12
# Sorted, it has as many as memory allows, up to this.
MOST_SORTED_PAIRS = 1 << 22
LEAST_SORTED_PAIRS = 1 << 14
_SAMPLES_PER_PIECE = 16
_SPARE_ROOM = 1.2  # for the result's terms, over their estimate


def bytes_per_pair(words: int) -> int:
    """While a piece is merged, either way."""
    return 56 + 24 * words


def multiply_directly(run: Run, problem: Problem, schedule: Schedule) -> Terms:
    with run.stage("pairs"):
        pairs = problem.as_pairs(run.backend)
        terms = sum_pairs(run, pairs, schedule.widths.limbs if schedule.widths else 0, schedule)
        return terms if pairs is problem else pairs.restore(run.backend, terms)


def sum_pairs(run: Run, problem: Problem, limbs: int, schedule: Schedule) -> Terms:
    """The problem's window, in integers of `limbs` words, or in floats if that is 0."""
    share = run.share(len(problem.factors))
    ordered = [(a, b) if a.size <= b.size else (b, a) for a, b in problem.factors]
    products = [_multiply(share, a, b, problem.window, limbs, schedule) for a, b in ordered]
    return products[0] if len(products) == 1 else coalesce(run.backend, *products)


def _multiply(run: Run, a: Terms, b: Terms, window: Window, limbs: int, schedule: Schedule) -> Terms:
    backend = run.backend
    if backend.merge_in_cache:
        bounds = _cut(backend, a, b, window, max(CACHED_PAIRS, PAIRS_PER_VISIT * a.size))
        count = min(a.size * b.size, window[1] - window[0], int(_SPARE_ROOM * schedule.terms))
        room = Terms(backend.empty(count, np.int64), backend.empty((count, limbs or 1), a.values.dtype))
        return backend.merge_in_cache(a, b, bounds, room, run.advance)
    affordable = min(schedule.memory / 4 / bytes_per_pair(limbs), MOST_SORTED_PAIRS)
    bounds = _cut(backend, a, b, window, max(int(affordable), LEAST_SORTED_PAIRS, a.size))
    pieces = []
    for low, high in pairwise(bounds):
        pieces.append(coalesce(backend, Band(backend, a, b, low, high).products(limbs)))
        run.advance(1 / (len(bounds) - 1))
    return concatenate(backend, pieces or [no_terms(backend, limbs or 1, not limbs)])


def _cut(backend: Backend, a: Terms, b: Terms, window: Window, pairs_per_piece: int) -> list[int]:
    """Bounds within the window that leave about this many pairs between neighbours."""
    if a.size * b.size <= pairs_per_piece:
        return list(window)
    band = Band(backend, a, b, *window)
    if band.pairs <= pairs_per_piece:
        return list(window)
    sample = band.index_sums(step=pairs_per_piece // _SAMPLES_PER_PIECE)
    quantiles = gather(backend, sample, backend.argsort(sample))[_SAMPLES_PER_PIECE::_SAMPLES_PER_PIECE]
    return sorted({*window, *backend.download(quantiles).tolist()})
