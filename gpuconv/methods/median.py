"""Algorithm 1 of Li, Song and Zhang: independent trials, and the median of what they recover."""

import math

import numpy as np

from ..backends import Backend, spec
from ..primitives.problem import Problem
from ..primitives.run import Run
from ..primitives.terms import Terms, concatenate, select, sort
from .hashing.primes import table_primes
from .hashing.trials import Schedule, run_trials

BUCKETS_PER_TERM = 8
# Trials that are held at once, where all of them do not fit.
_SHARE_FOR_TABLES = 0.25


def trial_count(terms: float) -> int:
    """The paper's L, always odd.

    A term collides in a trial with probability c = 1/8 at most, so in half of L trials with
    probability below (4 c (1 - c))^(L/2) < 2^(-0.59 L). This L makes it rare that any term does.
    """
    return math.ceil(math.log2(terms + 1) / 0.59) + 2 | 1


def recover_by_median(run: Run, problem: Problem, schedule: Schedule) -> Terms:
    """Keep each index that most trials agree on, with the median of its values."""
    terms = schedule.terms << schedule.attempt
    primes = table_primes(run, problem, BUCKETS_PER_TERM * terms, trial_count(terms))
    table_bytes = problem.rows * max(primes) * 16 * (schedule.integer_widths.limbs + 2)
    together = max(int(min(_SHARE_FOR_TABLES * schedule.memory / table_bytes, len(primes))), 1)
    candidates = []
    for first in range(0, len(primes), together):
        tables = run_trials(run, problem, schedule, primes[first : first + together])
        with run.stage("recover"):
            candidates.append(tables.recover())
            tables.read_tallies()
        run.advance(len(tables.primes) / len(primes))
        del tables
    with run.stage("median"):
        votes = sort(run.backend, concatenate(run.backend, candidates), problem.span)
        return _medians(run.backend, votes, quorum=len(primes) // 2 + 1)


def _medians(backend: Backend, votes: Terms, quorum: int) -> Terms:
    medians, keep = backend.empty(votes.values.shape, np.uint64), backend.empty(votes.size, np.uint8)
    backend.launch(spec.median.segmented_median, medians, keep, votes, quorum)
    return select(backend, votes.indices, medians, keep)
