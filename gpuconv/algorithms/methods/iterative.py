"""Algorithm 2 of Li, Song and Zhang: level by level, recover the residual from the best trial."""

from ...dispatch.context import Context
from ...errors import AttemptFailed
from ...ops.lengths import power_of_two
from ...ops.limbs import Widths
from ...ops.problem import Problem
from ...ops.terms import Terms, coalesce, concatenate, no_terms
from .hashing.primes import table_primes, terms_behind
from .hashing.trials import Schedule, run_trials

# At least; sizes are then rounded up to a power of two. With that and the floor below, the levels of all
# calls on like operands share a few transform lengths. Equal values make false terms, and get twice the room.
_BUCKETS_PER_TERM = 1.5
# So do tables up to this size, whose room costs less than a further level.
_CHEAP_BUCKETS = 60_000
# A level provides for this share of all terms, or for so many, however few are left.
_LEAST_SHARE, _HIGHEST_FLOOR = 1 / 8, 2000
# The paper's R. A poor trial costs only a further level, but a residual can vanish under a single prime.
TRIALS = 2
_MOST_LEVELS = 48


def buckets_for(widths: Widths, terms: float) -> int:
    least = _BUCKETS_PER_TERM * terms
    return int(max(least, min(2 * least, _CHEAP_BUCKETS)) if widths.is_varied else 2 * least) + 1


def least_residual(terms: int) -> float:
    return min(_LEAST_SHARE * terms, _HIGHEST_FLOOR)


def recover_iteratively(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    """Add what each level recovers to the result, until a level finds no residual."""
    backend = context.backend
    result = no_terms(backend, schedule.integer_widths.limbs)  # in any order, with repeated indices
    residual: float = schedule.terms
    floor = least_residual(schedule.terms)
    for level in range(_MOST_LEVELS):
        buckets = buckets_for(schedule.integer_widths, max(residual, floor)) << schedule.attempt
        primes = schedule.precomputed_primes(level) or table_primes(
            context, problem, buckets, TRIALS + schedule.attempt, ladder=power_of_two
        )
        tables = run_trials(context, problem, schedule, primes)
        with context.stage("recover"):
            tables.subtract(result)
            occupancy = tables.occupancy()
            if not any(occupancy):
                del tables
                break
            best = occupancy.index(max(occupancy))
            recovered = tables.some(best, best + 1).recover()
            del tables
            result = concatenate(backend, [result, recovered]) if result.size else recovered
            del recovered
        # What is left is the terms that collided, two for each bucket that is missing, and some false ones.
        collided = terms_behind([problem.rows * prime for prime in primes], occupancy) - occupancy[best]
        residual = min(max(2.2 * collided, occupancy[best] / 8), 2 * problem.pairs)
        context.advance(0.6 * 0.4**level)
    else:
        raise AttemptFailed(f"a residual was left after {_MOST_LEVELS} levels")
    with context.stage("sort"):
        return coalesce(backend, result, span=problem.span)
