"""One product of Fractions in pieces, so that only a part of it is held as Python objects at a time."""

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
from ..numbers.rationals import Polynomial, cleared, divided, related_denominator
from ..ops.problem import Window
from ..ops.rows import EVERYWHERE, one_row
from ..ops.terms import INDEX_LIMIT
from .fractions import multiply_polynomials

Pieces = Generator[Polynomial, None, None]

_BYTES_PER_PAIR = 400  # of a piece that is held as Fractions
_LEAST_PAIRS = 1 << 12


@dataclass(frozen=True, kw_only=True)
class FractionProduct(Job):
    """Its result is `Pieces`, which share no index."""

    x: Polynomial
    y: Polynomial


def fraction_pieces(context: Context, a: Operand, b: Operand, request: Request) -> Pieces:
    """The twin of `multiply_in_pieces` for Fractions."""
    (x,), (y,) = (polynomials_of(context.backend, batch.rows, batch.fractions) for batch in (a, b))
    pieces: Pieces = dispatch(FractionProduct(x=x, y=y, request=request), context)
    return pieces


class NumeratorPieces(Path[FractionProduct, Context, Pieces]):
    """The pieces of one product of integers, over a common denominator."""

    name, job_types = "numerator-pieces", (FractionProduct,)

    def estimate(self, job: FractionProduct, context: Context) -> Estimate | Declined:
        first, second = related_denominator(job.x.values()), related_denominator(job.y.values())
        if not (first and second):
            return Declined("the denominators are unrelated")
        return Estimate({"fraction_pair": len(job.x) + len(job.y)}, plan=(first, second))

    def run(self, job: FractionProduct, chosen: Chosen, context: Context) -> Pieces:
        (first, second), threshold = chosen.estimate.plan, job.request.accuracy.threshold
        a = context.local(integer_batch("a", [cleared(job.x, first)]).pick(0))
        b = context.local(integer_batch("b", [cleared(job.y, second)]).pick(0))
        request = job.request._replace(
            accuracy=Accuracy(threshold * first * second) if threshold else DEFAULT_ACCURACY
        )
        stream, result_backend = (
            multiply_in_pieces(context, Product(a=a, b=b, request=request)),
            context.result_backend(request),
        )

        def over_the_denominator() -> Pieces:
            with closing(stream):
                for terms, _ in stream:
                    (integers,) = polynomials_of(
                        result_backend, one_row(terms, -INDEX_LIMIT, INDEX_LIMIT - 1)
                    )
                    yield divided(integers, first * second)

        return over_the_denominator()


class FractionRanges(Path[FractionProduct, Context, Pieces]):
    """Ranges of the result, each of which is a product of Fractions under a window."""

    name, job_types = "fraction-ranges", (FractionProduct,)

    def estimate(self, job: FractionProduct, context: Context) -> Estimate:
        return Estimate({"fraction_pair": (len(job.x) + 1) * (len(job.y) + 1)})

    def run(self, job: FractionProduct, chosen: Chosen, context: Context) -> Pieces:
        x, y, request = job.x, job.y, job.request
        most = max(context.memory.budget() / _BYTES_PER_PAIR, _LEAST_PAIRS)
        for number, window in enumerate(_ranges(x, y, request.window or EVERYWHERE, most), 1):
            part = request._replace(
                window=window, failure_bits=request.failure_bits + math.log2(number * (number + 1))
            )
            yield multiply_polynomials(context, [x], [y], part)[0]


def _ranges(x: Polynomial, y: Polynomial, window: Window, most_pairs: float) -> Iterator[Window]:
    """Halves the window until each part has no more pairs than this, or one index."""
    if not (x and y):
        return
    left, right = np.array(list(x), np.int64), np.array(list(y), np.int64)
    windows = [(max(window[0], min(x) + min(y)), min(window[1], max(x) + max(y) + 1))]
    while windows:
        low, high = windows.pop()
        below = (
            np.searchsorted(right, np.clip(end - left.astype(object), *EVERYWHERE).astype(np.int64))
            for end in (high, low)
        )
        pairs = int(np.subtract(*below).sum())
        if pairs > most_pairs and high - low > 1:
            windows += [((low + high) // 2, high), (low, (low + high) // 2)]
        elif pairs > 0:
            yield low, high
