"""The few entries of a dense result that reach a threshold. docs/noise.md has the proof.

One table of folded magnitudes bounds every entry of each bucket, and only the pairs of the heavy buckets
are summed. It applies under `auto`, to a single pair of factors, without a modulus.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from ..arithmetic.base import Piece
from ..arithmetic.integers import Integers
from ..backends import Array, Backend
from ..errors import AttemptFailed, TablesTooLarge
from ..methods.direct import bytes_per_pair
from ..methods.hashing.primes import table_sizes
from ..methods.hashing.tables import Tables
from ..paths import PathName
from ..primitives.buckets import BucketPairs, Residues, bounding_scale, magnitude_bounds
from ..primitives.limbs import Widths, at_least, measure_integers
from ..primitives.primality import draw_primes
from ..primitives.problem import Problem, Stack, make_problems
from ..primitives.reals import NotFinite, from_fixed_point, survey_later
from ..primitives.run import Run, log
from ..primitives.terms import WORD_MASK, Terms, between, coalesce, no_terms
from ..primitives.transfer import Transfer
from .planner.buckets import Weight, buckets_for, listing_nanoseconds, rough_nanoseconds, table_nanoseconds
from .planner.plan import Job
from .product import has_room, plan_job, planned_nanoseconds, run_plan, side_run

_MOST_PAIRS = 1 << 46  # their bounds then add up within a word
_SHARE_FOR_TABLES = 1 / 3  # of the plain product's time; it is lost if too many buckets are heavy
_TABLES = 3
_GROWTH = 3
_BYTES_PER_BUCKET, _BYTES_PER_TERM, _BYTES_PER_LOOKUP = 64, 96, 48


class _Heavy(NamedTuple):
    """The buckets that reach the threshold, with their totals of the operands' `bounds`."""

    prime: int
    buckets: Terms
    bounds: tuple[Terms, Terms]


def heavy_entries(run: Run, job: Job) -> Piece | None:
    """The job's result; None if the table would not repay its cost, or does not fit."""
    problem, least = job.problem, job.arithmetic.least_wanted
    if job.method != "auto" or job.crew or least <= 0 or len(problem.factors) > 1 or problem.rows > 1:
        return None
    if problem.pairs >= _MOST_PAIRS or (heavy := _find_heavy(run, job, least)) is None:
        return None
    widths = job.arithmetic.widths("direct")

    def solve(run: Run, real: Problem) -> Terms:
        with run.stage("pairs"):
            terms = _sum_buckets(run, real, heavy, widths.limbs if widths else 0)
            return Terms(*(x.copy() for x in between(run.backend, terms, *real.window)))

    try:
        product, error_bound = job.arithmetic.multiply(run, problem, "direct", solve)
    except TablesTooLarge:
        return None
    except AttemptFailed as failure:
        run.record.retries += 1
        log.info("retry: %s", failure)
        return None
    log.info(
        "direct on %s in 1 part(s): %d heavy buckets of %d", run.backend.name, heavy.buckets.size, heavy.prime
    )
    run.record.method, run.record.parts = "direct", run.record.parts + 1
    run.record.primes.append((heavy.prime,))
    run.record.paths.add(PathName.HEAVY_ENTRIES)
    run.advance(1)
    return Piece(problem.restore(run.backend, product), error_bound)


def _find_heavy(run: Run, job: Job, least: Fraction) -> _Heavy | None:
    backend, name, ((a, b),) = run.backend, run.backend.name, job.problem.factors
    rough, spent = rough_nanoseconds(name, job), table_nanoseconds(name, job, 0)
    if spent > _SHARE_FOR_TABLES * rough or not has_room(run, _BYTES_PER_TERM * (a.size + b.size)):
        return None
    with run.stage("plan"):
        if (weighed := _weigh(backend, a, b)) is None:
            return None
    (x, x_weight), (y, y_weight) = weighed
    level = math.ceil(least * x_weight.scale * y_weight.scale)
    buckets, spent = buckets_for(x_weight, y_weight, level), 0.0
    plain: Callable[[], float] = cache(lambda: planned_nanoseconds(run, job))
    for _ in range(_TABLES):
        spent += table_nanoseconds(name, job, buckets)
        held = _BYTES_PER_BUCKET * buckets + _BYTES_PER_TERM * (a.size + b.size)
        if (
            spent > _SHARE_FOR_TABLES * rough
            or not has_room(run, held)
            or spent > _SHARE_FOR_TABLES * plain()
        ):
            return None
        bounds = (
            Terms(a.indices, magnitude_bounds(backend, x, x_weight.scale)),
            Terms(b.indices, magnitude_bounds(backend, y, y_weight.scale)),
        )
        (prime,) = draw_primes(run.random, table_sizes(buckets), 1, ())
        try:
            table = _folded_product(run.share(_TABLES), *bounds, prime)
        except MemoryError:
            return None
        with run.stage("recover"):
            found = at_least(backend, None, table, level)
        if listing_nanoseconds(name, job, prime, found.size) < plain() / 2:
            return _Heavy(prime, found, bounds)
        if buckets >= job.problem.span / _GROWTH:
            break
        buckets *= _GROWTH
    return None


def _weigh(backend: Backend, a: Terms, b: Terms) -> list[tuple[Array, Weight]] | None:
    """Each operand's values as floats, and the norms of their bounds; None if they are far from any float."""
    transfer, weighed = Transfer(backend), []
    floats = [x.values if x.is_float else from_fixed_point(backend, x.values, 0) for x in (a, b)]
    for values, survey in [(values, survey_later(transfer, values)) for values in floats]:
        try:
            norms, count = survey()[0], len(values)
        except NotFinite:
            return None
        if not (norms.peak and norms.is_tame):
            return None
        scale = bounding_scale(norms.l1, count)
        weight = Weight(
            scale, count, float(norms.l1 * scale) + count, float(norms.l2 * scale) + math.sqrt(count)
        )
        weighed.append((values, weight))
    return weighed


def _folded_product(run: Run, a: Terms, b: Terms, prime: int) -> Array:
    """The table of a * b modulo the prime. It comes from a product of integers, which has the final check."""
    backend, side = run.backend, side_run(run)
    with run.stage("fold"):
        *tables, table = Tables.empty(backend, [prime], Stack(1, prime), (1, 0), (1, 0), (1, 0))
        for folded, terms in zip(tables, (a, b), strict=True):
            folded.add(terms, 0)
        x, y = (at_least(backend, None, folded.cells) for folded in tables)
        integers = Integers(Widths(*(measure_integers(backend, z.values) for z in (x, y))), None, 1)
        (problem,) = make_problems(backend, [(x, y)], None)
    job = Job(problem, integers, "fft")
    for piece in run_plan(side, job, plan_job(side, job, keeps_result=False)):
        with run.stage("fold"):
            table.add(piece.terms, 0)
    run.record.absorb(replace(side.record, parts=0, paths=set()))
    return table.cells


def _sum_buckets(run: Run, problem: Problem, heavy: _Heavy, limbs: int) -> Terms:
    """The entries of the heavy buckets. The factors have the indices of the operands, and any values."""
    backend, nothing = run.backend, no_terms(run.backend, limbs or 1, not limbs)
    if not heavy.buckets.size:
        return nothing
    order = 1 if heavy.bounds[0].size <= heavy.bounds[1].size else -1
    short, long = heavy.bounds[::order]
    residues = Residues(backend, short.indices, long.indices, heavy.prime)
    ordered, *factors = [
        (a, residues.ordered(b)) for a, b in (pair[::order] for pair in (heavy.bounds, *problem.factors))
    ]
    room = run.memory.budget() / 4
    lookup_bytes, pair_bytes = _BYTES_PER_LOOKUP + 8 * limbs, len(factors) * bytes_per_pair(limbs or 1)
    step = max(
        int(min(room, 64 << 20) / (short.size * (lookup_bytes + pair_bytes * (1 + long.size / heavy.prime)))),
        1,
    )
    sums, waiting = [nothing], [heavy.buckets.rows(i, i + step) for i in range(0, heavy.buckets.size, step)]
    while waiting:
        buckets = waiting.pop()
        pairs = BucketPairs(residues, buckets.indices)
        if pairs.count * pair_bytes > room:
            if buckets.size == 1:
                raise TablesTooLarge
            waiting += [buckets.rows(0, buckets.size // 2), buckets.rows(buckets.size // 2, buckets.size)]
            continue
        if _total(backend, pairs.products(*ordered, 1)) != _total(backend, buckets):
            raise AttemptFailed("the pairs of the heavy buckets do not add up to their table")
        sums.append(coalesce(backend, *(pairs.products(a, b, limbs) for a, b in factors), span=problem.span))
        if sum(terms.size for terms in sums) * pair_bytes > room:
            raise TablesTooLarge
    return coalesce(backend, *sums, span=problem.span)


def _total(backend: Backend, terms: Terms) -> int:
    return int(backend.download(backend.cumsum(terms.values.reshape(-1))[-1:]).sum()) & WORD_MASK
