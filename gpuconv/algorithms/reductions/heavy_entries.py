"""The path `heavy-entries`, which finds the few entries of a dense result that reach a threshold.

The operands' magnitudes are rounded up to integers, their bounds, and folded modulo a prime. The product of
those tables bounds every entry of each bucket. docs/internals/noise.md has the proof.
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
from ...ops.limbs import Widths, keep_at_least, measure_integers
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
from ..planned.product import assemble_result
from .buckets import BoundNorms, heavy_table_size, listing_work, table_work

_MOST_PAIRS = 1 << 46  # their bounds then add up within a word
_MOST_TABLES = 3
_GROWTH = 3  # of the number of buckets, from one table to the next
_FORCED_BUCKETS_PER_TERM = 16
_BYTES_PER_BUCKET = 64
_BYTES_PER_TERM = 96
_BYTES_PER_LOOKUP = 48
_MOST_BYTES_AT_ONCE = 64 << 20  # that the pairs of one group of heavy buckets are expected to take


class _HeavyBuckets(NamedTuple):
    """The residues modulo `prime` at which an entry may reach the threshold.

    `bounds` are the operands with their magnitudes scaled and rounded up to integers. `buckets` holds each
    such residue with its total in the product of those.
    """

    prime: int
    buckets: Terms
    bounds: tuple[Terms, Terms]


class _Plan(NamedTuple):
    """The operands as floats, and the level that a bucket of their scaled bounds must reach."""

    prepared: Prepared
    sides: list[tuple[Array, BoundNorms]]
    level: int
    buckets: float  # of the first table


class HeavyEntries(Path[Product, Context, Result]):
    """Bounds all entries by one folded table, and sums only the pairs of buckets that reach the threshold.

    It applies under `auto`, with a threshold, to a single pair of factors without a modulus. It wins where
    many pairs make up each wanted entry, as the table is then far smaller than the product. It only guesses
    that few buckets are heavy, so its estimate counts the table several times over.
    """

    name, job_types, methods, setup = "heavy-entries", (Product,), AUTO_ONLY, "fft_call"

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        """Return the cost of folding the operands, to be refined once their norms give the table's size.

        Decline without a threshold, and with a modulus or a cluster.
        """
        if not job.request.accuracy.threshold or job.request.modulus or context.cluster:
            return Declined("it needs a threshold, no modulus and no cluster")
        work = scaled(table_work(job.sizes.terms, 0), 1 / SHARE_FOR_HEAVY_TABLES)
        # A product that may come to nothing has half of the memory.
        return Estimate(
            work, 2 * _BYTES_PER_TERM * job.sizes.terms, refine=lambda: self._size_table(job, context)
        )

    def _size_table(self, job: Product, context: Context) -> Estimate | Declined:
        """Measure the operands, and return the estimate for a table of the size that their norms call for.

        Decline if the product is not one pair of factors with fewer than 2^46 pairs of terms, if every entry
        is wanted, or if an operand is zero or has extreme values.
        """
        problems = problems_of(job, context).each
        is_one_pair = len(problems) == 1 and len(problems[0].problem.factors) <= 1
        if not is_one_pair or problems[0].problem.pairs >= _MOST_PAIRS:
            return Declined("the product is not one pair of factors whose bounds add up within a word")
        (prepared,) = problems
        least = prepared.arithmetic.least_wanted
        with context.stage("plan"):
            sides = _floats_and_norms(context.backend, *prepared.problem.factors[0]) if least > 0 else None
        if sides is None:
            return Declined("every entry is wanted, or the values are far from any float")
        (_, a_norms), (_, b_norms) = sides
        level = math.ceil(least * a_norms.scale * b_norms.scale)
        buckets = heavy_table_size(a_norms, b_norms, level)
        if context.machine.forces(self):  # no bound depends on the size of the table
            buckets = min(buckets, _FORCED_BUCKETS_PER_TERM * job.sizes.terms)
        plan = _Plan(prepared, sides, level, buckets)
        work = scaled(table_work(a_norms.terms + b_norms.terms, buckets), 1 / SHARE_FOR_HEAVY_TABLES)
        return Estimate(work, _table_bytes(plan, buckets), plan=plan)

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        """Find the heavy buckets and sum their pairs.

        Raise `GaveUp` if they are too many, do not fit in memory, or fail their checksum.
        """
        context = context_for(job, context)
        prepared = chosen.estimate.plan.prepared
        heavy = _find_heavy_buckets(context, chosen)
        widths = prepared.arithmetic.widths("direct")

        def solve(context: Context, problem: Problem) -> Terms:
            """Return the entries of the heavy buckets in the window, as copies so that the rest is freed."""
            with context.stage("pairs"):
                terms = _sum_buckets(context, problem, heavy, widths.limbs if widths else 0)
                return Terms(*(x.copy() for x in between(context.backend, terms, *problem.window)))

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
        return assemble_result(job, context, [stream_of([piece])], prepared.arithmetic.error_bound("direct"))


def _table_bytes(plan: _Plan, buckets: float) -> float:
    """Return the memory needed for a table of `buckets`. It is doubled, as side work has half the limit."""
    terms = sum(norms.terms for _, norms in plan.sides)
    return 2 * (_BYTES_PER_BUCKET * buckets + _BYTES_PER_TERM * terms)


def _find_heavy_buckets(context: Context, chosen: Chosen) -> _HeavyBuckets:
    """Return the buckets that reach the threshold, from the first of ever larger tables that has few.

    They are few if summing their pairs takes at most half the time of any other path. Raise `GaveUp` once a
    table does not fit, another path would be quicker, or three tables have been tried.
    """
    plan: _Plan = chosen.estimate.plan
    backend, job = context.backend, plan.prepared
    ((a, b),) = job.problem.factors
    (a_floats, a_norms), (b_floats, b_norms) = plan.sides
    bounds = (
        Terms(a.indices, magnitude_bounds(backend, a_floats, a_norms.scale)),
        Terms(b.indices, magnitude_bounds(backend, b_floats, b_norms.scale)),
    )
    buckets = plan.buckets
    spent = 0.0  # nanoseconds, on all tables up to this one
    for _ in range(_MOST_TABLES):
        spent += context.machine.nanoseconds(table_work(a.size + b.size, buckets))
        size = _table_bytes(plan, buckets)
        if context.budget(size) < size or not chosen.affords(spent / SHARE_FOR_HEAVY_TABLES):
            break
        (prime,) = draw_primes(context.random, table_sizes(buckets), 1, ())
        table = _folded_product(context.share(_MOST_TABLES), *bounds, prime)
        with context.stage("recover"):
            found = keep_at_least(backend, None, table, plan.level)
        if chosen.affords(2 * context.machine.nanoseconds(listing_work(job, prime, found.size))):
            return _HeavyBuckets(prime, found, bounds)
        if buckets >= job.problem.span / _GROWTH:
            break
        buckets *= _GROWTH
    raise GaveUp("too many buckets are heavy")


def _floats_and_norms(backend: Backend, a: Terms, b: Terms) -> list[tuple[Array, BoundNorms]] | None:
    """Return each operand's values as floats, with the norms of the integers that will bound them.

    Return None if an operand is zero, is not finite as floats, or is not well scaled.
    """
    transfer = Transfer(backend)
    floats = [x.values if x.is_float else from_fixed_point(backend, x.values, 0) for x in (a, b)]
    surveys = [queue_survey(transfer, values) for values in floats]
    sides = []
    for values, survey in zip(floats, surveys, strict=True):
        try:
            norms = survey()[0]
        except NotFinite:
            return None
        if not (norms.peak and norms.is_well_scaled):
            return None
        count = len(values)
        scale = bounding_scale(norms.l1, count)
        # Rounding up adds at most 1 to each value.
        l1 = float(norms.l1 * scale) + count
        l2 = float(norms.l2 * scale) + math.sqrt(count)
        sides.append((values, BoundNorms(scale, count, l1, l2)))
    return sides


def _folded_product(context: Context, a: Terms, b: Terms, prime: int) -> Array:
    """Return the table of `prime` buckets that holds a * b with its indices reduced modulo the prime.

    The operands are non-negative one-word integers. Their folded tables are multiplied by a planned product,
    which has the final check. Raise `GaveUp` if that does not fit.
    """
    backend, side = context.backend, context.aside()
    with context.stage("fold"):
        *tables, table = HashTables.empty(backend, [prime], Stack(1, prime), (1, 0), (1, 0), (1, 0))
        for folded, terms in zip(tables, (a, b), strict=True):
            folded.add(terms, 0)
        x, y = (keep_at_least(backend, None, folded.cells) for folded in tables)
        integers = Integers(Widths(*(measure_integers(backend, z.values) for z in (x, y))), None, 1)
        (problem,) = make_problems(backend, [(x, y)], None)
    job = Prepared(problem, integers, "fft")
    choice = make_plan(side, job, keeps_result=False)
    if isinstance(choice, Declined):
        raise GaveUp("the table does not fit")
    for piece in run_plan(side, job, plan_of(choice)):
        with context.stage("fold"):
            table.add(piece.terms, 0)
    context.record.absorb(replace(side.record, parts=0, paths=set()))
    return table.cells


def _sum_buckets(context: Context, problem: Problem, heavy: _HeavyBuckets, limbs: int) -> Terms:
    """Return the entries of the problem's product whose indices fall into the heavy buckets.

    The problem's factors have the indices of the operands, and any values. `limbs` is the number of words in
    an integer sum, or 0 for floats. Raise `TablesTooLarge` if the pairs do not fit, and `AttemptFailed` if
    the same pairs of the bounds do not add up to their buckets.
    """
    backend = context.backend
    nothing = no_terms(backend, limbs or 1, not limbs)
    if not heavy.buckets.size:
        return nothing

    # Each term of the shorter operand looks up its partners in the longer, which is sorted by residue.
    is_swapped = heavy.bounds[0].size > heavy.bounds[1].size
    short_first = [(b, a) if is_swapped else (a, b) for a, b in (heavy.bounds, *problem.factors)]
    short, long = short_first[0]
    residues = Residues(backend, short.indices, long.indices, heavy.prime)
    bounds, *factors = [(a, residues.ordered(b)) for a, b in short_first]

    room = context.memory.budget() / 4
    lookup_bytes = _BYTES_PER_LOOKUP + 8 * limbs
    pair_bytes = len(factors) * bytes_per_pair(limbs or 1)
    bucket_bytes = short.size * (lookup_bytes + pair_bytes * (1 + long.size / heavy.prime))
    step = max(int(min(room, _MOST_BYTES_AT_ONCE) / bucket_bytes), 1)
    waiting = [heavy.buckets.rows(i, i + step) for i in range(0, heavy.buckets.size, step)]
    sums = [nothing]
    while waiting:
        buckets = waiting.pop()
        pairs = BucketPairs(residues, buckets.indices)
        if pairs.count * pair_bytes > room:
            if buckets.size == 1:
                raise TablesTooLarge
            waiting += [buckets.rows(0, buckets.size // 2), buckets.rows(buckets.size // 2, buckets.size)]
            continue
        if _checksum(backend, pairs.products(*bounds, 1)) != _checksum(backend, buckets):
            raise AttemptFailed("the pairs of the heavy buckets do not add up to their table")
        sums.append(coalesce(backend, *(pairs.products(a, b, limbs) for a, b in factors), span=problem.span))
        if sum(terms.size for terms in sums) * pair_bytes > room:
            raise TablesTooLarge
    return coalesce(backend, *sums, span=problem.span)


def _checksum(backend: Backend, terms: Terms) -> int:
    """Return the sum of the terms' one-word values, modulo 2^64."""
    return int(backend.download(backend.cumsum(terms.values.reshape(-1))[-1:]).sum()) & WORD_MASK
