"""How many parts a method needs in order to fit in memory, and what those parts cost together."""

import math
from typing import NamedTuple

from ...dispatch.context import Context
from ...dispatch.path import Declined, Estimate, Work, combined, scaled
from ...dispatch.prices import CALLS_PER_CLASS, STRAGGLER
from ...errors import in_bytes
from ..methods.hashing.shared_transform import next_power_of_two
from ..methods.precomputed import peeled_tables
from .job import Plan, Splitting
from .model import complex_bytes, sampling_bytes, unit_of
from .threads import COUNTED_THREADS, further_threads, room_for_threads

# Parts come out uneven, and one that does not fit has to be split again.
PART_MARGIN = 1.25
# With less room than this, a part is mostly overhead.
_LEAST_PART_BYTES = 2 << 20
# Batches of trials grow to fill what they get. The rest is for the terms found, and the allocator's slack.
_BATCH_SHARE = 0.7


class SplitCost(NamedTuple):
    """A way to split, in which each of n parts needs fixed + divisible / n bytes."""

    path: str
    by_range: bool
    fixed: float
    divisible: float
    most_parts: int
    is_shared: bool = False  # the parts exchange their transforms, and their number is a power of two


def fixed_and_divisible_bytes(job: Splitting) -> tuple[float, float]:
    if job.prepared.arithmetic.products > 1:
        return complex_bytes(job.method, job.product_size, job.needs)
    return job.needs.fixed_bytes, job.needs.divisible_bytes


def fit(context: Context, job: Splitting, split: SplitCost) -> Estimate | Declined:
    """Return the plan with the fewest parts that fit, or on a cluster with the fastest number of them."""
    method, product_size, needs, machine = job.method, job.product_size, job.needs, context.machine
    is_hashing = method not in ("direct", "fft")
    # No part is smaller than one entry, however wide that is.
    entries = {"direct": product_size.terms_in_window, "fft": product_size.span}.get(
        method, product_size.terms
    )
    smallest_part = split.divisible * PART_MARGIN / max(min(split.most_parts, entries), 1)
    # Before a part by residue class runs, its room serves to group the operands, and to sample them.
    floor = 0 if split.by_range else sampling_bytes(product_size) / (1 if is_hashing else 2)
    least = split.fixed + max(floor, min(split.divisible, _LEAST_PART_BYTES), smallest_part)
    # Parts come out uneven, and a sumset's weights vary with the seed. A named limit should still do.
    sure = least if method == "fft" else split.fixed + max(floor, _LEAST_PART_BYTES, 1.5 * smallest_part)
    # Hashing takes what there is: a batch of all trials is faster than the least it needs, and larger.
    wanted = max(least, split.fixed + 2 * split.divisible + needs.welcome_bytes)
    wanted += room_for_threads(context.backend, needs.thread_bytes)
    budget = context.memory.budget(math.inf if is_hashing else wanted)
    room = budget - split.fixed
    dense_bytes = 8 * product_size.span if method == "fft" else 0
    if not context.memory.has_free(dense_bytes):
        return Declined(f"the span takes {in_bytes(dense_bytes)}", max(sure, dense_bytes))
    if budget < least:
        return Declined(f"a part needs {in_bytes(sure)}", sure)
    # Threads never split what would fit whole.
    unused = room - split.divisible if split.divisible <= room else None
    further = further_threads(context.backend, needs.thread_bytes, budget - least, unused)
    room -= further * needs.thread_bytes
    parts = 1 if unused is not None else math.ceil(split.divisible * PART_MARGIN / room)
    if split.path in machine.table.forced and not job.prepared.depth and job.prepared.problem.rows == 1:
        parts = max(parts, machine.table.forced_parts)
    elif split.is_shared:
        parts = next_power_of_two(parts)
    tasks = _fastest_count(context, job, split, parts) if context.cluster else parts
    if is_hashing:
        room = max(_BATCH_SHARE * room, min(split.divisible, room))
    work, threads = _work_in_parts(context, job, split, tasks), COUNTED_THREADS + further
    plan = Plan(method, split.path, product_size, parts, tasks, work, room + needs.table_bytes, threads)
    return Estimate(work, plan=plan)


def _fastest_count(context: Context, job: Splitting, split: SplitCost, parts: int) -> int:
    """Return the number of tasks for a cluster: as few as fit, one for each worker, or four."""
    machine = context.machine
    wanted = (machine.workers, 4 * machine.workers) if machine.workers > 1 else ()
    counts = [min(count, split.most_parts) for count in wanted if count > parts]
    counts = [parts, *(map(next_power_of_two, counts) if split.is_shared else counts)]
    return min(counts, key=lambda count: machine.nanoseconds(_work_in_parts(context, job, split, count)))


def _work_in_parts(context: Context, job: Splitting, split: SplitCost, parts: int) -> Work:
    """Return the work that is done before the last of this many parts ends."""
    needs, products = job.needs, job.prepared.arithmetic.products
    if parts == 1:
        return scaled(needs.work, products)

    def share(unit: str, times: float) -> Work:
        unit = unit_of(job.method, unit)
        return {unit: needs.work[unit] * times} if unit in needs.work else {}

    # A range by `fft` reads only its own stretch of the longer operand.
    once: list[Work] = [needs.work]
    each = [share("call", 1), share("input", not (split.by_range and job.method == "fft"))]
    if split.is_shared:
        once.append(share("transform", math.prod(peeled_tables(parts)) / math.prod(peeled_tables(1)) - 1))
        once.append({"exchanged_byte": needs.exchanged_bytes / (2 if parts == 2 else 1)})
        each.append(share("call", 1 + parts * CALLS_PER_CLASS))
    elif not split.by_range:
        each += [share("call", parts), share("transform", 1)]
    total = scaled(combined(*once, scaled(combined(*each), parts - 1)), products)
    if not context.cluster:
        return total
    rounds = math.ceil(parts / context.machine.workers) + STRAGGLER * split.by_range
    return combined(scaled(total, rounds / parts), {"cluster_task": rounds})
