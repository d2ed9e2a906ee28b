"""The size and the cost of the table by which `heavy_entries` bounds the entries of a product.

A bucket of the table holds a bound for all indices with one residue modulo a prime. It is heavy if that bound
reaches the scaled threshold.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from ...dispatch.path import Work
from ..planned.job import Prepared


class BoundNorms(NamedTuple):
    """The norms of an operand's bounds: its magnitudes times `scale`, rounded up to integers."""

    scale: Fraction
    terms: int
    l1: float
    l2: float


def heavy_table_size(a: BoundNorms, b: BoundNorms, level: int) -> float:
    """Return a number of buckets so large that one seldom reaches `level`, the scaled threshold, by chance.

    `a` and `b` are the norms of the operands' scaled magnitudes. The look-ups for one heavy bucket cost as
    much as many buckets do. In a table of p buckets, one has the mean ‖a‖₁ ‖b‖₁ / p and about the variance
    ‖a‖₂² ‖b‖₂² / p.
    """
    # Solve total / p + spread / √p = height for p.
    total = a.l1 * b.l1
    height = float(min(level, 2 * int(total)))
    spread = (math.sqrt(2 * math.log(min(a.terms, b.terms))) + 1) * a.l2 * b.l2
    return ((spread + math.sqrt(spread**2 + 4 * total * height)) / (2 * height)) ** 2


def table_work(terms: int, buckets: float) -> Work:
    """Return the work of folding `terms` terms into two tables of `buckets`, and multiplying those."""
    return {
        "fft_call": 1,
        "fft_input": 2 * terms,
        "fft_transform": 6 * buckets,
        "fft_entry_word": 2 * buckets,
    }


def listing_work(job: Prepared, prime: int, heavy: int) -> Work:
    """Return the work of finding and summing the pairs of `heavy` buckets, in a table of size `prime`.

    That is a look-up for each heavy bucket and each term of the shorter operand, and about as many pairs.
    """
    shorter = min(x.size for x in job.problem.factors[0])
    return {"search": heavy * (shorter + (shorter + job.problem.pairs / prime) * job.arithmetic.products)}
