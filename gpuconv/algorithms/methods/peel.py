"""Peeling: keep every trial, and subtract each recovered term from all of them, which frees more.

Wide or repetitive values are poor guides: they cost many digits of W, or pass for single terms when
they collide. Then the support is peeled with small random weights, and the values follow from
tables of V alone, read in the same order.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...dispatch.context import Context
from ...errors import AttemptFailed
from ...ops.lengths import Ladder, coarse_table_length, table_length
from ...ops.limbs import Magnitudes, Widths
from ...ops.problem import Problem
from ...ops.terms import (
    Terms,
    coalesce,
    concatenate,
    new_flags,
    with_random_weights,
)
from .hashing.primes import LEAST_BUCKETS, screened_primes, table_primes, terms_behind
from .hashing.tables import HashTables, Peeled
from .hashing.trials import Schedule, TrialLayout, run_trials, trial_layout

# Three random tables peel completely from 0.41 buckets a term each.
FIRST_TABLES = 3
BUCKETS_PER_TERM = 0.47
# For one-word values and up to so many buckets, further rounds and levels cost more than roomy tables.
_ROOMY_BUCKETS_PER_TERM, _MOST_ROOMY_BUCKETS = 0.8, 16_000
WEIGHT_BITS = 7
_BUCKETS_PER_STUCK_TERM = 0.6
_MOST_LEVELS = 32
_MOST_ROUNDS = 100  # in a level
_ROUNDS_AT_ONCE = 6  # before the host looks at what they found; one that finds nothing costs little
_MOST_MEAGRE_ROUNDS = 10  # a false term and its correction can chase each other for ever
_LEAST_GUIDING_BITS = 11  # in a typical value of the product


@dataclass
class _Trace:
    """The primes of each level, and all that was found."""

    keeps_sources: bool
    levels: list[list[int]] = field(default_factory=list)
    found: list[Peeled] = field(default_factory=list)


def recover_by_peeling(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    if schedule.precomputed and not schedule.attempt:
        is_guided = schedule.precomputed.guide is not None
    else:
        shapes = passes(schedule.integer_widths, problem.span, schedule.terms, len(problem.factors))
        is_guided = len(shapes) > 1 or schedule.attempt > 0
    trace, sizing = _Trace(keeps_sources=is_guided), _first_tables(context, schedule, is_guided)
    if is_guided:
        _peel(context.share(2), *_guide(context, problem, schedule), trace, *sizing)
        _replay(context, problem, schedule, trace)
    else:
        _peel(context, problem, schedule, trace, *sizing)
    with context.stage("sort"):
        terms = concatenate(context.backend, [peeled.terms for peeled in trace.found])
        trace.found.clear()
        return coalesce(context.backend, terms, span=problem.span)


def _guide(context: Context, problem: Problem, schedule: Schedule) -> tuple[Problem, Schedule]:
    given = schedule.precomputed.guide if schedule.precomputed and not schedule.attempt else None
    guide, precomputed = given or (with_weights(context, problem), None)
    return guide, replace(schedule, widths=weight_widths(schedule.integer_widths), precomputed=precomputed)


def _first_tables(context: Context, schedule: Schedule, is_guided: bool) -> tuple[float, Ladder]:
    """Their buckets, and the ladder for all levels. Wide values and a memory limit make room dear."""
    buckets, limbs = BUCKETS_PER_TERM * schedule.terms * 1.5**schedule.attempt, schedule.integer_widths.limbs
    if limbs > 2 or context.memory.limit is not None:
        return buckets, table_length
    if limbs == 1 and not is_guided:
        buckets = max(buckets, min(_ROOMY_BUCKETS_PER_TERM * schedule.terms, _MOST_ROOMY_BUCKETS))
    return buckets, coarse_table_length


def _peel(
    context: Context, problem: Problem, schedule: Schedule, trace: _Trace, buckets: float, ladder: Ladder
) -> None:
    trace.levels.append(
        schedule.precomputed_primes(0) or screened_primes(context, problem, buckets, FIRST_TABLES, ladder)
    )
    tables = run_trials(context, problem, schedule, trace.levels[0])
    for _ in range(_MOST_LEVELS):
        with context.stage("peel"):
            _peel_until_stuck(context, tables, schedule.terms, trace)
            occupancy = tables.occupancy()
        if not any(occupancy):
            return
        missing = schedule.terms - sum(peeled.terms.size for peeled in trace.found)
        buckets = _extra_buckets(tables, occupancy, missing, schedule.terms, problem.pairs)
        trace.levels.append(table_primes(context, problem, buckets, 1, tables.primes, ladder))
        extra = run_trials(context, problem, schedule, trace.levels[-1], beside=tables)
        with context.stage("peel"):
            for peeled in trace.found:
                extra.subtract(peeled.terms)
            tables = tables.joined(extra)
            del extra
    raise AttemptFailed(f"the tables were not empty after {_MOST_LEVELS} levels")


def _extra_buckets(
    tables: HashTables, occupancy: list[int], missing: int, expected: int, pairs: int
) -> float:
    """The size of the next table. One for a few stuck terms can be roomy at little cost."""
    # A stuck bucket holds two terms or more. On a lattice it holds more than its neighbours suggest.
    least = max(terms_behind(tables.sizes, occupancy), 2 * max(occupancy))
    stuck = min(max(least, min(missing, 2 * least)), 2 * pairs)
    return max(_BUCKETS_PER_STUCK_TERM * stuck, min(4 * stuck, expected / 16), expected / 64)


def _peel_until_stuck(context: Context, tables: HashTables, expected: int, trace: _Trace) -> None:
    changed, meagre_rounds = new_flags(context.backend, len(tables.cells)), 0
    for done in range(0, _MOST_ROUNDS, _ROUNDS_AT_ONCE):
        peeled = tables.peel(_ROUNDS_AT_ONCE, changed, done == 0, trace.keeps_sources)
        trace.found.append(peeled)
        context.advance(peeled.terms.size / expected)
        sizes = [end - begin for begin, end in peeled.rounds]
        meagre_rounds += sum(size <= 2 + expected // 2000 for size in sizes)
        if sizes[-1] == 0 or meagre_rounds >= _MOST_MEAGRE_ROUNDS:
            return


def _replay(context: Context, problem: Problem, schedule: Schedule, trace: _Trace) -> None:
    """The true values: a bucket that held one term of the weighted product holds that term alone here."""
    backend = context.backend
    tables = run_trials(context, problem, schedule, trace.levels[0], weighted=False)
    for primes in trace.levels[1:]:
        tables.read_counters()
        tables = tables.joined(run_trials(context, problem, schedule, primes, weighted=False, beside=tables))
    tables.read_counters()
    with context.stage("peel"):
        for number, (guide, sources, rounds) in enumerate(trace.found):
            terms = Terms(guide.indices, backend.empty((guide.size, tables.v_limbs), np.uint64))
            for begin, end in rounds:
                tables.take_out(terms.rows(begin, end), sources[begin:end])
            trace.found[number] = Peeled(terms, backend.empty(0, np.int64), rounds)
    context.advance(0.5)


def passes(widths: Widths, span: int, terms: int, factors: int) -> list[TrialLayout]:
    """The trials that peeling will run: one kind on the values, or one on weights and one for the values."""
    buckets = max(int(BUCKETS_PER_TERM * terms), LEAST_BUCKETS)
    own = trial_layout(widths, span, buckets, True, factors)
    typical_bits = widths.a.l2 + widths.b.l2 - math.log2(terms * factors) / 2
    can_guide = widths.is_varied and typical_bits >= _LEAST_GUIDING_BITS
    if can_guide and own.digits.of_product[0] == 1:
        return [own]
    guided = [
        trial_layout(weight_widths(widths), span, buckets, True, factors),
        trial_layout(widths, span, buckets, False, factors),
    ]
    # Reading the tables twice costs about what wide cells would.
    guided_cost = sum(shape.digits.transforms for shape in guided)
    return [own] if can_guide and own.digits.transforms <= guided_cost else guided


def weight_widths(widths: Widths) -> Widths:
    def of_weights(count: int) -> Magnitudes:
        bits = math.log2(count)
        return Magnitudes(WEIGHT_BITS + 1, WEIGHT_BITS + bits, WEIGHT_BITS + bits / 2, count)

    return Widths(of_weights(widths.a.nonzero), of_weights(widths.b.nonzero))


def with_weights(context: Context, problem: Problem) -> Problem:
    def weigh(terms: Terms) -> Terms:
        return with_random_weights(
            context.backend, terms.indices, context.random.getrandbits(64), WEIGHT_BITS
        )

    return problem.with_operands(weigh, weigh)
