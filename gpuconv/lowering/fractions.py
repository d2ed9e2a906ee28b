"""Exact products of Fractions: as integers over a common denominator, or pair by pair where that explodes."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

from ..dispatch.context import Context
from ..dispatch.path import Declined, Estimate, Part, RowsJob, RowsPath, Work, only_if
from ..dispatch.product import multiply
from ..dispatch.request import Request
from ..dispatch.select import dispatch_by_row
from ..inputs.polynomials import fraction_batch, integer_batch, polynomials_of
from ..numbers.accuracy import DEFAULT_ACCURACY
from ..numbers.operand import Operand
from ..numbers.rationals import (
    FREE_BITS,
    Polynomial,
    above,
    cleared,
    common_denominator,
    denominator_bits,
    divided,
)
from ..ops.problem import Window
from ..ops.rows import EVERYWHERE, Table

Denominators = tuple[int, int] | None  # of a row's two operands; None if they are too long to be of use


@dataclass(frozen=True, kw_only=True)
class FractionRows(RowsJob):
    """Products of polynomials, row by row. The result of a part is a list of polynomials."""

    xs: Sequence[Polynomial]
    ys: Sequence[Polynomial]

    def pick(self, numbers: Table, parts: int) -> Self:
        xs, ys = ([side[row] for row in numbers.tolist()] for side in (self.xs, self.ys))
        request = self.request.pick(numbers, parts, len(numbers) / len(self.names))
        # What the memo holds is kept by the rows' names, and so stays true.
        return replace(self, xs=xs, ys=ys, request=request, names=self.names[numbers])


def are_rational(a: Operand, b: Operand) -> bool:
    return a.fractions is not None or b.fractions is not None


def multiply_fractions(context: Context, a: Operand, b: Operand, request: Request) -> Operand:
    """The twin of `multiply` for Fractions, or Fractions and integers. The products are on the host."""
    xs, ys = (polynomials_of(context.backend, batch.rows, batch.fractions) for batch in (a, b))
    xs, ys = xs * len(ys) if a.rows.is_single else xs, ys * len(xs) if b.rows.is_single else ys
    products = fraction_batch("the result", multiply_polynomials(context, xs, ys, request))
    return products.pick(0) if a.rows.is_single and b.rows.is_single else products


def multiply_polynomials(
    context: Context, xs: Sequence[Polynomial], ys: Sequence[Polynomial], request: Request
) -> list[Polynomial]:
    """Return the products row by row, without the terms below the threshold."""
    job = FractionRows(xs=xs, ys=ys, request=request, names=np.arange(len(xs)))
    found: dict[int, Polynomial] = {}
    with closing(dispatch_by_row(job, context)) as parts:
        for names, products in parts:
            found |= zip(
                names.tolist(), (above(x, request.accuracy.threshold) for x in products), strict=True
            )
    return [found[row] for row in range(len(xs))]


def _multiply_integers(
    context: Context, request: Request, xs: Sequence[Polynomial], ys: Sequence[Polynomial]
) -> list[Polynomial]:
    step = request._replace(accuracy=DEFAULT_ACCURACY, failure_bits=request.failure_bits + 1, is_step=True)
    a, b = context.local(integer_batch("a", xs)), context.local(integer_batch("b", ys))
    if len(xs) == 1:
        a, b, step = a.pick(0), b.pick(0), step.pick(0, 1, 1)
    return polynomials_of(context.backend, multiply(context, a, b, step).rows)


def _denominators(x: Polynomial, y: Polynomial, most_bits: float) -> Denominators:
    first = common_denominator(x.values(), most_bits)
    second = first and common_denominator(y.values(), most_bits - first.bit_length())
    return (first, second) if first and second else None


def _short_denominators(job: FractionRows) -> dict[int, Denominators]:
    """Return by each row's name the common denominators, if they are so short that they cost nothing."""
    rows = zip(job.names.tolist(), job.xs, job.ys, strict=True)
    return job.remembered(
        "denominators", lambda: {name: _denominators(x, y, FREE_BITS) for name, x, y in rows}
    )


def _pairs_and_terms(job: FractionRows, context: Context) -> tuple[Table, Table]:
    """Return each row's pairs in the window and the terms that they sum to, from a product of ones.

    Rows with short denominators are spared that product, and get upper bounds.
    """

    def count() -> tuple[Table, Table]:
        pairs = np.array([len(x) * len(y) for x, y in zip(job.xs, job.ys, strict=True)], float)
        terms = pairs.copy()
        if len(rows := np.flatnonzero([not x for x in _short_denominators(job).values()])):
            some = job.pick(rows, 2)
            ones = ([dict.fromkeys(x, 1) for x in side] for side in (some.xs, some.ys))
            products = _multiply_integers(context, some.request._replace(weight=0), *ones)
            pairs[rows], terms[rows] = [sum(x.values()) for x in products], list(map(len, products))
        return pairs, terms

    return job.remembered("counts", count)


def _pair_work(job: FractionRows, context: Context) -> Work:
    pairs, terms = _pairs_and_terms(job, context)
    is_short = _short_denominators(job).values()
    bits = np.array(
        [
            0 if short else denominator_bits(x.values()) + denominator_bits(y.values())
            for x, y, short in zip(job.xs, job.ys, is_short, strict=True)
        ]
    )
    return {
        "fraction_pair": pairs + 1,
        "fraction_summand": pairs**2 / terms.clip(1),
        "fraction_bit": pairs * bits,
        "fraction_squared_bit": pairs * bits**2,
    }


class FractionPairs(RowsPath[FractionRows, Context]):
    """Python multiplies and adds the Fractions, and keeps each sum reduced."""

    name, job_types, methods = "fraction-pairs", (FractionRows,), frozenset({"auto", "direct"})
    is_counted = True

    def estimate(self, job: FractionRows, context: Context) -> Estimate:
        return Estimate(_pair_work(job, context))

    def run_rows(self, job: FractionRows, context: Context) -> Iterator[Part]:
        count, request = len(job.names), job.request
        lows, highs = (np.broadcast_to(bound, count).tolist() for bound in request.window or EVERYWHERE)
        rows = zip(job.xs, job.ys, lows, highs, strict=True)
        yield Part(
            job.names,
            (_pair_by_pair(context, x, y, (low, high), request.weight / count) for x, y, low, high in rows),
        )


class CommonDenominator(RowsPath[FractionRows, Context]):
    """The numerators over each operand's least common denominator are multiplied as integers."""

    name, job_types = "common-denominator", (FractionRows,)

    def estimate(self, job: FractionRows, context: Context) -> Estimate | Declined:
        """Its cost is that of reducing every term. A denominator is given up once that is sure to lose."""
        commons = dict(_short_denominators(job))
        job.memo["commons"] = commons
        if all(commons.values()):
            return Estimate({})
        most_bits, reduced = np.full(len(commons), math.inf), np.zeros(len(commons))
        if job.method in FractionPairs.methods and not context.machine.forces(self):
            reduced = _pairs_and_terms(job, context)[1] + [
                len(x) + len(y) for x, y in zip(job.xs, job.ys, strict=True)
            ]
            most_bits = _bits_within(
                context, context.machine.nanoseconds(_pair_work(job, context)) / reduced.clip(1)
            )
        bits = np.zeros(len(commons))
        for row, (name, x, y) in enumerate(zip(job.names.tolist(), job.xs, job.ys, strict=True)):
            if not commons[name]:
                commons[name] = found = _denominators(x, y, most_bits[row])
                bits[row] = sum(map(int.bit_length, found or ()))
        work = {"fraction_bit": reduced * bits, "fraction_squared_bit": reduced * bits**2}
        return only_if(
            np.array(list(map(bool, commons.values()))), "the denominators are unrelated", Estimate(work)
        )

    def run_rows(self, job: FractionRows, context: Context) -> Iterator[Part]:
        commons = [job.memo["commons"][name] for name in job.names.tolist()]
        xs, ys = (
            [cleared(x, common[side]) for x, common in zip(rows, commons, strict=True)]
            for side, rows in enumerate((job.xs, job.ys))
        )
        products = zip(_multiply_integers(context, job.request, xs, ys), commons, strict=True)
        yield Part(job.names, (divided(integers, math.prod(common)) for integers, common in products))


def _bits_within(context: Context, nanoseconds: Table) -> Table:
    """Return the length of the denominator at which reducing one term takes so long."""
    linear, square = context.machine.prices["fraction_bit"], context.machine.prices["fraction_squared_bit"]
    return np.asarray((np.sqrt(linear**2 + 4 * square * nanoseconds) - linear) / (2 * square))


def _pair_by_pair(
    context: Context, x: Polynomial, y: Polynomial, window: Window, weight: float
) -> Polynomial:
    sums: Polynomial = {}
    indices, terms = list(y), list(y.items())
    for i, first in x.items():
        for j, second in terms[bisect_left(indices, window[0] - i) : bisect_left(indices, window[1] - i)]:
            earlier = sums.get(i + j)
            sums[i + j] = first * second if earlier is None else earlier + first * second
        if context.progress:
            context.advance(weight / len(x))
    return {
        k: value if type(value) is Fraction else Fraction(value) for k in sorted(sums) if (value := sums[k])
    }
