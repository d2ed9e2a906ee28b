"""How many parts a method needs in order to fit in memory, and what those parts cost together.

Each split in splitting.py describes itself as a `SplitCost`, and `fit_to_memory` turns that into a `Plan`.
"""

import math
from typing import NamedTuple

from ...dispatch.context import Context
from ...dispatch.path import Declined, Estimate, Work, combined, scaled
from ...dispatch.prices import CALLS_PER_CLASS, STRAGGLER
from ...errors import in_bytes
from ..methods.hashing.shared_transform import next_power_of_two
from ..methods.precomputed import first_peel_tables
from .job import Plan, Splitting
from .model import complex_bytes, result_entries, sampling_bytes, unit_of
from .threads import COUNTED_THREADS, further_threads, room_for_threads

# Parts come out uneven, and one that does not fit has to be split again.
PART_MARGIN = 1.25
# With less room than this, a part is mostly overhead.
_LEAST_PART_BYTES = 2 << 20
# Batches of trials grow to fill what they get. The rest is for the terms found, and the allocator's slack.
_BATCH_SHARE = 0.7


class SplitCost(NamedTuple):
    """The memory model of a split: each of n parts needs fixed + divisible / n bytes."""

    path: str  # the split's name
    by_range: bool  # whether parts are ranges of the output, and not residue classes
    fixed: float
    divisible: float
    most_parts: int
    is_shared: bool = False  # the parts exchange their transforms, and their number is a power of two


def fixed_and_divisible_bytes(job: Splitting) -> tuple[float, float]:
    """Return the bytes that every part of the job needs, and those that n parts divide by n.

    They are the figures in `job.needs` for real values, and larger ones for complex values.
    """
    if job.prepared.arithmetic.products > 1:
        return complex_bytes(job.method, job.product_size, job.needs)
    return job.needs.fixed_bytes, job.needs.divisible_bytes


def fit_to_memory(context: Context, job: Splitting, split: SplitCost) -> Estimate | Declined:
    """Estimate the job's work in the fewest parts that fit in memory, with the `Plan` that runs it so.

    Parts that share a transform are rounded up to a power of two, a forced split may get more parts, and a
    cluster gets more tasks if that is faster. If not even the smallest part fits, or the dense span of `fft`
    exceeds the free memory, decline and name the bytes that would do.
    """
    method, size, needs = job.method, job.product_size, job.needs
    is_hashing = _is_hashing(method)
    least, safe_limit = _least_budgets(job, split)
    if is_hashing:  # it takes what there is: a batch of all trials is faster than one trial, and larger
        wanted = math.inf
    else:
        wanted = max(least, split.fixed + 2 * split.divisible + needs.welcome_bytes)
        wanted += room_for_threads(context.backend, needs.thread_bytes)
    budget = context.memory.budget(wanted)
    dense_bytes = 8 * size.span if method == "fft" else 0
    if not context.memory.has_free(dense_bytes):
        return Declined(f"the span takes {in_bytes(dense_bytes)}", max(safe_limit, dense_bytes))
    if budget < least:
        return Declined(f"a part needs {in_bytes(safe_limit)}", safe_limit)

    # Further threads take some of the room, but never so much as to split what would fit whole.
    room = budget - split.fixed
    fits_whole = split.divisible <= room
    unused = room - split.divisible if fits_whole else None
    further = further_threads(context.backend, needs.thread_bytes, budget - least, unused)
    room -= further * needs.thread_bytes

    parts = 1 if fits_whole else math.ceil(split.divisible * PART_MARGIN / room)
    table = context.machine.table
    if split.path in table.forced and not job.prepared.depth and job.prepared.problem.rows == 1:
        parts = max(parts, table.forced_parts)
    elif split.is_shared:
        parts = next_power_of_two(parts)
    tasks = _fastest_task_count(context, job, split, parts) if context.cluster else parts

    if is_hashing:
        room = max(_BATCH_SHARE * room, min(split.divisible, room))
    plan = Plan(
        method=method,
        split=split.path,
        product_size=size,
        parts=parts,
        tasks=tasks,
        work=_work_in_parts(context, job, split, tasks),
        memory=room + needs.table_bytes,
        threads=COUNTED_THREADS + further,
    )
    return Estimate(plan.work, plan=plan)


def _is_hashing(method: str) -> bool:
    """Return whether the method is `peel`, `iterative` or `median`."""
    return method not in ("direct", "fft")


def _least_budgets(job: Splitting, split: SplitCost) -> tuple[float, float]:
    """Return the least memory in which this split can run, and the limit that a refusal should name.

    The second has a margin, so that it still does when a later call's estimates come out differently.
    """
    method, size = job.method, job.product_size
    # No part is smaller than one entry, however wide that is.
    most_parts = max(min(split.most_parts, result_entries(method, size)), 1)
    smallest_part = split.divisible * PART_MARGIN / most_parts
    # Before a part by residue class runs, its room serves to group the operands, and to sample them.
    setup_bytes = 0 if split.by_range else sampling_bytes(size) / (1 if _is_hashing(method) else 2)
    least = split.fixed + max(setup_bytes, min(split.divisible, _LEAST_PART_BYTES), smallest_part)
    if method == "fft":
        return least, least
    # Parts come out uneven, and a sumset's weights vary with the seed.
    return least, split.fixed + max(setup_bytes, _LEAST_PART_BYTES, 1.5 * smallest_part)


def _fastest_task_count(context: Context, job: Splitting, split: SplitCost, parts: int) -> int:
    """Return the number of tasks in which a cluster would finish the job soonest, at least `parts`.

    The candidates are the `parts` that memory calls for, one task for each worker, and four for each.
    """
    machine = context.machine
    counts = [parts]
    if machine.workers > 1:
        for wanted in (machine.workers, 4 * machine.workers):
            if wanted > parts:
                count = min(wanted, split.most_parts)
                counts.append(next_power_of_two(count) if split.is_shared else count)
    return min(counts, key=lambda count: machine.nanoseconds(_work_in_parts(context, job, split, count)))


def _work_in_parts(context: Context, job: Splitting, split: SplitCost, parts: int) -> Work:
    """Return the job's work when it is cut into so many parts, with all that the parts repeat or exchange.

    On a cluster, return the work of the worker that finishes last.
    """
    needs, products = job.needs, job.prepared.arithmetic.products
    if parts == 1:
        return scaled(needs.work, products)

    def repeated(unit: str, times: float) -> Work:
        """Return `times` the unsplit job's work in this one unit, or no work if it has none of it."""
        unit = unit_of(job.method, unit)
        return {unit: needs.work[unit] * times} if unit in needs.work else {}

    once: list[Work] = [needs.work]
    per_further_part = [repeated("call", 1)]
    # A part reads all of both operands, but a range by `fft` only its own stretch of the longer one.
    if not (split.by_range and job.method == "fft"):
        per_further_part.append(repeated("input", 1))
    if split.is_shared:
        table_growth = (
            first_peel_tables(parts).total_buckets_per_term / first_peel_tables(1).total_buckets_per_term
        )
        once.append(repeated("transform", table_growth - 1))
        once.append({"exchanged_byte": needs.exchanged_bytes / (2 if parts == 2 else 1)})
        per_further_part.append(repeated("call", 1 + parts * CALLS_PER_CLASS))
    elif not split.by_range:  # a class that shares nothing is a sum of `parts` products, each transformed
        per_further_part += [repeated("call", parts), repeated("transform", 1)]
    total = scaled(combined(*once, scaled(combined(*per_further_part), parts - 1)), products)
    if not context.cluster:
        return total
    rounds = math.ceil(parts / context.machine.workers) + (STRAGGLER if split.by_range else 0.0)
    return combined(scaled(total, rounds / parts), {"cluster_task": rounds})
