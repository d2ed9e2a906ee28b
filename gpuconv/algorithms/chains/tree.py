"""A product of many factors, each to a power, as a few steps that each multiply a batch.

The paths `product-tree`, `stretched-tree` and `set-tree` run a `Tree`, which dispatches each step.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...backends import Backend
from ...dispatch.context import Context
from ...dispatch.product import multiply
from ...dispatch.request import Request
from ...numbers.accuracy import DEFAULT_ACCURACY
from ...numbers.budget import Account, Budget, account_of_product
from ...numbers.operand import Operand
from ...ops.problem import Window
from ...ops.rows import EVERYWHERE, Table, cropped, joined, survey_rows
from ...ops.terms import INDEX_LIMIT, bytes_of
from .growth import Growth
from .job import Level

# Of the memory limit. A step holds its operands, its products, and a copy of those while they are joined.
SHARE_FOR_PARTIAL_PRODUCTS = 1 / 4
_LEAST_ROOM = 1 << 18  # bytes
_L2 = 3  # in a table of errors, the column that bounds the 2-norm of a row's errors


def joined_levels(backend: Backend, levels: Sequence[Level]) -> Level:
    """Join sets of partial products into one that has all their rows in turn, with ends and error bounds."""
    rows, first, last, accounts = zip(*levels, strict=True)
    account = accounts[0] and Account(*map(np.concatenate, zip(*accounts, strict=True)))
    return Level(joined(backend, rows), np.concatenate(first), np.concatenate(last), account)


def ranges_reaching_window(window: Window, whole: Window, first: Table, last: Table) -> tuple[Table, Table]:
    """Return each row's range [low, high) of indices that the other factors can bring into the window.

    `first` and `last` are the rows' ends, and `whole` holds the ends of the product of all factors.
    """
    whole_first, whole_last = whole
    low, high = (min(max(bound, whole_first), whole_last + 1) for bound in window)
    lows = last + (low - whole_last)
    highs = first + (high - whole_first)
    return np.clip(lows, *EVERYWHERE).astype(np.int64), np.clip(highs, *EVERYWHERE).astype(np.int64)


def count_steps(powers: Table) -> int:
    """Return the most steps that a `Tree` takes for these powers, among which its budget is shared.

    A factor that is larger than all smaller ones together takes a further step, which is not counted.
    """
    return int(powers.max()).bit_length() * (2 + (len(powers) - 1).bit_length())


class Tree:
    """One pass over a chain.

    For each binary digit of the powers, from the highest, it squares the result so far and multiplies that by
    the factors whose power has the digit. Those are multiplied in pairs, a level at a time.
    """

    def __init__(
        self,
        context: Context,
        leaves: Level,
        powers: Table,
        request: Request,
        budget: Budget | None,
        whole: Window | None = None,
    ) -> None:
        """Take the factors, their powers, and the error budget, which is None for integers.

        If the leaves are only some of a chain's factors, `whole` holds the ends of the product of all.
        """
        self._context = context
        self._leaves = leaves
        self._powers = powers
        self._request = request
        self._budget = budget
        self._is_part = whole is not None
        self._whole = whole or (int((powers * leaves.first).sum()), int((powers * leaves.last).sum()))
        # Each digit takes a squaring and a product for each factor that has it; the highest takes two fewer.
        digits = range(int(powers.max()).bit_length())
        self._products_left = sum(int((powers >> bit & 1).sum()) + 1 for bit in digits) - 2
        self._steps = count_steps(powers)
        self._steps_done = 0
        float_type = np.complex128 if leaves.rows.terms.words == 2 else np.float64
        self._dtype = np.dtype(np.int64 if budget is None else float_type)

    def multiply(self) -> Level:
        """Return the product of all factors to their powers, as one row with its ends and error bounds.

        Floats are not yet cut off or rounded to the result's type. Raise `MemoryError` as soon as the
        product's growth shows that it cannot fit.
        """
        result: Level | None = None
        growth = Growth(self._context, self._leaves.rows, self._powers, self._request, self._whole)
        growth.refuse_tree(self._leaves.rows)
        for bit in reversed(range(int(self._powers.max()).bit_length())):
            if result:
                growth.refuse_runaway(result.rows, bit + 1)
                result = self._step(result, result, bit)
            chosen = np.flatnonzero(self._powers >> bit & 1)
            if len(chosen):
                product = self._multiply_level(self._leaves.pick(chosen), bit)
                result = self._step(result, product, bit) if result else product
        assert result is not None
        return result

    def _multiply_level(self, level: Level, bit: int) -> Level:
        """Return the product of all rows of the level, which enters the result 2^bit times.

        Rows of like size are paired. One that is larger than all smaller ones together waits for their
        product.
        """
        extents = level.rows.extents
        order = np.argsort(extents.last - extents.first, kind="stable")
        sizes = extents.size[order]
        count = int(np.flatnonzero(sizes <= np.cumsum(sizes) - sizes).max(initial=0)) + 1
        level = level.pick(order)
        waiting = level.pick(slice(count, None))
        level = level.pick(slice(count))
        # With a power of two of rows, no later level has one left over.
        power_of_two = 1 << (count.bit_length() - 1)
        extra = 2 * (count - power_of_two)
        if extra:
            paired = self._step(level.pick(slice(0, extra, 2)), level.pick(slice(1, extra, 2)), bit)
            level = joined_levels(self._context.backend, [paired, level.pick(slice(extra, None))])
        while len(level.first) > 1:
            level = self._step(level.pick(slice(0, None, 2)), level.pick(slice(1, None, 2)), bit)
        for number in range(len(waiting.first)):
            level = self._step(level, waiting.pick(slice(number, number + 1)), bit)
        return level

    def _within_limit(self, x: Level, y: Level, request: Request, is_last: bool) -> tuple[Context, Request]:
        """Return the context and the request for a step whose products may be far larger than the result.

        What they take beyond the size of the factors and of the window counts against the memory limit. So
        the context's limit is lowered, by at most half, for the operands that are held, and the request caps
        the bytes of the products unless this is the last step.
        """
        context, window = self._context, self._request.window
        limit = context.memory.limit or 0
        free: float = bytes_of(self._leaves.rows.terms)
        if window and not self._request.accuracy.threshold:
            term_bytes = 8 * (1 + x.rows.terms.words + y.rows.terms.words)
            free += term_bytes * min(window[1] - window[0], INDEX_LIMIT)
        room = max(SHARE_FOR_PARTIAL_PRODUCTS * limit, _LEAST_ROOM)
        held = bytes_of(x.rows.terms) - free
        if held > _LEAST_ROOM:
            context = context._replace(memory=context.memory.within(int(max(limit - 2 * held, limit / 2))))
        return context, request if is_last else request._replace(room=free + room)

    def _step_request(self, first: Table, last: Table, is_last: bool) -> Request:
        """Return the request for the current step, whose products have the ends `first` and `last`.

        It has the step's share of the chance of error and of the progress bar, and a window for each row.
        Integers get the threshold only in the last step, and floats get their tolerances from the budget.
        """
        whole, done = self._request, self._steps_done
        return Request(
            method=whole.method,
            accuracy=whole.accuracy if is_last and not self._budget else DEFAULT_ACCURACY,
            # Chances of 1 / (k (k + 1)) add up to 1, however many steps there are. There may be two passes.
            failure_bits=whole.failure_bits + 1 + math.log2(done * (done + 1)),
            window=whole.window and ranges_reaching_window(whole.window, self._whole, first, last),
            modulus=whole.modulus,
            hint=whole.hint if is_last else None,
            weight=whole.weight / self._steps,
            is_step=True,
        )

    def _step(self, x: Level, y: Level, bit: int) -> Level:
        """Multiply two levels row by row, as one batch, and return the products with their ends.

        Floats also get their norms and bounds on their errors. Each product enters the result 2^bit times,
        which sets its share of the error budget.
        """
        context = self._context
        first, last = x.first + y.first, x.last + y.last
        self._products_left -= len(first)
        self._steps_done += 1
        is_last = self._products_left == 0 and not self._is_part
        request = self._step_request(first, last, is_last)
        if context.memory.limit and (self._request.window or self._request.accuracy.threshold):
            context, request = self._within_limit(x, y, request, is_last)
        if self._budget and x.account and y.account:
            tolerances, may_transform = self._budget.tolerances(x.account, y.account, bit, is_last)
            request = request._replace(tolerances=tolerances, may_transform=may_transform)

        a, b = (Operand("a partial product", z.rows, self._dtype, context.backend.device) for z in (x, y))
        if len(first) == 1:  # as single vectors, which more paths serve
            a = a.pick(0)
            b = a if y is x else b.pick(0)
            request = request.pick(0, 1, 1)
        rows, errors, _ = multiply(context, a, b, request)
        rows = rows.repeated(1)
        if not (x.account and y.account) or errors is None:
            return Level(rows, first, last, None)

        with context.stage("prepare"):
            # Only the row kernel bounds the errors' norms. The ends of other paths' rows may be mere bounds.
            if np.isinf(errors[:, _L2]).any():
                rows = cropped(context.backend, rows)
            norms = survey_rows(context.backend, rows)
        left, right = x.rows.extents, y.rows.extents
        span = (left.last - left.first + 1.0) + (right.last - right.first)
        width = np.minimum(span, left.size * right.size.astype(float)).clip(1)
        summands = 2.0 * np.minimum(left.size, right.size)
        return Level(
            rows, first, last, account_of_product(x.account, y.account, errors, norms, summands, width)
        )
