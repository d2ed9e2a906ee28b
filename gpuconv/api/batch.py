"""convolve_batch."""

import math
from typing import Any, NamedTuple, Unpack

import numpy as np

from ..algorithms.planned.enough import Largest, largest_row, naming_enough
from ..backends import backend_at
from ..containers.batch import SparseBatch, make_batch
from ..dispatch.context import Context
from ..dispatch.product import multiply
from ..dispatch.request import BOUND, Request
from ..inputs.row_source import RowSource
from ..inputs.stretches import stretch_length, stretches
from ..lowering.fractions import are_rational, multiply_fractions
from ..lowering.modes import crop_for
from ..lowering.vectors import brought_home, on_call
from ..numbers.operand import Operand, result_type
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
    sides = [RowSource("a", a, settings.memory_limit)]
    sides.append(sides[0] if b is a else RowSource("b", b, settings.memory_limit))
    counts = [side.count for side in sides if side.count is not None]
    if len(set(counts)) > 1:
        raise ValueError(f"a has {counts[0]} rows and b has {counts[1]}; they must match, or one be a vector")
    length = stretch_length(settings.memory_limit, _BYTES_PER_ROW + sum(side.bytes_per_row for side in sides))
    is_rational = any(side.whole is not None and side.whole.fractions is not None for side in sides)
    slices = list(stretches(counts[0] if counts else 1, math.inf if is_rational else length))
    if mode != "full" and len(slices) > 1:  # so that a row without a length is named by its own number
        for side in sides:
            _require_lengths(side, slices, mode)

    request = settings.request._replace(
        failure_bits=settings.request.failure_bits + math.log2(len(slices)), weight=1 / len(slices)
    )

    def operands(rows: slice) -> tuple[Operand, Operand]:
        x = sides[0].read(rows)
        y = x if b is a else sides[1].read(rows)
        if not counts:  # two vectors are a batch of one
            x = x._replace(rows=x.rows.repeated(1), length=np.array([-1 if x.length is None else x.length]))
        return x, y

    def all_stretches(context: Context, x: Operand, y: Operand) -> SparseBatch:
        def largest() -> Largest:
            return Largest(
                *map(
                    max,
                    zip(
                        *(largest_row(*operands(rows), settings.request.accuracy) for rows in slices),
                        strict=True,
                    ),
                )
            )

        with naming_enough(context, settings.request.method, "this batch", largest):
            found = [_multiply_stretch(context, x, y, mode, request, 0)]
            for rows in slices[1:]:
                x, y = map(context.local, operands(rows))
                found.append(_multiply_stretch(context, x, y, mode, request, rows.start))
        return _as_one_batch(context, found)

    return on_call(settings, *operands(slices[0]), all_stretches)


def _require_lengths(source: RowSource, slices: list[slice], mode: str) -> None:
    for rows in slices:
        some = source.read(rows)
        crop_for(some, some, mode, None, rows.start)


class _Stretch(NamedTuple):
    products: Operand
    bounds: Table | None


def _multiply_stretch(
    context: Context, x: Operand, y: Operand, mode: str, request: Request, first_row: int
) -> _Stretch:
    crop = crop_for(x, y, mode, request.window)
    request = request._replace(window=crop.window)
    if are_rational(x, y):
        products = multiply_fractions(context, x, y, request)
        rows = brought_home(context, products.rows, backend_at(None), crop.shift)
        return _Stretch(products._replace(rows=rows, length=crop.length), None)
    (rows, errors, _), result_backend = (
        multiply(context, x, y, request, first_row),
        context.result_backend(request),
    )
    if context.backend.device is not None:  # there a large row comes with bounds for its ends
        with context.stage("finish"):
            rows = cropped(result_backend, rows)
    rows = brought_home(context, rows, result_backend, crop.shift)
    bounds = None if errors is None else errors[:, BOUND].copy()
    return _Stretch(Operand("rows", rows, result_type(x, y), context.device, crop.length), bounds)


def _as_one_batch(context: Context, found: list[_Stretch]) -> SparseBatch:
    batch, bounds = found[0]
    if len(found) > 1:
        with (home := backend_at(context.device)).session():
            rows = joined(home, [stretch.products.rows for stretch in found])
        batch = batch._replace(
            rows=rows, length=np.concatenate([np.asarray(x.products.length) for x in found])
        )
        bounds = None if bounds is None else np.concatenate([x.bounds for x in found if x.bounds is not None])
    return make_batch(
        batch, bounds, context.record.report(0.0 if bounds is None else float(bounds.max(initial=0)))
    )
