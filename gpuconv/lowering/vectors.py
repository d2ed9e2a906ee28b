"""A call on vectors, from the operands that were read to the `SparseVector` that is returned.

`convolve_operands` is the whole of it: `run_with_operands` opens a context, `multiply_vectors` has the
product dispatched, and `deliver` wraps its rows. The other public functions use these steps one by one.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from ..algorithms.planned.joining import join
from ..algorithms.planned.limit_advice import largest_row, suggesting_memory_limit
from ..backends import Backend, backend_at
from ..containers.vector import Reporter, SparseVector, make_vector
from ..dispatch.context import Context
from ..dispatch.memory import Memory
from ..dispatch.prices import HOST_PAIRS_PER_ENTRY, HOST_WORK
from ..dispatch.product import Product, multiply
from ..dispatch.request import BOUND, Request, Result
from ..dispatch.select import dispatch, required, select
from ..execution.calls import run_in_context
from ..execution.settings import Settings
from ..inputs.canonical import common_device
from ..inputs.polynomials import fraction_batch, with_floats
from ..inputs.stretches import stretches
from ..numbers.operand import Operand, result_type
from ..numbers.rationals import Fractions
from ..ops.rows import Column, Rows, compacted, moved_rows, one_row, shifted
from ..ops.terms import Terms, ends, keep_flagged
from .fraction_pieces import fraction_pieces
from .fractions import are_rational, multiply_fractions
from .modes import Crop, crop_for

T = TypeVar("T")

LOOSE_TERMS = 64  # a result may keep alive an array of twice its terms and so many more; beyond that, a copy
_BYTES_PER_FRACTION = 200
_SIEVED_AT_ONCE = 1 << 15  # terms, whose coordinates are unpacked


def device_of(settings: Settings, a: Operand, b: Operand) -> int | None:
    """Return the GPU on which the result belongs, which is that of either operand, or None for the host.

    Fractions keep a result on the host. Raise if a modulus meets floats or Fractions, or if the operands are
    on different GPUs.
    """
    if a.fractions is not None or b.fractions is not None:
        if settings.request.modulus:
            name = b.name if a.fractions is None else a.name
            raise TypeError(f"modulus needs integer operands, but {name} holds Fractions")
        return None
    if settings.request.modulus:
        for operand in (a, b):
            if operand.dtype.kind in "fc":
                raise ValueError(f"modulus needs integer operands, but {operand.name} holds {operand.dtype}")
    return a.device if a.device == b.device else common_device((a.name, a.device), (b.name, b.device))


def is_little_work(a: Operand, b: Operand) -> bool:
    """Return whether a * b is so small that the host would finish before a GPU had begun.

    Each row counts as its pairs of terms, or as a transform of its span if that is less.
    """
    left, right = a.rows.extents, b.rows.extents
    words = a.rows.terms.words * b.rows.terms.words
    if type(left.size) is type(right.size) is int and left.size * right.size * words <= HOST_WORK:
        return True
    # In floats, so that nothing overflows.
    span = (left.last - left.first + 1.0) + (right.last - right.first)
    pairs = np.minimum(left.size * 1.0 * right.size, HOST_PAIRS_PER_ENTRY * span).clip(0)
    return bool(np.sum(pairs) * words <= HOST_WORK)


def run_with_operands(
    settings: Settings,
    a: Operand,
    b: Operand,
    work: Callable[[Context, Operand, Operand], T],
    keeps_open: bool = False,
) -> T:
    """Open a context on the backend that suits a and b, move both there, and return `work(context, a, b)`.

    Beside floats, Fractions are first rounded to floats. With `keeps_open`, the caller must close the context
    after the work has succeeded.
    """
    if a.dtype.kind in "fc":
        b = with_floats(b)
    elif b.dtype.kind in "fc":
        a = with_floats(a)

    def with_operands(context: Context) -> T:
        """Move both operands to the context's backend, only once if b is a, and do the work."""
        x = context.local(a)
        return work(context, x, x if b is a else context.local(b))

    return run_in_context(
        settings, device_of(settings, a, b), is_little_work(a, b), with_operands, keeps_open
    )


def moved_to_input_device(context: Context, rows: Rows, result_backend: Backend, shift: Column) -> Rows:
    """Return the rows of a result with `shift` added to their indices, on the device of the call's inputs."""
    if type(shift) is not int or shift:
        with context.stage("finish"):
            rows = shifted(result_backend, rows, shift)
    if result_backend.device == context.device:
        return rows
    home = backend_at(context.device)
    with home.session():
        return moved_rows(rows, result_backend, home)


def deliver(
    context: Context,
    rows: Rows,
    result_backend: Backend,
    dtype: np.dtype[np.generic],
    crop: Crop,
    report: Reporter,
    fractions: Fractions | None = None,
) -> SparseVector:
    """Return a finished row as a `SparseVector` on the inputs' device, with the crop's shift and length.

    A row that fills little of its arrays is copied first, so that the vector does not keep them alive.
    """
    if len(rows.terms.values) > 2 * rows.extents.size + LOOSE_TERMS:
        with context.stage("finish"):
            rows = compacted(result_backend, rows)
    rows = moved_to_input_device(context, rows, result_backend, crop.shift)
    length = None if crop.length < 0 else crop.length
    return make_vector(rows, dtype, length, context.device, report, fractions)


def deliver_fractions(context: Context, product: Operand, crop: Crop) -> SparseVector:
    """Return a product of Fractions, which is on the host, as a `SparseVector` with an error bound of 0."""
    report = context.record.report(0.0)
    return deliver(context, product.rows, backend_at(None), product.dtype, crop, report, product.fractions)


def _require_room_for_the_terms(context: Context, a: Operand, b: Operand, request: Request) -> None:
    """Raise `MemoryError` if a product of Fractions would have more terms than the machine's memory holds.

    The operands' values are positions in tables, and so integers. If the pairs might not fit, the dispatcher
    is asked, with no limit, whether it would take the product of those. A threshold skips the check, as few
    terms may be kept.
    """
    pairs = a.rows.extents.size * b.rows.extents.size
    if not (request.accuracy.threshold or context.memory.has_free(_BYTES_PER_FRACTION * pairs)):
        unlimited = context._replace(memory=Memory(context.backend, None))
        required(select(Product(a=a, b=b, request=Request(window=request.window)), unlimited))


def _multiply_fractions_within_limit(context: Context, a: Operand, b: Operand, request: Request) -> Operand:
    """Return the product of two single vectors, of which one or both hold Fractions.

    Under a memory limit it is computed in pieces, and only one at a time is held beside the terms that are
    kept.
    """
    if context.memory.limit is None:
        return multiply_fractions(context, a, b, request)
    _require_room_for_the_terms(context, a, b, request)
    largest = partial(largest_row, a, b, request.accuracy)
    with (
        suggesting_memory_limit(context, request.method, "this product", largest),
        closing(fraction_pieces(context, a, b, request)) as pieces,
    ):
        terms = sorted(term for piece in pieces for term in piece.items())
    return fraction_batch("the result", [dict(terms)]).pick(0)


def _multiply_and_sieve(context: Context, job: Product) -> Result:
    """Multiply in pieces, and keep of each only the terms whose indices the request's `sieve` flags.

    So only one piece of unwanted terms is held at a time. A product that comes whole is returned unsieved.
    """
    result_backend = context.result_backend(job.request)
    sieve = job.request.sieve
    assert sieve is not None
    whole = dispatch(replace(job, request=job.request._replace(in_pieces=True)), context)
    if whole.rest is None:
        return cast(Result, whole)
    kept = []
    bound = 0.0
    with closing(whole.rest) as pieces:
        for terms, error_bound in pieces:
            for stretch in stretches(terms.size, _SIEVED_AT_ONCE):
                some = terms.rows(stretch.start, stretch.stop)
                flags = sieve(result_backend, some.indices)
                # A copy, since a view would keep the whole piece alive.
                kept.append(
                    Terms(*(x.copy() for x in keep_flagged(result_backend, some.indices, some.values, flags)))
                )
            bound = max(bound, error_bound)
            del terms, some
    terms = join(result_backend, kept or [whole.rows.terms])
    errors = None if whole.errors is None else np.maximum(whole.errors, bound)
    first, last = ends(result_backend, terms.indices) if terms.size else (0, -1)
    return Result(one_row(terms, first, last), errors)


def multiply_vectors(context: Context, a: Operand, b: Operand, request: Request, crop: Crop) -> SparseVector:
    """Return the part of a * b that `crop` selects, for single vectors that are on the context's backend.

    The crop's window replaces the request's. A `sieve` is applied only under a memory limit, to a product
    that comes in pieces and has no Fractions, so the caller must still drop unwanted terms.
    """
    request = request._replace(window=crop.window)
    if are_rational(a, b):
        return deliver_fractions(context, _multiply_fractions_within_limit(context, a, b, request), crop)
    if request.sieve and context.memory.limit:
        rows, errors, _ = _multiply_and_sieve(context, Product(a=a, b=b, request=request))
    else:
        rows, errors, _ = multiply(context, a, b, request)
    report = partial(context.record.report, 0.0 if errors is None else errors.item(BOUND))
    return deliver(context, rows, context.result_backend(request), result_type(a, b), crop, report)


def convolve_operands(a: Operand, b: Operand, settings: Settings, mode: str = "full") -> SparseVector:
    """Return the convolution of two single vectors in this `mode`, as a whole call with its own context."""
    crop = crop_for(a, b, mode, settings.request.window)
    return run_with_operands(settings, a, b, partial(multiply_vectors, request=settings.request, crop=crop))
