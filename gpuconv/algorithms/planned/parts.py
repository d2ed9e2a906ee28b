"""Running a plan: split the problem until the parts fit, and check each part's result."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

from ...dispatch.context import Context
from ...dispatch.record import log
from ...errors import AttemptFailed, RecoveryError, TablesTooLarge
from ...numbers.base import Piece
from ...numbers.bounds import float_fft_error
from ...ops.check import floats_agree, integers_agree, moments_agree
from ...ops.problem import Problem
from ...ops.terms import Terms, affine, between
from ..methods import METHODS
from ..methods.hashing.trials import ATTEMPTS, Schedule
from .exchange import SHARE_OF_WORK, Exchange, Rows, class_job, exchanged, plan_exchange
from .job import Plan, Prepared
from .plan import plan_part
from .splitting import Cut, cuts_of
from .threads import at_most

_DEEPEST_SPLIT = 12


def start(context: Context, plan: Plan) -> None:
    """Note that a product begins under this plan."""
    context.record.method, product_size = plan.method, plan.product_size
    log.info(
        "%s on %s in %d part(s): %d pairs, a span of %d, about %d terms at most",
        plan.method, context.backend.name, plan.tasks, product_size.pairs, product_size.span, product_size.terms_in_window,
    )  # fmt: skip


def run_plan(context: Context, job: Prepared, plan: Plan) -> Generator[Piece, None, None]:
    """The job's result, in checked pieces that share no index.

    A stack is never split here, as its parts would multiply one row by another. If it does not fit,
    `TablesTooLarge` tells the caller to stack fewer rows.
    """
    job = replace(job, method=plan.method)
    if (
        job.depth == _DEEPEST_SPLIT or not plan.split
    ):  # what is left cannot be split, and a job that was accepted is finished
        plan = replace(plan, parts=1, memory=math.inf)
    if plan.parts == 1:
        try:
            # Half of the chance of error is kept back, in case the job has to be split after all.
            with at_most(context.backend, plan.threads):
                piece = _run_whole(context._replace(failure_bits=context.failure_bits + 1), job, plan)
        except TablesTooLarge:
            log.info("the tables outgrew the memory budget; splitting the work")
            context, plan = (
                context._replace(failure_bits=context.failure_bits + 1),
                replace(plan, parts=3, tasks=3),
            )
        else:
            yield piece
            return
    if job.problem.rows > 1:
        raise TablesTooLarge
    with context.stage("plan"):
        cuts = cuts_of(context, job, plan)
    job, share = replace(job, precomputed_by_product=(), depth=job.depth + 1), context.share(len(cuts))
    if exchange := plan_exchange(context, job, cuts):
        share = share._replace(weight=share.weight * (1 - SHARE_OF_WORK))
        with exchanged(context, job, exchange) as rows_of:
            for residue, cut in enumerate(cuts):
                context.memory.trim()
                yield from run_class(share, job, plan, exchange, cut, rows_of(residue))
    else:
        for cut in cuts:
            context.memory.trim()
            yield from run_part(share, job, cut)
    context.memory.trim()


def run_class(
    context: Context, job: Prepared, plan: Plan, exchange: Exchange, cut: Cut, rows: Rows
) -> Iterator[Piece]:
    if part := class_job(context, job, plan, exchange, cut, rows):
        yield from run_plan(context, *part)
    else:
        context.advance(1)


def run_part(context: Context, job: Prepared, cut: Cut) -> Iterator[Piece]:
    with context.stage("plan"):
        problem = cut.of(context.backend, job.problem)
    if problem is None:
        context.advance(1)
        return
    part = replace(job, problem=problem, hint=cut.terms)
    with context.stage("plan"):
        plan = plan_part(context, part)
    yield from run_plan(context, part, plan)


def _run_whole(context: Context, job: Prepared, plan: Plan) -> Piece:
    terms = plan.product_size.terms_in_window if plan.method == "direct" else plan.product_size.terms
    schedule = Schedule(job.arithmetic.widths(plan.method), terms, plan.memory)
    precomputed_by_product = iter(job.precomputed_by_product)

    def solve(context: Context, problem: Problem) -> Terms:
        own = replace(schedule, precomputed=next(precomputed_by_product, None))
        if plan.method == "direct" or not problem.is_windowed:
            return solve_and_check(context, problem, plan.method, own)
        whole = solve_and_check(context, problem.whole(), plan.method, own)
        return Terms(*(array.copy() for array in between(context.backend, whole, *problem.window)))

    product, error_bound = job.arithmetic.multiply(context, job.problem, plan.method, solve)
    context.record.parts += 1
    context.record.paths.add("planned-fft" if plan.method == "fft" else plan.method)
    with context.stage("finish"):
        return Piece(job.problem.restore(context.backend, product), error_bound)


def solve_and_check(context: Context, problem: Problem, method: str, schedule: Schedule) -> Terms:
    """Run the method until its result passes the final check, with fresh primes and more room each time."""
    checking = context._replace(failure_bits=context.failure_bits + math.log2(ATTEMPTS))
    for attempt in range(ATTEMPTS):
        try:
            product = METHODS[method](context, problem, replace(schedule, attempt=attempt))
        except AttemptFailed as failure:
            reason = str(failure)
        else:
            with context.stage("check"):
                passed = _agrees(checking, problem, product, method)
            if passed:
                return product
            reason = "the result failed the final check"
            del product
        context.record.retries += 1
        log.info("retry: attempt %d of %d by %s failed: %s", attempt + 1, ATTEMPTS, method, reason)
    raise RecoveryError(
        f"method {method!r} on backend {context.backend.name!r} gave no verified result in {ATTEMPTS} "
        f"attempts; in the last, {reason}. Try another seed or method, and test the backend with "
        "`python -m gpuconv selftest`"
    )


def _agrees(context: Context, problem: Problem, product: Terms, method: str) -> bool:
    pairs = problem.as_pairs(context.backend)
    product = Terms(
        affine(context.backend, product.indices, 1, pairs.window[0] - problem.window[0]), product.values
    )
    if product.is_float:
        return floats_agree(
            context, pairs, product, float_fft_error(2 * problem.span) if method == "fft" else 0
        )
    (a, b), *others = pairs.factors
    is_plain = not (others or pairs.is_windowed) and a.words == b.words == 1 and product.words <= 2
    if method == "direct" and is_plain and context.backend.device is None:
        return moments_agree(context.backend, a, b, product)
    return integers_agree(context, pairs, product)
