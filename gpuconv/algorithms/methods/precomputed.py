"""Choosing in advance the tables that a hashing method will ask for, so that residue classes can share FFTs.

planned/exchange.py computes these tables for all classes at once. A class that needs a further table must
form it alone, which costs the FFTs of all classes, so the sizes here are generous.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ...dispatch.context import Context
from ...ops.lengths import power_of_two, table_length
from ...ops.problem import Problem
from . import iterative, median, peel
from .hashing.primes import screened_primes, table_primes
from .hashing.trials import Schedule

# Four tables peel from 0.33 buckets a term each, and any three of these would do.
_PEELED_TABLES = 4
_PEELED_BUCKETS_PER_TERM = 0.42
# A level of `iterative` leaves the terms that collided, and at worst a spurious one for each pair of them.
_GROWTH_BY_SPURIOUS_TERMS = 1.5
_MOST_SHARE_LEFT = 0.6
_NEGLIGIBLE_TERMS = 0.1  # expected in the residuals of all classes together


class PeelTables(NamedTuple):
    """The tables that `peel` starts from in one residue class."""

    tables: int
    buckets_per_term: float  # in each table

    @property
    def total_buckets_per_term(self) -> float:
        """Return the buckets for each term in all the tables together."""
        return self.tables * self.buckets_per_term


def first_peel_tables(classes: int) -> PeelTables:
    """Return the number and size of `peel`'s first tables, in a product split into so many classes.

    More than two classes get a fourth table, as a stall is dear there.
    """
    if classes <= 2:
        return PeelTables(peel.FIRST_TABLES, peel.BUCKETS_PER_TERM)
    return PeelTables(_PEELED_TABLES, _PEELED_BUCKETS_PER_TERM)


def foreseen_levels(
    context: Context, method: str, one_class: Problem, schedule: Schedule, classes: int
) -> list[list[int]]:
    """Draw the primes, all distinct, for each level of tables that a hashing method is expected to need.

    They serve all the `classes` residue classes. `one_class` is the problem of any one of those, and
    `schedule` gives the terms of a class.
    """
    # A class has no collisions in a table that covers its share of the span.
    one_class = replace(one_class, span=one_class.span // classes + 1)
    if method == "peel":
        count, buckets_per_term = first_peel_tables(classes)
        return [screened_primes(context, one_class, buckets_per_term * schedule.terms, count, table_length)]
    if method == "median":
        vote = median.vote_for(schedule, context.failure_bits)
        return [table_primes(context, one_class, vote.buckets, vote.trials)]
    return _iterative_levels(context, one_class, schedule, classes)


def _iterative_levels(
    context: Context, one_class: Problem, schedule: Schedule, classes: int
) -> list[list[int]]:
    """Draw primes for ever smaller levels of `iterative`, until no class is likely to have a residual."""
    least_terms = iterative.least_residual(schedule.terms)
    levels: list[list[int]] = []

    def add_level(residual: float) -> int:
        """Append a level for a residual of so many terms, and return the size of its smallest table."""
        buckets = iterative.buckets_for(schedule.integer_widths, max(residual, least_terms))
        used = [prime for level in levels for prime in level]
        levels.append(table_primes(context, one_class, buckets, iterative.TRIALS, used, power_of_two))
        return min(levels[-1])

    residual = float(schedule.terms)
    while residual * classes > _NEGLIGIBLE_TERMS:
        table_size = add_level(residual)
        collided_share = -math.expm1(-residual / table_size) if table_size < one_class.span else 0
        residual *= min(collided_share * _GROWTH_BY_SPURIOUS_TERMS, _MOST_SHARE_LEFT)
    add_level(0)  # the last level only confirms that no residual is left
    return levels
