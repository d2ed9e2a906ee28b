"""Algorithm 1 of Li, Song and Zhang: independent trials, and the median of what they recover."""

import numpy as np

from ...backends import Backend, spec
from ...dispatch.context import Context
from ...ops.lengths import fast_length
from ...ops.problem import Problem
from ...ops.terms import Terms, concatenate, keep_flagged, sort
from .hashing.odds import Vote, cheapest_vote
from .hashing.primes import table_primes
from .hashing.trials import Schedule, run_trials

# Trials that are held at once, where all of them do not fit.
_SHARE_FOR_TABLES = 0.25
# Of collisions, the share that give a whole ratio and so a false term: among equal values, and among others.
_SPURIOUS, _RARELY_SPURIOUS = 1 / 2, 1 / 4096
_VARIED_BITS = 4


def vote_for(schedule: Schedule, failure_bits: float) -> Vote:
    """Only a first attempt counts on false terms being rare, and only for values that have some bits."""
    widths = schedule.integer_widths
    is_varied = widths.is_varied and min(widths.a.peak, widths.b.peak) >= _VARIED_BITS
    ghosts = _RARELY_SPURIOUS if is_varied and not schedule.attempt else _SPURIOUS
    # On a ladder, so that the noise of the estimate does not change the shape of the batch.
    terms = fast_length(max(schedule.terms, 1) << schedule.attempt)
    return cheapest_vote(terms, schedule.failure(failure_bits), ghosts)


def recover_by_median(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    """Keep each index that enough trials agree on, with the median of its values."""
    buckets, trials, quorum = vote_for(schedule, context.failure_bits)
    primes = schedule.precomputed_primes(0) or table_primes(context, problem, buckets, trials)
    table_bytes = problem.rows * max(primes) * 16 * (schedule.integer_widths.limbs + 2)
    together = max(int(min(_SHARE_FOR_TABLES * schedule.memory / table_bytes, len(primes))), 1)
    candidates = []
    for first in range(0, len(primes), together):
        tables = run_trials(context, problem, schedule, primes[first : first + together])
        with context.stage("recover"):
            candidates.append(tables.recover())
            tables.read_counters()
        context.advance(len(tables.primes) / len(primes))
        del tables
    with context.stage("median"):
        votes = sort(context.backend, concatenate(context.backend, candidates), problem.span)
        return _medians(context.backend, votes, quorum)


def _medians(backend: Backend, votes: Terms, quorum: int) -> Terms:
    medians, keep = backend.empty(votes.values.shape, np.uint64), backend.empty(votes.size, np.uint8)
    backend.launch(spec.median.segmented_median, medians, keep, votes, quorum)
    return keep_flagged(backend, votes.indices, medians, keep)
