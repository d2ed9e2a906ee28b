"""Exact products of Fractions, row by row: the job `FractionRows` and its two paths.

A row is multiplied as integers over a common denominator, or pair by pair in Python where that denominator
would be too long. Vectors, batches and the steps of a chain all come here through `multiply_polynomials`.
"""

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
from ..dispatch.select_by_row import dispatch_by_row
from ..inputs.polynomials import fraction_batch, integer_batch, polynomials_of
from ..numbers.accuracy import DEFAULT_ACCURACY
from ..numbers.operand import Operand
from ..numbers.rationals import (
    FREE_BITS,
    Polynomial,
    above_threshold,
    common_denominator,
    divided,
    mean_denominator_bits,
    numerators_over,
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
        """Return the job of these rows, with 1 / `parts` of the chance of failure.

        Of the memo it keeps only the common denominators that `CommonDenominator` chose.
        """
        xs, ys = ([side[row] for row in numbers.tolist()] for side in (self.xs, self.ys))
        request = self.request.pick(numbers, parts, len(numbers) / len(self.names))
        # Only the common denominators are listed by the rows' names, and so stay valid.
        memo = {"commons": self.memo["commons"]} if "commons" in self.memo else {}
        return replace(self, xs=xs, ys=ys, request=request, names=self.names[numbers], memo=memo)


def are_rational(a: Operand, b: Operand) -> bool:
    """Return whether either operand holds Fractions."""
    return a.fractions is not None or b.fractions is not None


def multiply_fractions(context: Context, a: Operand, b: Operand, request: Request) -> Operand:
    """Return a * b row by row, as Fractions on the host. Each operand holds Fractions or integers.

    As in `multiply`, a single vector serves every row of the other operand.
    """
    xs = polynomials_of(context.backend, a.rows, a.fractions)
    ys = polynomials_of(context.backend, b.rows, b.fractions)
    if a.rows.is_single:
        xs = xs * len(ys)
    if b.rows.is_single:
        ys = ys * len(xs)
    products = fraction_batch("the result", multiply_polynomials(context, xs, ys, request))
    return products.pick(0) if a.rows.is_single and b.rows.is_single else products


def multiply_polynomials(
    context: Context, xs: Sequence[Polynomial], ys: Sequence[Polynomial], request: Request
) -> list[Polynomial]:
    """Return xs[i] * ys[i] for each i, without the terms below the threshold. Each row takes its own path."""
    job = FractionRows(xs=xs, ys=ys, request=request, names=np.arange(len(xs)))
    found: dict[int, Polynomial] = {}
    with closing(dispatch_by_row(job, context)) as parts:
        for names, products in parts:
            kept = (above_threshold(product, request.accuracy.threshold) for product in products)
            found.update(zip(names.tolist(), kept, strict=True))
    return [found[row] for row in range(len(xs))]


def _multiply_integers(
    context: Context, request: Request, xs: Sequence[Polynomial], ys: Sequence[Polynomial]
) -> list[Polynomial]:
    """Return the products of polynomials of integers, row by row, as one batch on the backend.

    The request's window applies but its threshold does not. The batch takes half of the chance of failure,
    since a job may need two.
    """
    step = request._replace(accuracy=DEFAULT_ACCURACY, failure_bits=request.failure_bits + 1, is_step=True)
    a, b = context.local(integer_batch("a", xs)), context.local(integer_batch("b", ys))
    if len(xs) == 1:
        a, b, step = a.pick(0), b.pick(0), step.pick(0, 1, 1)
    return polynomials_of(context.backend, multiply(context, a, b, step).rows)


def _common_denominators(x: Polynomial, y: Polynomial, most_bits: float) -> Denominators:
    """Return the least common denominators of x and of y, or None if together they exceed `most_bits`."""
    first = common_denominator(x.values(), most_bits)
    second = first and common_denominator(y.values(), most_bits - first.bit_length())
    return (first, second) if first and second else None


def _short_denominators(job: FractionRows) -> dict[int, Denominators]:
    """Return, by each row's name, its two common denominators if they are so short as to cost nothing.

    A row with longer ones has None. The answer is kept in the job's memo.
    """
    rows = zip(job.names.tolist(), job.xs, job.ys, strict=True)
    return job.remembered(
        "denominators", lambda: {name: _common_denominators(x, y, FREE_BITS) for name, x, y in rows}
    )


def _pairs_and_terms(job: FractionRows, context: Context) -> tuple[Table, Table]:
    """Return for each row the number of pairs of terms in the window, and of terms that they sum to.

    Both are read from a product in which every value is 1. Rows with short denominators are spared that
    product, and get upper bounds.
    """

    def count() -> tuple[Table, Table]:
        """Count the pairs and terms of each row, for the job's memo."""
        pairs = np.array([len(x) * len(y) for x, y in zip(job.xs, job.ys, strict=True)], float)
        terms = pairs.copy()
        long_rows = np.flatnonzero([short is None for short in _short_denominators(job).values()])
        if len(long_rows):
            some = job.pick(long_rows, 2)
            x_ones = [dict.fromkeys(x, 1) for x in some.xs]
            y_ones = [dict.fromkeys(y, 1) for y in some.ys]
            products = _multiply_integers(context, some.request._replace(weight=0), x_ones, y_ones)
            pairs[long_rows] = [sum(product.values()) for product in products]
            terms[long_rows] = [len(product) for product in products]
        return pairs, terms

    return job.remembered("counts", count)


def _pair_work(job: FractionRows, context: Context) -> Work:
    """Return the work of multiplying each row pair by pair, which grows with its denominators' lengths."""
    pairs, terms = _pairs_and_terms(job, context)
    short_denominators = _short_denominators(job).values()
    bits = np.array(
        [
            0 if short else mean_denominator_bits(x.values()) + mean_denominator_bits(y.values())
            for x, y, short in zip(job.xs, job.ys, short_denominators, strict=True)
        ]
    )
    return {
        "fraction_pair": pairs + 1,
        "fraction_summand": pairs**2 / terms.clip(1),
        "fraction_bit": pairs * bits,
        "fraction_squared_bit": pairs * bits**2,
    }


class FractionPairs(RowsPath[FractionRows, Context]):
    """The path on which Python multiplies and adds the Fractions pair by pair, and keeps each sum reduced.

    It takes any row under the methods "auto" and "direct". It wins where many unrelated denominators make the
    common one far longer than any in the result.
    """

    name, job_types, methods = "fraction-pairs", (FractionRows,), frozenset({"auto", "direct"})
    is_counted = True

    def estimate(self, job: FractionRows, context: Context) -> Estimate:
        """Count each row's pairs in the window, and the cost of their sums as the denominators grow.

        For rows with long denominators, the count takes a product of integers.
        """
        return Estimate(_pair_work(job, context))

    def run_rows(self, job: FractionRows, context: Context) -> Iterator[Part]:
        """Yield all rows as one part, in which each is multiplied by a Python loop when it is read."""
        count = len(job.names)
        request = job.request
        lows, highs = (np.broadcast_to(bound, count).tolist() for bound in request.window or EVERYWHERE)
        rows = zip(job.xs, job.ys, lows, highs, strict=True)
        yield Part(
            job.names,
            (_pair_by_pair(context, x, y, (low, high), request.weight / count) for x, y, low, high in rows),
        )


class CommonDenominator(RowsPath[FractionRows, Context]):
    """The path that multiplies the numerators over each operand's least common denominator, as integers.

    It wins unless those denominators are very long, as only the terms of the result are reduced in Python.
    """

    name, job_types = "common-denominator", (FractionRows,)

    def estimate(self, job: FractionRows, context: Context) -> Estimate | Declined:
        """Return the work of reducing every term, and leave the denominators in the memo for `run_rows`.

        A row with short denominators counts as free. Any other is declined as soon as its denominators are so
        long that `FractionPairs` is sure to be quicker, unless the method rules that path out or this one is
        forced.
        """
        commons = dict(_short_denominators(job))
        job.memo["commons"] = commons
        if all(commons.values()):
            return Estimate({})
        most_bits = np.full(len(commons), math.inf)
        reductions = np.zeros(len(commons))
        if job.method in FractionPairs.methods and not context.machine.forces(self):
            _, result_terms = _pairs_and_terms(job, context)
            reductions = result_terms + [len(x) + len(y) for x, y in zip(job.xs, job.ys, strict=True)]
            time_by_pairs = context.machine.nanoseconds(_pair_work(job, context))
            most_bits = _bits_within(context, time_by_pairs / reductions.clip(1))
        bits = np.zeros(len(commons))
        for row, (name, x, y) in enumerate(zip(job.names.tolist(), job.xs, job.ys, strict=True)):
            if not commons[name]:
                commons[name] = found = _common_denominators(x, y, most_bits[row])
                if found:
                    bits[row] = sum(map(int.bit_length, found))
        work = {"fraction_bit": reductions * bits, "fraction_squared_bit": reductions * bits**2}
        has_denominators = np.array([common is not None for common in commons.values()])
        return only_if(has_denominators, "the denominators are unrelated", Estimate(work))

    def run_rows(self, job: FractionRows, context: Context) -> Iterator[Part]:
        """Multiply all rows' numerators as one batch of integers, and yield them as one part of Fractions.

        The denominators are those that `estimate` left in the memo.
        """
        commons = [job.memo["commons"][name] for name in job.names.tolist()]
        xs = [numerators_over(x, denominator) for x, (denominator, _) in zip(job.xs, commons, strict=True)]
        ys = [numerators_over(y, denominator) for y, (_, denominator) in zip(job.ys, commons, strict=True)]
        products = zip(_multiply_integers(context, job.request, xs, ys), commons, strict=True)
        yield Part(job.names, (divided(integers, math.prod(common)) for integers, common in products))


def _bits_within(context: Context, nanoseconds: Table) -> Table:
    """Return the bit length of a denominator at which reducing one term takes so many nanoseconds.

    That time is a quadratic in the length, and this is its root.
    """
    linear, square = context.machine.prices["fraction_bit"], context.machine.prices["fraction_squared_bit"]
    return np.asarray((np.sqrt(linear**2 + 4 * square * nanoseconds) - linear) / (2 * square))


def _pair_by_pair(
    context: Context, x: Polynomial, y: Polynomial, window: Window, weight: float
) -> Polynomial:
    """Return the terms of x * y in the window, by a Python loop over the pairs that fall in it.

    `weight` is this product's share of the progress bar.
    """
    sums: Polynomial = {}
    low, high = window
    y_indices, y_terms = list(y), list(y.items())
    for i, first in x.items():
        for j, second in y_terms[bisect_left(y_indices, low - i) : bisect_left(y_indices, high - i)]:
            earlier = sums.get(i + j)
            sums[i + j] = first * second if earlier is None else earlier + first * second
        if context.progress:
            context.advance(weight / len(x))
    product: Polynomial = {}
    for index in sorted(sums):
        value = sums[index]
        if value:
            product[index] = value if type(value) is Fraction else Fraction(value)
    return product
