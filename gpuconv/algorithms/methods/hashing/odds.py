"""How many trials a vote needs, and of what size, for a given chance of failing."""

import math
from functools import lru_cache
from typing import NamedTuple

from .primes import table_sizes

_BUCKETS_PER_TERM = (2, 3, 4, 6, 8)  # the choices
_VOTE_COST = 0.5  # of sorting one, in buckets
_LEAST_QUORUM = 2
_MOST_TRIALS = 401


class Vote(NamedTuple):
    buckets: int  # in a trial's table; the paper's m
    trials: int  # the paper's L
    quorum: int  # trials that must yield an index


def _chance_of(least: int, trials: int, chance: float) -> float:
    """That at least so many of the trials have an outcome of this chance."""
    return math.fsum(
        math.comb(trials, n) * chance**n * (1 - chance) ** (trials - n) for n in range(least, trials + 1)
    )


@lru_cache(maxsize=256)
def cheapest_vote(terms: int, failure: float, spurious_share: float) -> Vote:
    """The least work under which no term is lost and no false one kept, except with probability `failure`.

    A term collides in a table of m buckets with probability c = terms / m at most. A false index is taken
    to show in a trial with probability `spurious_share` times c.
    """

    def vote(per_term: int) -> tuple[bool, float, Vote]:
        buckets, trials, quorum = per_term * terms, _LEAST_QUORUM, _LEAST_QUORUM
        sizes = table_sizes(buckets)
        collides, allowed = terms / sizes.start, failure / 2 / terms
        while trials < _MOST_TRIALS:
            if _chance_of(quorum, trials, spurious_share * collides) > allowed:
                quorum += 1
            elif _chance_of(trials - quorum + 1, trials, collides) > allowed:
                trials += 1
            else:
                break
        return (
            trials == _MOST_TRIALS,
            trials * (sizes.stop + _VOTE_COST * terms),
            Vote(buckets, trials, quorum),
        )

    return min(map(vote, _BUCKETS_PER_TERM))[-1]
