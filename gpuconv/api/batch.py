"""convolve_batch."""

from functools import partial
from typing import Any, Unpack

import numpy as np

from ..algorithms.planned.enough import largest_row, naming_enough
from ..backends import backend_at
from ..containers.batch import SparseBatch, make_batch, read_batch
from ..dispatch.call import Call
from ..dispatch.product import multiply
from ..dispatch.request import BOUND, Batch, result_type
from ..lowering.fractions import are_rational, multiply_fractions
from ..lowering.modes import crop_for
from ..lowering.vectors import brought_home, on_call, request_for
from ..ops.rows import cropped
from .options import Options, read_options
from .public import public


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
    x = read_batch("a", a)
    y = x if b is a else read_batch("b", b)
    if x.rows.is_single and y.rows.is_single:
        x = x._replace(rows=x.rows.repeated(1), length=np.array([-1 if x.length is None else x.length]))
    elif not (x.rows.is_single or y.rows.is_single) and x.rows.number != y.rows.number:
        raise ValueError(
            f"a has {x.rows.number} rows and b has {y.rows.number}; they must match, or one be a vector"
        )
    crop = crop_for(x, y, mode, settings.window)

    def row_by_row(call: Call, x: Batch, y: Batch) -> SparseBatch:
        request = request_for(settings, crop)
        if are_rational(x, y):
            products = multiply_fractions(call, x, y, request)
            rows = brought_home(call, products.rows, backend_at(None), crop.shift)
            return make_batch(products._replace(rows=rows, length=crop.length), None, call.record.report(0.0))
        (rows, errors, _), holder = multiply(call, x, y, request), call.holder(request)
        if call.backend.device is not None:  # there a large row comes with bounds for its ends
            with call.run.stage("finish"):
                rows = cropped(holder, rows)
        rows, bounds = (
            brought_home(call, rows, holder, crop.shift),
            None if errors is None else errors[:, BOUND].copy(),
        )
        report = call.record.report(0.0 if bounds is None else float(bounds.max(initial=0)))
        return make_batch(Batch("rows", rows, result_type(x, y), call.device, crop.length), bounds, report)

    def within_the_limit(call: Call, x: Batch, y: Batch) -> SparseBatch:
        with naming_enough(call, "this batch", partial(largest_row, call, x, y)):
            return row_by_row(call, x, y)

    return on_call(settings, x, y, within_the_limit)
