"""A sum of products, with the offset and common stride of its indices taken out."""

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
        return Stack(self.rows, self.span // self.rows)

    def as_pairs(self, backend: Backend) -> "Problem":
        """The same terms, once restored, as the window of a single product.

        Row r of `a` moves up by r spans and that of `b` down, so only a row's own pairs meet in the window.
        """
        (rows, pitch), span = self.stack, self.span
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
        return Problem(factors, 2 * rows * span, (low, low + span), -low)

    @property
    def shorter_span(self) -> int:
        return min(self.operand_spans)

    @property
    def is_windowed(self) -> bool:
        return self.window != (0, self.span)

    @property
    def pairs(self) -> int:
        return self.row_pairs or sum(a.size * b.size for a, b in self.factors)

    def whole(self) -> "Problem":
        return replace(self, window=(0, self.span))

    def with_operands(self, for_a: Callable[[Terms], Terms], for_b: Callable[[Terms], Terms]) -> "Problem":
        """The problem with new values at the same indices. A square takes `for_a` on both sides."""
        factors = []
        for a, b in self.factors:
            new_a = for_a(a)
            factors.append((new_a, new_a if b is a else for_b(b)))
        return replace(self, factors=tuple(factors))

    def restore(self, backend: Backend, terms: Terms) -> Terms:
        """Terms of this problem, at the indices that they stand for."""
        return Terms(affine(backend, terms.indices, self.stride, self.origin), terms.values)

    def part(self, backend: Backend, factors: Iterable[Factors], window: Window) -> "Problem | None":
        """A problem made of pieces of this one's operands."""
        part = _normalise(backend, factors, window)
        if part is None:
            return None
        return replace(part, origin=self.origin + self.stride * part.origin, stride=self.stride * part.stride)


def make_problems(backend: Backend, factors: Sequence[Factors], window: Window | None) -> list[Problem]:
    """A sum of products of sorted terms, as problems with disjoint windows; none if nothing can lie in it.

    There is one, unless the sums that lie around the window span more than a word can count.
    """
    low, high = window or (-2 * INDEX_LIMIT, 2 * INDEX_LIMIT)
    problem = _normalise(backend, factors, (low, high))
    if problem is None:
        return []
    for position in (problem.window[0], problem.window[1] - 1):
        check_index(problem.origin + problem.stride * position)
    if problem.span < _WIDEST_SPAN:
        return [problem]
    # A slice of `a` has its sums within its own width of the window, of which each half is narrow enough.
    edges = range(-INDEX_LIMIT, INDEX_LIMIT + 1, INDEX_LIMIT // 4)
    slices = [(a.rows(*rows), b) for a, b in factors for rows in pairwise(search(backend, a.indices, edges))]
    halves = (max(low, -INDEX_LIMIT), min(high, 0)), (max(low, 0), min(high, INDEX_LIMIT))
    return [part for half in halves if (part := _normalise(backend, slices, half))]


def check_index(index: int, what: str = "the result") -> None:
    if abs(index) >= INDEX_LIMIT:
        raise RangeError(
            f"{what} would reach index {brief(index)}, out of the range |index| < 2**62. "
            "Shift or rescale the indices of the operands"
        )


class _Placed(NamedTuple):
    terms: Terms
    first: int
    last: int
    stride: int


def _place(transfer: Transfer, terms: Terms) -> Deferred[_Placed | None]:
    if not terms.size:
        return lambda: None
    ends, stride = queue_ends(transfer, terms.indices), queue_stride(transfer, terms.indices)
    return lambda: _Placed(terms, *ends(), stride())


def _trim(transfer: Transfer, x: _Placed | None, other: _Placed | None, window: Window) -> _Placed | None:
    """Without the terms that no term of the other operand can bring into the window."""
    if x is None or other is None:
        return None
    low, high = window[0] - other.last, window[1] - other.first
    if low <= x.first and x.last < high:
        return x
    return _place(transfer, between(transfer.backend, x.terms, low, high))()


def _normalise(backend: Backend, factors: Iterable[Factors], window: Window) -> Problem | None:
    transfer, placed = Transfer(backend), []
    for whole_a, whole_b in [
        [_place(transfer, x) for x in pair] for pair in factors if all(x.size for x in pair)
    ]:
        a = _trim(transfer, whole_a(), whole_b(), window)
        b = _trim(transfer, whole_b(), a, window)
        if a and b:
            placed.append((a, b))
    if not placed:
        return None
    origin = min(a.first + b.first for a, b in placed)
    stride = math.gcd(*(math.gcd(a.first + b.first - origin, a.stride, b.stride) for a, b in placed)) or 1
    extent = max(a.last + b.last for a, b in placed) - origin
    span = extent // stride + 1
    low, high = (min(max(-((origin - bound) // stride), 0), span) for bound in window)
    if low >= high:
        return None
    shifted = []
    for a, b in placed:
        new_a = Terms(divide_exactly(backend, a.terms.indices, a.first, stride), a.terms.values)
        if b.terms is a.terms and origin == 2 * a.first:
            shifted.append((new_a, new_a))
        else:
            b_indices = divide_exactly(backend, b.terms.indices, origin - a.first, stride)
            shifted.append((new_a, Terms(b_indices, b.terms.values)))
    a_span, b_span = ((x.last - x.first) // stride + 1 for x in placed[0])
    return Problem(tuple(shifted), span, (low, high), origin, stride, (a_span, b_span))
