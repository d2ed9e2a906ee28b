"""The `median` method, which is Algorithm 1 of Li, Song and Zhang.

Independent trials each recover the terms that are alone in a bucket, and then vote on the result.
hashing/odds.py chooses the number of trials, their size and the quorum.
"""

import numpy as np

from ...backends import Backend, spec
from ...dispatch.context import Context
from ...ops.lengths import fast_length
from ...ops.problem import Problem
from ...ops.terms import Terms, concatenate, keep_flagged, sort
from .hashing.odds import Vote, cheapest_vote
from .hashing.primes import table_primes
from .hashing.trials import Schedule, run_trials

# The share of the memory for the tables that are held at once, where those of all trials do not fit.
_SHARE_FOR_TABLES = 0.25
# The share of collisions whose W / V is whole, and which so pass for a term.
_SPURIOUS_AMONG_EQUAL_VALUES = 1 / 2
_SPURIOUS_AMONG_VARIED_VALUES = 1 / 4096
_VARIED_BITS = 4  # values count as varied only if the largest of each operand has so many bits


def vote_for(schedule: Schedule, failure_bits: float) -> Vote:
    """Return the table size, the number of trials and the quorum for the schedule's attempt.

    They are chosen so that all attempts fail with a chance of about 2^-failure_bits. Only a first attempt
    counts on spurious terms being rare, and only for varied values of several bits.
    """
    widths = schedule.integer_widths
    is_varied = widths.is_varied and min(widths.a.peak, widths.b.peak) >= _VARIED_BITS
    if is_varied and not schedule.attempt:
        spurious_share = _SPURIOUS_AMONG_VARIED_VALUES
    else:
        spurious_share = _SPURIOUS_AMONG_EQUAL_VALUES
    # Rounded up to a transform length, so that the estimate's noise does not change the shape of the batch.
    terms = fast_length(max(schedule.terms, 1) << schedule.attempt)
    return cheapest_vote(terms, schedule.failure(failure_bits), spurious_share)


def recover_by_median(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    """Return a whole integer product's sorted terms: each index that enough trials find, at its median value.

    The result is not yet checked. `AttemptFailed` means that an FFT's rounding was in doubt, and
    `TablesTooLarge` that a trial does not fit in the schedule's memory.
    """
    vote = vote_for(schedule, context.failure_bits)
    primes = schedule.precomputed_primes(0) or table_primes(context, problem, vote.buckets, vote.trials)
    at_once = _trials_held_at_once(problem, schedule, primes)
    candidates = []
    for first in range(0, len(primes), at_once):
        tables = run_trials(context, problem, schedule, primes[first : first + at_once])
        with context.stage("recover"):
            candidates.append(tables.recover())
            tables.read_counters()  # raises if a rounding was in doubt
        context.advance(len(tables.primes) / len(primes))
        del tables
    with context.stage("median"):
        votes = sort(context.backend, concatenate(context.backend, candidates), problem.span)
        return _medians(context.backend, votes, vote.quorum)


def _trials_held_at_once(problem: Problem, schedule: Schedule, primes: list[int]) -> int:
    """Return how many trials' tables fit in their share of the schedule's memory, and at least one."""
    table_bytes = problem.rows * max(primes) * 16 * (schedule.integer_widths.limbs + 2)
    return max(int(min(_SHARE_FOR_TABLES * schedule.memory / table_bytes, len(primes))), 1)


def _medians(backend: Backend, votes: Terms, quorum: int) -> Terms:
    """Return each index that occurs `quorum` times or more in the sorted votes, with its median value."""
    medians = backend.empty(votes.values.shape, np.uint64)
    keep = backend.empty(votes.size, np.uint8)
    backend.launch(spec.median.segmented_median, medians, keep, votes, quorum)
    return keep_flagged(backend, votes.indices, medians, keep)
