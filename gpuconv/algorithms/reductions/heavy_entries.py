"""The few entries of a dense result that reach a threshold. docs/internals/noise.md has the proof.

One table of folded magnitudes bounds every entry of each bucket, and only the pairs of the heavy buckets
are summed. It applies under `auto`, to a single pair of factors, without a modulus.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ...backends import Array, Backend
from ...dispatch.context import Context
from ...dispatch.path import AUTO_ONLY, Chosen, Declined, Estimate, GaveUp, Path, scaled
from ...dispatch.prices import SHARE_FOR_HEAVY_TABLES
from ...dispatch.product import Product, stream_of
from ...dispatch.record import log
from ...dispatch.request import Result
from ...errors import AttemptFailed, TablesTooLarge
from ...numbers.base import Piece
from ...numbers.integers import Integers
from ...ops.buckets import BucketPairs, Residues, bounding_scale, magnitude_bounds
from ...ops.limbs import Widths, at_least, measure_integers
from ...ops.primality import draw_primes
from ...ops.problem import Problem, Stack, make_problems
from ...ops.reals import NotFinite, from_fixed_point, queue_survey
from ...ops.terms import WORD_MASK, Terms, between, coalesce, no_terms
from ...ops.transfer import Transfer
from ..methods.direct import bytes_per_pair
from ..methods.hashing.primes import table_sizes
from ..methods.hashing.tables import HashTables
from ..planned.job import Prepared
from ..planned.parts import run_plan
from ..planned.plan import make_plan, plan_of
from ..planned.preparing import context_for, problems_of
from ..planned.product import assembled
from .buckets import Weight, heavy_table_size, listing_work, table_work

_MOST_PAIRS = 1 << 46  # their bounds then add up within a word
_TABLES = 3
_GROWTH = 3
_FORCED_BUCKETS_PER_TERM = 16
_BYTES_PER_BUCKET, _BYTES_PER_TERM, _BYTES_PER_LOOKUP = 64, 96, 48


class _Heavy(NamedTuple):
    """The buckets that reach the threshold, with their totals of the operands' `bounds`."""

    prime: int
    buckets: Terms
    bounds: tuple[Terms, Terms]


class _Weighed(NamedTuple):
    """The operands as floats, and the level that a bucket of their scaled bounds must reach."""

    prepared: Prepared
    sides: list[tuple[Array, Weight]]
    level: int
    buckets: float  # of the first table


class HeavyEntries(Path[Product, Context, Result]):
    """It guesses that few buckets are heavy, so its estimate counts the table several times over."""

    name, job_types, methods, setup = "heavy-entries", (Product,), AUTO_ONLY, "fft_call"

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        if not job.request.accuracy.threshold or job.request.modulus or context.cluster:
            return Declined("it needs a threshold, no modulus and no cluster")
        work = scaled(table_work(job.sizes.terms, 0), 1 / SHARE_FOR_HEAVY_TABLES)
        # A product that may come to nothing has half of the memory.
        return Estimate(
            work, 2 * _BYTES_PER_TERM * job.sizes.terms, refine=lambda: self._size_table(job, context)
        )

    def _size_table(self, job: Product, context: Context) -> Estimate | Declined:
        problems = problems_of(job, context).each
        if (
            len(problems) != 1
            or len(problems[0].problem.factors) > 1
            or problems[0].problem.pairs >= _MOST_PAIRS
        ):
            return Declined("the product is not one pair of factors whose bounds add up within a word")
        (prepared,), least = problems, problems[0].arithmetic.least_wanted
        with context.stage("plan"):
            sides = _weigh(context.backend, *prepared.problem.factors[0]) if least > 0 else None
        if sides is None:
            return Declined("every entry is wanted, or the values are far from any float")
        (_, x), (_, y) = sides
        level = math.ceil(least * x.scale * y.scale)
        weighed = _Weighed(prepared, sides, level, heavy_table_size(x, y, level))
        if context.machine.forces(self):  # no bound depends on the size of the table
            weighed = weighed._replace(
                buckets=min(weighed.buckets, _FORCED_BUCKETS_PER_TERM * job.sizes.terms)
            )
        work = scaled(table_work(x.terms + y.terms, weighed.buckets), 1 / SHARE_FOR_HEAVY_TABLES)
        return Estimate(work, _bytes_for(weighed, weighed.buckets), plan=weighed)

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        context, prepared = context_for(job, context), chosen.estimate.plan.prepared
        heavy, widths = _find_heavy(context, chosen), prepared.arithmetic.widths("direct")

        def solve(context: Context, real: Problem) -> Terms:
            with context.stage("pairs"):
                terms = _sum_buckets(context, real, heavy, widths.limbs if widths else 0)
                return Terms(*(x.copy() for x in between(context.backend, terms, *real.window)))

        try:
            product, error_bound = prepared.arithmetic.multiply(context, prepared.problem, "direct", solve)
        except TablesTooLarge:
            raise GaveUp("the pairs of the heavy buckets do not fit") from None
        except AttemptFailed as failure:
            context.record.retries += 1
            raise GaveUp(str(failure)) from None
        log.info(
            "direct on %s in 1 part(s): %d heavy buckets of %d",
            context.backend.name,
            heavy.buckets.size,
            heavy.prime,
        )
        context.record.method, context.record.parts = "direct", context.record.parts + 1
        context.record.primes.append((heavy.prime,))
        context.advance(1)
        piece = Piece(prepared.problem.restore(context.backend, product), error_bound)
        return assembled(job, context, [stream_of([piece])], prepared.arithmetic.error_bound("direct"))


def _bytes_for(weighed: _Weighed, buckets: float) -> float:
    return 2 * (
        _BYTES_PER_BUCKET * buckets + _BYTES_PER_TERM * sum(weight.terms for _, weight in weighed.sides)
    )


def _find_heavy(context: Context, chosen: Chosen) -> _Heavy:
    """Try larger and larger tables, until few enough buckets are heavy or another path would be quicker."""
    weighed: _Weighed = chosen.estimate.plan
    backend, job, buckets, spent = context.backend, weighed.prepared, weighed.buckets, 0.0
    ((a, b),), ((x, x_weight), (y, y_weight)) = job.problem.factors, weighed.sides
    bounds = (
        Terms(a.indices, magnitude_bounds(backend, x, x_weight.scale)),
        Terms(b.indices, magnitude_bounds(backend, y, y_weight.scale)),
    )
    for _ in range(_TABLES):
        spent += context.machine.nanoseconds(table_work(a.size + b.size, buckets))
        size = _bytes_for(weighed, buckets)
        if context.budget(size) < size or not chosen.affords(spent / SHARE_FOR_HEAVY_TABLES):
            break
        (prime,) = draw_primes(context.random, table_sizes(buckets), 1, ())
        table = _folded_product(context.share(_TABLES), *bounds, prime)
        with context.stage("recover"):
            found = at_least(backend, None, table, weighed.level)
        if chosen.affords(2 * context.machine.nanoseconds(listing_work(job, prime, found.size))):
            return _Heavy(prime, found, bounds)
        if buckets >= job.problem.span / _GROWTH:
            break
        buckets *= _GROWTH
    raise GaveUp("too many buckets are heavy")


def _weigh(backend: Backend, a: Terms, b: Terms) -> list[tuple[Array, Weight]] | None:
    """Each operand's values as floats, and the norms of their bounds; None if they are far from any float."""
    transfer, weighed = Transfer(backend), []
    floats = [x.values if x.is_float else from_fixed_point(backend, x.values, 0) for x in (a, b)]
    for values, survey in [(values, queue_survey(transfer, values)) for values in floats]:
        try:
            norms, count = survey()[0], len(values)
        except NotFinite:
            return None
        if not (norms.peak and norms.is_well_scaled):
            return None
        scale = bounding_scale(norms.l1, count)
        weight = Weight(
            scale, count, float(norms.l1 * scale) + count, float(norms.l2 * scale) + math.sqrt(count)
        )
        weighed.append((values, weight))
    return weighed


def _folded_product(context: Context, a: Terms, b: Terms, prime: int) -> Array:
    """The table of a * b modulo the prime. It comes from a product of integers, which has the final check."""
    backend, side = context.backend, context.aside()
    with context.stage("fold"):
        *tables, table = HashTables.empty(backend, [prime], Stack(1, prime), (1, 0), (1, 0), (1, 0))
        for folded, terms in zip(tables, (a, b), strict=True):
            folded.add(terms, 0)
        x, y = (at_least(backend, None, folded.cells) for folded in tables)
        integers = Integers(Widths(*(measure_integers(backend, z.values) for z in (x, y))), None, 1)
        (problem,) = make_problems(backend, [(x, y)], None)
    job = Prepared(problem, integers, "fft")
    if isinstance(choice := make_plan(side, job, keeps_result=False), Declined):
        raise GaveUp("the table does not fit")
    for piece in run_plan(side, job, plan_of(choice)):
        with context.stage("fold"):
            table.add(piece.terms, 0)
    context.record.absorb(replace(side.record, parts=0, paths=set()))
    return table.cells


def _sum_buckets(context: Context, problem: Problem, heavy: _Heavy, limbs: int) -> Terms:
    """The entries of the heavy buckets. The factors have the indices of the operands, and any values."""
    backend, nothing = context.backend, no_terms(context.backend, limbs or 1, not limbs)
    if not heavy.buckets.size:
        return nothing
    order = 1 if heavy.bounds[0].size <= heavy.bounds[1].size else -1
    short, long = heavy.bounds[::order]
    residues = Residues(backend, short.indices, long.indices, heavy.prime)
    ordered, *factors = [
        (a, residues.ordered(b)) for a, b in (pair[::order] for pair in (heavy.bounds, *problem.factors))
    ]
    room = context.memory.budget() / 4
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
