"""From the operands that were read to the engine, and from its products to a vector."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from ..algorithms.planned.enough import largest_row, naming_enough
from ..algorithms.planned.joining import join
from ..backends import Backend, backend_at
from ..containers.vector import Reporter, SparseVector, make_vector
from ..dispatch.context import Context
from ..dispatch.memory import Memory
from ..dispatch.prices import HOST_PAIRS_PER_ENTRY, HOST_WORK
from ..dispatch.product import Product, multiply
from ..dispatch.request import Request, Result
from ..dispatch.select import dispatch, required, select
from ..execution.calls import perform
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

LOOSE_TERMS = 64
_BYTES_PER_FRACTION = 200
_SIEVED_AT_ONCE = 1 << 15  # terms, whose coordinates are unpacked


def device_of(settings: Settings, a: Operand, b: Operand) -> int | None:
    """The GPU that the operands are on, once they are seen to suit the settings and each other.

    Fractions keep a result on the host.
    """
    if a.fractions is not None or b.fractions is not None:
        if settings.request.modulus:
            name = b.name if a.fractions is None else a.name
            raise TypeError(f"modulus needs integer operands, but {name} holds Fractions")
        return None
    for batch in (a, b) if settings.request.modulus else ():
        if batch.dtype.kind in "fc":
            raise ValueError(f"modulus needs integer operands, but {batch.name} holds {batch.dtype}")
    return a.device if a.device == b.device else common_device((a.name, a.device), (b.name, b.device))


def is_little_work(a: Operand, b: Operand) -> bool:
    (x, left), (y, right) = a.rows, b.rows
    words = x.words * y.words
    if type(left.size) is type(right.size) is int and left.size * right.size * words <= HOST_WORK:
        return True
    span = (left.last - left.first + 1.0) + (right.last - right.first)
    return bool(
        np.sum(np.minimum(left.size * 1.0 * right.size, HOST_PAIRS_PER_ENTRY * span).clip(0)) * words
        <= HOST_WORK
    )


def on_call(
    settings: Settings,
    a: Operand,
    b: Operand,
    work: Callable[[Context, Operand, Operand], T],
    keeps_open: bool = False,
) -> T:
    """Does the work with both operands on the backend that suits it. Beside floats, Fractions are floats."""
    if a.dtype.kind in "fc":
        b = with_floats(b)
    elif b.dtype.kind in "fc":
        a = with_floats(a)

    def with_operands(context: Context) -> T:
        x = context.local(a)
        return work(context, x, x if b is a else context.local(b))

    return perform(settings, device_of(settings, a, b), is_little_work(a, b), with_operands, keeps_open)


def brought_home(context: Context, rows: Rows, result_backend: Backend, shift: Column) -> Rows:
    """Shifted, and where the inputs are."""
    if type(shift) is not int or shift:
        with context.stage("finish"):
            rows = shifted(result_backend, rows, shift)
    if result_backend.device == context.device:
        return rows
    with (home := backend_at(context.device)).session():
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
    if len(rows.terms.values) > 2 * rows.extents.size + LOOSE_TERMS:
        with context.stage("finish"):
            rows = compacted(result_backend, rows)
    rows = brought_home(context, rows, result_backend, crop.shift)
    return make_vector(
        rows, dtype, None if crop.length < 0 else crop.length, context.device, report, fractions
    )


def deliver_fractions(context: Context, product: Operand, crop: Crop) -> SparseVector:
    report = context.record.report(0.0)
    return deliver(context, product.rows, backend_at(None), product.dtype, crop, report, product.fractions)


def _require_room_for_the_terms(context: Context, a: Operand, b: Operand, request: Request) -> None:
    """Refuse a product of Fractions with more terms than memory holds, as that of their places would be."""
    pairs = a.rows.extents.size * b.rows.extents.size
    if not (request.accuracy.threshold or context.memory.has_free(_BYTES_PER_FRACTION * pairs)):
        unlimited = context._replace(memory=Memory(context.backend, None))
        required(select(Product(a=a, b=b, request=Request(window=request.window)), unlimited))


def _multiply_fractions_within_limit(context: Context, a: Operand, b: Operand, request: Request) -> Operand:
    """Under a memory limit, only one piece at a time is held beside the terms that are kept."""
    if context.memory.limit is None:
        return multiply_fractions(context, a, b, request)
    _require_room_for_the_terms(context, a, b, request)
    naming = naming_enough(
        context, request.method, "this product", partial(largest_row, a, b, request.accuracy)
    )
    with naming, closing(fraction_pieces(context, a, b, request)) as pieces:
        terms = sorted(term for piece in pieces for term in piece.items())
    return fraction_batch("the result", [dict(terms)]).pick(0)


def _multiply_and_sieve(context: Context, job: Product) -> Result:
    """Return the terms that the call's sieve keeps. Of the others, only one piece is held at a time."""
    result_backend, sieve, kept, bound = context.result_backend(job.request), job.request.sieve, [], 0.0
    assert sieve is not None
    whole = dispatch(replace(job, request=job.request._replace(in_pieces=True)), context)
    if whole.rest is None:
        return cast(Result, whole)
    with closing(whole.rest) as pieces:
        for terms, error_bound in pieces:
            for rows in stretches(terms.size, _SIEVED_AT_ONCE):
                some = terms.rows(rows.start, rows.stop)
                flags = sieve(result_backend, some.indices)
                kept.append(
                    Terms(*(x.copy() for x in keep_flagged(result_backend, some.indices, some.values, flags)))
                )
            bound = max(bound, error_bound)
            del terms, some
    terms = join(result_backend, kept or [whole.rows.terms])
    errors = None if whole.errors is None else np.maximum(whole.errors, bound)
    return Result(one_row(terms, *(ends(result_backend, terms.indices) if terms.size else (0, -1))), errors)


def multiply_vectors(context: Context, a: Operand, b: Operand, request: Request, crop: Crop) -> SparseVector:
    request = request._replace(window=crop.window)
    if are_rational(a, b):
        return deliver_fractions(context, _multiply_fractions_within_limit(context, a, b, request), crop)
    if request.sieve and context.memory.limit:
        rows, errors, _ = _multiply_and_sieve(context, Product(a=a, b=b, request=request))
    else:
        rows, errors, _ = multiply(context, a, b, request)
    report = partial(context.record.report, 0.0 if errors is None else errors.item(0))
    return deliver(context, rows, context.result_backend(request), result_type(a, b), crop, report)


def convolve_operands(a: Operand, b: Operand, settings: Settings, mode: str = "full") -> SparseVector:
    crop = crop_for(a, b, mode, settings.request.window)
    return on_call(settings, a, b, partial(multiply_vectors, request=settings.request, crop=crop))
