"""The engine's entry: the products of two batches, row by row. One product is a batch of one.

Rows that need no plan go to one kernel. The rest are stacked in groups of like size, and a row that
fills the machine goes alone. So Python's cost, and the number of launches, follow the groups.
"""

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from ..backends.spec.row_products import DECLINED
from ..errors import RecoveryError, TablesTooLarge
from ..primitives.limbs import narrowed
from ..primitives.rows import Rows, Table, compacted, joined, moved_rows
from ..primitives.terms import Terms, no_terms
from .blocks import beats_a_plan, block_length, multiply_in_blocks
from .call import Call
from .classes import multiply_by_classes
from .planner.costs import MOST_DENSE_NANOSECONDS, RowRates
from .request import Batch, Part, Products, Request, result_type
from .sharing import multiply_on_cluster
from .single import errors_of
from .small import Layout, attempts, lay_out, multiply_small
from .stacks import groups, multiply_stack
from .tails.product import Demand, multiply_by_tilts

_FIXED_BYTES = 3 << 20  # threads' stacks, and the numpy backend's temporaries
_BYTES_PER_ROW = 640  # of the tables that describe it
_SURELY_SMALL_NANOSECONDS = 5e4  # such a row asks for no memory to speak of, and is not cut up
_NANOSECONDS_PER_STEP = 2e8  # of the progress bar


def multiply(call: Call, a: Batch, b: Batch, request: Request) -> Products:
    """Of operands on the call's backend. The products are with `call.holder(request)`."""
    if a.rows.is_single and b.rows.is_single:
        return _multiply_one(call, a, b, request)
    count = b.rows.number if a.rows.is_single else a.rows.number
    a, b = (_with_rows(batch, count) for batch in (a, b))
    numbers = np.arange(count)
    if call.crew:
        parts = multiply_on_cluster(call, a, b, request, numbers, _multiply_many, _multiply_alone)
    else:
        parts = _multiply_many(call, a, b, request, numbers)
    with closing(parts):
        found = list(parts)
    holder, kind = call.holder(request), result_type(a, b).kind
    if not found:
        empty = Rows(no_terms(holder, 1 + (kind == "c"), kind != "i"), a.rows.extents)
        return Products(empty, None if kind == "i" else np.zeros((0, 5)))
    if len(found) == 1 and np.array_equal(found[0].numbers, numbers):
        return Products(found[0].products.rows.repeated(1), found[0].products.errors)
    with call.run.stage("finish"):
        order = np.argsort(np.concatenate([part.numbers for part in found]), kind="stable")
        rows = joined(holder, [part.products.rows for part in found]).pick(order)
    errors = [errors for _, (_, errors) in found if errors is not None]
    return Products(rows, np.concatenate(errors)[order] if errors else None)


def _with_rows(batch: Batch, count: int) -> Batch:
    if not batch.rows.is_single:
        return batch
    remainders = batch.remainders and dict.fromkeys(range(count), batch.remainders[0])
    return batch._replace(rows=batch.rows.repeated(count), remainders=remainders)


def _multiply_one(call: Call, a: Batch, b: Batch, request: Request) -> Products:
    if request.accuracy.rtol and (tilted := _multiply_by_tilts(call, a, b, request)):
        return _handed_over(call, tilted, request)
    for rates in () if call.crew else attempts(call, a, b, request):
        products = _multiply_one_unplanned(call, a, b, rates, request)
        if products is None or products.rows.extents.size < 0:
            continue
        if call.settings.progress:
            call.run_for(request).advance(1)
        if rates.words > rates.parts:
            products = _narrowed(call, products)
        return products if call.backend.device is None else _handed_over(call, products, request)
    return multiply_by_classes(call, a, b, request)


def _multiply_by_tilts(call: Call, a: Batch, b: Batch, request: Request) -> Products | None:
    if not a.dtype.kind == b.dtype.kind == "f" or a.remainders or b.remainders:
        return None
    vectors, powers = ([a.rows], [2]) if b is a else ([a.rows, b.rows], [1, 1])
    demand = Demand(request.accuracy, request.window, result_type(a, b), None)
    found = multiply_by_tilts(call, vectors, powers, demand)
    return found and Products(found[0], errors_of(found[1], request.accuracy, 1))


def _multiply_one_unplanned(
    call: Call, a: Batch, b: Batch, rates: RowRates, request: Request
) -> Products | None:
    x, y = a.rows.extents, b.rows.extents
    layout = lay_out(x, y, rates, request, 1e18)
    if layout.way == DECLINED:
        return None
    if layout.nanoseconds < _SURELY_SMALL_NANOSECONDS and not call.settings.memory_limit:
        return multiply_small(call, a, b, layout, rates, request)
    size = 8 * (layout.room * (1 + rates.words) + layout.scratch) + _FIXED_BYTES
    if call.run.memory.budget(size) < size or not beats_a_plan(call, a, b, layout, request):
        return None
    if rates.is_float and x.is_dense and y.is_dense and layout.room > 2 * block_length(x, y, layout):
        return multiply_in_blocks(call, a, b, layout, rates, request)
    return multiply_small(call, a, b, layout, rates, request)


def _narrowed(call: Call, products: Products) -> Products:
    (indices, values), extents = products.rows.alone()
    return products._replace(rows=Rows(Terms(indices, narrowed(call.backend, values)), extents))


def _handed_over(call: Call, products: Products, request: Request) -> Products:
    return products._replace(rows=moved_rows(products.rows, call.backend, call.holder(request)))


def _multiply_many(
    call: Call, a: Batch, b: Batch, request: Request, names: Table
) -> Generator[Part, None, None]:
    """`names` are the numbers under which the caller knows the rows."""
    count, left = len(names), np.arange(len(names))
    for rates in attempts(call, a, b, request) if count else ():
        is_left, some = np.ones(len(left), bool), (a, b, request)
        if len(left) < count:
            some = a.pick(left), b.pick(left), request.pick(left, 1, len(left) / count)
        for numbers, products in _multiply_unplanned(call, *some, rates):
            is_left[numbers] = False
            yield Part(names[left[numbers]], _handed_over(call, products, request))
        if not len(left := left[is_left]):
            return
    if count:
        together = list(groups(call, a.pick(left), b.pick(left), request.pick(left, 1, 1)))
        for numbers in map(left.__getitem__, together):
            part = request.pick(numbers, 2 * len(together), len(numbers) / count)
            yield from _multiply_group(call, a.pick(numbers), b.pick(numbers), part, names[numbers])


def _multiply_unplanned(call: Call, a: Batch, b: Batch, request: Request, rates: RowRates) -> Iterator[Part]:
    """The rows that the kernel takes, in as few launches as memory and the progress bar allow."""
    count = a.rows.number
    layout = lay_out(a.rows.extents, b.rows.extents, rates, request, MOST_DENSE_NANOSECONDS)
    sizes = 8 * (1 + rates.words) * layout.room + _BYTES_PER_ROW
    budget = (
        call.run.memory.budget(4 * (sizes.sum() + 8 * layout.scratch.max()) + _FIXED_BYTES) - _FIXED_BYTES
    )
    taken = np.flatnonzero((layout.way != DECLINED) & (np.maximum(sizes, 8 * layout.scratch) <= budget / 4))
    launches = np.cumsum(sizes[taken]) / max(budget / 4 + 1, 1)
    if call.run.on_progress:
        launches += np.cumsum(layout.nanoseconds[taken]) / _NANOSECONDS_PER_STEP
    shares = np.split(taken, np.flatnonzero(np.diff(launches.astype(np.int64))) + 1) if len(taken) else []
    for numbers in shares:
        x, y, part, own = a, b, request, layout
        if len(numbers) < count:
            x, y, part = a.pick(numbers), b.pick(numbers), request.pick(numbers, 1, 1)
            own = Layout(*(column[numbers] for column in layout))
        if (products := multiply_small(call, x, y, own, rates, part)) is None:
            return
        rows, errors = products
        if not (is_done := rows.extents.size >= 0).all():
            numbers, rows, errors = (
                numbers[is_done],
                rows.pick(is_done),
                None if errors is None else errors[is_done],
            )
        if 2 * rows.extents.size.sum() < len(rows.terms.values):
            with call.run.stage("finish"):
                rows = compacted(call.backend, rows)
        call.run.advance(request.weight * len(numbers) / count)
        yield Part(numbers, Products(rows, errors))


def _multiply_group(call: Call, a: Batch, b: Batch, request: Request, names: Table) -> Iterator[Part]:
    """A group that does not fit, or holds a bad row, is halved until it does or the row is alone."""
    if len(names) == 1:
        yield _multiply_alone(call, a, b, request, names)
        return
    try:
        products = multiply_stack(call, a, b, request._replace(security=request.security + 1))
    except (ValueError, MemoryError, RecoveryError, TablesTooLarge):
        products = None
    if products is not None:
        yield Part(names, _handed_over(call, products, request))
        return
    for half in np.array_split(np.arange(len(names)), 2):
        yield from _multiply_group(
            call, a.pick(half), b.pick(half), request.pick(half, 4, 1 / 2), names[half]
        )


def _multiply_alone(call: Call, a: Batch, b: Batch, request: Request, names: Table) -> Part:
    """The only row of two batches."""
    x = a.pick(0)
    is_square = a.rows.terms is b.rows.terms and x.rows.extents == b.rows.pick(0).extents
    try:
        return Part(names, _multiply_one(call, x, x if is_square else b.pick(0), request.pick(0, 1, 1)))
    except (ValueError, MemoryError, RecoveryError) as error:
        if request.is_step or type(error).__module__ not in ("builtins", RecoveryError.__module__):
            raise
        raise type(error)(f"row {names[0]}: {error}") from error
