"""How many trials `median` needs, of what size and with what quorum, for a given chance of failing.

These are models of a random prime, not bounds. They decide how often an attempt is repeated, and the final
check decides whether its result is right.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from .primes import table_sizes

_BUCKETS_PER_TERM = (2, 3, 4, 6, 8)  # the table sizes that are compared
_VOTE_COST = 0.5  # the cost of sorting one recovered term, where transforming one bucket costs 1
_LEAST_QUORUM = 2
_MOST_TRIALS = 401


class Vote(NamedTuple):
    """The parameters of one attempt by `median`."""

    buckets: int  # in a trial's table; the paper's m
    trials: int  # the paper's L
    quorum: int  # trials that must yield an index for it to be kept


class _Candidate(NamedTuple):
    """A vote with its cost. The fields are in the order in which candidates are ranked."""

    ran_out_of_trials: bool
    cost: float
    vote: Vote


def _binomial_tail(least: int, trials: int, chance: float) -> float:
    """Return the probability of `least` or more successes in independent trials of this chance each."""
    return math.fsum(
        math.comb(trials, n) * chance**n * (1 - chance) ** (trials - n) for n in range(least, trials + 1)
    )


@lru_cache(maxsize=256)
def cheapest_vote(terms: int, failure: float, spurious_share: float) -> Vote:
    """Choose the cheapest table size, number of trials and quorum for `median` to fail with chance `failure`.

    To fail is to lose a term or keep a spurious one. A term collides in a table of m buckets with probability
    c = terms / m at most. A spurious index is taken to show in a trial with probability `spurious_share`
    times c. The trials are capped at 401, and if no size does with fewer, the chance may be higher.
    """
    allowed = failure / 2 / terms  # for each term, and for each of the two ways to fail

    def candidate(buckets: int) -> _Candidate:
        """Raise the quorum and the number of trials until tables of this size fail seldom enough."""
        sizes = table_sizes(buckets)
        collision_chance = terms / sizes.start
        trials = quorum = _LEAST_QUORUM
        while trials < _MOST_TRIALS:
            if _binomial_tail(quorum, trials, spurious_share * collision_chance) > allowed:
                quorum += 1  # a spurious term reaches the quorum too often
            elif _binomial_tail(trials - quorum + 1, trials, collision_chance) > allowed:
                trials += 1  # a true term misses it too often
            else:
                break
        cost = trials * (sizes.stop + _VOTE_COST * terms)
        return _Candidate(trials == _MOST_TRIALS, cost, Vote(buckets, trials, quorum))

    return min(candidate(per_term * terms) for per_term in _BUCKETS_PER_TERM).vote
