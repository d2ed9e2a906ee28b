"""Running a plan: split the problem until its parts fit, run the method on each, check it, and retry.

`run_plan` is the entry point, and calls itself for each part. The workers of a cluster enter at `run_part`
or `run_class`.
"""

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
from .exchange import SHARE_OF_WORK, Exchange, Rows, class_job, plan_exchange, run_exchange
from .job import Plan, Prepared
from .plan import plan_part
from .splitting import Cut, cuts_of
from .threads import limit_threads

_DEEPEST_SPLIT = 12  # levels of parts within parts
_PARTS_AFTER_OVERFLOW = 3  # for a problem whose tables outgrow a plan for one part


def record_plan(context: Context, plan: Plan) -> None:
    """Record the plan's method for the report, and log that a product begins under this plan."""
    context.record.method = plan.method
    size = plan.product_size
    log.info(
        "%s on %s in %d part(s): %d pairs, a span of %d, about %d terms at most",
        plan.method,
        context.backend.name,
        plan.tasks,
        size.pairs,
        size.span,
        size.terms_in_window,
    )


def run_plan(context: Context, job: Prepared, plan: Plan) -> Generator[Piece, None, None]:
    """Yield the job's result as checked pieces that share no index, one for each part that is run.

    A problem that was planned as one part is split after all if its tables outgrow the memory. One that has
    no split, or is already split too deeply, runs whole and ignores the memory budget. A stack is never split
    here, as its parts would multiply one row by another: if it does not fit, `TablesTooLarge` tells the
    caller to stack fewer rows. `RecoveryError` means that a part failed all its attempts.
    """
    job = replace(job, method=plan.method)
    if job.depth == _DEEPEST_SPLIT or not plan.split:
        # It cannot be split further, and a job that was accepted is finished whatever memory that takes.
        plan = replace(plan, parts=1, memory=math.inf)
    if plan.parts == 1:
        # This try gets half of the chance of error. The other half is for the parts, should it not fit.
        context = context._replace(failure_bits=context.failure_bits + 1)
        try:
            with limit_threads(context.backend, plan.threads):
                piece = _run_whole(context, job, plan)
        except TablesTooLarge:
            log.info("the tables outgrew the memory budget; splitting the work")
            plan = replace(plan, parts=_PARTS_AFTER_OVERFLOW, tasks=_PARTS_AFTER_OVERFLOW)
        else:
            yield piece
            return
    if job.problem.rows > 1:
        raise TablesTooLarge
    yield from _run_in_parts(context, job, plan)


def _run_in_parts(context: Context, job: Prepared, plan: Plan) -> Iterator[Piece]:
    """Cut the job by the plan's split, and yield the pieces of each part in turn.

    If the parts are residue classes that share their transforms, the exchange runs before the first of them.
    """
    with context.stage("plan"):
        cuts = cuts_of(context, job, plan)
    job = replace(job, precomputed_by_product=(), depth=job.depth + 1)
    part_context = context.share(len(cuts))
    exchange = plan_exchange(context, job, cuts)
    if exchange:
        part_context = part_context._replace(weight=part_context.weight * (1 - SHARE_OF_WORK))
        with run_exchange(context, job, exchange) as rows_of:
            for residue, cut in enumerate(cuts):
                context.memory.trim()
                yield from run_class(part_context, job, plan, exchange, cut, rows_of(residue))
    else:
        for cut in cuts:
            context.memory.trim()
            yield from run_part(part_context, job, cut)
    context.memory.trim()


def run_class(
    context: Context, job: Prepared, plan: Plan, exchange: Exchange, cut: Cut, rows: Rows
) -> Iterator[Piece]:
    """Yield the pieces of the residue class `cut`, whose tables come from its `rows` of the exchange.

    `job` and `plan` are those of the whole product. An empty class yields nothing.
    """
    job_and_plan = class_job(context, job, plan, exchange, cut, rows)
    if job_and_plan is None:
        context.advance(1)
        return
    yield from run_plan(context, *job_and_plan)


def run_part(context: Context, job: Prepared, cut: Cut) -> Iterator[Piece]:
    """Plan the part of the job that `cut` selects, and yield its pieces. An empty part yields nothing."""
    with context.stage("plan"):
        problem = cut.subproblem(context.backend, job.problem)
    if problem is None:
        context.advance(1)
        return
    part = replace(job, problem=problem, hint=cut.terms)
    with context.stage("plan"):
        plan = plan_part(context, part)
    yield from run_plan(context, part, plan)


def _run_whole(context: Context, job: Prepared, plan: Plan) -> Piece:
    """Multiply the job in one part by the plan's method, and return the checked terms at their true indices.

    They come with a bound on their error. The job's arithmetic turns it into one or more problems in integers
    or reals, and each is solved here. `TablesTooLarge` means that hash tables outgrew `plan.memory`.
    """
    size = plan.product_size
    terms = size.terms_in_window if plan.method == "direct" else size.terms
    schedule = Schedule(job.arithmetic.widths(plan.method), terms, plan.memory)
    precomputed_by_product = iter(job.precomputed_by_product)

    def solve(context: Context, problem: Problem) -> Terms:
        """Return the checked terms in the problem's window. All methods but `direct` form the whole first."""
        own_schedule = replace(schedule, precomputed=next(precomputed_by_product, None))
        if plan.method == "direct" or not problem.is_windowed:
            return solve_and_check(context, problem, plan.method, own_schedule)
        whole = solve_and_check(context, problem.whole(), plan.method, own_schedule)
        cropped = between(context.backend, whole, *problem.window)
        return Terms(cropped.indices.copy(), cropped.values.copy())  # a view would keep the whole alive

    product, error_bound = job.arithmetic.multiply(context, job.problem, plan.method, solve)
    context.record.parts += 1
    context.record.paths.add("planned-fft" if plan.method == "fft" else plan.method)
    with context.stage("finish"):
        return Piece(job.problem.restore(context.backend, product), error_bound)


def solve_and_check(context: Context, problem: Problem, method: str, schedule: Schedule) -> Terms:
    """Run the method until its result passes the final check, and return that result.

    Each retry has fresh primes and more room. Raises `RecoveryError` if all attempts fail, and
    `TablesTooLarge` at once if a trial does not fit in `schedule.memory`. Only `direct` takes a window.
    """
    check_context = context._replace(failure_bits=context.failure_bits + math.log2(ATTEMPTS))
    for attempt in range(ATTEMPTS):
        try:
            product = METHODS[method](context, problem, replace(schedule, attempt=attempt))
        except AttemptFailed as failure:
            reason = str(failure)
        else:
            with context.stage("check"):
                passed = _passes_final_check(check_context, problem, product, method)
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


def _passes_final_check(context: Context, problem: Problem, product: Terms, method: str) -> bool:
    """Return whether `product` agrees with the problem's operands, by the check that suits its values.

    Integers are evaluated at random points. Floats involve no randomness, and so get only a checksum against
    faults. So does a single whole product of narrow integers that `direct` multiplied on the host.
    """
    backend = context.backend
    # The checks see a stack as a window of one product, so the result is shifted into that window.
    single_product = problem.as_single_product(backend)
    (new_low, _), (low, _) = single_product.window, problem.window
    product = Terms(affine(backend, product.indices, factor=1, offset=new_low - low), product.values)
    if product.is_float:
        fft_error = float_fft_error(2 * problem.span) if method == "fft" else 0
        return floats_agree(context, single_product, product, fft_error)
    (a, b), *other_factors = single_product.factors
    is_one_whole_product = not other_factors and not single_product.is_windowed
    is_narrow = a.words == b.words == 1 and product.words <= 2
    if method == "direct" and is_one_whole_product and is_narrow and backend.device is None:
        return moments_agree(backend, a, b, product)
    return integers_agree(context, single_product, product)
