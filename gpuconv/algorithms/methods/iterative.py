"""The `iterative` method, which is Algorithm 2 of Li, Song and Zhang.

Each level hashes the product under fresh primes, subtracts the terms that are already known, and recovers
more of the residual from its best trial. Tables shrink with the residual.
"""

from ...dispatch.context import Context
from ...errors import AttemptFailed
from ...ops.lengths import power_of_two
from ...ops.limbs import Widths
from ...ops.problem import Problem
from ...ops.terms import Terms, coalesce, concatenate, no_terms
from .hashing.primes import table_primes, terms_behind
from .hashing.trials import Schedule, run_trials

# The least buckets for each term of the residual; sizes are then rounded up to a power of two. With that and
# `least_residual`, the levels of all calls on like operands share a few transform lengths.
_BUCKETS_PER_TERM = 1.5
# Tables get twice the room up to this size, where room costs less than a further level.
_CHEAP_BUCKETS = 60_000
# However few terms are left, a level is sized for this share of all terms, or for so many if that is less.
_LEAST_RESIDUAL_SHARE = 1 / 8
_LEAST_RESIDUAL_CAP = 2000
# The paper's R. A poor trial costs only a further level, but a residual can vanish under a single prime.
TRIALS = 2
_MOST_LEVELS = 48


def buckets_for(widths: Widths, terms: float) -> int:
    """Return the buckets that a level's table needs for a residual of so many terms.

    Small tables get up to twice the usual room. So do equal values, whose collisions make spurious terms.
    """
    usual = _BUCKETS_PER_TERM * terms
    buckets = max(usual, min(2 * usual, _CHEAP_BUCKETS)) if widths.is_varied else 2 * usual
    return int(buckets) + 1


def least_residual(terms: int) -> float:
    """Return the fewest missing terms that a level's tables are sized for, in a product of so many terms."""
    return min(_LEAST_RESIDUAL_SHARE * terms, _LEAST_RESIDUAL_CAP)


def recover_iteratively(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    """Return the sorted terms of a whole integer product, adding what each level recovers until none is left.

    The result is not yet checked. `AttemptFailed` means that the levels ran out, or that an FFT's rounding
    was in doubt, and `TablesTooLarge` that a level does not fit in the schedule's memory.
    """
    backend, widths = context.backend, schedule.integer_widths
    result = no_terms(backend, widths.limbs)  # in any order, with repeated indices
    residual_terms: float = schedule.terms
    least_terms = least_residual(schedule.terms)
    for level in range(_MOST_LEVELS):
        buckets = buckets_for(widths, max(residual_terms, least_terms)) << schedule.attempt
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
            best_trial = occupancy.index(
                max(occupancy)
            )  # the most non-zero buckets, so the fewest collisions
            recovered = tables.subset(best_trial, best_trial + 1).recover()
            del tables
            result = concatenate(backend, [result, recovered]) if result.size else recovered
            del recovered
        residual_terms = _estimate_residual(problem, primes, occupancy)
        context.advance(0.6 * 0.4**level)
    else:
        raise AttemptFailed(f"a residual was left after {_MOST_LEVELS} levels")
    with context.stage("sort"):
        return coalesce(backend, result, span=problem.span)


def _estimate_residual(problem: Problem, primes: list[int], occupancy: list[int]) -> float:
    """Estimate the terms that are left after a level has recovered what it can from its best trial.

    `occupancy` counts the non-zero buckets in the table of each of the level's primes.
    """
    occupied = max(occupancy)
    collisions = terms_behind([problem.rows * prime for prime in primes], occupancy) - occupied
    # Each collision leaves two terms unrecovered, and some leave a spurious one too.
    return min(max(2.2 * collisions, occupied / 8), 2 * problem.pairs)
