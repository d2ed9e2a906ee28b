"""A product of many factors, each to a power, as a few steps that each multiply a batch."""

import math
from collections.abc import Sequence

import numpy as np

from ...backends import Backend
from ...dispatch.context import Context
from ...dispatch.product import multiply
from ...dispatch.request import Request
from ...numbers.accuracy import DEFAULT_ACCURACY
from ...numbers.budget import Account, Budget, carry
from ...numbers.operand import Operand
from ...ops.problem import Window
from ...ops.rows import EVERYWHERE, Table, cropped, joined, survey_rows
from ...ops.terms import INDEX_LIMIT, bytes_of
from .growth import Growth
from .job import Level

# Of the memory limit. A step holds its operands, its products, and a copy of those while they are joined.
SHARE_FOR_PARTIAL_PRODUCTS = 1 / 4
_LEAST_ROOM = 1 << 18  # bytes


def joined_levels(backend: Backend, levels: Sequence[Level]) -> Level:
    rows, first, last, accounts = zip(*levels, strict=True)
    account = accounts[0] and Account(*map(np.concatenate, zip(*accounts, strict=True)))
    return Level(joined(backend, rows), np.concatenate(first), np.concatenate(last), account)


def reaching(window: Window, whole: Window, first: Table, last: Table) -> tuple[Table, Table]:
    """For rows with these ends, the indices that the other factors can still bring into the window.

    `whole` holds the ends of the product of all factors.
    """
    low, high = (min(max(bound, whole[0]), whole[1] + 1) for bound in window)
    bounds = last + (low - whole[1]), first + (high - whole[0])
    return np.clip(bounds[0], *EVERYWHERE).astype(np.int64), np.clip(bounds[1], *EVERYWHERE).astype(np.int64)


def count_steps(powers: Table) -> int:
    """At most, but for factors that dwarf all others."""
    return int(powers.max()).bit_length() * (2 + (len(powers) - 1).bit_length())


class Tree:
    """One pass. For each binary digit of the powers: square, and multiply by the factors that have it."""

    def __init__(
        self, context: Context, leaves: Level, powers: Table, request: Request, budget: Budget | None,
        whole: Window | None = None,
    ) -> None:  # fmt: skip
        """If the leaves are only some of a chain's factors, `whole` holds the ends of the product of all."""
        self._context, self._request, self._budget = context, request, budget
        self._leaves, self._powers, self._is_part = leaves, powers, whole is not None
        self._whole = whole or (int((powers * leaves.first).sum()), int((powers * leaves.last).sum()))
        # Products, not steps, since each of those halves or joins what is left.
        self._left = (
            sum(int((powers >> bit & 1).sum()) + 1 for bit in range(int(powers.max()).bit_length())) - 2
        )
        self._steps, self._done = count_steps(powers), 0
        terms = leaves.rows.terms
        self._dtype = np.dtype(
            np.int64 if budget is None else np.complex128 if terms.words == 2 else np.float64
        )

    def multiply(self) -> Level:
        result: Level | None = None
        growth = Growth(self._context, self._leaves.rows, self._powers, self._request, self._whole)
        growth.refuse_tree(self._leaves.rows)
        for bit in reversed(range(int(self._powers.max()).bit_length())):
            if result:
                growth.refuse_runaway(result.rows, bit + 1)
                result = self._step(result, result, bit)
            if len(chosen := np.flatnonzero(self._powers >> bit & 1)):
                product = self._tree(self._leaves.pick(chosen), bit)
                result = self._step(result, product, bit) if result else product
        assert result is not None
        return result

    def _tree(self, level: Level, bit: int) -> Level:
        """Pairs factors of like size. One that is larger than all smaller ones together waits for them."""
        extents = level.rows.extents
        order = np.argsort(extents.last - extents.first, kind="stable")
        sizes = extents.size[order]
        count = int(np.flatnonzero(sizes <= np.cumsum(sizes) - sizes).max(initial=0)) + 1
        largest, level = order[count:], level.pick(order)
        rest, level = level.pick(slice(count, None)), level.pick(slice(count))
        # With a power of two of rows, no later level has one left over.
        if extra := 2 * (count - (1 << count.bit_length() - 1)):
            paired = self._step(level.pick(slice(0, extra, 2)), level.pick(slice(1, extra, 2)), bit)
            level = joined_levels(self._context.backend, [paired, level.pick(slice(extra, None))])
        while len(level.first) > 1:
            level = self._step(level.pick(slice(0, None, 2)), level.pick(slice(1, None, 2)), bit)
        for number in range(len(largest)):
            level = self._step(level, rest.pick(slice(number, number + 1)), bit)
        return level

    def _within_limit(self, x: Level, y: Level, request: Request, is_last: bool) -> tuple[Context, Request]:
        """Return the context and the request for a step whose products may be far larger than the result.

        What they take beyond the size of the factors and of the window counts against the memory limit.
        """
        context, window, limit = self._context, self._request.window, self._context.memory.limit or 0
        free: float = bytes_of(self._leaves.rows.terms)
        if window and not self._request.accuracy.threshold:
            free += (
                8 * (1 + x.rows.terms.words + y.rows.terms.words) * min(window[1] - window[0], INDEX_LIMIT)
            )
        room, held = max(SHARE_FOR_PARTIAL_PRODUCTS * limit, _LEAST_ROOM), bytes_of(x.rows.terms) - free
        if held > _LEAST_ROOM:
            context = context._replace(memory=context.memory.within(int(max(limit - 2 * held, limit / 2))))
        return context, request if is_last else request._replace(room=free + room)

    def _step(self, x: Level, y: Level, bit: int) -> Level:
        """Row by row. Each product enters the result 2^bit times."""
        context, whole, first, last = self._context, self._request, x.first + y.first, x.last + y.last
        self._left, self._done = self._left - len(first), self._done + 1
        is_last = self._left == 0 and not self._is_part
        request = Request(
            whole.method,
            whole.accuracy if is_last and not self._budget else DEFAULT_ACCURACY,
            # Chances of 1 / (k (k + 1)) add up to 1, however many steps there are. There may be two passes.
            whole.failure_bits + 1 + math.log2(self._done * (self._done + 1)),
            whole.window and reaching(whole.window, self._whole, first, last),
            whole.modulus,
            whole.hint if is_last else None,
            whole.weight / self._steps,
            is_step=True,
        )
        if context.memory.limit and (whole.window or whole.accuracy.threshold):
            context, request = self._within_limit(x, y, request, is_last)
        if self._budget and x.account and y.account:
            tolerances, may_transform = self._budget.tolerances(x.account, y.account, bit, is_last)
            request = request._replace(tolerances=tolerances, may_transform=may_transform)
        a, b = (Operand("a partial product", z.rows, self._dtype, context.backend.device) for z in (x, y))
        if len(first) == 1:
            a, request = a.pick(0), request.pick(0, 1, 1)
            b = a if y is x else b.pick(0)
        rows, errors, _ = multiply(context, a, b, request)
        rows = rows.repeated(1)
        if not (x.account and y.account) or errors is None:
            return Level(rows, first, last, None)
        with context.stage("prepare"):
            if np.isinf(errors[:, 3]).any():  # the engine's rows, whose ends may be mere bounds
                rows = cropped(context.backend, rows)
            norms = survey_rows(context.backend, rows)
        left, right = x.rows.extents, y.rows.extents
        span = (left.last - left.first + 1.0) + (right.last - right.first)
        width = np.minimum(span, left.size * right.size.astype(float)).clip(1)
        account = carry(x.account, y.account, errors, norms, 2.0 * np.minimum(left.size, right.size), width)
        return Level(rows, first, last, account)
