"""The `peel` method: hash the product into a few tables, and subtract each recovered term from all of them.

Each subtraction leaves further buckets with a single term, and needs no further FFT. A level is one batch of
tables: the first has three, and each stall adds a level of one.

Wide values cost many digits of W, and repetitive ones pass for single terms when they collide. For those,
the support is peeled from a guide, which is the same problem with small random weights for values. The true
values are then read from tables of V alone, in the same order.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...dispatch.context import Context
from ...errors import AttemptFailed
from ...ops.lengths import Ladder, coarse_table_length, table_length
from ...ops.limbs import Magnitudes, Widths
from ...ops.problem import Problem
from ...ops.terms import Terms, coalesce, concatenate, new_flags, with_random_weights
from .hashing.primes import LEAST_BUCKETS, screened_primes, table_primes, terms_behind
from .hashing.tables import HashTables, Peeled
from .hashing.trials import Schedule, TrialLayout, run_trials, trial_layout

# Three random tables peel completely from 0.41 buckets a term each.
FIRST_TABLES = 3
BUCKETS_PER_TERM = 0.47
# For one-word values and up to so many buckets, further rounds and levels cost more than roomy tables.
_ROOMY_BUCKETS_PER_TERM = 0.8
_MOST_ROOMY_BUCKETS = 16_000
WEIGHT_BITS = 7  # of a guide's random weights
_BUCKETS_PER_STUCK_TERM = 0.6
_MOST_LEVELS = 32
_MOST_ROUNDS = 100  # in a level
_ROUNDS_AT_ONCE = 6  # before the host looks at what they found; one that finds nothing costs little
_MOST_MEAGRE_ROUNDS = 10  # a spurious term and its correction can chase each other for ever
_LEAST_UNGUIDED_BITS = 11  # a product whose typical value has fewer bits needs a guide


@dataclass
class _Trace:
    """What peeling has done so far, in enough detail to repeat it on other values."""

    keeps_sources: bool  # whether `found` records the bucket that gave each term
    levels: list[list[int]] = field(default_factory=list)  # the primes of each level
    found: list[Peeled] = field(default_factory=list)


class _TableSizing(NamedTuple):
    """How large the tables of one attempt are."""

    first_buckets: float  # in each table of the first level
    ladder: Ladder  # rounds the sizes of all levels up to transform lengths


def recover_by_peeling(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    """Return the sorted terms of a whole integer product, by peeling them out of its hash tables.

    For wide or repetitive values, and on every retry, the indices are peeled first from a guide: the same
    product with random weights. The result is not yet checked. `AttemptFailed` means that the tables never
    emptied or an FFT's rounding was in doubt, and `TablesTooLarge` that they outgrew the schedule's memory.
    """
    is_guided = _needs_guide(problem, schedule)
    sizing = _table_sizing(context, schedule, is_guided)
    trace = _Trace(keeps_sources=is_guided)
    if is_guided:
        guide, guide_schedule = _make_guide(context, problem, schedule)
        _peel(context.share(2), guide, guide_schedule, sizing, trace)
        del guide, guide_schedule
        _read_true_values(context, problem, schedule, trace)
    else:
        _peel(context, problem, schedule, sizing, trace)
    with context.stage("sort"):
        terms = concatenate(context.backend, [peeled.terms for peeled in trace.found])
        trace.found.clear()
        return coalesce(context.backend, terms, span=problem.span)


def _needs_guide(problem: Problem, schedule: Schedule) -> bool:
    """Return whether this attempt finds the support with random weights first.

    Wide or repetitive values need that, and so does every retry. With precomputed tables, a first attempt is
    guided only if they include a guide.
    """
    if schedule.usable_precomputed:
        return schedule.usable_precomputed.guide is not None
    layouts = pass_layouts(schedule.integer_widths, problem.span, schedule.terms, len(problem.factors))
    return len(layouts) > 1 or schedule.attempt > 0


def _make_guide(context: Context, problem: Problem, schedule: Schedule) -> tuple[Problem, Schedule]:
    """Return the problem with random weights for values, and its schedule. A precomputed guide is reused."""
    precomputed = schedule.usable_precomputed
    if precomputed and precomputed.guide:
        guide, guide_tables = precomputed.guide
    else:
        guide, guide_tables = with_weights(context, problem), None
    return guide, replace(schedule, widths=weight_widths(schedule.integer_widths), precomputed=guide_tables)


def _table_sizing(context: Context, schedule: Schedule, is_guided: bool) -> _TableSizing:
    """Return the size of the first tables, and how the sizes of all tables are rounded up.

    Sizes are tight for wide values and under a memory limit, where room is dear, and generous otherwise. Each
    retry makes the first tables half as large again.
    """
    buckets = BUCKETS_PER_TERM * schedule.terms * 1.5**schedule.attempt
    limbs = schedule.integer_widths.limbs
    if limbs > 2 or context.memory.limit is not None:
        return _TableSizing(buckets, table_length)
    if limbs == 1 and not is_guided:
        buckets = max(buckets, min(_ROOMY_BUCKETS_PER_TERM * schedule.terms, _MOST_ROOMY_BUCKETS))
    return _TableSizing(buckets, coarse_table_length)


def _peel(
    context: Context, problem: Problem, schedule: Schedule, sizing: _TableSizing, trace: _Trace
) -> None:
    """Hash the product and peel its tables until they are empty, adding a table whenever peeling stalls.

    The primes and the terms found are appended to `trace`. Raises `AttemptFailed` after too many stalls.
    """
    primes = schedule.precomputed_primes(0) or screened_primes(
        context, problem, sizing.first_buckets, FIRST_TABLES, sizing.ladder
    )
    trace.levels.append(primes)
    tables = run_trials(context, problem, schedule, primes)
    for _ in range(_MOST_LEVELS):
        with context.stage("peel"):
            _peel_until_stuck(context, tables, schedule.terms, trace)
            occupancy = tables.occupancy()
        if not any(occupancy):
            return

        # Peeling has stalled. Add a table that holds only the terms that are stuck.
        missing = schedule.terms - sum(peeled.terms.size for peeled in trace.found)
        buckets = _extra_buckets(tables, occupancy, missing, schedule.terms, problem.pairs)
        primes = table_primes(context, problem, buckets, count=1, used=tables.primes, ladder=sizing.ladder)
        trace.levels.append(primes)
        extra = run_trials(context, problem, schedule, primes, beside=tables)
        with context.stage("peel"):
            for peeled in trace.found:
                extra.subtract(peeled.terms)
            tables = tables.joined(extra)
            del extra
    raise AttemptFailed(f"the tables were not empty after {_MOST_LEVELS} levels")


def _extra_buckets(
    tables: HashTables, occupancy: list[int], missing: int, expected: int, pairs: int
) -> float:
    """Return the size of the table to add after a stall, from an estimate of the terms that are stuck.

    `occupancy` counts each table's non-zero buckets. Of the `expected` terms, `missing` have not been found,
    and the product has `pairs` pairs. A table for a few stuck terms is roomy, as that costs little.
    """
    # A stuck bucket holds two terms or more. On a lattice it holds more than its neighbours suggest.
    least_stuck = max(terms_behind(tables.sizes, occupancy), 2 * max(occupancy))
    stuck = min(max(least_stuck, min(missing, 2 * least_stuck)), 2 * pairs)
    return max(_BUCKETS_PER_STUCK_TERM * stuck, min(4 * stuck, expected / 16), expected / 64)


def _peel_until_stuck(context: Context, tables: HashTables, expected: int, trace: _Trace) -> None:
    """Run rounds of peeling on the tables, and append what they find to `trace`.

    It stops when a round finds nothing, when many have found next to nothing of the `expected` terms, or at
    the limit on rounds.
    """
    changed = new_flags(context.backend, len(tables.cells))
    meagre_count = 2 + expected // 2000
    meagre_rounds = 0
    for done in range(0, _MOST_ROUNDS, _ROUNDS_AT_ONCE):
        peeled = tables.peel(_ROUNDS_AT_ONCE, changed, is_first=done == 0, with_sources=trace.keeps_sources)
        trace.found.append(peeled)
        context.advance(peeled.terms.size / expected)
        found_by_round = [end - begin for begin, end in peeled.rounds]
        meagre_rounds += sum(count <= meagre_count for count in found_by_round)
        if found_by_round[-1] == 0 or meagre_rounds >= _MOST_MEAGRE_ROUNDS:
            return


def _read_true_values(context: Context, problem: Problem, schedule: Schedule, trace: _Trace) -> None:
    """Replace the guide's values in `trace.found` by the product's own, read from tables of V alone.

    The tables have the guide's primes, and its rounds are repeated in order. So a bucket that held a single
    term of the guide holds that same term alone here. Raises `AttemptFailed` if a rounding was in doubt.
    """
    backend = context.backend
    first_primes, *later_levels = trace.levels
    tables = run_trials(context, problem, schedule, first_primes, weighted=False)
    for primes in later_levels:
        tables.read_counters()  # raises if a rounding was in doubt; joining drops these counters
        tables = tables.joined(run_trials(context, problem, schedule, primes, weighted=False, beside=tables))
    tables.read_counters()
    with context.stage("peel"):
        for number, (guide_terms, sources, rounds) in enumerate(trace.found):
            terms = Terms(guide_terms.indices, backend.empty((guide_terms.size, tables.v_limbs), np.uint64))
            for begin, end in rounds:
                tables.take_out(terms.rows(begin, end), sources[begin:end])
            trace.found[number] = Peeled(terms, backend.empty(0, np.int64), rounds)
    context.advance(0.5)


def pass_layouts(widths: Widths, span: int, terms: int, factors: int) -> list[TrialLayout]:
    """Foresee a trial's FFT digits and bucket widths, for each pass that peeling makes over so many terms.

    There is one pass if the values themselves are peeled. There are two if they are too repetitive for that,
    or so wide that a guide is cheaper: one on the guide's weights, and one that reads the values.
    """
    buckets = max(int(BUCKETS_PER_TERM * terms), LEAST_BUCKETS)
    unguided = trial_layout(widths, span, buckets, weighted=True, factors=factors)
    typical_bits = widths.a.l2 + widths.b.l2 - math.log2(terms * factors) / 2
    can_peel_values = widths.is_varied and typical_bits >= _LEAST_UNGUIDED_BITS
    v_digits, _ = unguided.digits.of_product
    if can_peel_values and v_digits == 1:
        return [unguided]
    guided = [
        trial_layout(weight_widths(widths), span, buckets, weighted=True, factors=factors),
        trial_layout(widths, span, buckets, weighted=False, factors=factors),
    ]
    # Only transforms are compared, as reading the tables twice costs about what wide cells would.
    guided_transforms = sum(layout.digits.transforms for layout in guided)
    return [unguided] if can_peel_values and unguided.digits.transforms <= guided_transforms else guided


def weight_widths(widths: Widths) -> Widths:
    """Bound the peaks and norms of the random weights that `with_weights` gives operands of these widths.

    Only the operands' numbers of terms matter.
    """

    def of_weights(count: int) -> Magnitudes:
        """Return bounds on the peak and the norms of a vector of `count` random weights."""
        log_count = math.log2(count)
        return Magnitudes(
            peak=WEIGHT_BITS + 1, l1=WEIGHT_BITS + log_count, l2=WEIGHT_BITS + log_count / 2, nonzero=count
        )

    return Widths(of_weights(widths.a.nonzero), of_weights(widths.b.nonzero))


def with_weights(context: Context, problem: Problem) -> Problem:
    """Return a guide for the problem: the same indices, with small positive random weights for values."""

    def weigh(terms: Terms) -> Terms:
        """Return the terms with weights from a fresh seed."""
        seed = context.random.getrandbits(64)
        return with_random_weights(context.backend, terms.indices, seed, WEIGHT_BITS)

    return problem.with_operands(weigh, weigh)
