"""The `planned` path, which serves every `Product`: it is prepared, planned, and run in parts that fit.

The dispatcher gets ever better estimates from it, of which only the last reads the operands in full. Other
paths that produce pieces also use `assemble_result`, which turns those into a `Result`.
"""

import math
from collections.abc import Generator, Iterable
from contextlib import closing

import numpy as np

from ...backends import Backend
from ...dispatch.context import Context
from ...dispatch.memory import Memory
from ...dispatch.path import Chosen, Declined, Estimate, Path, Work, combined
from ...dispatch.prices import DIGITS_FOR_RTOL, LAST_RESORT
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
from .parts import record_plan, run_plan
from .plan import make_plan, plan_of
from .preparing import context_for, problems_of, readings_of
from .rough import rough_nanoseconds

Stream = Generator[Piece, None, None]  # the checked pieces of a product, each computed when it is asked for

_SAMPLES = 61  # values of each operand that `samples_of` reads, roughly
LEAST_BYTES_PER_TERM = 40  # that any plan needs for each term of the operands
LEAST_SAMPLED = 1 << 14  # terms; fewer are read in full almost as soon


class Planned(Path[Product, Context, Result]):
    """The general path: read the operands, choose a method, and split the work until it fits in memory.

    It serves every type of value, to any tolerance. Its fixed cost is high, so it wins on large products,
    and on those that no other path can do.
    """

    name = "planned"
    job_types = (Product,)
    setup = "plan_call"
    is_reported = False

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        """Return a lower bound on the work, which refines to a full plan. Decline if there is a cluster."""
        if context.cluster:
            return Declined("the work is for the cluster")
        return self.first_estimate(job, context)

    def first_estimate(self, job: Product, context: Context) -> Estimate:
        """Return the first and lowest estimate, which counts only fixed costs and reading the operands."""
        work = {"direct_call": 1, **preparing_work(words=0, entries=job.sizes.terms)}
        return Estimate(work, refine=lambda: self._optimistic_estimate(job, context))

    def _optimistic_estimate(self, job: Product, context: Context, knows_norms: bool = False) -> Estimate:
        """Return the second estimate, which leaves out zeros and noise, and assumes the fewest result terms.

        How much is noise depends on the operands' 1-norms. They are guessed from a sample, unless
        `knows_norms`. The estimate refines to one with the true norms if those matter, and then to the plan.
        Without a window, it is prohibitive if merely reading the terms would break the memory limit.
        """
        sizes = job.sizes
        a_terms, b_terms = _count_live_terms(job, context, knows_norms)
        live_terms = a_terms + b_terms
        span = max(sizes.span, 1) if sizes.is_in_range else INDEX_LIMIT
        width = min(sizes.kept_high - sizes.kept_low, span)
        time = rough_nanoseconds(
            context.machine, job.method, a_terms, b_terms, span, width, is_optimistic=True
        )
        if job.request.accuracy.rtol and job.dtype.kind == "f" and sizes.is_dense:
            time *= DIGITS_FOR_RTOL
        if not job.request.window and (context.memory.limit or math.inf) < LEAST_BYTES_PER_TERM * live_terms:
            # Reading the terms would break the limit, and can only lead to a refusal.
            time = LAST_RESORT
        live_words = live_terms * max(job.a.rows.terms.words, job.b.rows.terms.words)
        unread_entries = 0 if knows_norms else sizes.terms
        work = {
            "nanosecond": time * job.real_products / context.machine.workers,
            **preparing_work(live_words, unread_entries),
        }
        if _drops_noise(job) and live_terms < sizes.terms and not knows_norms:
            return Estimate(work, refine=lambda: self._optimistic_estimate(job, context, knows_norms=True))
        return Estimate(work, refine=lambda: self._plan(job, context))

    def _plan(self, job: Product, context: Context) -> Estimate | Declined:
        """Prepare the operands, and return the final estimate, with the method and split for each problem.

        If any of the job's problems is too slow or too large, return its refusal.
        """
        problems = problems_of(job, context).each
        result_backend = context.result_backend(job.request)
        problem_context = context_for(job, context).share(len(problems) or 1)
        is_joined_elsewhere = context.cluster or result_backend is not context.backend
        result_memory = Memory(result_backend, None) if is_joined_elsewhere else None
        keeps_result = not job.request.in_pieces
        plans = []
        for prepared in problems:
            with context.stage("plan"):
                choice = make_plan(problem_context, prepared, keeps_result, result_memory)
            if isinstance(choice, Declined):
                return choice
            choice.log()
            plans.append(plan_of(choice))
        return Estimate(combined(*(plan.work for plan in plans)), plan=plans)

    def stream(self, context: Context, prepared: Prepared, plan: Plan) -> Stream:
        """Return a generator that runs a problem's parts on this machine, and yields checked pieces."""
        return run_plan(context, prepared, plan)

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        """Run each of the job's problems under its plan, and return their pieces joined into one result.

        If the job asks for pieces, nothing runs yet, and the result carries a generator of them.
        """
        problems, arithmetic = problems_of(job, context)
        plans: list[Plan] = chosen.estimate.plan
        problem_context = context_for(job, context).share(len(problems) or 1)
        streams = []
        for prepared, plan in zip(problems, plans, strict=True):
            record_plan(problem_context, plan)
            streams.append(self.stream(problem_context, prepared, plan))
        method = plans[-1].method if problems else "direct"
        least_bound = arithmetic.error_bound(method) if arithmetic else 0.0
        return assemble_result(job, context, streams, least_bound)


def preparing_work(words: float, entries: float) -> Work:
    """Return the work of preparing and planning a product, before any multiplication.

    The operands have `entries` entries to read, and those that are kept hold `words` words.
    """
    return {"plan_call": 1, "plan_word": words, "plan_entry": entries}


def samples_of(job: Product, context: Context) -> list[Table]:
    """Return for each operand the magnitudes of a few evenly spaced values, as an array on the host.

    An integer gives only whether its lowest word is non-zero, and a complex value only its real part. The job
    remembers the answer.
    """

    def sample() -> list[Table]:
        """Fetch the samples of both operands in one transfer."""
        transfer = Transfer(context.backend)
        operands = [job.a.values, job.b.values]
        # The lowest word of an integer, and the real part of a float, stand for the whole. The step is odd.
        queued = [transfer.ask(values[:: len(values) // _SAMPLES | 1, 0]) for values in operands]
        return [
            abs(fetch()) if values.dtype.kind == "f" else fetch() != 0
            for values, fetch in zip(operands, queued, strict=True)
        ]

    return job.remembered("samples", sample)


def _drops_noise(job: Product) -> bool:
    """Return whether tiny terms of the operands may be dropped before they are multiplied.

    Both operands must be floats, and the request must have an explicit `atol` or `threshold`, and no `rtol`.
    """
    accuracy = job.request.accuracy
    return bool(
        accuracy.target and not accuracy.rtol and job.a.rows.terms.is_float and job.b.rows.terms.is_float
    )


def _count_live_terms(job: Product, context: Context, knows_norms: bool) -> tuple[float, float]:
    """Estimate the terms of each operand that are neither zero nor so small that they will be dropped.

    What is too small depends on the other operand's 1-norm. With `knows_norms` the operands are read for
    their true norms, and otherwise those are guessed from the same sample as the counts. A small job is not
    sampled, and all its stored entries count.
    """
    a, b = job.a.rows.extents, job.b.rows.extents
    if job.sizes.terms < LEAST_SAMPLED or not job.sizes.pairs:
        return a.size, b.size
    if not (a.is_dense or b.is_dense or _drops_noise(job)):  # then every stored term is live
        return a.size, b.size

    a_sample, b_sample = samples_of(job, context)
    a_cutoff = b_cutoff = 0.0
    target = job.request.accuracy.target
    if target and _drops_noise(job):
        with np.errstate(all="ignore"):
            if knows_norms:
                a_norm, b_norm = (round_down(reading.norms.l1) for reading in readings_of(job, context))
            else:
                a_norm, b_norm = a_sample.mean() * a.size, b_sample.mean() * b.size
            a_cutoff, b_cutoff = (round_down(target / 16) / np.array([b_norm, a_norm])).tolist()
    a_live_share = float(np.mean(a_sample > a_cutoff))
    b_live_share = float(np.mean(b_sample > b_cutoff))
    return max(a.size * a_live_share, 1), max(b.size * b_live_share, 1)


def assemble_result(job: Product, context: Context, streams: Iterable[Stream], least_bound: float) -> Result:
    """Run these generators of checked pieces, and join the pieces into one result on the result's backend.

    If the job asks for pieces, nothing runs yet: the result has no terms, and carries a stream of them.
    `least_bound` bounds the error of an entry that no piece holds. Raises `LimitError` if the pieces outgrow
    the request's `room`.
    """
    result_backend = context.result_backend(job.request)
    kind = job.dtype.kind
    stream = _finished_pieces(context, result_backend, streams)
    nothing = no_terms(result_backend, words=2 if kind == "c" else 1, is_float=kind != "i")
    pieces: list[Piece] = []
    if not job.request.in_pieces:
        total_bytes = 0
        with closing(stream):
            for piece in stream:
                pieces.append(piece)
                total_bytes += bytes_of(piece.terms)
                job.request.require_room(total_bytes)
    error_bound = max([least_bound, *(piece.error_bound for piece in pieces)])
    with context.stage("finish"):
        terms = join(result_backend, [piece.terms for piece in pieces] or [nothing])

    if terms.size and result_backend.device is None:
        first, last = terms.indices[[0, -1]].tolist()
    else:  # on a GPU the true ends would cost a wait, and bounds will do
        a, b = job.a.rows.extents, job.b.rows.extents
        first = max(a.first + b.first, 1 - INDEX_LIMIT)
        last = min(a.last + b.last, INDEX_LIMIT - 1)
    errors = None if kind == "i" else errors_of(error_bound, accuracy_of(job.request), 1)
    return Result(one_row(terms, first, last), errors, stream if job.request.in_pieces else None)


def _finished_pieces(context: Context, result_backend: Backend, streams: Iterable[Stream]) -> Stream:
    """Yield the pieces of all streams on `result_backend`, with integers no wider than they must be."""

    def finish(piece: Piece) -> Piece:
        """Narrow the piece's integers, and move it to the result's backend."""
        with context.stage("finish"):
            terms = piece.terms
            if not terms.is_float:
                terms = Terms(terms.indices, narrowed(context.backend, terms.values))
            return Piece(moved(terms, context.backend, result_backend), piece.error_bound)

    for stream in streams:
        with closing(stream):
            yield from map(finish, stream)
