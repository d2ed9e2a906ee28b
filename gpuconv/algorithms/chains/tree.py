"""A product of many factors, each to a power, as a few steps that each multiply a batch."""

import math
from collections.abc import Sequence

import numpy as np

from ...backends import Backend
from ...dispatch.call import Call
from ...dispatch.product import multiply
from ...dispatch.request import Batch, Request
from ...dispatch.settings import DEFAULT_ACCURACY
from ...ops.problem import Window
from ...ops.rows import EVERYWHERE, Table, cropped, joined, survey_rows
from .budget import Account, Budget, carry
from .growth import Growth
from .job import Level


def _joined(backend: Backend, levels: Sequence[Level]) -> Level:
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
        self, call: Call, leaves: Level, powers: Table, window: Window | None, budget: Budget | None
    ) -> None:
        self._call, self._leaves, self._powers, self._window, self._budget = (
            call,
            leaves,
            powers,
            window,
            budget,
        )
        self._whole = int((powers * leaves.first).sum()), int((powers * leaves.last).sum())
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
        growth = Growth(self._call, self._leaves.rows, self._powers, self._window, self._whole)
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
            level = _joined(self._call.backend, [paired, level.pick(slice(extra, None))])
        while len(level.first) > 1:
            level = self._step(level.pick(slice(0, None, 2)), level.pick(slice(1, None, 2)), bit)
        for number in range(len(largest)):
            level = self._step(level, rest.pick(slice(number, number + 1)), bit)
        return level

    def _step(self, x: Level, y: Level, bit: int) -> Level:
        """Row by row. Each product enters the result 2^bit times."""
        call, settings, first, last = self._call, self._call.settings, x.first + y.first, x.last + y.last
        self._left, self._done = self._left - len(first), self._done + 1
        is_last = self._left == 0
        request = Request(
            settings.accuracy if is_last and not self._budget else DEFAULT_ACCURACY,
            # Chances of 1 / (k (k + 1)) add up to 1, however many steps there are. There may be two passes.
            settings.security + 1 + math.log2(self._done * (self._done + 1)),
            self._window and reaching(self._window, self._whole, first, last),
            settings.k if is_last else None,
            1 / self._steps,
            is_step=True,
        )
        if self._budget and x.account and y.account:
            tolerances, may_transform = self._budget.tolerances(x.account, y.account, bit, is_last)
            request = request._replace(tolerances=tolerances, may_transform=may_transform)
        a, b = (Batch("a partial product", z.rows, self._dtype, call.backend.device) for z in (x, y))
        if len(first) == 1:
            a, request = a.pick(0), request.pick(0, 1, 1)
            b = a if y is x else b.pick(0)
        rows, errors, _ = multiply(call, a, b, request)
        rows = rows.repeated(1)
        if not (x.account and y.account) or errors is None:
            return Level(rows, first, last, None)
        with call.run.stage("prepare"):
            if np.isinf(errors[:, 3]).any():  # the engine's rows, whose ends may be mere bounds
                rows = cropped(call.backend, rows)
            norms = survey_rows(call.backend, rows)
        left, right = x.rows.extents, y.rows.extents
        span = (left.last - left.first + 1.0) + (right.last - right.first)
        width = np.minimum(span, left.size * right.size.astype(float)).clip(1)
        account = carry(x.account, y.account, errors, norms, 2.0 * np.minimum(left.size, right.size), width)
        return Level(rows, first, last, account)
