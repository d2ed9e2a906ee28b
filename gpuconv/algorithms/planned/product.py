"""The path of a product that fills the machine: prepared, planned, and run in as many parts as it needs."""

import math
from collections.abc import Generator, Iterable
from contextlib import closing

import numpy as np

from ...backends import Backend
from ...dispatch.context import Context
from ...dispatch.memory import Memory
from ...dispatch.path import Chosen, Declined, Estimate, Path, Work, combined
from ...dispatch.prices import DIGITS_FOR_RTOL
from ...dispatch.product import Product
from ...dispatch.request import Result, accuracy_of, errors_of
from ...numbers.base import Piece
from ...ops.limbs import narrowed
from ...ops.reals import round_down
from ...ops.rows import Table, one_row
from ...ops.terms import INDEX_LIMIT, Terms, bytes_of, moved, no_terms
from ...ops.transfer import Transfer
from .job import Plan, Prepared
from .joining import join
from .parts import run_plan, start
from .plan import make_plan, plan_of
from .preparing import context_for, problems_of, readings_of
from .rough import rough_nanoseconds

Stream = Generator[Piece, None, None]

_SAMPLES = 61
LEAST_BYTES_PER_TERM = 40  # of the operands, that any plan needs
_LAST_RESORT = 1e30  # nanoseconds
LEAST_SAMPLED = 1 << 14  # terms; fewer are read in full almost as soon


class Planned(Path[Product, Context, Result]):
    """The general path: read the operands, choose a method, and split the work until it fits in memory.

    It serves every type of value, to any tolerance.
    """

    name, job_types, setup, is_reported = "planned", (Product,), "plan_call", False

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        if context.cluster:
            return Declined("the work is for the cluster")
        return self.least(job, context)

    def least(self, job: Product, context: Context) -> Estimate:
        """Return the first estimate, which is that of reading the operands."""
        work = {"direct_call": 1, **preparing_work(0, job.sizes.terms)}
        return Estimate(work, refine=lambda: self.hope(job, context))

    def hope(self, job: Product, context: Context, knows_norms: bool = False) -> Estimate:
        """Return an estimate in which zeros and noise are left out, and the result has few terms.

        How much is noise depends on the 1-norms. They are taken from a sample at first.
        """
        sizes, a, b = job.sizes, job.a.rows, job.b.rows
        m, n = _count_live_terms(job, context, knows_norms)
        span = max(sizes.span, 1) if sizes.is_in_range else INDEX_LIMIT
        width = min(sizes.kept_high - sizes.kept_low, span)
        time = rough_nanoseconds(context.machine, job.method, m, n, span, width, is_hopeful=True)
        if job.request.accuracy.rtol and job.dtype.kind == "f" and sizes.is_dense:
            time *= DIGITS_FOR_RTOL
        if not job.request.window and (context.memory.limit or math.inf) < LEAST_BYTES_PER_TERM * (m + n):
            time = _LAST_RESORT  # reading the terms would break the limit, and can only lead to a refusal
        work = {
            "nanosecond": time * job.real_products / context.machine.workers,
            **preparing_work((m + n) * max(a.terms.words, b.terms.words), sizes.terms * (not knows_norms)),
        }
        if _drops_noise(job) and m + n < sizes.terms and not knows_norms:
            return Estimate(work, refine=lambda: self.hope(job, context, knows_norms=True))
        return Estimate(work, refine=lambda: self._plan(job, context))

    def _plan(self, job: Product, context: Context) -> Estimate | Declined:
        problems, result_backend, plans = (
            problems_of(job, context).each,
            context.result_backend(job.request),
            [],
        )
        each = context_for(job, context).share(len(problems) or 1)
        memory = (
            Memory(result_backend, None) if context.cluster or result_backend is not context.backend else None
        )
        for prepared in problems:
            with context.stage("plan"):
                choice = make_plan(each, prepared, not job.request.in_pieces, memory)
            if isinstance(choice, Declined):
                return choice
            choice.log()
            plans.append(plan_of(choice))
        return Estimate(combined(*(plan.work for plan in plans)), plan=plans)

    def stream(self, context: Context, prepared: Prepared, plan: Plan) -> Stream:
        return run_plan(context, prepared, plan)

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        (problems, arithmetic), streams = problems_of(job, context), []
        each = context_for(job, context).share(len(problems) or 1)
        for prepared, plan in zip(problems, chosen.estimate.plan, strict=True):
            start(each, plan)
            streams.append(self.stream(each, prepared, plan))
        method = chosen.estimate.plan[-1].method if problems else "direct"
        return assembled(job, context, streams, arithmetic.error_bound(method) if arithmetic else 0.0)


def preparing_work(words: float, entries: float) -> Work:
    """Return the work before a plan is known, for operands of so many entries that leave so many words."""
    return {"plan_call": 1, "plan_word": words, "plan_entry": entries}


def samples_of(job: Product, context: Context) -> list[Table]:
    """Return the magnitudes of a few evenly spaced values of each operand, or 1 for any integer."""

    def sample() -> list[Table]:
        transfer, sides = Transfer(context.backend), [x.values for x in (job.a, job.b)]
        # The lowest word of an integer, and the real part of a float, stand for the whole.
        asked = [transfer.ask(x[:: len(x) // _SAMPLES | 1, 0]) for x in sides]
        return [
            abs(ask()) if x.dtype.kind == "f" else ask() != 0 for x, ask in zip(sides, asked, strict=True)
        ]

    return job.remembered("samples", sample)


def _drops_noise(job: Product) -> bool:
    accuracy = job.request.accuracy
    return bool(
        accuracy.target and not accuracy.rtol and job.a.rows.terms.is_float and job.b.rows.terms.is_float
    )


def _count_live_terms(job: Product, context: Context, knows_norms: bool) -> tuple[float, float]:
    """Estimate the terms of each operand that are neither zero nor so small that they will be dropped."""
    a, b, target = job.a.rows.extents, job.b.rows.extents, job.request.accuracy.target
    if (
        job.sizes.terms < LEAST_SAMPLED
        or not job.sizes.pairs
        or not (a.is_dense or b.is_dense or _drops_noise(job))
    ):
        return a.size, b.size
    x, y = samples_of(job, context)
    levels = [0.0, 0.0]
    if target and _drops_noise(job):
        with np.errstate(all="ignore"):
            norms = np.array([y.mean() * b.size, x.mean() * a.size])
            if knows_norms:
                norms = np.array([round_down(z.norms.l1) for z in reversed(readings_of(job, context))])
            levels = (round_down(target / 16) / norms).tolist()
    return max(a.size * float(np.mean(x > levels[0])), 1), max(b.size * float(np.mean(y > levels[1])), 1)


def assembled(job: Product, context: Context, streams: Iterable[Stream], least_bound: float) -> Result:
    """Return the pieces of these streams with the result_backend: joined, or on demand if the job is in pieces.

    `least_bound` bounds the error of an entry that no piece holds.
    """
    result_backend, kind, a, b = (
        context.result_backend(job.request),
        job.dtype.kind,
        job.a.rows.extents,
        job.b.rows.extents,
    )
    stream, nothing = (
        _finished(context, result_backend, streams),
        no_terms(result_backend, 1 + (kind == "c"), kind != "i"),
    )
    found, size = list[Piece](), 0
    if not job.request.in_pieces:
        with closing(stream):
            for piece in stream:
                found.append(piece)
                job.request.require_room(size := size + bytes_of(piece.terms))
    bound = max([least_bound, *(piece.error_bound for piece in found)])
    with context.stage("finish"):
        terms = join(result_backend, [piece.terms for piece in found] or [nothing])
    # On a GPU the true ends would cost a wait, and bounds will do.
    first, last = max(a.first + b.first, 1 - INDEX_LIMIT), min(a.last + b.last, INDEX_LIMIT - 1)
    if terms.size and result_backend.device is None:
        first, last = terms.indices[[0, -1]].tolist()
    errors = None if kind == "i" else errors_of(bound, accuracy_of(job.request), 1)
    return Result(one_row(terms, first, last), errors, stream if job.request.in_pieces else None)


def _finished(context: Context, result_backend: Backend, streams: Iterable[Stream]) -> Stream:
    """Yield the pieces in the result_backend's memory, with integers no wider than they must be."""

    def finish(piece: Piece) -> Piece:
        with context.stage("finish"):
            terms = piece.terms
            if not terms.is_float:
                terms = Terms(terms.indices, narrowed(context.backend, terms.values))
            return Piece(moved(terms, context.backend, result_backend), piece.error_bound)

    for stream in streams:
        with closing(stream):
            yield from map(finish, stream)
