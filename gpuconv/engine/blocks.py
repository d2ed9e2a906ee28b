"""A long product of dense floats, as a batch of blocks of its result that need no plan."""

import numpy as np

from ..backends import Backend
from ..backends.spec.row_products import SLIDE
from ..paths import PathName
from ..primitives.rows import Column, Extents, Rows, survey_rows
from .call import Call
from .planner.costs import MOST_SMALL_NANOSECONDS, PLANNED_NANOSECONDS_PER_ENTRY, RELATIVE_SLOWDOWN, RowRates
from .request import Batch, Products, Request
from .small import Layout, lay_out, multiply_small

_SAMPLES = 61
_NARROW = 1024  # a window that costs little more than reading the operands
_PAIRS_PER_BLOCK = 1 << 19
_LEAST_TRANSFORM = 1 << 14  # entries; that many still stay in cache
_BLOCKS_PER_FILTER = 12  # a block's transform is so many times as long as the shorter operand, or more


def beats_a_plan(call: Call, a: Batch, b: Batch, layout: Layout, request: Request) -> bool:
    """For two dense rows. A plan would pay only for the terms above zero or above the noise."""
    is_narrow = layout.kept_high - layout.kept_low <= _NARROW
    if layout.nanoseconds <= MOST_SMALL_NANOSECONDS or (is_narrow and layout.way == SLIDE):
        return True
    if is_narrow:  # of integers, which are formed whole here
        return False
    is_relative = request.accuracy.rtol or not request.may_transform
    planned = (a.rows.extents.size + b.rows.extents.size) * PLANNED_NANOSECONDS_PER_ENTRY
    if (
        call.settings.method == "auto"
        and layout.way == SLIDE
        and layout.nanoseconds > planned * (RELATIVE_SLOWDOWN if is_relative else 1)
    ):
        return False
    may_be_noisy = request.accuracy.target and not is_relative
    return not may_be_noisy and _looks_full(call.backend, a.rows) and _looks_full(call.backend, b.rows)


def _looks_full(backend: Backend, rows: Rows) -> bool:
    values = rows.alone().terms.values
    return bool(backend.download(values[:: len(values) // _SAMPLES | 1]).any(axis=1).mean() > 1 / 8)


def block_length(a: Extents, b: Extents, layout: Layout) -> int:
    """How many entries of the result a block should have."""
    shorter: int = min(a.size, b.size)
    if layout.way == SLIDE:
        return max(min(_PAIRS_PER_BLOCK // max(shorter, 1), 16 * _NARROW) // _NARROW, 1) * _NARROW
    return max(1 << (_BLOCKS_PER_FILTER * shorter).bit_length(), _LEAST_TRANSFORM) - 2 * shorter


def _meeting(x: Extents, other: Extents, low: Column, high: Column) -> Extents:
    """The stretches of a dense row that the other can bring into each window."""
    first, last = np.maximum(low - other.last, x.first), np.minimum(high - 1 - other.first, x.last)
    return Extents(x.begin + first - x.first, last - first + 1, first, last)


def multiply_in_blocks(
    call: Call,
    a: Batch,
    b: Batch,
    layout: Layout,
    rates: RowRates,
    request: Request,
) -> Products | None:
    """None if the kernel declines a block."""
    lows = np.arange(layout.kept_low, layout.kept_high, block_length(a.rows.extents, b.rows.extents, layout))
    window = lows, np.append(lows[1:], layout.kept_high)
    sides = []
    for batch, other in ((a, b), (b, a)):
        whole, blocks = batch.rows.extents, _meeting(batch.rows.extents, other.rows.extents, *window)
        is_read = blocks.first[0] == whole.first and blocks.last[-1] == whole.last
        if (
            not is_read
            and batch.rows.terms.is_float
            and np.isnan(survey_rows(call.backend, batch.rows).l1[0])
        ):
            return None
        sides.append(batch._replace(rows=Rows(batch.rows.terms, blocks)))
    x, y = sides
    of_blocks = request._replace(window=window)
    products = multiply_small(
        call, x, y, lay_out(x.rows.extents, y.rows.extents, rates, of_blocks, np.inf), rates, of_blocks
    )
    if products is None or products.errors is None or (products.rows.extents.size < 0).any():
        return None
    call.record.paths.add(PathName.OVERLAP_SAVE)
    # The blocks lie side by side, with zeros where their terms were trimmed.
    begin, size, first, last = (
        column[products.rows.extents.size > 0].tolist() for column in products.rows.extents
    )
    extents = Extents(begin[0], last[-1] - first[0] + 1, first[0], last[-1]) if size else Extents(0, 0, 0, -1)
    errors = np.concatenate([products.errors[:, :3].max(axis=0), products.errors[:, 3:].sum(axis=0)])
    return Products(Rows(products.rows.terms, extents), errors[None])
