"""Peeling: keep every trial, and subtract each recovered term from all of them, which frees more.

Wide or repetitive values are poor guides: they cost many digits of W, or pass for single terms when
they collide. Then the support is peeled with small random weights, and the values follow from
tables of V alone, read in the same order.
"""

import math
from dataclasses import dataclass, field, replace

from ..backends import Array
from ..errors import AttemptFailed
from ..primitives.limbs import Magnitudes, Widths
from ..primitives.problem import Problem
from ..primitives.run import Run
from ..primitives.terms import (
    Terms,
    coalesce,
    concatenate,
    counting,
    new_flags,
    no_terms,
    with_random_weights,
)
from .hashing.primes import LEAST_BUCKETS, screened_primes, table_primes, terms_behind
from .hashing.tables import Tables
from .hashing.trials import Schedule, TrialShape, run_trials, trial_shape

# Three random tables peel completely from 0.41 buckets a term each.
FIRST_TABLES = 3
BUCKETS_PER_TERM = 0.47
WEIGHT_BITS = 7
_BUCKETS_PER_STUCK_TERM = 0.6
_MOST_LEVELS = 32
_MOST_ROUNDS = 100  # in a level
_MOST_MEAGRE_ROUNDS = 10  # a false term and its correction can chase each other for ever
_LEAST_GUIDING_BITS = 11  # in a typical value of the product


@dataclass
class _Trace:
    """The primes of each level, and each round's terms with the buckets that gave them."""

    levels: list[list[int]] = field(default_factory=list)
    terms: list[Terms] = field(default_factory=list)
    sources: list[Array] = field(default_factory=list)


def recover_by_peeling(run: Run, problem: Problem, schedule: Schedule) -> Terms:
    shapes = passes(schedule.integer_widths, problem.span, schedule.terms, len(problem.factors))
    if len(shapes) == 1 and schedule.attempt == 0:
        found = _peel(run, problem, schedule).terms
    else:
        guide_schedule = replace(schedule, widths=_weight_widths(schedule.integer_widths))
        trace = _peel(run.share(2), _with_weights(run, problem), guide_schedule)
        found = _replay(run, problem, schedule, trace)
    with run.stage("sort"):
        terms = concatenate(run.backend, found or [no_terms(run.backend, schedule.integer_widths.limbs)])
        found.clear()
        return coalesce(run.backend, terms)


def _peel(run: Run, problem: Problem, schedule: Schedule) -> _Trace:
    backend, trace = run.backend, _Trace()
    buckets = BUCKETS_PER_TERM * schedule.terms * 1.5**schedule.attempt
    trace.levels.append(screened_primes(run, problem, buckets, FIRST_TABLES))
    tables = run_trials(run, problem, schedule, trace.levels[0])
    with run.stage("peel"):
        unread = counting(backend, len(tables.cells))
    for _ in range(_MOST_LEVELS):
        with run.stage("peel"):
            unread = _peel_until_stuck(run, tables, unread, schedule.terms, trace)
            occupancy = tables.occupancy()
        if not any(occupancy):
            return trace
        missing = schedule.terms - sum(terms.size for terms in trace.terms)
        buckets = _extra_buckets(tables, occupancy, missing, schedule.terms, problem.pairs)
        trace.levels.append(table_primes(run, problem, buckets, 1, tables.primes))
        extra = run_trials(run, problem, schedule, trace.levels[-1], beside=tables)
        with run.stage("peel"):
            for terms in trace.terms:
                extra.subtract(terms)
            unread = backend.concatenate([unread, counting(backend, len(extra.cells), len(tables.cells))])
            tables = tables.joined(extra)
    raise AttemptFailed(f"the tables were not empty after {_MOST_LEVELS} levels")


def _extra_buckets(tables: Tables, occupancy: list[int], missing: int, expected: int, pairs: int) -> float:
    """The size of the next table. One for a few stuck terms can be roomy at little cost."""
    # A stuck bucket holds two terms or more. On a lattice it holds more than its neighbours suggest.
    least = max(terms_behind(tables.sizes, occupancy), 2 * max(occupancy))
    stuck = min(max(least, min(missing, 2 * least)), 2 * pairs)
    return max(_BUCKETS_PER_STUCK_TERM * stuck, min(4 * stuck, expected / 16), expected / 64)


def _peel_until_stuck(run: Run, tables: Tables, unread: Array, expected: int, trace: _Trace) -> Array:
    """Each round reads the buckets that the last one changed. Returns those that are left unread."""
    meagre_rounds = 0
    for _ in range(_MOST_ROUNDS):
        terms, sources = tables.recover(unread, once=True)
        if terms.size == 0:
            return unread[:0]
        changed = new_flags(run.backend, len(tables.cells))
        tables.subtract(terms, changed)
        unread = run.backend.flatnonzero(changed)
        trace.terms.append(terms)
        trace.sources.append(sources)
        run.advance(terms.size / expected)
        meagre_rounds += terms.size <= 2 + expected // 2000
        if meagre_rounds == _MOST_MEAGRE_ROUNDS:
            break
    return unread


def _replay(run: Run, problem: Problem, schedule: Schedule, trace: _Trace) -> list[Terms]:
    """The true values: a bucket that held one term of the weighted product holds that term alone here."""
    tables = run_trials(run, problem, schedule, trace.levels[0], weighted=False)
    for primes in trace.levels[1:]:
        tables = tables.joined(run_trials(run, problem, schedule, primes, weighted=False, beside=tables))
    with run.stage("peel"):
        for number, sources in enumerate(trace.sources):
            trace.terms[number] = Terms(trace.terms[number].indices, tables.values_at(sources))
            tables.subtract(trace.terms[number])
    trace.sources.clear()
    run.advance(0.5)
    return trace.terms


def passes(widths: Widths, span: int, terms: int, factors: int) -> list[TrialShape]:
    """The trials that peeling will run: one kind on the values, or one on weights and one for the values."""
    buckets = max(int(BUCKETS_PER_TERM * terms), LEAST_BUCKETS)
    own = trial_shape(widths, span, buckets, True, factors)
    typical_bits = widths.a.l2 + widths.b.l2 - math.log2(terms * factors) / 2
    can_guide = widths.is_varied and typical_bits >= _LEAST_GUIDING_BITS
    if can_guide and own.digits.of_product[0] == 1:
        return [own]
    guided = [
        trial_shape(_weight_widths(widths), span, buckets, True, factors),
        trial_shape(widths, span, buckets, False, factors),
    ]
    # Reading the tables twice costs about what wide cells would.
    guided_cost = sum(shape.digits.transforms for shape in guided)
    return [own] if can_guide and own.digits.transforms <= guided_cost else guided


def _weight_widths(widths: Widths) -> Widths:
    def of_weights(count: int) -> Magnitudes:
        bits = math.log2(count)
        return Magnitudes(WEIGHT_BITS + 1, WEIGHT_BITS + bits, WEIGHT_BITS + bits / 2, count)

    return Widths(of_weights(widths.a.nonzero), of_weights(widths.b.nonzero))


def _with_weights(run: Run, problem: Problem) -> Problem:
    def weigh(terms: Terms) -> Terms:
        return with_random_weights(run.backend, terms.indices, run.random.getrandbits(64), WEIGHT_BITS)

    return problem.with_operands(weigh, weigh)
