"""A sum of sets as bits: each member of the next set shifts the sums so far, and the copies are merged."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ...backends import Array, spec, tiles_in
from ...dispatch.context import Context
from ...dispatch.path import AUTO_ONLY, Chosen, Declined, Estimate, Path
from ...dispatch.record import log
from ...ops.limbs import require_memory
from ...ops.problem import Window
from ...ops.rows import Rows, listed
from ...ops.terms import INDEX_LIMIT, divide_exactly, queue_stride
from ...ops.transfer import Transfer
from .job import Sums, Sumset


class _Plan(NamedTuple):
    """A plan. Members are counted in strides from their set's first, and sums from `origin`."""

    members: list[Array]  # of each set, in the order of work
    ranges: list[tuple[int, int]]  # of the sums that can reach the window, before each set and at the end
    origin: int
    stride: int

    @property
    def widest(self) -> int:
        return max(high - low for low, high in self.ranges)


class Bitset(Path[Sumset, Context, Sums]):
    name, job_types, methods, setup = "bitset", (Sumset,), AUTO_ONLY, "bitset_call"
    is_counted = True

    def estimate(self, job: Sumset, context: Context) -> Estimate | Declined:
        if context.cluster:
            return Declined("the work is for the cluster")
        with context.stage("plan"):
            return _plan(context, job.sets.rows, job.request.window)

    def run(self, job: Sumset, chosen: Chosen, context: Context) -> Sums:
        return Sums(_add_as_bits(context, chosen.estimate.plan), context.backend)


def _plan(context: Context, sets: Rows, window: Window | None) -> Estimate | Declined:
    backend, (_, sizes, firsts, lasts) = context.backend, sets.extents
    members = listed(backend, sets, -firsts).indices
    stride, origin = queue_stride(Transfer(backend), members)() or 1, sum(firsts.tolist())
    spans = (lasts - firsts) // stride
    # Each member costs the span of all sets before its own. This order makes the sum of those least.
    order = np.argsort(spans / sizes, kind="stable")
    reaches = list(accumulate(spans[order].tolist(), initial=0))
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
    members, ends = divide_exactly(backend, members, 0, stride), np.cumsum(sizes)
    own = zip((ends - sizes)[order].tolist(), ends[order].tolist(), strict=True)
    plan = _Plan([members[begin:end] for begin, end in own], ranges, origin, stride)
    return Estimate(work, 16 * max(words), plan=plan)


def _add_as_bits(context: Context, plan: _Plan) -> Array:
    """The sorted sums, on the call's backend."""
    backend = context.backend
    log.info("%d sets on %s as %d bits", len(plan.members), backend.name, plan.widest)
    with context.stage("pairs"):
        rooms = [backend.empty(tiles_in(plan.widest, 64), np.uint64) for _ in range(2)]
        bits = backend.upload(np.ones(1, np.uint64))
        for members, ((before, _), (low, high)) in zip(plan.members, pairwise(plan.ranges), strict=True):
            sums = rooms[0][: tiles_in(high - low, 64)]
            backend.launch(spec.sets.add_to_bits, sums, bits, members, low - before)
            bits, rooms = sums, rooms[::-1]
            context.advance(1 / len(plan.members))
    with context.stage("finish"):
        counts = backend.empty(tiles_in(len(bits)), np.int64)
        backend.launch(spec.sets.count_bits, counts, bits, high - low)
        ends = backend.cumsum(counts)
        count = int(backend.download(ends[-1:])[0])
        require_memory(backend, 8 * count, f"a sumset of {count:,} members")
        found, first = backend.empty(count, np.int64), plan.origin + low * plan.stride
        backend.launch(spec.sets.list_bits, found, bits, high - low, ends, first, plan.stride)
    return found
