"""The first step of a planned product: reading its operands, and turning them into `Prepared` problems.

The job remembers each step, so the paths that compete for a product read its operands only once.
"""

from typing import NamedTuple

from ...backends import Backend
from ...dispatch.context import Context
from ...dispatch.product import Product
from ...dispatch.request import accuracy_of
from ...numbers.base import Arithmetic
from ...numbers.integers import prepare_integers
from ...numbers.noise import MeasuredFloats, prepare_floats, read_floats
from ...ops.problem import Factors, make_problems
from ...ops.terms import Terms, affine
from .job import Prepared


class Problems(NamedTuple):
    """The problems of a product, with disjoint windows. There are none if nothing can lie in its window."""

    each: list[Prepared]
    arithmetic: Arithmetic | None  # None if an operand is zero


def context_for(job: Product, context: Context) -> Context:
    """Return the context for one product of the job, with its share of the request's chance of error.

    Under a threshold the share is a quarter, as there may be four products: that of the spikes, that of the
    whole, and a table of bounds for each.
    """
    request = job.request
    extra_bits = 2 if request.accuracy.threshold else 0
    return context.for_request(request._replace(failure_bits=request.failure_bits + extra_bits))


def readings_of(job: Product, context: Context) -> tuple[MeasuredFloats, MeasuredFloats]:
    """Return both operands as floats, with their norms. They are read on the first call only."""

    def read() -> tuple[MeasuredFloats, MeasuredFloats]:
        with context.stage("prepare"):
            return read_floats(context.backend, job.a, job.b)

    return job.remembered("readings", read)


def problems_of(job: Product, context: Context) -> Problems:
    """Return the job as sums of products with disjoint windows, and the arithmetic for their values.

    Their operands are the terms above the noise, with the indices' offset and stride taken out. There are no
    problems if an operand is zero or nothing can lie in the window. They are prepared on the first call only.
    """
    return job.remembered("problems", lambda: _prepare(job, context))


def _prepare(job: Product, context: Context) -> Problems:
    """Drop the operands' zeros and noise, settle the arithmetic, and take out the offset and the stride.

    If an operand has no terms left, there are no problems and the arithmetic is None.
    """
    backend, request = context.backend, job.request
    accuracy = accuracy_of(request)
    readings = None if job.dtype.kind == "i" else readings_of(job, context)
    arithmetic: Arithmetic | None
    with context.stage("prepare"):
        if readings:
            factors, arithmetic = prepare_floats(*readings, accuracy)
        else:
            factors, arithmetic = prepare_integers(backend, job.a, job.b, request.modulus, accuracy.threshold)
        if arithmetic is None:
            return Problems([], None)
        factors = [_add_origins(backend, pair, job.a.origin, job.b.origin) for pair in factors]
        problems = tuple(make_problems(backend, factors, request.window))
    each = [
        Prepared(problem, arithmetic, job.method, hint=request.hint, siblings=problems)
        for problem in problems
    ]
    return Problems(each, arithmetic)


def _add_origins(backend: Backend, pair: Factors, a_origin: int, b_origin: int) -> Factors:
    """Return the pair with each operand's origin added to its indices. A square stays a single object."""
    a, b = pair
    shifted_a = Terms(affine(backend, a.indices, factor=1, offset=a_origin), a.values)
    if b is a:
        return shifted_a, shifted_a
    return shifted_a, Terms(affine(backend, b.indices, factor=1, offset=b_origin), b.values)
