"""`Problem`: a sum of products, with the offset and common stride of its indices taken out.

The planned path makes problems of its operands, the methods solve them, and `Problem.restore` puts the result
back at the caller's indices.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from ..backends import Backend
from ..errors import RangeError, brief
from .terms import (
    INDEX_LIMIT,
    Terms,
    affine,
    between,
    change_pitch,
    divide_exactly,
    queue_ends,
    queue_stride,
    search,
    sort,
)
from .transfer import Deferred, Transfer

Factors = tuple[Terms, Terms]
Window = tuple[int, int]

_WIDEST_SPAN = 2**63 - 1


class Stack(NamedTuple):
    """Independent products in one: index x of row r is r * pitch + x, in both operands and the result."""

    rows: int
    pitch: int


@dataclass(frozen=True)
class Problem:
    """The sum of a * b over `factors`. A whole product has one pair; a part of one may have several.

    Operands are sorted and not empty, their indices are not negative, and all sums lie in
    [0, span). Index x stands for origin + stride * x. A square has the same object on both sides.
    With several `rows` it is a `Stack`, which has one pair of factors and no window.
    """

    factors: tuple[Factors, ...]
    span: int
    window: Window  # the indices that are wanted
    origin: int = 0
    stride: int = 1
    operand_spans: tuple[int, int] = (0, 0)  # of the first pair, in any one row
    rows: int = 1
    row_pairs: int = 0  # of a stack, in all rows

    @property
    def stack(self) -> Stack:
        """Return the number of rows and the indices that each takes. A single product is one row."""
        return Stack(self.rows, self.span // self.rows)

    def as_single_product(self, backend: Backend) -> "Problem":
        """Return a stack as the window of a single product, which has the same terms once restored.

        Row r of `a` moves up by r spans and that of `b` down, so only a row's own pairs meet in the window. A
        problem of one row is returned as it is.
        """
        rows, pitch = self.stack
        span = self.span
        if rows == 1:
            return self
        low = (rows - 1) * span
        factors = tuple(
            (
                Terms(change_pitch(backend, a.indices, pitch, span + pitch), a.values),
                sort(backend, Terms(change_pitch(backend, b.indices, pitch, -span, low), b.values)),
            )
            for a, b in self.factors
        )
        return Problem(factors, span=2 * rows * span, window=(low, low + span), origin=-low)

    @property
    def shorter_span(self) -> int:
        """Return the smaller of the ranges of indices that the first pair's two operands cover."""
        return min(self.operand_spans)

    @property
    def is_windowed(self) -> bool:
        """Return whether the window leaves out any of [0, span)."""
        return self.window != (0, self.span)

    @property
    def pairs(self) -> int:
        """Return the number of pairs of terms that the schoolbook method would multiply, with no window.

        For a stack it is `row_pairs`, which counts only the pairs within each row.
        """
        return self.row_pairs or sum(a.size * b.size for a, b in self.factors)

    def whole(self) -> "Problem":
        """Return the problem with its window widened to all of [0, span)."""
        return replace(self, window=(0, self.span))

    def with_operands(self, for_a: Callable[[Terms], Terms], for_b: Callable[[Terms], Terms]) -> "Problem":
        """Return the problem with each pair (a, b) replaced by (for_a(a), for_b(b)).

        The functions must keep the indices. A square takes `for_a` on both sides, and so stays a square.
        """
        factors = []
        for a, b in self.factors:
            new_a = for_a(a)
            factors.append((new_a, new_a if b is a else for_b(b)))
        return replace(self, factors=tuple(factors))

    def restore(self, backend: Backend, terms: Terms) -> Terms:
        """Return terms of this problem's result at the indices that they stand for, origin + stride * x."""
        return Terms(affine(backend, terms.indices, self.stride, self.origin), terms.values)

    def part(self, backend: Backend, factors: Iterable[Factors], window: Window) -> "Problem | None":
        """Return the sum of a * b over `factors` within `window` as a problem with its own origin and stride.

        The factors are pieces of this one's operands. They and the window are given in this problem's
        indices, and the part restores straight to the caller's. None means that no pair can reach the window.
        """
        part = _normalise(backend, factors, window)
        if part is None:
            return None
        return replace(part, origin=self.origin + self.stride * part.origin, stride=self.stride * part.stride)


def make_problems(backend: Backend, factors: Sequence[Factors], window: Window | None) -> list[Problem]:
    """Trim pairs of sorted terms to the window, and take out their indices' offset and common stride.

    The problems that are returned have disjoint windows, and together give the sum of a * b over the pairs. A
    `window` of None wants every index. The list is empty if nothing can lie in the window. Otherwise it has
    one problem, or up to two if the sums that lie around the window span more than a word can count. Raises
    `RangeError` if a wanted index would reach ±2^62.
    """
    low, high = window or (-2 * INDEX_LIMIT, 2 * INDEX_LIMIT)
    problem = _normalise(backend, factors, (low, high))
    if problem is None:
        return []
    begin, end = problem.window
    for position in (begin, end - 1):
        check_index(problem.origin + problem.stride * position)
    if problem.span < _WIDEST_SPAN:
        return [problem]
    # A slice of `a` has its sums within its own width of the window, of which each half is narrow enough.
    edges = range(-INDEX_LIMIT, INDEX_LIMIT + 1, INDEX_LIMIT // 4)
    slices = [(a.rows(*rows), b) for a, b in factors for rows in pairwise(search(backend, a.indices, edges))]
    halves = (max(low, -INDEX_LIMIT), min(high, 0)), (max(low, 0), min(high, INDEX_LIMIT))
    return [part for half in halves if (part := _normalise(backend, slices, half))]


def check_index(index: int, what: str = "the result") -> None:
    """Raise `RangeError` unless |index| < 2^62. `what` names the thing that would reach the index."""
    if abs(index) >= INDEX_LIMIT:
        raise RangeError(
            f"{what} would reach index {brief(index)}, out of the range |index| < 2**62. "
            "Shift or rescale the indices of the operands"
        )


class _Placed(NamedTuple):
    """An operand's sorted terms, with their first and last index and the gcd of the gaps between them."""

    terms: Terms
    first: int
    last: int
    stride: int


def _queue_placement(transfer: Transfer, terms: Terms) -> Deferred[_Placed | None]:
    """Queue the reading of the terms' ends and stride. The `Deferred` gives None if there are no terms."""
    if not terms.size:
        return lambda: None
    ends, stride = queue_ends(transfer, terms.indices), queue_stride(transfer, terms.indices)
    return lambda: _Placed(terms, *ends(), stride())


def _trim(transfer: Transfer, x: _Placed | None, other: _Placed | None, window: Window) -> _Placed | None:
    """Return `x` without the terms at its ends that no term of `other` can bring into the window.

    None means that no term is left, or that either operand was None already.
    """
    if x is None or other is None:
        return None
    begin, end = window
    low, high = begin - other.last, end - other.first
    if low <= x.first and x.last < high:
        return x
    return _queue_placement(transfer, between(transfer.backend, x.terms, low, high))()


def _trimmed_pairs(
    backend: Backend, factors: Iterable[Factors], window: Window
) -> list[tuple[_Placed, _Placed]]:
    """Return the pairs of operands trimmed to the window, without those of which either side is empty."""
    transfer = Transfer(backend)
    # All are queued before any is read, so that one wait serves them.
    queued = [
        (_queue_placement(transfer, a), _queue_placement(transfer, b))
        for a, b in factors
        if a.size and b.size
    ]
    trimmed = []
    for whole_a, whole_b in queued:
        a = _trim(transfer, whole_a(), whole_b(), window)
        b = _trim(transfer, whole_b(), a, window)
        if a and b:
            trimmed.append((a, b))
    return trimmed


def _rescaled(backend: Backend, a: _Placed, b: _Placed, origin: int, stride: int) -> Factors:
    """Return a pair whose indices sum to x where those of `a` and `b` sum to origin + stride * x.

    The first operand then starts at 0. A square stays one object if both sides move alike.
    """
    new_a = Terms(divide_exactly(backend, a.terms.indices, a.first, stride), a.terms.values)
    if b.terms is a.terms and origin == 2 * a.first:
        return new_a, new_a
    return new_a, Terms(divide_exactly(backend, b.terms.indices, origin - a.first, stride), b.terms.values)


def _normalise(backend: Backend, factors: Iterable[Factors], window: Window) -> Problem | None:
    """Restate a sum of products within `window` in the least indices, or return None if no pair can reach it.

    The operands are trimmed to the window. The least sum of indices then becomes the origin, and the greatest
    common divisor of the sums' distances from it becomes the stride.
    """
    placed = _trimmed_pairs(backend, factors, window)
    if not placed:
        return None
    origin = min(a.first + b.first for a, b in placed)
    stride = math.gcd(*(math.gcd(a.first + b.first - origin, a.stride, b.stride) for a, b in placed)) or 1
    extent = max(a.last + b.last for a, b in placed) - origin
    span = extent // stride + 1
    # Each bound becomes ceil((bound - origin) / stride), clamped to [0, span].
    low, high = (min(max(-((origin - bound) // stride), 0), span) for bound in window)
    if low >= high:
        return None
    rescaled = tuple(_rescaled(backend, a, b, origin, stride) for a, b in placed)
    a_span, b_span = ((x.last - x.first) // stride + 1 for x in placed[0])
    return Problem(rescaled, span, (low, high), origin, stride, (a_span, b_span))
