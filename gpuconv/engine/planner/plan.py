"""Choosing the method and the number of parts."""

import math
from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

from ...arithmetic.base import Arithmetic
from ...methods.hashing.classes import next_power_of_two
from ...methods.hashing.trials import Stock
from ...methods.stocks import peeled_tables
from ...primitives.pairs import Band
from ...primitives.problem import Problem
from ...primitives.run import Memory, Run
from . import refusals
from .costs import NANOSECONDS
from .model import Demand, Shape, complex_bytes, demand, sampling_bytes
from .sample import SAMPLED_TERMS, sample_in_budget
from .threads import COUNTED_THREADS, further_threads, room_for_threads

_NEED_NO_ESTIMATE = ("direct", "fft")
AUTOMATIC = (*_NEED_NO_ESTIMATE, "peel")
# A part by residue class reads all the operands, class by class. One by `fft` also transforms them.
MOST_RESIDUE_PARTS = 128
MOST_RANGE_PARTS = 1 << 16
# With less room than this, a part is mostly overhead.
_LEAST_PART_BYTES = 2 << 20
_WORTH_SAMPLING = 1.5
# Parts come out uneven, and one that does not fit has to be split again.
PART_MARGIN = 1.25
# Batches of trials grow to fill what they get. The rest is for the terms found, and the allocator's slack.
_BATCH_SHARE = 0.7
# A hint is taken on trust only if that is cheap.
_TRUSTED_HINT = 1 << 20
# On a cluster: a rough cost of sending out a task, and how much longer than the mean the last one runs.
_TASK_NANOSECONDS = 1e7
_STRAGGLER = 0.3
# Estimates for classes that share their transforms: a byte's way through the exchange, and what a class
# spends on the slabs and the check of each other class.
_EXCHANGE_NANOSECONDS = 1.5
_CALLS_PER_FACTOR = 0.05
# Longer work is refused. Pieces show results on the way, and the caller may want only the first.
_DAYS_FOR_A_RESULT = 1
_DAYS_FOR_PIECES = 365
_CALIBRATED_THREADS = 2


class Crew(NamedTuple):
    """The workers of a cluster, as far as a plan depends on them."""

    workers: int
    backend: str


@dataclass(frozen=True)
class Job:
    problem: Problem
    arithmetic: Arithmetic
    method: str  # or "auto"
    hint: int | None = None  # at the number of terms
    crew: Crew | None = None
    siblings: tuple[Problem, ...] = ()  # all problems of the call, which a limit that is named must suit
    patience: float = math.inf  # nanoseconds; a method or a split that takes longer is ruled out
    stocks: tuple[Stock, ...] = ()  # of a class, for each of its integer products


@dataclass(frozen=True)
class Plan:
    method: str
    shape: Shape
    parts: int  # that memory calls for
    tasks: int  # that are fastest, on a cluster; no fewer than `parts`
    by_range: bool  # or by residue class
    nanoseconds: float
    memory: float  # what the method may use
    least_memory: float  # a limit under which the method is sure to run; infinite if it takes too long
    threads: int | None = None  # that memory allows


class _Way(NamedTuple):
    """A way to split, in which each of n parts needs fixed + divisible / n bytes."""

    by_range: bool
    fixed: float
    divisible: float
    most_parts: int = MOST_RANGE_PARTS
    is_shared: bool = False  # the parts exchange their transforms, and their number is a power of two


def make_plan(run: Run, job: Job, keeps_result: bool, holder: Memory | None = None) -> Plan:
    """The cheapest way to do the job within the memory budget. Raises `MemoryError` if there is none.

    With `keeps_result`, the whole result must fit in `holder`, by default where the work is done.
    """
    holder = holder or run.memory
    days = _DAYS_FOR_A_RESULT if keeps_result else _DAYS_FOR_PIECES
    job = replace(job, patience=days * refusals.NANOSECONDS_PER_DAY)
    upper = _shape(run, job.problem)
    plan = _best(run, job, upper, _NEED_NO_ESTIMATE)
    may_overflow = keeps_result and not holder.has_free(_result_bytes(job, plan))
    if not plan.parts and not may_overflow:
        _require_patience(run, job, _best(run, job, _with_terms(upper, 1, 1)))  # spares a long sample
    if may_overflow or _needs_estimate(run, job, plan):
        plan = _best(run, job, _estimated(run, job, upper))
    if keeps_result and not holder.has_free(size := _result_bytes(job, plan)):
        raise refusals.result_too_large(plan.shape, size, holder.free)
    if not plan.parts and run.memory.limit is not None and plan.least_memory <= run.memory.free:
        plan = _repeatable_plan(run, job, upper)
    if plan.parts:
        return plan
    _require_patience(run, job, plan)
    others = [replace(job, problem=problem) for problem in job.siblings if problem is not job.problem]
    needs = [_repeatable_plan(run, other, _shape(run, other.problem)).least_memory for other in others]
    needed = max([plan.least_memory, *filter(math.isfinite, needs)])
    raise refusals.too_little_memory(job.method, plan.shape, needed, run.memory)


def _repeatable_plan(run: Run, job: Job, upper: Shape) -> Plan:
    """From an estimate that depends on neither the seed nor the limit.

    Only this plan refuses a limit. So the limit that it names passes, with any seed, as does any larger.
    """
    if job.method == "fft":
        return _best(run, job, upper)
    plain = replace(run, random=Random(0), memory=Memory(run.backend, 1))
    return _best(run, job, _estimated(plain, job, upper))


def _require_patience(run: Run, job: Job, plan: Plan) -> None:
    """Raises if every method takes too long, or else needs more memory than there is."""
    if plan.parts or plan.least_memory <= run.memory.free / 2:
        return
    methods = AUTOMATIC if job.method == "auto" else (job.method,)
    times = [_unsplit_nanoseconds(run, job, method, plan.shape) for method in methods]
    if too_long := [time for time in times if time > job.patience]:
        raise refusals.too_long(job.method, plan.shape, min(too_long))


def plan_part(run: Run, job: Job) -> Plan:
    """A part of a job that was accepted is never refused. Its hint comes from that job's sample."""
    upper = _shape(run, job.problem)
    plan = _best(run, job, upper)
    if _needs_estimate(run, job, plan):
        shape = _with_terms(upper, job.hint, job.hint) if job.hint else _estimated(run, job, upper)
        plan = _best(run, job, shape)
    return plan if plan.parts else replace(plan, parts=1, tasks=1, memory=math.inf, threads=1)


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


def _needs_estimate(run: Run, job: Job, plan: Plan) -> bool:
    """Whether the number of terms could change a plan that was made for the most there can be."""
    if job.method == "fft" or job.problem.rows > 1:  # the rows of a stack are small
        return False
    if plan.parts != 1 or plan.method not in _NEED_NO_ESTIMATE:
        return True
    # Peeling does best with the fewest terms, and must then repay the sample, about half its own least.
    fewest = _with_terms(plan.shape, 1, 1)
    least = _WORTH_SAMPLING * _least_nanoseconds(run, job, "peel", fewest)
    if job.method != "auto" or plan.nanoseconds <= least:
        return False
    if plan.method == "fft":  # whose values may be wide, which that bound leaves out
        return _plan(run, job, "peel", fewest).nanoseconds < plan.nanoseconds
    return _plan(run, job, "direct", fewest).nanoseconds > least


def _estimated(run: Run, job: Job, upper: Shape) -> Shape:
    if job.problem.rows > 1:  # a sample would pair each row of a stack with all others
        return upper
    # Only these two methods see from their tables that a hint was too small.
    is_hinted = job.method in ("peel", "iterative") and run.memory.limit is None
    if is_hinted and job.hint and job.hint <= _TRUSTED_HINT:
        hinted = _with_terms(upper, job.hint, job.hint)
        if upper.terms <= 64 * _TRUSTED_HINT:  # else only a sample can tell whether the result fits
            return hinted
    whole = sample = sample_in_budget(run, job.problem, SAMPLED_TERMS, upper.pairs)
    # Hashing forms the whole product, whatever the window, and so repays a larger sample.
    if job.problem.is_windowed and job.method not in ("auto", "direct") and sample.taken < SAMPLED_TERMS:
        whole = sample_in_budget(run, job.problem.whole(), SAMPLED_TERMS, job.problem.pairs)
    return _with_terms(upper, whole.terms, sample.terms_in_window)


def _rates(run: Run, job: Job, method: str) -> dict[str, float]:
    """The paper's two methods have no rates of their own, and split as peeling does."""
    rates = NANOSECONDS[job.crew.backend if job.crew else run.backend.name]
    return rates.get(method, rates["peel"])


def _best(run: Run, job: Job, shape: Shape, methods: tuple[str, ...] = AUTOMATIC) -> Plan:
    if job.method != "auto":
        return _plan(run, job, job.method, shape)
    plans: list[Plan] = []
    for method in methods:
        if not plans or _cheapest(plans).nanoseconds > _least_nanoseconds(run, job, method, shape):
            plans.append(_plan(run, job, method, shape))
    return _cheapest(plans)


def _least_nanoseconds(run: Run, job: Job, method: str, shape: Shape) -> float:
    """For `fft` or `peel`, without the cost of planning them."""
    rates = _rates(run, job, method)
    entries = shape.span if method == "fft" else shape.terms
    work = rates["call"] + entries * 3 * rates["transform"] + shape.terms * rates["term"]
    return work * job.arithmetic.products / (job.crew.workers if job.crew else 1)


def _cheapest(plans: list[Plan]) -> Plan:
    return min(plans, key=lambda plan: (plan.nanoseconds, plan.least_memory))


def _plan(run: Run, job: Job, method: str, shape: Shape) -> Plan:
    """A plan that cannot fit has no parts, and takes for ever."""
    needs = demand(method, shape, job.arithmetic.widths(method), run.backend)
    repeats = job.patience / _unsplit_nanoseconds(run, job, method, shape, needs)
    if repeats < 1:
        return Plan(method, shape, 0, 0, method == "direct", math.inf, 0, math.inf)
    plans: list[Plan] = []
    for way in _ways(job, method, shape, needs, int(min(repeats, MOST_RESIDUE_PARTS))):
        plans.append(_split(run, job, method, shape, needs, way))
        if plans[-1].parts == 1 and not job.crew:
            break
    return _cheapest(plans)


def _unsplit_nanoseconds(run: Run, job: Job, method: str, shape: Shape, needs: Demand | None = None) -> float:
    """If every thread and worker helped in full. The paper's two methods take no less than peeling."""
    if needs is None or method not in AUTOMATIC:
        modelled = method if method in AUTOMATIC else "peel"
        needs = demand(modelled, shape, job.arithmetic.widths(method), run.backend)
    rates = _rates(run, job, method)
    total = sum(amount * rates.get(unit, 0) for unit, amount in needs.work.items()) * job.arithmetic.products
    threads = run.backend.workers if run.backend.name == "cpu" else 1
    return total / max(threads / _CALIBRATED_THREADS, 1) / (job.crew.workers if job.crew else 1)


def _ways(job: Job, method: str, shape: Shape, needs: Demand, most_classes: int) -> list[_Way]:
    fixed, divisible = needs.fixed_bytes, needs.divisible_bytes
    if job.arithmetic.products > 1:
        fixed, divisible = complex_bytes(method, shape, needs)
    if method == "direct":
        # Scratch holds a fixed number of pairs, or all those of a part that has fewer.
        return [
            _Way(True, fixed + needs.scratch_bytes, divisible),
            _Way(True, fixed + needs.one_index_bytes, divisible + needs.all_pairs_bytes),
        ]
    if method != "fft":
        return [_Way(False, fixed, divisible, MOST_RESIDUE_PARTS, is_shared=True)]
    ways = [_Way(False, fixed, divisible, most_classes)]
    if method == "fft" and shape.factors == 1:
        # A range of the output takes a product that is longer by the shorter operand at either end.
        overlap = divisible * 2 * job.problem.shorter_span / shape.span
        if overlap < divisible / 2:
            ways.append(_Way(True, fixed + overlap, divisible))
    return ways


def _split(run: Run, job: Job, method: str, shape: Shape, needs: Demand, way: _Way) -> Plan:
    most_parts, is_hashing = way.most_parts, method not in ("direct", "fft")
    # No part is smaller than one entry, however wide that is.
    entries = {"direct": shape.terms_in_window, "fft": shape.span}.get(method, shape.terms)
    smallest_part = way.divisible * PART_MARGIN / max(min(most_parts, entries), 1)
    # Before a part by residue class runs, its room serves to group the operands, and to sample them.
    floor = 0 if way.by_range else sampling_bytes(shape) / (1 if is_hashing else 2)
    least = way.fixed + max(floor, min(way.divisible, _LEAST_PART_BYTES), smallest_part)
    # Parts come out uneven, and a sumset's weights vary with the seed. A named limit should still do.
    sure = least if method == "fft" else way.fixed + max(floor, _LEAST_PART_BYTES, 1.5 * smallest_part)
    # Hashing takes what there is: a batch of all trials is faster than the least it needs, and larger.
    wanted = max(least, way.fixed + 2 * way.divisible + needs.welcome_bytes)
    wanted += room_for_threads(run.backend, needs.thread_bytes)
    budget = run.memory.budget(math.inf if is_hashing else wanted)
    room = budget - way.fixed
    dense_bytes = 8 * shape.span if method == "fft" else 0
    if not run.memory.has_free(dense_bytes):
        return Plan(method, shape, 0, 0, way.by_range, math.inf, room, max(sure, dense_bytes))
    if budget < least:
        return Plan(method, shape, 0, 0, way.by_range, math.inf, room, sure)
    # Threads never split what would fit whole.
    unused = room - way.divisible if way.divisible <= room else None
    further = further_threads(run.backend, needs.thread_bytes, budget - least, unused)
    room -= further * needs.thread_bytes
    parts = 1 if unused is not None else math.ceil(way.divisible * PART_MARGIN / room)
    workers = job.crew.workers if job.crew else 1
    counts = {max(parts, min(count, most_parts)) for count in (1, workers, 4 * workers if workers > 1 else 1)}
    if way.is_shared:
        parts, counts = next_power_of_two(parts), set(map(next_power_of_two, counts))
    nanoseconds, tasks = min((_nanoseconds(run, job, method, needs, way, count), count) for count in counts)
    if is_hashing:
        room = max(_BATCH_SHARE * room, min(way.divisible, room))
    memory, threads = room + needs.table_bytes, COUNTED_THREADS + further
    return Plan(method, shape, parts, tasks, way.by_range, nanoseconds, memory, sure, threads)


def _nanoseconds(run: Run, job: Job, method: str, needs: Demand, way: _Way, parts: int) -> float:
    """The time until the last of this many parts is done."""
    rates = _rates(run, job, method)
    costs = {unit: amount * rates.get(unit, 0) for unit, amount in needs.work.items()}
    # A range by `fft` reads only its own stretch of the longer operand.
    repeated = costs["call"] + (0 if way.by_range and method == "fft" else costs["input"])
    once = sum(costs.values())
    if way.is_shared and parts > 1:
        once += costs.get("transform", 0) * (
            math.prod(peeled_tables(parts)) / math.prod(peeled_tables(1)) - 1
        )
        once += needs.exchanged_bytes * _EXCHANGE_NANOSECONDS / (2 if parts == 2 else 1)
        repeated += costs["call"] * (1 + parts * _CALLS_PER_FACTOR)
    elif not way.by_range:
        repeated += costs["call"] * parts + costs.get("transform", 0)
    total = (once + (parts - 1) * repeated) * job.arithmetic.products
    if not job.crew or parts == 1:
        return total
    rounds = math.ceil(parts / job.crew.workers) + _STRAGGLER * way.by_range
    return rounds * (total / parts + _TASK_NANOSECONDS)


def _result_bytes(job: Job, plan: Plan) -> int:
    """The result and one copy of it."""
    widths = job.arithmetic.widths(plan.method)
    words = min(job.arithmetic.products, 2) * (widths.limbs if widths else 1)
    return 2 * plan.shape.terms_in_window * (8 + 8 * words)
