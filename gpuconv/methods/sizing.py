"""Table sizes that the hashing methods share."""

import math
from collections.abc import Collection, Sequence

from ..numbers.primes import draw_primes
from ..problem import Problem
from ..run import Run

# Below this, the few primes there are could all divide one difference of indices.
LEAST_BUCKETS = 256


def table_primes(
    run: Run, problem: Problem, buckets: float, count: int, used: Collection[int] = ()
) -> list[int]:
    """Fresh primes of about this size. A table that covers the span has no collisions, so none is larger."""
    size = max(min(math.ceil(buckets), problem.span + problem.span // 16), LEAST_BUCKETS)
    return draw_primes(run.random, size, count, used)


def terms_behind(primes: Sequence[int], occupancy: Sequence[int]) -> float:
    """How many terms leave this many buckets occupied: n random ones fill p (1 - exp(-n / p)).

    For a table with no bucket empty this is a guess from below.
    """
    return max(-p * math.log1p(-filled / (p + 1)) for p, filled in zip(primes, occupancy, strict=True))
