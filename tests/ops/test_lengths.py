"""The ladder of transform lengths, and the primes under its rungs."""

import bisect

import pytest

from gpuconv.algorithms.methods.hashing.primes import LEAST_BUCKETS, table_sizes
from gpuconv.ops.lengths import coarse_table_length, fast_length, power_of_two, table_length
from gpuconv.ops.primality import is_prime

RUNGS = sorted(odd << twos for odd in (1, 3, 5, 9, 15) for twos in range(4, 45))


def test_a_length_is_the_next_rung():
    for least in [*range(3000), *(rung + step for rung in RUNGS[:150] for step in (-1, 0, 1))]:
        assert fast_length(least) == RUNGS[bisect.bisect_left(RUNGS, least)]


@pytest.mark.parametrize("ladder", [table_length, coarse_table_length, power_of_two])
def test_tables_have_many_primes_that_share_one_length(ladder):
    for buckets in (1.13**power for power in range(100)):
        sizes = table_sizes(buckets, ladder)
        assert sizes.stop in RUNGS
        assert sizes.start >= max(0.95 * buckets, LEAST_BUCKETS)
        assert table_length(sizes.start + 1) == sizes.stop
        assert sum(map(is_prime, sizes[-1000:])) >= 30
