"""Exact products of Fractions: as integers over a common denominator, or pair by pair where that explodes."""

import math
from bisect import bisect_left
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from fractions import Fraction

import numpy as np

from ..arithmetic.base import Piece
from ..arithmetic.rationals import (
    FREE_BITS,
    Polynomial,
    above,
    cleared,
    common_denominator,
    denominator_bits,
    divided,
    related_denominator,
)
from ..paths import PathName
from ..primitives.problem import Window
from ..primitives.rows import EVERYWHERE, one_row
from ..primitives.terms import INDEX_LIMIT
from .batch import multiply
from .call import Call
from .polynomials import fraction_batch, integer_batch, polynomials_of
from .request import Batch, Request
from .settings import DEFAULT_ACCURACY
from .single import pieces, prepare_single

# Rough nanoseconds in CPython: for a product and a sum of short Fractions, for each earlier summand that
# lengthens that sum, and for each bit and each squared bit of a greatest common divisor.
_PER_PAIR, _PER_SUMMAND, _PER_BIT, _PER_SQUARED_BIT = 2000, 50, 5, 0.0025
_BYTES_PER_PAIR = 400  # of a piece that is held as Fractions
_LEAST_PAIRS = 1 << 12


def are_rational(a: Batch, b: Batch) -> bool:
    return a.fractions is not None or b.fractions is not None


def multiply_fractions(call: Call, a: Batch, b: Batch, request: Request) -> Batch:
    """The twin of `multiply` for Fractions, or Fractions and integers. The products are on the host."""
    xs, ys = (polynomials_of(call.backend, batch.rows, batch.fractions) for batch in (a, b))
    xs, ys = xs * len(ys) if a.rows.is_single else xs, ys * len(xs) if b.rows.is_single else ys
    is_single = a.rows.is_single and b.rows.is_single
    products = fraction_batch("the result", multiply_polynomials(call, xs, ys, request, is_single))
    return products.pick(0) if is_single else products


def multiply_polynomials(
    call: Call, xs: Sequence[Polynomial], ys: Sequence[Polynomial], request: Request, is_single: bool = True
) -> list[Polynomial]:
    """Row by row. A row without a pair of common denominators is empty in the product of integers."""
    step = request._replace(accuracy=DEFAULT_ACCURACY, security=request.security + 1, is_step=True)

    def of_integers(share: float, *sides: Sequence[Polynomial]) -> list[Polynomial]:
        a, b = (call.local(integer_batch(name, rows)) for name, rows in zip("ab", sides, strict=True))
        a, b = (a.pick(0), b.pick(0)) if is_single else (a, b)
        return polynomials_of(
            call.backend, multiply(call, a, b, step._replace(weight=share * step.weight)).rows
        )

    # A named method runs on integers, whatever they cost.
    free_bits = FREE_BITS if call.settings.method in ("auto", "direct") else math.inf
    commons = [_denominators(x, y, free_bits) for x, y in zip(xs, ys, strict=True)]
    if not all(commons):
        ones = (
            [{} if c else dict.fromkeys(x, 1) for x, c in zip(side, commons, strict=True)]
            for side in (xs, ys)
        )
        commons = [
            common or _denominators(x, y, _affordable_bits(x, y, counts))
            for x, y, common, counts in zip(xs, ys, commons, of_integers(0, *ones), strict=True)
        ]
    call.record.paths |= {
        PathName.COMMON_DENOMINATOR if common else PathName.FRACTION_PAIRS for common in commons
    }
    numerators = (
        [cleared(x, common[side]) if common else {} for x, common in zip(rows, commons, strict=True)]
        for side, rows in enumerate((xs, ys))
    )
    lows, highs = (np.broadcast_to(bound, len(xs)).tolist() for bound in request.window or EVERYWHERE)
    of_row = 1 / max(len(xs), 1)  # its share of the progress bar
    rows = zip(
        xs, ys, commons, of_integers(of_row * sum(map(bool, commons)), *numerators), lows, highs, strict=True
    )
    products = (
        divided(integers, math.prod(common))
        if common
        else _pair_by_pair(call, x, y, (low, high), of_row * request.weight)
        for x, y, common, integers, low, high in rows
    )
    return [above(product, request.accuracy.threshold) for product in products]


def _denominators(x: Polynomial, y: Polynomial, most_bits: float) -> tuple[int, int] | None:
    first = common_denominator(x.values(), most_bits)
    second = first and common_denominator(y.values(), most_bits - first.bit_length())
    return (first, second) if first and second else None


def _affordable_bits(x: Polynomial, y: Polynomial, counts: Polynomial) -> float:
    """The length at which reducing every term costs what the loop does, given each term's pairs."""
    pairs, own = sum(counts.values()), denominator_bits(x.values()) + denominator_bits(y.values())
    per_pair = (
        _PER_PAIR + _PER_SUMMAND * pairs / max(len(counts), 1) + own * (_PER_BIT + own * _PER_SQUARED_BIT)
    )
    per_term = pairs * per_pair / (len(counts) + len(x) + len(y))
    return (math.sqrt(_PER_BIT**2 + 4 * _PER_SQUARED_BIT * per_term) - _PER_BIT) / (2 * _PER_SQUARED_BIT)


def _pair_by_pair(call: Call, x: Polynomial, y: Polynomial, window: Window, weight: float) -> Polynomial:
    sums: Polynomial = {}
    indices, terms = list(y), list(y.items())
    for i, first in x.items():
        for j, second in terms[bisect_left(indices, window[0] - i) : bisect_left(indices, window[1] - i)]:
            earlier = sums.get(i + j)
            sums[i + j] = first * second if earlier is None else earlier + first * second
        if call.settings.progress:
            call.run.advance(weight / len(x))
    return {
        k: value if type(value) is Fraction else Fraction(value) for k in sorted(sums) if (value := sums[k])
    }


def fraction_pieces(call: Call, a: Batch, b: Batch, request: Request) -> Generator[Batch, None, None]:
    """The twin of `pieces`. With unrelated denominators, the pieces are ranges of the result."""
    (x,), (y,) = (polynomials_of(call.backend, batch.rows, batch.fractions) for batch in (a, b))
    first, second = related_denominator(x.values()), related_denominator(y.values())

    def by_range() -> Generator[Batch, None, None]:
        most = max(call.run.memory.budget() / _BYTES_PER_PAIR, _LEAST_PAIRS)
        for number, window in enumerate(_ranges(x, y, request.window or EVERYWHERE, most), 1):
            part = request._replace(
                window=window, security=request.security + math.log2(number * (number + 1))
            )
            yield fraction_batch("a piece", multiply_polynomials(call, [x], [y], part)).pick(0)

    def over(denominator: int, stream: Generator[Piece, None, None]) -> Generator[Batch, None, None]:
        with closing(stream):
            for terms, _ in stream:
                (integers,) = polynomials_of(
                    call.holder(request), one_row(terms, -INDEX_LIMIT, INDEX_LIMIT - 1)
                )
                piece = above(divided(integers, denominator), request.accuracy.threshold)
                yield fraction_batch("a piece", [piece]).pick(0)

    if not (first and second):
        return by_range()
    call.record.paths.add(PathName.COMMON_DENOMINATOR)
    a, b = (
        call.local(integer_batch(*named).pick(0))
        for named in (("a", [cleared(x, first)]), ("b", [cleared(y, second)]))
    )
    plain = request._replace(accuracy=DEFAULT_ACCURACY)
    return over(first * second, pieces(call, prepare_single(call, a, b, plain), plain, keeps_result=False))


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
