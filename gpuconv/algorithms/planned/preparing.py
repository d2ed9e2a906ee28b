"""Reading the operands of a product for a plan. The job remembers each step, so that paths share it."""

from typing import NamedTuple

from ...backends import Backend
from ...dispatch.context import Context
from ...dispatch.product import Product
from ...dispatch.request import accuracy_of
from ...numbers.base import Arithmetic
from ...numbers.integers import prepare_integers
from ...numbers.noise import Reading, prepare_floats, read_floats
from ...ops.problem import Factors, make_problems
from ...ops.terms import Terms, affine
from .job import Prepared


class Problems(NamedTuple):
    """The problems of a product, with disjoint windows. There are none if nothing can lie in its window."""

    each: list[Prepared]
    arithmetic: Arithmetic | None  # None if an operand is zero


def context_for(job: Product, context: Context) -> Context:
    """A threshold allows four products: of the spikes, of the whole, and a table of bounds for each."""
    request = job.request
    return context.for_request(
        request._replace(failure_bits=request.failure_bits + 2 * bool(request.accuracy.threshold))
    )


def readings_of(job: Product, context: Context) -> tuple[Reading, Reading]:
    """Return the operands as floats, with their norms."""

    def read() -> tuple[Reading, Reading]:
        with context.stage("prepare"):
            return read_floats(context.backend, job.a, job.b)

    return job.remembered("readings", read)


def problems_of(job: Product, context: Context) -> Problems:
    """Return the operands' terms above the noise, with their offset and stride taken out."""
    return job.remembered("problems", lambda: _prepare(job, context))


def _prepare(job: Product, context: Context) -> Problems:
    backend, request, accuracy, (x, y) = (
        context.backend,
        job.request,
        accuracy_of(job.request),
        (job.a, job.b),
    )
    readings = None if job.dtype.kind == "i" else readings_of(job, context)
    arithmetic: Arithmetic | None
    with context.stage("prepare"):
        if readings:
            factors, arithmetic = prepare_floats(*readings, accuracy)
        else:
            factors, arithmetic = prepare_integers(backend, x, y, request.modulus, accuracy.threshold)
        if arithmetic is None:
            return Problems([], None)
        factors = [_placed(backend, pair, x.origin, y.origin) for pair in factors]
        problems = tuple(make_problems(backend, factors, request.window))
    each = [Prepared(x, arithmetic, job.method, request.hint, problems) for x in problems]
    return Problems(each, arithmetic)


def _placed(backend: Backend, pair: Factors, a_origin: int, b_origin: int) -> Factors:
    """Return the pair with indices that are counted from zero."""
    a, b = pair
    placed = Terms(affine(backend, a.indices, 1, a_origin), a.values)
    return placed, placed if b is a else Terms(affine(backend, b.indices, 1, b_origin), b.values)
