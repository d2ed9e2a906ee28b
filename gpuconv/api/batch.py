"""convolve_batch."""

import math
from typing import Any, NamedTuple, Unpack

import numpy as np

from ..algorithms.planned.enough import Largest, largest_row, naming_enough
from ..backends import backend_at
from ..containers.batch import SparseBatch, make_batch, read_batch
from ..dispatch.call import Call
from ..dispatch.product import multiply
from ..dispatch.request import BOUND, Batch, result_type
from ..dispatch.settings import Settings
from ..inputs.stretches import is_plain_array, stretch_length, stretches
from ..lowering.fractions import are_rational, multiply_fractions
from ..lowering.modes import crop_for
from ..lowering.vectors import brought_home, on_call, request_for
from ..ops.rows import Table, cropped, joined
from .options import Options, read_options
from .public import public

_BYTES_PER_ROW = 600  # of the tables with which a row is dispatched


@public
def convolve_batch(a: Any, b: Any, mode: str = "full", **options: Unpack[Options]) -> SparseBatch:
    """Many convolutions at once: row i of the result is `convolve(a[i], b[i], mode)`.

    Each row has the default tolerance of its own norms, and its own error bound. `delta` covers them all.

    Args:
        a, b: each a SparseBatch, a dense or sparse 2-D array, or a list of vectors, which may differ in
            size and be empty. One vector on either side serves every row.
        mode: "full", "same" or "valid", as in `convolve`.
    """
    settings = read_options(options)
    sides = [_Side("a", a, settings)]
    sides.append(sides[0] if b is a else _Side("b", b, settings))
    counts = [side.count for side in sides if side.count is not None]
    if len(set(counts)) > 1:
        raise ValueError(f"a has {counts[0]} rows and b has {counts[1]}; they must match, or one be a vector")
    length = stretch_length(settings.memory_limit, _BYTES_PER_ROW + sum(side.bytes_per_row for side in sides))
    is_rational = any(side.whole is not None and side.whole.fractions is not None for side in sides)
    slices = list(stretches(counts[0] if counts else 1, math.inf if is_rational else length))
    if mode != "full" and len(slices) > 1:  # so that a row without a length is named by its own number
        for side in filter(None, (side.whole for side in sides)):
            crop_for(side, side, mode, None)

    def operands(rows: slice) -> tuple[Batch, Batch]:
        x = sides[0].read(rows)
        y = x if b is a else sides[1].read(rows)
        if not counts:  # two vectors are a batch of one
            x = x._replace(rows=x.rows.repeated(1), length=np.array([-1 if x.length is None else x.length]))
        return x, y

    def all_stretches(call: Call, x: Batch, y: Batch) -> SparseBatch:
        def largest() -> Largest:
            return Largest(
                *map(max, zip(*(largest_row(call, *operands(rows)) for rows in slices), strict=True))
            )

        with naming_enough(call, "this batch", largest):
            found = [_multiply_stretch(call, x, y, mode, slices, 0)]
            for number, rows in enumerate(slices[1:], 1):
                x, y = map(call.local, operands(rows))
                found.append(_multiply_stretch(call, x, y, mode, slices, number))
        return _as_one_batch(call, found)

    return on_call(settings, *operands(slices[0]), all_stretches)


class _Side:
    """An operand. Under a memory limit, a NumPy matrix is read only as its rows are needed."""

    def __init__(self, name: str, given: Any, settings: Settings) -> None:
        self._name, self._given = name, given
        is_deferred = settings.memory_limit is not None and is_plain_array(given, 2, "biufc")
        self.whole = None if is_deferred else read_batch(name, given)
        self.bytes_per_row = 0 if self.whole else (given.itemsize + 16) * given.shape[1]
        self.count = (
            len(given) if not self.whole else None if self.whole.rows.is_single else self.whole.rows.number
        )

    def read(self, rows: slice) -> Batch:
        if not self.whole:
            return read_batch(self._name, self._given[rows])
        if self.count is None or rows.indices(self.count)[:2] == (0, self.count):
            return self.whole
        some = self.whole.pick(np.arange(rows.start, rows.stop))
        return some._replace(length=None if self.whole.length is None else self.whole.length[rows])


class _Stretch(NamedTuple):
    products: Batch
    bounds: Table | None


def _multiply_stretch(
    call: Call, x: Batch, y: Batch, mode: str, slices: list[slice], number: int
) -> _Stretch:
    crop = crop_for(x, y, mode, call.settings.window)
    request = request_for(call.settings, crop)
    request = request._replace(security=request.security + math.log2(len(slices)), weight=1 / len(slices))
    if are_rational(x, y):
        products = multiply_fractions(call, x, y, request)
        rows = brought_home(call, products.rows, backend_at(None), crop.shift)
        return _Stretch(products._replace(rows=rows, length=crop.length), None)
    (rows, errors, _), holder = multiply(call, x, y, request, slices[number].start), call.holder(request)
    if call.backend.device is not None:  # there a large row comes with bounds for its ends
        with call.run.stage("finish"):
            rows = cropped(holder, rows)
    rows = brought_home(call, rows, holder, crop.shift)
    bounds = None if errors is None else errors[:, BOUND].copy()
    return _Stretch(Batch("rows", rows, result_type(x, y), call.device, crop.length), bounds)


def _as_one_batch(call: Call, found: list[_Stretch]) -> SparseBatch:
    batch, bounds = found[0]
    if len(found) > 1:
        with (home := backend_at(call.device)).session():
            rows = joined(home, [stretch.products.rows for stretch in found])
        batch = batch._replace(
            rows=rows, length=np.concatenate([np.asarray(x.products.length) for x in found])
        )
        bounds = None if bounds is None else np.concatenate([x.bounds for x in found if x.bounds is not None])
    return make_batch(
        batch, bounds, call.record.report(0.0 if bounds is None else float(bounds.max(initial=0)))
    )
