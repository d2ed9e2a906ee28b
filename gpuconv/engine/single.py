"""A product that fills the machine alone: prepared, planned, and run in as many parts as it needs."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arithmetic.accuracy import Accuracy
from ..arithmetic.base import Arithmetic, Operand, Piece
from ..arithmetic.integers import prepare_integers
from ..arithmetic.noise import Envelope, prepare_floats, read_floats
from ..backends import Backend
from ..primitives.limbs import narrowed
from ..primitives.problem import Factors, make_problems
from ..primitives.reals import UNIT
from ..primitives.rows import Table, one_row
from ..primitives.run import Memory, Run
from ..primitives.terms import INDEX_LIMIT, Terms, affine, moved, no_terms
from .call import Call
from .cluster import run_on_cluster
from .heavy import heavy_entries
from .planner.plan import Job
from .product import plan_job, planned_nanoseconds, run_plan
from .request import ABSOLUTE, BOUND, RELATIVE, Batch, Products, Request, result_type
from .spikes import over_floor
from .splitting import join


class Prepared(NamedTuple):
    factors: list[Factors]
    arithmetic: Arithmetic | None  # None if an operand is zero, or the product is `found`
    found: Sequence[Piece] = ()


def accuracy_of(request: Request) -> Accuracy:
    """That which serves all rows of the request."""
    if request.tolerances is None:
        return request.accuracy
    bound, relative, absolute = request.tolerances.min(axis=0)[[BOUND, RELATIVE, ABSOLUTE]].tolist()
    if relative < np.inf:
        return Accuracy(None, Fraction(bound), Fraction(relative), is_strict=False)
    return Accuracy(None, Fraction(min(bound, absolute)), None, is_strict=False)


def errors_of(bound: float, accuracy: Accuracy, count: int) -> Table:
    """The table of errors of rows that the engine computed, which knows nothing of their norms."""
    relative, absolute = float(UNIT), float(min(accuracy.atol or bound, bound))
    if accuracy.rtol:
        relative, absolute = float(accuracy.rtol / 3 + 2 * UNIT), 0.0
    return np.tile([bound, relative, absolute, np.inf, np.inf], (count, 1))


def prepare(call: Call, a: Operand, b: Operand, request: Request, rows: Envelope | None = None) -> Prepared:
    accuracy = accuracy_of(request)
    if a.dtype.kind in "biu" and b.dtype.kind in "biu":
        return Prepared(*prepare_integers(call.backend, a, b, call.settings.modulus, accuracy.threshold))
    return Prepared(*prepare_floats(*read_floats(call.backend, a, b), accuracy, rows))


def as_operand(batch: Batch) -> Operand:
    """A single vector. The indices of a dense one are counted from its `origin`."""
    (indices, values), extents = batch.rows.alone()
    remainders = batch.remainders[0] if batch.remainders else ()
    if extents.is_dense:
        remainders = tuple(Terms(terms.indices - extents.first, terms.values) for terms in remainders)
        return Operand(batch.name, None, values, batch.dtype, None, batch.device, remainders, extents.first)
    return Operand(batch.name, indices, values, batch.dtype, None, batch.device, remainders)


def prepare_single(call: Call, a: Batch, b: Batch, request: Request) -> Prepared:
    """Spikes over a floor are multiplied here and now, as only their product shows whether that pays."""
    x = as_operand(a)
    y = x if b is a else as_operand(b)
    run, accuracy, method = _run_for(call, request), accuracy_of(request), call.settings.method
    if result_type(a, b).kind == "i":
        with run.stage("prepare"):
            return _placed(run.backend, prepare(call, x, y, request), x, y)
    with run.stage("prepare"):
        readings = read_floats(run.backend, x, y)

    @cache
    def plain() -> Prepared:
        with run.stage("prepare"):
            return _placed(run.backend, Prepared(*prepare_floats(*readings, accuracy)), x, y)

    def plain_nanoseconds() -> float:
        return sum(planned_nanoseconds(run, job) for job in _jobs(call, run, plain(), request))

    def multiply(run: Run, x: Operand, y: Operand, accuracy: Accuracy) -> Generator[Piece, None, None]:
        with run.stage("prepare"):
            product = prepare(call, x, y, request._replace(accuracy=accuracy))
        return _chained(_streams(call, run, product, request, keeps_result=False))

    found = over_floor(run, *readings, accuracy, method, request.window, multiply, plain_nanoseconds)
    return plain() if found is None else Prepared([], None, found)


def _run_for(call: Call, request: Request) -> Run:
    """A threshold allows four products: of the spikes, of the whole, and a table of bounds for each."""
    return call.run_for(request._replace(security=request.security + 2 * bool(request.accuracy.threshold)))


def _placed(backend: Backend, product: Prepared, x: Operand, y: Operand) -> Prepared:
    """With indices that are counted from zero."""

    def placed(terms: Terms, operand: Operand) -> Terms:
        return Terms(affine(backend, terms.indices, 1, operand.origin), terms.values)

    for number, (left, right) in enumerate(product.factors):
        product.factors[number] = (new := placed(left, x)), new if right is left else placed(right, y)
    return product


def _jobs(call: Call, run: Run, product: Prepared, request: Request) -> list[Job]:
    if product.arithmetic is None:
        return []
    with run.stage("prepare"):
        problems = tuple(make_problems(call.backend, product.factors, request.window))
    method = call.settings.method
    return [
        Job(problem, product.arithmetic, method, request.hint, call.crew, problems) for problem in problems
    ]


def _streams(
    call: Call, run: Run, product: Prepared, request: Request, keeps_result: bool
) -> list[Generator[Piece, None, None]]:
    settings, holder, jobs = call.settings, call.holder(request), _jobs(call, run, product, request)
    run, streams = run.share(len(jobs) or 1), [_handed_out(list(product.found))]
    for job in jobs:
        if piece := heavy_entries(run, job):
            streams.append(_handed_out([piece]))
            continue
        memory = Memory(holder, None) if call.crew or holder is not call.backend else None
        plan = plan_job(run, job, keeps_result, memory)
        if settings.client is None:
            streams.append(run_plan(run, job, plan))
        else:
            streams.append(
                run_on_cluster(run, job, plan, settings.client, settings.backend, settings.workers)
            )
    return streams


def _handed_out(found: list[Piece]) -> Generator[Piece, None, None]:
    yield from found


def _chained(streams: Iterable[Generator[Piece, None, None]]) -> Generator[Piece, None, None]:
    for stream in streams:
        yield from stream


def pieces(
    call: Call, product: Prepared, request: Request, keeps_result: bool
) -> Generator[Piece, None, None]:
    """Plans at once, so that work which cannot fit is refused here. The rest is done on demand."""
    run = _run_for(call, request)
    return _finished(run, call.holder(request), _streams(call, run, product, request, keeps_result))


def _finished(
    run: Run, holder: Backend, streams: Iterable[Generator[Piece, None, None]]
) -> Generator[Piece, None, None]:
    """In the holder's memory, with integers no wider than they must be."""

    def finish(piece: Piece) -> Piece:
        with run.stage("finish"):
            terms = piece.terms
            if not terms.is_float:
                terms = Terms(terms.indices, narrowed(run.backend, terms.values))
            return Piece(moved(terms, run.backend, holder), piece.error_bound)

    for stream in streams:
        with closing(stream):
            yield from map(finish, stream)


def multiply_single(call: Call, a: Batch, b: Batch, request: Request) -> Products:
    product, holder, kind = prepare_single(call, a, b, request), call.holder(request), result_type(a, b).kind
    with closing(pieces(call, product, request, keeps_result=True)) as stream:
        found = list(stream)
    bounds = [piece.error_bound for piece in found]
    if product.arithmetic is not None:
        bounds.append(product.arithmetic.error_bound(call.record.method))
    with call.run.stage("finish"):
        terms = join(
            holder, [piece.terms for piece in found] or [no_terms(holder, 1 + (kind == "c"), kind in "fc")]
        )
    # On a GPU the true ends would cost a wait, and bounds will do.
    first = max(a.rows.extents.first + b.rows.extents.first, 1 - INDEX_LIMIT)
    last = min(a.rows.extents.last + b.rows.extents.last, INDEX_LIMIT - 1)
    if terms.size and holder.device is None:
        first, last = terms.indices[[0, -1]].tolist()
    errors = errors_of(max(bounds, default=0.0), accuracy_of(request), 1) if kind in "fc" else None
    return Products(one_row(terms, first, last), errors)
