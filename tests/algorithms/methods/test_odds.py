"""The size of a vote, against SciPy's binomial distribution."""

import pytest
from scipy.stats import binom

from gpuconv.algorithms.methods.hashing.odds import cheapest_vote
from gpuconv.algorithms.methods.hashing.primes import table_sizes
from gpuconv.algorithms.methods.hashing.trials import ATTEMPTS, Schedule


@pytest.mark.parametrize("terms", [1, 300, 10**4, 10**7])
@pytest.mark.parametrize("failure", [2**-6, 2**-40])
@pytest.mark.parametrize("spurious_share", [1 / 2, 1 / 4096])
def test_a_vote_is_as_large_as_its_chance_of_failure_needs(terms, failure, spurious_share):
    buckets, trials, quorum = cheapest_vote(terms, failure, spurious_share)
    collides = terms / table_sizes(buckets).start

    def chance(trials):
        return terms * max(
            binom.sf(trials - quorum, trials, collides),
            binom.sf(quorum - 1, trials, spurious_share * collides),
        )

    assert chance(trials) <= failure / 2 < chance(trials - 1)


@pytest.mark.parametrize("failure_bits", [1, 30, 200])
def test_all_attempts_fail_with_less_than_the_calls_chance(failure_bits):
    chance = 1
    for attempt in range(ATTEMPTS):
        chance *= Schedule(None, 1, 0, attempt).failure(failure_bits)
    assert chance <= 2.0**-failure_bits * (1 + 1e-9)
