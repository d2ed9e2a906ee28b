"""Table sizes that the hashing methods share."""

import math
from collections.abc import Collection, Sequence

from ....dispatch.context import Context
from ....ops.lengths import Ladder, table_length
from ....ops.primality import draw_primes
from ....ops.problem import Problem
from ....ops.terms import with_random_weights
from .tables import HashTables

# Below this, the few primes there are could all divide one difference of indices.
LEAST_BUCKETS = 256
_CANDIDATES_PER_PRIME = 3
# Below this, the candidates would be most of the primes in reach, and the best of them no longer random.
LEAST_SCREENED_BUCKETS = 4096


def table_sizes(buckets: float, ladder: Ladder = table_length) -> range:
    """The sizes just under one transform length, none of them more than a twentieth short of `buckets`.

    There are at least 30 primes among them.
    """
    length = ladder(max(math.ceil(buckets), 2 * LEAST_BUCKETS))
    while (least := length - max(length // 16, LEAST_BUCKETS)) < 0.95 * buckets:
        length = ladder(length + 1)
    return range(least, length)


def table_primes(
    context: Context,
    problem: Problem,
    buckets: float,
    count: int,
    used: Collection[int] = (),
    ladder: Ladder = table_length,
) -> list[int]:
    """Fresh primes for tables of about so many buckets, in all rows.

    A table that covers the span has no collisions, so none is larger.
    """
    rows, span = problem.stack
    return draw_primes(
        context.random, table_sizes(min(buckets / rows, span + span // 16), ladder), count, used
    )


def screened_primes(
    context: Context, problem: Problem, buckets: float, count: int, ladder: Ladder
) -> list[int]:
    """Of several times as many fresh primes, those that spread the largest operand best.

    Where an operand collides in bulk under a prime, as lattices do under many, so does the product.
    """
    if problem.rows > 1 or min(buckets, problem.span) < LEAST_SCREENED_BUCKETS:
        return table_primes(context, problem, buckets, count, ladder=ladder)
    candidates = table_primes(context, problem, buckets, _CANDIDATES_PER_PRIME * count, ladder=ladder)
    largest = max((terms for pair in problem.factors for terms in pair), key=lambda terms: terms.size)
    neighbours = largest.indices[: min(candidates) // 2]  # which keep the structure
    with context.stage("screen"):
        # Only the indices count. The operand's own values may be floats, or may cancel in a bucket.
        sample = with_random_weights(context.backend, neighbours, 0, 1)
        (tables,) = HashTables.empty(context.backend, candidates, problem.stack, (1, 0))
        tables.add(sample, 0)
        occupancy = tables.occupancy()
    spread = {
        p: filled / (-p * math.expm1(-sample.size / p))
        for p, filled in zip(candidates, occupancy, strict=True)
    }
    return sorted(candidates, key=spread.__getitem__)[-count:]


def terms_behind(sizes: Sequence[int], occupancy: Sequence[int]) -> float:
    """How many terms leave this many buckets occupied: n random ones fill p (1 - exp(-n / p)).

    For a table with no bucket empty this is a guess from below.
    """
    return max(-p * math.log1p(-filled / (p + 1)) for p, filled in zip(sizes, occupancy, strict=True))
