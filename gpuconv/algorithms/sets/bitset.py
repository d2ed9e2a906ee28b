"""The path `bitset`: a sum of sets, held as an array with one bit for each possible sum."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ...backends import Array, spec, tiles_in
from ...dispatch.context import Context
from ...dispatch.path import AUTO_ONLY, Chosen, Declined, Estimate, Path
from ...dispatch.record import log
from ...ops.limbs import require_memory
from ...ops.problem import Window
from ...ops.rows import Rows, list_terms
from ...ops.terms import INDEX_LIMIT, divide_exactly, queue_stride
from ...ops.transfer import Transfer
from .job import Sums, Sumset


class _Plan(NamedTuple):
    """The sets in the order in which they are added, and the range of bits that each step keeps.

    Members are counted in strides from their set's first, and sums from `origin`.
    """

    members: list[Array]  # of each set, in the order of work
    ranges: list[tuple[int, int]]  # of the sums that can reach the window, before each set and at the end
    origin: int
    stride: int

    @property
    def widest(self) -> int:
        """Return the most bits that any step holds."""
        return max(high - low for low, high in self.ranges)


class Bitset(Path[Sumset, Context, Sums]):
    """Keeps the sums so far as bits. Each member of the next set shifts them, and the copies are ORed.

    It applies under `auto`, without a cluster. One operation handles 64 sums, so it wins where the sums fill
    much of their range.
    """

    name, job_types, methods, setup = "bitset", (Sumset,), AUTO_ONLY, "bitset_call"
    is_counted = True

    def estimate(self, job: Sumset, context: Context) -> Estimate | Declined:
        """Order the sets, and count the words of bits that adding them shifts.

        Decline if there is a cluster, the window holds no sum, or a sum is out of range.
        """
        if context.cluster:
            return Declined("the work is for the cluster")
        with context.stage("plan"):
            return _estimate_bits(context, job.sets.rows, job.request.window)

    def run(self, job: Sumset, chosen: Chosen, context: Context) -> Sums:
        """Add the sets one after another as bits, and return the sorted sums on the context's backend.

        Raise `MemoryError` if the list of sums does not fit.
        """
        return Sums(_add_as_bits(context, chosen.estimate.plan), context.backend)


def _estimate_bits(context: Context, sets: Rows, window: Window | None) -> Estimate | Declined:
    """Count the work and memory of adding the sets as bits, and plan their order and each step's range.

    Decline if the window holds no sum, or if a sum is out of range.
    """
    backend = context.backend
    _, sizes, firsts, lasts = sets.extents
    members = list_terms(backend, sets, -firsts).indices
    stride = queue_stride(Transfer(backend), members)() or 1
    origin = sum(firsts.tolist())
    spans = (lasts - firsts) // stride
    # Each member costs the span of all sets before its own. This order makes the sum of those least.
    order = np.argsort(spans / sizes, kind="stable")
    reaches = list(accumulate(spans[order].tolist(), initial=0))  # the greatest sum after each set

    low, high = 0, reaches[-1] + 1
    if window:
        low, high = (min(max(-((origin - bound) // stride), 0), high) for bound in window)
    ranges = [(max(low - reaches[-1] + reach, 0), min(reach + 1, high)) for reach in reaches]
    words = [tiles_in(end - begin, 64) for begin, end in ranges]
    is_in_range = origin + low * stride > -INDEX_LIMIT and origin + (high - 1) * stride < INDEX_LIMIT
    if low == high or not is_in_range or reaches[-1] >= INDEX_LIMIT:
        return Declined("the window holds no sum, or a sum is out of range")

    steps = zip(sizes[order].tolist(), pairwise(words), strict=True)
    shifted = sum(count * min(before, after) + after for count, (before, after) in steps)
    work = {"bitset_call": 1, "bitset_set": len(sizes), "bitset_member": len(members), "bitset_word": shifted}
    members = divide_exactly(backend, members, 0, stride)
    ends = np.cumsum(sizes)
    places = zip((ends - sizes)[order].tolist(), ends[order].tolist(), strict=True)
    plan = _Plan([members[begin:end] for begin, end in places], ranges, origin, stride)
    return Estimate(work, 16 * max(words), plan=plan)


def _add_as_bits(context: Context, plan: _Plan) -> Array:
    """Add the plan's sets one after another as bits, and return the sorted sums on the context's backend.

    Raise `MemoryError` if the list of sums does not fit.
    """
    backend = context.backend
    log.info("%d sets on %s as %d bits", len(plan.members), backend.name, plan.widest)
    with context.stage("pairs"):
        buffers = [backend.empty(tiles_in(plan.widest, 64), np.uint64) for _ in range(2)]
        bits = backend.upload(np.ones(1, np.uint64))
        for members, ((before, _), (low, high)) in zip(plan.members, pairwise(plan.ranges), strict=True):
            sums = buffers[0][: tiles_in(high - low, 64)]
            backend.launch(spec.sets.add_to_bits, sums, bits, members, low - before)
            bits = sums
            buffers.reverse()
            context.advance(1 / len(plan.members))
    with context.stage("finish"):
        counts = backend.empty(tiles_in(len(bits)), np.int64)
        backend.launch(spec.sets.count_bits, counts, bits, high - low)
        ends = backend.cumsum(counts)
        count = int(backend.download(ends[-1:])[0])
        require_memory(backend, 8 * count, f"a sumset of {count:,} members")
        found = backend.empty(count, np.int64)
        first = plan.origin + low * plan.stride
        backend.launch(spec.sets.list_bits, found, bits, high - low, ends, first, plan.stride)
    return found
