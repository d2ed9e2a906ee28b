"""Choosing the method and the number of parts."""

import math
from dataclasses import dataclass, replace

from ..arithmetic.base import Arithmetic
from ..errors import in_bytes
from ..pairs import Band
from ..problem import Problem
from ..run import Run
from .costs import NANOSECONDS
from .model import Demand, Shape, demand, sampling_bytes
from .sample import sample_support

AUTOMATIC = ("direct", "fft", "peel")
# A part by residue class does FFTs over all the operands, so n of them cost n times the whole.
MOST_RESIDUE_PARTS = 64
MOST_RANGE_PARTS = 1 << 16
_SAMPLED_TERMS = 400  # gives the size to about 5%
# Parts come out uneven, and one that does not fit has to be split again.
_PART_MARGIN = 1.25
# A hint is taken on trust only if that is cheap.
_TRUSTED_HINT = 1 << 20


@dataclass(frozen=True)
class Job:
    problem: Problem
    arithmetic: Arithmetic
    method: str  # or "auto"
    hint: int | None = None  # at the number of terms


@dataclass(frozen=True)
class Plan:
    method: str
    shape: Shape
    parts: int
    by_range: bool  # or by residue class
    nanoseconds: float
    memory: float  # what the method may use
    least_memory: float  # the lowest limit under which the method can run at all


def make_plan(run: Run, job: Job, keeps_result: bool, is_part: bool = False) -> Plan:
    """The cheapest way to do the job within the memory budget. Raises `MemoryError` if there is none.

    A part of a job that was accepted is never refused.
    """
    upper = _shape(run, job.problem)
    plan = _best(run, job, upper)
    if _needs_estimate(run, job, plan, keeps_result):
        plan = _best(run, job, _estimated(run, job, upper))
    if keeps_result and not run.memory.has_free(size := _result_bytes(job, plan)):
        raise MemoryError(
            f"the result has about {plan.shape.terms_in_window:.3g} terms, and assembling it needs "
            f"{in_bytes(size)}, but {in_bytes(run.memory.free)} are free. Use a window, or convolve_pieces"
        )
    if is_part and not plan.parts:
        return replace(plan, parts=1, memory=math.inf)
    _require_budget(run, job, plan)
    return plan


def _shape(run: Run, problem: Problem) -> Shape:
    """With the most terms that the product can have."""
    low, high = problem.window
    pairs = problem.pairs
    if problem.is_windowed:
        pairs = sum(Band(run.backend, a, b, low, high).pairs for a, b in problem.factors)
    return Shape(
        inputs=sum(a.size + b.size for a, b in problem.factors),
        shorter=max(min(a.size, b.size) for a, b in problem.factors),
        factors=len(problem.factors),
        span=problem.span,
        window=high - low,
        pairs=pairs,
        terms=min(problem.pairs, problem.span),
        terms_in_window=min(pairs, high - low),
    )


def _with_terms(upper: Shape, terms: int, in_window: int) -> Shape:
    """Held between the upper bounds and the number of terms that a sum of two sets must have."""
    terms = min(max(terms, upper.inputs // upper.factors - 1), upper.terms)
    in_window = terms if upper.window == upper.span else min(in_window, terms, upper.terms_in_window)
    return replace(upper, terms=terms, terms_in_window=in_window)


def _needs_estimate(run: Run, job: Job, plan: Plan, keeps_result: bool) -> bool:
    """Whether the number of terms could change a plan that was made for the most there can be."""
    if plan.parts != 1 or (keeps_result and not run.memory.has_free(_result_bytes(job, plan))):
        return True
    if plan.method not in ("direct", "fft"):
        return True
    if job.method != "auto" or plan.nanoseconds <= NANOSECONDS[run.backend.name]["peel"]["call"]:
        return False
    return _plan(run, job, "peel", _with_terms(plan.shape, 1, 1)).nanoseconds < plan.nanoseconds


def _estimated(run: Run, job: Job, upper: Shape) -> Shape:
    if job.hint and job.hint <= _TRUSTED_HINT and job.method != "auto" and run.memory.limit is None:
        hinted = _with_terms(upper, job.hint, job.hint)
        if upper.terms <= 64 * _TRUSTED_HINT:  # else only a sample can tell whether the result fits
            return hinted
    most_pairs = max(upper.pairs / 16, 1 << 16)
    sample = sample_support(run, job.problem, _SAMPLED_TERMS, most_pairs)
    return _with_terms(upper, sample.terms, sample.terms_in_window)


def _best(run: Run, job: Job, shape: Shape) -> Plan:
    if job.method != "auto":
        return _plan(run, job, job.method, shape)
    plans: list[Plan] = []
    for method in AUTOMATIC:
        if (
            not plans
            or min(plan.nanoseconds for plan in plans) > NANOSECONDS[run.backend.name][method]["call"]
        ):
            plans.append(_plan(run, job, method, shape))
    return min(plans, key=lambda plan: (plan.nanoseconds, plan.least_memory))


def _plan(run: Run, job: Job, method: str, shape: Shape) -> Plan:
    """A plan that cannot fit has no parts, and takes for ever."""
    needs = demand(method, shape, job.arithmetic.widths(method), run.backend)
    needs = replace(needs, divisible_bytes=needs.divisible_bytes * min(job.arithmetic.products, 2))
    by_range = method == "direct" or (method == "fft" and _is_long_by_short(run, job, shape, needs))
    most_parts = MOST_RANGE_PARTS if by_range else MOST_RESIDUE_PARTS
    floor = needs.fixed_bytes + (0 if method == "direct" else sampling_bytes(shape))
    least = max(floor, needs.fixed_bytes + needs.divisible_bytes * _PART_MARGIN / most_parts)
    # Hashing takes what there is: a batch of all trials is faster than the least it needs, and larger.
    is_hashing = method not in ("direct", "fft")
    budget = run.memory.budget(
        math.inf if is_hashing else max(least, needs.fixed_bytes + 2 * needs.divisible_bytes)
    )
    room = budget - needs.fixed_bytes
    dense_bytes = 8 * shape.span if method == "fft" else 0
    if budget < least or not run.memory.has_free(dense_bytes):
        return Plan(method, shape, 0, by_range, math.inf, room, max(least, dense_bytes))
    parts = 1 if needs.divisible_bytes <= room else math.ceil(needs.divisible_bytes * _PART_MARGIN / room)
    rates = NANOSECONDS[run.backend.name].get(method, {})
    costs = {unit: amount * rates.get(unit, 0) for unit, amount in needs.work.items()}
    if by_range:
        repeated = costs["call"] + costs["input"]
    else:
        repeated = costs["call"] * (parts + 1) + costs["input"] + costs.get("transform", 0)
    total = (sum(costs.values()) + (parts - 1) * repeated) * job.arithmetic.products
    return Plan(method, shape, parts, by_range, total, room + needs.table_bytes, least)


def _is_long_by_short(run: Run, job: Job, shape: Shape, needs: Demand) -> bool:
    """Whether one operand is so short that a range of the output needs little beyond that range."""
    wanted = needs.fixed_bytes + needs.divisible_bytes
    share = min(run.memory.budget(wanted) / wanted, 0.25)
    return shape.factors == 1 and job.problem.shorter_span <= shape.span * share / 8


def _result_bytes(job: Job, plan: Plan) -> int:
    """The result and one copy of it."""
    widths = job.arithmetic.widths(plan.method)
    return 2 * plan.shape.terms_in_window * (8 + 8 * (widths.limbs if widths else 1))


def _require_budget(run: Run, job: Job, plan: Plan) -> None:
    if plan.parts:
        return
    # An estimated size varies from run to run, and the figure that is named should then still do.
    least = math.ceil(plan.least_memory * (1 if plan.method == "direct" else 1.3))
    what = "this product" if job.method == "auto" else f"this product by method={job.method!r}"
    if run.memory.limit is not None and run.memory.limit < least <= run.memory.free / 2:
        raise MemoryError(
            f"memory_limit={run.memory.limit} is too small for {what}; the least that would do is "
            f"memory_limit={least} ({least / 2**20:.1f} MiB)"
        )
    advice = "" if job.method == "auto" else ". Try method='auto'"
    raise MemoryError(
        f"{what}, with a span of {plan.shape.span:,}, needs at least {in_bytes(least)} of working memory, "
        f"and {in_bytes(run.memory.free)} are free{advice}"
    )
