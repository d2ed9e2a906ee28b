"""Sizing a prepared problem, from a sample where that matters, so that `select` can pick its method."""

import math
from collections.abc import Collection
from dataclasses import replace

from ...dispatch.context import Context, Seed
from ...dispatch.memory import Memory
from ...dispatch.path import Declined
from ...dispatch.patience import patience
from ...dispatch.prices import WORTH_SAMPLING
from ...dispatch.select import Choice, select
from ...ops.pairs import Band
from ...ops.problem import Problem
from . import refusals
from .job import Plan, Prepared, Sized
from .method_paths import least_work, unsplit_nanoseconds
from .model import ProductSize, resources_for
from .sample import SAMPLED_TERMS, sample_in_budget

AUTOMATIC = ("direct", "fft", "peel")
# A hint is taken on trust only if that is cheap.
_TRUSTED_HINT = 1 << 20
_QUICKLY_SAMPLED = 1 << 24  # terms in the operands


def make_plan(
    context: Context, job: Prepared, keeps_result: bool, result_memory: Memory | None = None
) -> Choice | Declined:
    """Return the method that does the job soonest within the memory budget, or a refusal for the user.

    With `keeps_result`, the whole result must fit in `result_memory`, by default where the work is done.
    """
    result_memory = result_memory or context.memory
    job = replace(job, patience=patience(in_pieces=not keeps_result))
    product_size = upper = _upper_size(context, job.problem)
    # Peeling gains nothing on the most terms that there can be.
    choice = _select(
        context, job, upper, {"peel"} - context.machine.table.forced if job.method == "auto" else ()
    )
    may_overflow = keeps_result and not result_memory.has_free(_result_bytes(job, choice, upper))
    if isinstance(choice, Declined) and (upper.inputs > _QUICKLY_SAMPLED or not may_overflow):
        fewest = _with_terms(upper, 1, 1)
        if refusal := _too_long(context, job, fewest, _select(context, job, fewest)):  # spares a long sample
            return refusal
    if may_overflow or _needs_estimate(context, job, choice):
        choice = _select(context, job, product_size := _estimated(context, job, upper))
    if keeps_result and not result_memory.has_free(size := _result_bytes(job, choice, product_size)):
        return refusals.result_too_large(product_size, size, result_memory.free)
    if (
        isinstance(choice, Declined)
        and context.memory.limit is not None
        and choice.least_memory <= context.memory.free
    ):
        choice = _select(context, job, product_size := _repeatable_size(context, job))
    if isinstance(choice, Choice):
        return choice
    needed = max([choice.least_memory, *_needs_of_siblings(context, job)])
    return _too_long(context, job, product_size, choice) or refusals.too_little_memory(
        job.method, product_size, needed, context.memory
    )


def plan_part(context: Context, job: Prepared) -> Plan:
    """A part of a job that was accepted is never refused. Its hint comes from that job's sample."""
    choice = _select(context, job, product_size := _upper_size(context, job.problem))
    if _needs_estimate(context, job, choice):
        product_size = (
            _with_terms(product_size, job.hint, job.hint)
            if job.hint
            else _estimated(context, job, product_size)
        )
        choice = _select(context, job, product_size)
    if isinstance(choice, Declined):
        return Plan(job.method, "", product_size, 1, 1, {}, math.inf, threads=1)
    return plan_of(choice)


def plan_of(choice: Choice) -> Plan:
    plan: Plan = choice.estimate.plan
    return plan


def _select(
    context: Context, job: Prepared, product_size: ProductSize, ruled_out: Collection[str] = ()
) -> Choice | Declined:
    sized = Sized(prepared=job, product_size=product_size, ruled_out=frozenset(ruled_out))
    return select(sized, context)


def _repeatable_size(context: Context, job: Prepared) -> ProductSize:
    """Return an estimate that depends on neither the seed nor the limit.

    Only a plan for this product_size refuses a limit. So the limit that it names passes with any seed, as does
    any larger one.
    """
    upper = _upper_size(context, job.problem)
    if job.method == "fft":
        return upper
    return _estimated(context._replace(seed=Seed(0), memory=Memory(context.backend, 1)), job, upper)


def _needs_of_siblings(context: Context, job: Prepared) -> list[float]:
    others = [replace(job, problem=problem) for problem in job.siblings if problem is not job.problem]
    answers = (_select(context, other, _repeatable_size(context, other)) for other in others)
    return [x.least_memory for x in answers if isinstance(x, Declined) and x.least_memory < math.inf]


def _too_long(
    context: Context, job: Prepared, product_size: ProductSize, choice: Choice | Declined
) -> Declined | None:
    """Return a refusal if every method takes too long, or else needs more memory than there is."""
    if isinstance(choice, Choice) or choice.least_memory <= context.memory.free / 2:
        return None
    methods = AUTOMATIC if job.method == "auto" else (job.method,)
    needs = (
        resources_for(method, product_size, job.arithmetic.widths(method), context.backend)
        for method in methods
    )
    too_long = [time for x in needs if (time := unsplit_nanoseconds(context, job, x)) > job.patience]
    return refusals.too_long(job.method, product_size, min(too_long)) if too_long else None


def _upper_size(context: Context, problem: Problem) -> ProductSize:
    """With the most terms that the product can have."""
    low, high = problem.window
    pairs = problem.pairs
    if problem.is_windowed:
        pairs = sum(Band(context.backend, a, b, low, high).pairs for a, b in problem.factors)
    return ProductSize(
        inputs=sum(a.size + b.size for a, b in problem.factors),
        shorter=max(min(a.size, b.size) for a, b in problem.factors),
        factors=len(problem.factors),
        span=problem.span,
        window=high - low,
        pairs=pairs,
        terms=min(problem.pairs, problem.span),
        terms_in_window=min(pairs, high - low),
    )


def _with_terms(upper: ProductSize, terms: int, in_window: int) -> ProductSize:
    """Held between the upper bounds and the number of terms that a sum of two sets must have."""
    terms = min(max(terms, upper.inputs // upper.factors - 1), upper.terms)
    in_window = terms if upper.window == upper.span else min(in_window, terms, upper.terms_in_window)
    return replace(upper, terms=terms, terms_in_window=in_window)


def _needs_estimate(context: Context, job: Prepared, choice: Choice | Declined) -> bool:
    """Whether the number of terms could change a plan that was made for the most there can be."""
    if job.method == "fft" or job.problem.rows > 1:  # the rows of a stack are small
        return False
    if (
        isinstance(choice, Declined)
        or (plan := plan_of(choice)).parts != 1
        or plan.method not in ("direct", "fft")
    ):
        return True
    if job.method != "auto" or context.machine.forces(choice.path):
        return False
    # Peeling does best with the fewest terms, and must then repay the sample, about half its own least.
    fewest = _with_terms(plan.product_size, 1, 1)
    if plan.method == "fft" and plan.product_size.span <= 2 * fewest.terms:  # its tables would be no shorter
        return False
    least = WORTH_SAMPLING * context.machine.nanoseconds(least_work(context, job, "peel", fewest))
    if choice.nanoseconds <= least:
        return False
    hoped = _select(context, replace(job, method="peel" if plan.method == "fft" else "direct"), fewest)
    time = hoped.nanoseconds if isinstance(hoped, Choice) else math.inf
    # The values of `fft` may be wide, which that least leaves out.
    return bool(time < choice.nanoseconds if plan.method == "fft" else time > least)


def _estimated(context: Context, job: Prepared, upper: ProductSize) -> ProductSize:
    if job.problem.rows > 1:  # a sample would pair each row of a stack with all others
        return upper
    # Only these two methods see from their tables that a hint was too small.
    is_hinted = job.method in ("peel", "iterative") and context.memory.limit is None
    if is_hinted and job.hint and job.hint <= _TRUSTED_HINT:
        hinted = _with_terms(upper, job.hint, job.hint)
        if upper.terms <= 64 * _TRUSTED_HINT:  # else only a sample can tell whether the result fits
            return hinted
    whole = sample = sample_in_budget(context, job.problem, SAMPLED_TERMS, upper.pairs)
    # Hashing forms the whole product, whatever the window, and so repays a larger sample.
    if job.problem.is_windowed and job.method not in ("auto", "direct") and sample.taken < SAMPLED_TERMS:
        whole = sample_in_budget(context, job.problem.whole(), SAMPLED_TERMS, job.problem.pairs)
    return _with_terms(upper, whole.terms, sample.terms_in_window)


def _result_bytes(job: Prepared, choice: Choice | Declined, product_size: ProductSize) -> int:
    """The result and one copy of it."""
    unplanned = "direct" if job.method == "auto" else job.method
    widths = job.arithmetic.widths(plan_of(choice).method if isinstance(choice, Choice) else unplanned)
    words = min(job.arithmetic.products, 2) * (widths.limbs if widths else 1)
    return 2 * product_size.terms_in_window * (8 + 8 * words)
