"""The public function `convolve_batch`.

It hands the rows to `dispatch/product.py`, and joins their products into a `SparseBatch`. Under a memory
limit it does so a stretch at a time, a stretch being as many consecutive rows as may be read at once.
"""

import math
from typing import Any, NamedTuple, Unpack

import numpy as np

from ..algorithms.planned.limit_advice import ProductBounds, largest_row, suggesting_memory_limit
from ..backends import backend_at
from ..containers.batch import SparseBatch, make_batch
from ..dispatch.context import Context
from ..dispatch.product import multiply
from ..dispatch.request import BOUND, Request
from ..inputs.row_source import RowSource
from ..inputs.stretches import stretch_length, stretches
from ..lowering.fractions import are_rational, multiply_fractions
from ..lowering.modes import crop_for
from ..lowering.vectors import moved_to_input_device, run_with_operands
from ..numbers.operand import Operand, result_type
from ..ops.rows import Table, cropped, joined
from .options import Options, read_options
from .public import public

_BYTES_PER_ROW = 600  # of the tables with which a row is dispatched


@public
def convolve_batch(a: Any, b: Any, mode: str = "full", **options: Unpack[Options]) -> SparseBatch:
    """Return many convolutions at once: row i of the result is `convolve(a[i], b[i], mode)`.

    Each row has the default tolerance of its own norms, and its own error bound. An error about a row
    names it. Unlike in `scipy.signal.fftconvolve` along an axis, the rows may differ in size and be empty.

    Args:
        a: A batch or one vector. A `SparseBatch`, a dense or sparse 2-D array (1 x n too), a table, or a
            list of vectors (`[]` too) is a batch. A mapping, a `SparseVector`, a 1-D array or a non-empty
            list of numbers is one vector, which serves every row.
        b: The other batch or vector, in any of the same forms.
        mode: `"full"`, `"same"` or `"valid"`, applied to each row as in `convolve`.
        **options: All options. `delta` covers the whole call.

    Returns:
        A batch with the product of each pair of rows. Two vectors give one row.

    Raises:
        TypeError: An argument has a type that is not read.
        ValueError: Two batches differ in their number of rows, an argument is bad, or a result is out of
            range.
        MemoryError: The work cannot fit.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: No attempt at some row passed the final check.

    Examples:
        >>> from gpuconv import convolve_batch
        >>> rows = convolve_batch([[1, 2], {1000: 3}, []], [1, 1])
        >>> [row.to_dict() for row in rows]
        [{0: 1, 1: 3, 2: 2}, {1000: 3, 1001: 3}, {}]
    """
    settings = read_options(options)
    a_source = RowSource("a", a, settings.memory_limit)
    b_source = a_source if b is a else RowSource("b", b, settings.memory_limit)
    count = _common_row_count(a_source, b_source)
    slices = _stretches_of_rows(a_source, b_source, 1 if count is None else count, settings.memory_limit)
    if mode != "full" and len(slices) > 1:
        _require_lengths(a_source, slices, mode)
        _require_lengths(b_source, slices, mode)

    # Each stretch has an equal share of `delta`, and of the progress bar.
    request = settings.request._replace(
        failure_bits=settings.request.failure_bits + math.log2(len(slices)), weight=1 / len(slices)
    )

    def read_stretch(rows: slice) -> tuple[Operand, Operand]:
        """Return these rows of both operands. If both are single vectors, `a` becomes a batch of one."""
        x = a_source.read(rows)
        y = x if b is a else b_source.read(rows)
        if count is None:
            x = x._replace(rows=x.rows.repeated(1), length=np.array([-1 if x.length is None else x.length]))
        return x, y

    def bound_all_rows() -> ProductBounds:
        """Bound the operands' terms and bits and the span in any row, to name a memory limit for all."""
        by_stretch = (largest_row(*read_stretch(rows), settings.request.accuracy) for rows in slices)
        return ProductBounds(*(max(field) for field in zip(*by_stretch, strict=True)))

    def multiply_stretches(context: Context, x: Operand, y: Operand) -> SparseBatch:
        """Return the whole batch, given the operands' first stretch. The others are read in turn."""
        with suggesting_memory_limit(context, settings.request.method, "this batch", bound_all_rows):
            results = [_multiply_stretch(context, x, y, mode, request, first_row=0)]
            for rows in slices[1:]:
                x, y = map(context.local, read_stretch(rows))
                results.append(_multiply_stretch(context, x, y, mode, request, first_row=rows.start))
        return _join_stretches(context, results)

    return run_with_operands(settings, *read_stretch(slices[0]), multiply_stretches)


def _common_row_count(a: RowSource, b: RowSource) -> int | None:
    """Return the number of rows, or None if both are single vectors. Raise if two batches disagree."""
    if a.count is None:
        return b.count
    if b.count is not None and b.count != a.count:
        raise ValueError(f"a has {a.count} rows and b has {b.count}; they must match, or one be a vector")
    return a.count


def _stretches_of_rows(a: RowSource, b: RowSource, count: int, memory_limit: int | None) -> list[slice]:
    """Cut `count` rows into slices that can each be read within the limit. Fractions are never cut."""
    has_fractions = any(side.whole is not None and side.whole.fractions is not None for side in (a, b))
    rows_at_once = stretch_length(memory_limit, _BYTES_PER_ROW + a.bytes_per_row + b.bytes_per_row)
    return list(stretches(count, math.inf if has_fractions else rows_at_once))


def _require_lengths(source: RowSource, slices: list[slice], mode: str) -> None:
    """Raise `ValueError` if a row lacks the length that `mode` needs.

    This pass names the row by its number in the whole batch, and not by that within its stretch.
    """
    for rows in slices:
        stretch = source.read(rows)
        crop_for(stretch, stretch, mode, None, rows.start)


class _StretchResult(NamedTuple):
    """The products of a stretch of rows, on the device of the inputs."""

    products: Operand
    bounds: Table | None  # on each row's error; None for exact values


def _multiply_stretch(
    context: Context, x: Operand, y: Operand, mode: str, request: Request, first_row: int
) -> _StretchResult:
    """Multiply `x` and `y` row by row, and return the products cropped and re-based as `mode` asks.

    `first_row` is the number of their first row in the whole batch, for error messages.
    """
    crop = crop_for(x, y, mode, request.window)
    request = request._replace(window=crop.window)
    if are_rational(x, y):
        products = multiply_fractions(context, x, y, request)
        rows = moved_to_input_device(context, products.rows, backend_at(None), crop.shift)
        return _StretchResult(products._replace(rows=rows, length=crop.length), None)
    rows, errors, _ = multiply(context, x, y, request, first_row)
    result_backend = context.result_backend(request)
    # On a GPU a large row comes with only bounds for its first and last index. A batch needs the true ones.
    if context.backend.device is not None:
        with context.stage("finish"):
            rows = cropped(result_backend, rows)
    rows = moved_to_input_device(context, rows, result_backend, crop.shift)
    bounds = None if errors is None else errors[:, BOUND].copy()
    return _StretchResult(Operand("rows", rows, result_type(x, y), context.device, crop.length), bounds)


def _join_stretches(context: Context, results: list[_StretchResult]) -> SparseBatch:
    """Return the rows of all stretches as one batch, whose report has the largest error bound of any row."""
    batch, bounds = results[0]
    if len(results) > 1:
        backend = backend_at(context.device)
        with backend.session():
            rows = joined(backend, [result.products.rows for result in results])
        lengths = np.concatenate([np.asarray(result.products.length) for result in results])
        batch = batch._replace(rows=rows, length=lengths)
        if bounds is not None:
            bounds = np.concatenate([result.bounds for result in results if result.bounds is not None])
    largest_bound = 0.0 if bounds is None else float(bounds.max(initial=0))
    return make_batch(batch, bounds, context.record.report(largest_bound))
