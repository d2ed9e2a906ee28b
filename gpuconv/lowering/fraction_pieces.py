"""One product of Fractions in pieces, so that only a part of it is held as Python objects at a time.

`convolve_pieces`, and a product under a memory limit, call `fraction_pieces`. It dispatches a
`FractionProduct` to one of the two paths here.
"""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..dispatch.context import Context
from ..dispatch.path import Chosen, Declined, Estimate, Job, Path
from ..dispatch.product import Product, multiply_in_pieces
from ..dispatch.request import Request
from ..dispatch.select import dispatch
from ..inputs.polynomials import integer_batch, polynomials_of
from ..numbers.accuracy import DEFAULT_ACCURACY, Accuracy
from ..numbers.operand import Operand
from ..numbers.rationals import Polynomial, divided, numerators_over, related_denominator
from ..ops.problem import Window
from ..ops.rows import EVERYWHERE, Table, one_row
from ..ops.terms import INDEX_LIMIT
from .fractions import multiply_polynomials

Pieces = Generator[Polynomial, None, None]

_BYTES_PER_PAIR = 400  # of a piece that is held as Fractions
_LEAST_PAIRS = 1 << 12


@dataclass(frozen=True, kw_only=True)
class FractionProduct(Job):
    """The job of multiplying two polynomials of Fractions. Its result is `Pieces`, which share no index."""

    x: Polynomial
    y: Polynomial


def fraction_pieces(context: Context, a: Operand, b: Operand, request: Request) -> Pieces:
    """Return a generator of a * b in pieces, for single vectors of which one or both hold Fractions.

    Each piece is a dict of Fractions by index, and may be empty. No two share an index.
    """
    (x,) = polynomials_of(context.backend, a.rows, a.fractions)
    (y,) = polynomials_of(context.backend, b.rows, b.fractions)
    pieces: Pieces = dispatch(FractionProduct(x=x, y=y, request=request), context)
    return pieces


class NumeratorPieces(Path[FractionProduct, Context, Pieces]):
    """The path that multiplies the numerators as integers, and divides each piece by the common denominator.

    It applies if each operand's common denominator is not much longer than its own denominators. Python then
    handles each term once, and no pair.
    """

    name, job_types = "numerator-pieces", (FractionProduct,)

    def estimate(self, job: FractionProduct, context: Context) -> Estimate | Declined:
        """Count one Fraction operation for each term of the operands, and plan their common denominators.

        The product of integers is not counted. Decline if either operand's denominators are unrelated.
        """
        x_denominator = related_denominator(job.x.values())
        y_denominator = related_denominator(job.y.values())
        if not (x_denominator and y_denominator):
            return Declined("the denominators are unrelated")
        return Estimate({"fraction_pair": len(job.x) + len(job.y)}, plan=(x_denominator, y_denominator))

    def run(self, job: FractionProduct, chosen: Chosen, context: Context) -> Pieces:
        """Start the product of the numerators, and return a generator of its pieces as reduced Fractions.

        A threshold is scaled by the denominator, so that it applies to the integers.
        """
        x_denominator, y_denominator = chosen.estimate.plan
        denominator = x_denominator * y_denominator
        a = context.local(integer_batch("a", [numerators_over(job.x, x_denominator)]).pick(0))
        b = context.local(integer_batch("b", [numerators_over(job.y, y_denominator)]).pick(0))
        threshold = job.request.accuracy.threshold
        accuracy = Accuracy(threshold * denominator) if threshold else DEFAULT_ACCURACY
        request = job.request._replace(accuracy=accuracy)
        stream = multiply_in_pieces(context, Product(a=a, b=b, request=request))
        result_backend = context.result_backend(request)

        def over_the_denominator() -> Pieces:
            """Yield each piece of the integer product as reduced Fractions."""
            with closing(stream):
                for terms, _ in stream:
                    (integers,) = polynomials_of(
                        result_backend, one_row(terms, -INDEX_LIMIT, INDEX_LIMIT - 1)
                    )
                    yield divided(integers, denominator)

        return over_the_denominator()


class FractionRanges(Path[FractionProduct, Context, Pieces]):
    """The path that cuts the result into ranges of indices, and multiplies the Fractions once for each.

    It takes any product, and serves where the denominators are unrelated. Each range has so few pairs that
    they fit in memory as Fractions.
    """

    name, job_types = "fraction-ranges", (FractionProduct,)

    def estimate(self, job: FractionProduct, context: Context) -> Estimate:
        """Count one Fraction operation for each pair of terms, and more, so as to lose to the other path."""
        return Estimate({"fraction_pair": (len(job.x) + 1) * (len(job.y) + 1)})

    def run(self, job: FractionProduct, chosen: Chosen, context: Context) -> Pieces:
        """Yield the product one range of indices at a time, in increasing order, sized to the memory."""
        x, y, request = job.x, job.y, job.request
        most_pairs = max(context.memory.budget() / _BYTES_PER_PAIR, _LEAST_PAIRS)
        for number, window in enumerate(_ranges(x, y, request.window or EVERYWHERE, most_pairs), 1):
            # The shares 1 / (n (n + 1)) of the chance of failure add up to less than 1.
            failure_bits = request.failure_bits + math.log2(number * (number + 1))
            part = request._replace(window=window, failure_bits=failure_bits)
            yield multiply_polynomials(context, [x], [y], part)[0]


def _ranges(x: Polynomial, y: Polynomial, window: Window, most_pairs: float) -> Iterator[Window]:
    """Yield in increasing order ranges that cover the terms of x * y in the window.

    The window is halved until each range has at most `most_pairs` pairs, or is one index. Ranges with no
    pair are left out.
    """
    if not (x and y):
        return
    left, right = np.array(list(x), np.int64), np.array(list(y), np.int64)

    def partners_below(end: int) -> Table:
        """Count for each term of x the terms of y with which its index adds up to less than `end`."""
        # The differences are taken as Python ints, since they may overflow int64.
        limits = np.clip(end - left.astype(object), *EVERYWHERE).astype(np.int64)
        return np.asarray(np.searchsorted(right, limits))

    windows = [(max(window[0], min(x) + min(y)), min(window[1], max(x) + max(y) + 1))]
    while windows:
        low, high = windows.pop()
        pairs = int((partners_below(high) - partners_below(low)).sum())
        if pairs > most_pairs and high - low > 1:
            middle = (low + high) // 2
            windows += [(middle, high), (low, middle)]
        elif pairs > 0:
            yield low, high
