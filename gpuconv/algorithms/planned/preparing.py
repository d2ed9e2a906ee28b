"""Reading the operands of a product for a plan. The job remembers each step, so that paths share it."""

from typing import NamedTuple

from ...backends import Backend
from ...dispatch.call import Call
from ...dispatch.product import Product
from ...dispatch.request import Batch, accuracy_of
from ...numbers.base import Arithmetic, Operand
from ...numbers.integers import prepare_integers
from ...numbers.noise import Reading, prepare_floats, read_floats
from ...ops.problem import Factors, make_problems
from ...ops.run import Run
from ...ops.terms import Terms, affine
from .job import Prepared


class Problems(NamedTuple):
    """The problems of a product, with disjoint windows. There are none if nothing can lie in its window."""

    each: list[Prepared]
    arithmetic: Arithmetic | None  # None if an operand is zero


def as_operand(batch: Batch) -> Operand:
    """A single vector. The indices of a dense one are counted from its `origin`."""
    (indices, values), extents = batch.rows.alone()
    remainders = batch.remainders[0] if batch.remainders else ()
    if extents.is_dense:
        remainders = tuple(Terms(terms.indices - extents.first, terms.values) for terms in remainders)
        return Operand(batch.name, None, values, batch.dtype, None, batch.device, remainders, extents.first)
    return Operand(batch.name, indices, values, batch.dtype, None, batch.device, remainders)


def _operands(job: Product) -> tuple[Operand, Operand]:
    x = as_operand(job.a)
    return x, x if job.b is job.a else as_operand(job.b)


def run_for(job: Product, call: Call) -> Run:
    """A threshold allows four products: of the spikes, of the whole, and a table of bounds for each."""
    request = job.request
    return call.run_for(request._replace(security=request.security + 2 * bool(request.accuracy.threshold)))


def readings_of(job: Product, call: Call) -> tuple[Reading, Reading]:
    """Return the operands as floats, with their norms."""
    if "readings" not in job.memo:
        with call.run.stage("prepare"):
            job.memo["readings"] = read_floats(call.backend, *_operands(job))
    readings: tuple[Reading, Reading] = job.memo["readings"]
    return readings


def problems_of(job: Product, call: Call) -> Problems:
    """Return the operands' terms above the noise, with their offset and stride taken out."""
    if "problems" not in job.memo:
        job.memo["problems"] = _prepare(job, call)
    problems: Problems = job.memo["problems"]
    return problems


def _prepare(job: Product, call: Call) -> Problems:
    backend, request, accuracy, (x, y) = call.backend, job.request, accuracy_of(job.request), _operands(job)
    readings = None if job.dtype.kind == "i" else readings_of(job, call)
    arithmetic: Arithmetic | None
    with call.run.stage("prepare"):
        if readings:
            factors, arithmetic = prepare_floats(*readings, accuracy)
        else:
            factors, arithmetic = prepare_integers(backend, x, y, call.settings.modulus, accuracy.threshold)
        if arithmetic is None:
            return Problems([], None)
        factors = [_placed(backend, pair, x.origin, y.origin) for pair in factors]
        problems = tuple(make_problems(backend, factors, request.window))
    each = [Prepared(x, arithmetic, job.method, call.machine, request.hint, problems) for x in problems]
    return Problems(each, arithmetic)


def _placed(backend: Backend, pair: Factors, a_origin: int, b_origin: int) -> Factors:
    """Return the pair with indices that are counted from zero."""
    a, b = pair
    placed = Terms(affine(backend, a.indices, 1, a_origin), a.values)
    return placed, placed if b is a else Terms(affine(backend, b.indices, 1, b_origin), b.values)
