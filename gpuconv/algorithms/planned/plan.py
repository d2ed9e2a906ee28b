"""Making the plan for a prepared problem: estimate its number of terms, and have a method and a split chosen.

A plan is first made for the most terms that the product can have. The product is sampled only if the true
number could change that plan. product.py calls `make_plan` for a whole product, and parts.py calls
`plan_part` for each part.
"""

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

AUTOMATIC = ("direct", "fft", "peel")  # the methods among which "auto" chooses
# A hint at the number of terms is taken on trust only up to this, where a wrong one costs little.
_TRUSTED_HINT = 1 << 20
_QUICKLY_SAMPLED = 1 << 24  # terms in the operands


def make_plan(
    context: Context, job: Prepared, keeps_result: bool, result_memory: Memory | None = None
) -> Choice | Declined:
    """Choose the method and the split that do the job soonest within the memory budget.

    `plan_of` gives the `Plan` of the choice. Return a refusal for the user if nothing fits, or if the work
    would take over a day (a year without `keeps_result`). With `keeps_result`, the whole result must also fit
    in `result_memory`, which by default is the memory where the work is done.
    """
    result_memory = result_memory or context.memory
    job = replace(job, patience=patience(in_pieces=not keeps_result))

    # Plan for the most terms that there can be. Peeling gains nothing on so many.
    size = upper = _upper_size(context, job.problem)
    ruled_out = {"peel"} - context.machine.table.forced if job.method == "auto" else ()
    choice = _select_method(context, job, upper, ruled_out)
    result_may_not_fit = keeps_result and not result_memory.has_free(_result_bytes(job, choice, upper))

    # Spare a long sample if even the fewest terms would take too long.
    if isinstance(choice, Declined) and (upper.inputs > _QUICKLY_SAMPLED or not result_may_not_fit):
        fewest = _with_fewest_terms(upper)
        refusal = _refusal_for_time(context, job, fewest, _select_method(context, job, fewest))
        if refusal:
            return refusal

    if result_may_not_fit or _needs_estimate(context, job, choice):
        size = _estimated_size(context, job, upper)
        choice = _select_method(context, job, size)

    if keeps_result:
        result_bytes = _result_bytes(job, choice, size)
        if not result_memory.has_free(result_bytes):
            return refusals.result_too_large(size, result_bytes, result_memory.free)

    # If only the caller's limit is in the way, decide by a size that is the same in every call.
    has_limit = context.memory.limit is not None
    if isinstance(choice, Declined) and has_limit and choice.least_memory <= context.memory.free:
        size = _repeatable_size(context, job)
        choice = _select_method(context, job, size)

    if isinstance(choice, Choice):
        return choice
    needed = max([choice.least_memory, *_least_memory_of_siblings(context, job)])
    refusal = _refusal_for_time(context, job, size, choice)
    return refusal or refusals.too_little_memory(job.method, size, needed, context.memory)


def plan_part(context: Context, job: Prepared) -> Plan:
    """Choose the memory, the threads and any further split for one part of a product that was accepted.

    A part is never refused: if nothing fits, it runs whole on one thread, with no limit on its memory. Its
    hint at the number of terms comes from the sample of the whole product, and so is trusted.
    """
    size = _upper_size(context, job.problem)
    choice = _select_method(context, job, size)
    if _needs_estimate(context, job, choice):
        size = _with_terms(size, job.hint, job.hint) if job.hint else _estimated_size(context, job, size)
        choice = _select_method(context, job, size)
    if isinstance(choice, Declined):
        return Plan(
            job.method, split="", product_size=size, parts=1, tasks=1, work={}, memory=math.inf, threads=1
        )
    return plan_of(choice)


def plan_of(choice: Choice) -> Plan:
    """Return the method, split, number of parts and memory that the dispatcher's choice settled on."""
    plan: Plan = choice.estimate.plan
    return plan


def _select_method(
    context: Context, job: Prepared, size: ProductSize, ruled_out: Collection[str] = ()
) -> Choice | Declined:
    """Have the dispatcher choose a method and its split for this size, among the paths not `ruled_out`.

    If every one declines, so does the answer, with the least memory limit that would do if there is one.
    """
    return select(Sized(prepared=job, product_size=size, ruled_out=frozenset(ruled_out)), context)


def _repeatable_size(context: Context, job: Prepared) -> ProductSize:
    """Return the product's counts, with its terms estimated independently of the seed and the memory limit.

    A limit is refused only after a plan for this size has failed. So the limit that the refusal names passes
    with any seed, as does any larger one. For `fft` nothing is sampled, and the terms are the most possible.
    """
    upper = _upper_size(context, job.problem)
    if job.method == "fft":  # whose memory follows the span alone
        return upper
    fixed_context = context._replace(seed=Seed(0), memory=Memory(context.backend, limit=1))
    return _estimated_size(fixed_context, job, upper)


def _least_memory_of_siblings(context: Context, job: Prepared) -> list[float]:
    """Return the least memory limit for each other problem of the call that the present limit refuses.

    A problem that no limit would help is left out.
    """
    others = [replace(job, problem=problem) for problem in job.siblings if problem is not job.problem]
    answers = (_select_method(context, other, _repeatable_size(context, other)) for other in others)
    return [
        answer.least_memory
        for answer in answers
        if isinstance(answer, Declined) and answer.least_memory < math.inf
    ]


def _refusal_for_time(
    context: Context, job: Prepared, size: ProductSize, choice: Choice | Declined
) -> Declined | None:
    """Return a refusal that blames time, if some method is too slow and no other could get enough memory.

    Return None if `choice` found a method, if a larger limit would find one, or if no method is too slow.
    """
    if isinstance(choice, Choice) or choice.least_memory <= context.memory.free / 2:
        return None
    excessive_times = []
    for method in AUTOMATIC if job.method == "auto" else (job.method,):
        needs = resources_for(method, size, job.arithmetic.widths(method), context.backend)
        time = unsplit_nanoseconds(context, job, needs)
        if time > job.patience:
            excessive_times.append(time)
    return refusals.too_long(job.method, size, min(excessive_times)) if excessive_times else None


def _upper_size(context: Context, problem: Problem) -> ProductSize:
    """Count the problem's inputs and pairs, and give it the most terms possible: one a pair, or an index."""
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
    """Return the size with these estimates of its terms, in all and in the window, clamped to be possible.

    They cannot exceed those of `upper`, and the sums of m and n indices take at least m + n - 1 values.
    Without a window, `in_window` is ignored.
    """
    fewest_terms = upper.inputs // upper.factors - 1
    terms = min(max(terms, fewest_terms), upper.terms)
    in_window = terms if upper.window == upper.span else min(in_window, terms, upper.terms_in_window)
    return replace(upper, terms=terms, terms_in_window=in_window)


def _with_fewest_terms(upper: ProductSize) -> ProductSize:
    """Return the size with the fewest terms that the product can have, if none cancel."""
    return _with_terms(upper, terms=1, in_window=1)


def _needs_estimate(context: Context, job: Prepared, choice: Choice | Declined) -> bool:
    """Return whether the true number of terms could change a choice that was made for the most possible.

    It is always False for a stack, and for a job that names `fft`.
    """
    # The size of `fft` follows the span alone, and the rows of a stack are small.
    if job.method == "fft" or job.problem.rows > 1:
        return False
    if isinstance(choice, Declined):
        return True
    plan = plan_of(choice)
    # The number of parts and the sizes of hash tables follow the number of terms.
    if plan.parts != 1 or plan.method not in ("direct", "fft"):
        return True
    if job.method != "auto" or context.machine.forces(choice.path):
        return False
    return _peeling_could_win(context, job, choice)


def _peeling_could_win(context: Context, job: Prepared, choice: Choice) -> bool:
    """Return whether `peel` could beat this choice of `direct` or `fft`, should the terms prove to be few.

    Peeling does best with the fewest terms. It must also repay the sample, which costs about half as much.
    """
    plan = plan_of(choice)
    fewest = _with_fewest_terms(plan.product_size)
    if plan.method == "fft" and plan.product_size.span <= 2 * fewest.terms:  # tables would be no shorter
        return False
    least_peel_time = WORTH_SAMPLING * context.machine.nanoseconds(least_work(context, job, "peel", fewest))
    if choice.nanoseconds <= least_peel_time:
        return False

    def time_with_fewest_terms(method: str) -> float:
        """Return the method's time for the fewest terms, or infinity if it declines."""
        answer = _select_method(context, replace(job, method=method), fewest)
        return answer.nanoseconds if isinstance(answer, Choice) else math.inf

    if plan.method == "fft":
        # The values may be wide, which `least_peel_time` leaves out.
        return bool(time_with_fewest_terms("peel") < choice.nanoseconds)
    # Few terms would speed up `direct` too.
    return bool(time_with_fewest_terms("direct") > least_peel_time)


def _estimated_size(context: Context, job: Prepared, upper: ProductSize) -> ProductSize:
    """Return `upper` with its terms estimated from a sample, or from the job's hint if that can be trusted.

    A stack keeps its upper bounds, since a sample would pair each of its rows with all the others.
    """
    if job.problem.rows > 1:
        return upper
    # Only these two methods see from their tables that a hint was too small.
    survives_bad_hint = job.method in ("peel", "iterative") and context.memory.limit is None
    result_surely_fits = upper.terms <= 64 * _TRUSTED_HINT  # otherwise only a sample can tell
    if survives_bad_hint and result_surely_fits and job.hint and job.hint <= _TRUSTED_HINT:
        return _with_terms(upper, job.hint, job.hint)
    whole_sample = sample = sample_in_budget(context, job.problem, SAMPLED_TERMS, upper.pairs)
    # Hashing forms the whole product, whatever the window, and so repays a larger sample.
    if job.problem.is_windowed and job.method not in ("auto", "direct") and sample.taken < SAMPLED_TERMS:
        whole_sample = sample_in_budget(context, job.problem.whole(), SAMPLED_TERMS, job.problem.pairs)
    return _with_terms(upper, whole_sample.terms, sample.terms_in_window)


def _result_bytes(job: Prepared, choice: Choice | Declined, size: ProductSize) -> int:
    """Return the bytes of the result, and of the one copy that is made while its parts are joined."""
    if isinstance(choice, Choice):
        method = plan_of(choice).method
    else:
        method = "direct" if job.method == "auto" else job.method
    widths = job.arithmetic.widths(method)
    components = min(job.arithmetic.products, 2)  # two for complex values
    words = components * (widths.limbs if widths else 1)
    return 2 * size.terms_in_window * (8 + 8 * words)
