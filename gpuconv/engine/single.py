"""A product that fills the machine alone: prepared, planned, and run in as many parts as it needs."""

from collections.abc import Generator, Iterable
from contextlib import closing
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..arithmetic.accuracy import Accuracy
from ..arithmetic.base import Arithmetic, Operand, Piece
from ..arithmetic.integers import prepare_integers
from ..arithmetic.noise import Envelope, prepare_floats
from ..backends import Backend
from ..primitives.limbs import narrowed
from ..primitives.problem import Factors, make_problems
from ..primitives.reals import UNIT
from ..primitives.rows import Table, one_row
from ..primitives.run import Memory, Run
from ..primitives.terms import INDEX_LIMIT, Terms, affine, moved, no_terms
from .call import Call
from .cluster import run_on_cluster
from .planner.plan import Job
from .product import plan_job, run_plan
from .request import ABSOLUTE, BOUND, RELATIVE, Batch, Products, Request, result_type
from .splitting import join


class Prepared(NamedTuple):
    factors: list[Factors]
    arithmetic: Arithmetic | None  # None if an operand is zero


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
    return Prepared(*prepare_floats(call.backend, a, b, np.result_type(a.dtype, b.dtype), accuracy, rows))


def as_operand(batch: Batch) -> Operand:
    """A single vector. The indices of a dense one are counted from its `origin`."""
    (indices, values), extents = batch.rows.alone()
    remainders = batch.remainders[0] if batch.remainders else ()
    if extents.is_dense:
        remainders = tuple(Terms(terms.indices - extents.first, terms.values) for terms in remainders)
        return Operand(batch.name, None, values, batch.dtype, None, batch.device, remainders, extents.first)
    return Operand(batch.name, indices, values, batch.dtype, None, batch.device, remainders)


def prepare_single(call: Call, a: Batch, b: Batch, request: Request) -> Prepared:
    x = as_operand(a)
    y = x if b is a else as_operand(b)

    def placed(terms: Terms, operand: Operand) -> Terms:
        return Terms(affine(call.backend, terms.indices, 1, operand.origin), terms.values)

    with call.run.stage("prepare"):
        factors, arithmetic = prepare(call, x, y, request)
        for number, (left, right) in enumerate(factors):
            factors[number] = (new := placed(left, x)), new if right is left else placed(right, y)
    return Prepared(factors, arithmetic)


def pieces(
    call: Call, product: Prepared, request: Request, keeps_result: bool
) -> Generator[Piece, None, None]:
    """Plans at once, so that work which cannot fit is refused here. The rest is done on demand."""
    run, settings, holder = call.run_for(request), call.settings, call.holder(request)
    with run.stage("prepare"):
        problems = make_problems(call.backend, product.factors, request.window)
    run, streams = run.share(len(problems) or 1), []
    for problem in problems:
        assert product.arithmetic is not None
        job = Job(problem, product.arithmetic, settings.method, request.hint, call.crew, tuple(problems))
        plan = plan_job(
            run, job, keeps_result, Memory(holder, None) if call.crew or holder is not call.backend else None
        )
        if settings.client is None:
            streams.append(run_plan(run, job, plan))
        else:
            streams.append(
                run_on_cluster(run, job, plan, settings.client, settings.backend, settings.workers)
            )
    return _finished(run, holder, streams)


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
