"""Algorithm 2 of Li, Song and Zhang: level by level, recover the residual from the best trial."""

import math

from ..errors import AttemptFailed
from ..primitives.problem import Problem
from ..primitives.run import Run
from ..primitives.terms import Terms, coalesce, no_terms
from .hashing.primes import table_primes, terms_behind
from .hashing.trials import Schedule, run_trials

BUCKETS_PER_TERM = 4
FIRST_TRIALS = 4  # the paper's R_1
_MOST_LEVELS = 48


def recover_iteratively(run: Run, problem: Problem, schedule: Schedule) -> Terms:
    """Add what each level recovers to the result, until a level finds no residual."""
    backend = run.backend
    result = no_terms(backend, schedule.integer_widths.limbs)
    residual: float = schedule.terms
    for level in range(_MOST_LEVELS):
        # Two trials at least: a residual can vanish under one prime far more easily.
        trials = max(math.ceil(FIRST_TRIALS / 1.5**level), 2)
        primes = table_primes(run, problem, (BUCKETS_PER_TERM << schedule.attempt) * residual, trials)
        tables = run_trials(run, problem, schedule, primes)
        with run.stage("recover"):
            tables.subtract(result)
            occupancy = tables.occupancy()
            if not any(occupancy):
                return result
            best = occupancy.index(max(occupancy))
            recovered, _ = tables.some(best, best + 1).recover()
            del tables
        with run.stage("sort"):
            result = coalesce(backend, result, recovered)
        # What is left is the terms that collided, and a false term for each pair of them at worst.
        collided = terms_behind([problem.rows * prime for prime in primes], occupancy) - occupancy[best]
        residual = min(max(3 * collided, occupancy[best] / 4), 2 * problem.pairs)
        run.advance(0.75 / 4**level)
    raise AttemptFailed(f"a residual was left after {_MOST_LEVELS} levels")
