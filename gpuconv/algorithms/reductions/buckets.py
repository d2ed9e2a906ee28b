"""The size and the cost of a table that bounds the entries of a product."""

import math
from fractions import Fraction
from typing import NamedTuple

from ...dispatch.path import Work
from ..planned.job import Prepared


class Weight(NamedTuple):
    """Of an operand's magnitudes, once they are scaled and rounded up to integers."""

    scale: Fraction
    terms: int
    l1: float
    l2: float


def heavy_table_size(a: Weight, b: Weight, level: int) -> float:
    """So many that one seldom reaches the level by chance: its look-ups cost as much as many buckets.

    In a table of p buckets, one has the mean ‖a‖₁ ‖b‖₁ / p and about the variance ‖a‖₂² ‖b‖₂² / p.
    """
    mean, height = a.l1 * b.l1, float(min(level, 2 * int(a.l1 * b.l1)))
    spread = (math.sqrt(2 * math.log(min(a.terms, b.terms))) + 1) * a.l2 * b.l2
    return ((spread + math.sqrt(spread**2 + 4 * mean * height)) / (2 * height)) ** 2


def table_work(terms: int, buckets: float) -> Work:
    """Return the work of folding so many terms of both operands, and of multiplying their tables."""
    return {
        "fft_call": 1,
        "fft_input": 2 * terms,
        "fft_transform": 6 * buckets,
        "fft_entry_word": 2 * buckets,
    }


def listing_work(job: Prepared, prime: int, heavy: int) -> Work:
    """A look-up for each heavy bucket and each term of the shorter operand, and about as many pairs."""
    shorter = min(x.size for x in job.problem.factors[0])
    return {"search": heavy * (shorter + (shorter + job.problem.pairs / prime) * job.arithmetic.products)}
