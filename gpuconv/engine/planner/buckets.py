"""The size and the cost of a table that bounds the entries of a product."""

import math
from fractions import Fraction
from typing import NamedTuple

from .costs import FLOOR_RATES, NANOSECONDS
from .plan import Job


class Weight(NamedTuple):
    """Of an operand's magnitudes, once they are scaled and rounded up to integers."""

    scale: Fraction
    terms: int
    l1: float
    l2: float


def buckets_for(a: Weight, b: Weight, level: int) -> float:
    """So many that one seldom reaches the level by chance: its look-ups cost as much as many buckets.

    In a table of p buckets, one has the mean ‖a‖₁ ‖b‖₁ / p and about the variance ‖a‖₂² ‖b‖₂² / p.
    """
    mean, height = a.l1 * b.l1, float(min(level, 2 * int(a.l1 * b.l1)))
    spread = (math.sqrt(2 * math.log(min(a.terms, b.terms))) + 1) * a.l2 * b.l2
    return ((spread + math.sqrt(spread**2 + 4 * mean * height)) / (2 * height)) ** 2


def rough_nanoseconds(backend: str, job: Job) -> float:
    """For the plain product, by the better of `direct` and `fft`, from its sizes alone."""
    direct, fft, problem = NANOSECONDS[backend]["direct"], NANOSECONDS[backend]["fft"], job.problem
    width = problem.window[1] - problem.window[0]
    pairs = min(problem.pairs, width * min(x.size for x in problem.factors[0]))
    by_pairs = pairs * direct["sparse_pair"] + min(pairs, width) * direct["term"]
    by_transform = problem.span * (3 * fft["transform"] + fft["entry_word"])
    return (direct["call"] + min(by_pairs, by_transform)) * job.arithmetic.products


def table_nanoseconds(backend: str, job: Job, buckets: float) -> float:
    fft, terms = NANOSECONDS[backend]["fft"], sum(x.size for x in job.problem.factors[0])
    return fft["call"] + 2 * terms * fft["input"] + 2 * buckets * (3 * fft["transform"] + fft["entry_word"])


def listing_nanoseconds(backend: str, job: Job, prime: int, heavy: int) -> float:
    """A look-up for each heavy bucket and each term of the shorter operand, and about as many pairs."""
    shorter = min(x.size for x in job.problem.factors[0])
    steps = shorter + (shorter + job.problem.pairs / prime) * job.arithmetic.products
    return heavy * steps * FLOOR_RATES[backend].search
