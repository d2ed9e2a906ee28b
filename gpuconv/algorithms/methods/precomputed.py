"""The tables that each hashing method will ask for, foreseen so that residue classes can share their FFTs.

A class that needs a further table forms it alone, for the FFTs of all classes. So these are roomy.
"""

import math
from dataclasses import replace

from ...dispatch.context import Context
from ...ops.lengths import power_of_two, table_length
from ...ops.problem import Problem
from . import iterative, median, peel
from .hashing.primes import screened_primes, table_primes
from .hashing.trials import Schedule

# Four tables peel from 0.33 buckets a term each, and any three of these would do.
_PEELED_TABLES, _PEELED_BUCKETS_PER_TERM = 4, 0.42
# A level of `iterative` leaves the terms that collided, and a false one for each pair of them at worst.
_GROWTH_BY_FALSE_TERMS, _MOST_LEFT = 1.5, 0.6
_NEGLIGIBLE_TERMS = 0.1


def peeled_tables(classes: int) -> tuple[int, float]:
    """How many tables `peel` starts from in each class, and their buckets for each of its terms."""
    if classes <= 2:
        return peel.FIRST_TABLES, peel.BUCKETS_PER_TERM
    return _PEELED_TABLES, _PEELED_BUCKETS_PER_TERM


def foreseen_levels(
    context: Context, method: str, one_class: Problem, schedule: Schedule, classes: int
) -> list[list[int]]:
    """The primes of each level, all distinct, for classes with this schedule."""
    # A class has no collisions in a table that covers its share of the span.
    one_class = replace(one_class, span=one_class.span // classes + 1)
    if method == "peel":
        count, per_term = peeled_tables(classes)
        return [screened_primes(context, one_class, per_term * schedule.terms, count, table_length)]
    if method == "median":
        vote = median.vote_for(schedule, context.failure_bits)
        return [table_primes(context, one_class, vote.buckets, vote.trials)]
    widths, floor, levels = (
        schedule.integer_widths,
        iterative.least_residual(schedule.terms),
        list[list[int]](),
    )

    def add_level(residual: float) -> int:
        buckets = iterative.buckets_for(widths, max(residual, floor))
        used = [prime for level in levels for prime in level]
        levels.append(table_primes(context, one_class, buckets, iterative.TRIALS, used, power_of_two))
        return min(levels[-1])

    residual = float(schedule.terms)
    while residual * classes > _NEGLIGIBLE_TERMS:
        size = add_level(residual)
        collided = -math.expm1(-residual / size) if size < one_class.span else 0
        residual *= min(collided * _GROWTH_BY_FALSE_TERMS, _MOST_LEFT)
    add_level(0)  # which finds no residual
    return levels
