"""Drawing the random primes that are the sizes of the hashing methods' tables.

The primes of a level lie just under one transform length, so that their trials run as one batch of FFTs. A
`ladder` is the function that rounds a size up to such a length.
"""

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
_CANDIDATES_PER_PRIME = 3  # that `screened_primes` draws
# Below this, the candidates would be most of the primes in reach, and the best of them no longer random.
LEAST_SCREENED_BUCKETS = 4096


def table_sizes(buckets: float, ladder: Ladder = table_length) -> range:
    """Return the range of sizes from which to draw primes for tables of about so many buckets.

    It ends at a transform length, holds at least 30 primes, and starts at most a twentieth below `buckets`.
    """
    length = ladder(max(math.ceil(buckets), 2 * LEAST_BUCKETS))
    while True:
        smallest = length - max(length // 16, LEAST_BUCKETS)
        if smallest >= 0.95 * buckets:
            return range(smallest, length)
        length = ladder(length + 1)


def table_primes(
    context: Context,
    problem: Problem,
    buckets: float,
    count: int,
    used: Collection[int] = (),
    ladder: Ladder = table_length,
) -> list[int]:
    """Draw `count` distinct primes that are not in `used`, for tables of about so many buckets.

    The rows of a stack share the buckets. A table that covers a row's span has no collisions, so no more
    buckets than that are asked for.
    """
    rows, row_span = problem.stack
    buckets_per_row = min(buckets / rows, row_span + row_span // 16)
    return draw_primes(context.random, table_sizes(buckets_per_row, ladder), count, used)


def screened_primes(
    context: Context, problem: Problem, buckets: float, count: int, ladder: Ladder
) -> list[int]:
    """Draw several times `count` primes, and return the `count` that spread the largest operand best.

    Where an operand collides in bulk under a prime, as lattices do under many, so does the product. Stacks
    and small tables get their primes without this screening.
    """
    if problem.rows > 1 or min(buckets, problem.span) < LEAST_SCREENED_BUCKETS:
        return table_primes(context, problem, buckets, count, ladder=ladder)
    candidates = table_primes(context, problem, buckets, _CANDIDATES_PER_PRIME * count, ladder=ladder)
    largest = max((terms for pair in problem.factors for terms in pair), key=lambda terms: terms.size)
    neighbours = largest.indices[: min(candidates) // 2]  # consecutive terms keep the operand's structure
    with context.stage("screen"):
        # Only the indices count. The operand's own values may be floats, or may cancel in a bucket.
        sample = with_random_weights(context.backend, neighbours, seed=0, bits=1)
        v_only = (1, 0)  # limbs of V and of W
        (tables,) = HashTables.empty(context.backend, candidates, problem.stack, v_only)
        tables.add(sample, centre=0)
        occupancy = tables.occupancy()
    # The buckets that the sample fills, over those that as many random indices would.
    spread = {
        prime: filled / (-prime * math.expm1(-sample.size / prime))
        for prime, filled in zip(candidates, occupancy, strict=True)
    }
    return sorted(candidates, key=spread.__getitem__)[-count:]


def terms_behind(sizes: Sequence[int], occupancy: Sequence[int]) -> float:
    """Estimate how many terms were hashed into tables of these sizes, from their counts of non-zero buckets.

    It inverts p (1 - exp(-n / p)), the buckets that n random terms fill, and returns the largest n of any
    table. For a table with no empty bucket this is a guess from below.
    """
    return max(-p * math.log1p(-filled / (p + 1)) for p, filled in zip(sizes, occupancy, strict=True))
