"""Correlograms: visit the pairs in range, or walk each edge along the events, whichever is less."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np

from ...backends import Array, spec, tiles_in
from ...backends.spec.lags import Lags, Owners
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Estimate, Job, Path, Work
from ...dispatch.select import dispatch
from ...errors import RecoveryError, in_bytes
from ...ops.limbs import require_memory
from ...ops.lists import BYTES_TO_SORT, Lists, each_sorted, is_sorted, list_numbers, order_of
from ...ops.rows import Table
from ...ops.terms import gather

_COPIES_PER_THREAD, _JOBS_PER_THREAD, _JOBS_ON_A_GPU = 2, 8, 2048
_LEAST_EVENTS = 2048  # that repay a job of their own
_NANOSECONDS_PER_STEP, _MOST_STEPS = 5e7, 100  # of the progress bar


@dataclass(frozen=True, kw_only=True)
class LagCount(Job):
    """Its result holds the counts of each pair of trains, in any shape."""

    a: Lists
    b: Lists
    merged_a: tuple[Array, Array]  # all times in one order, and each one's train
    merged_b: tuple[Array, Array]
    edges: Table
    own_bin: int  # from which each event's pair with itself is taken, or -1
    pairs: int  # in range
    weight: float  # on the progress bar


class VisitPairs(Path[LagCount, Context, Array]):
    """Each pair within the outer edges is put into its bin."""

    name, job_types = "visit-pairs", (LagCount,)
    is_counted = True

    def estimate(self, job: LagCount, context: Context) -> Estimate:
        return Estimate({"lag_pair": job.pairs, "lag_step": 2 * len(job.a.numbers)})

    def run(self, job: LagCount, chosen: Chosen, context: Context) -> Array:
        (x, of_x), (y, of_y), nanoseconds = (
            job.merged_a,
            job.merged_b,
            context.machine.nanoseconds(chosen.estimate.work),
        )
        lags = Lags(x, y, context.backend.upload(job.edges), job.own_bin, nanoseconds)
        owners = Owners(of_x, of_y, job.b.number, 1, _reciprocal(job.edges))
        with context.stage("pairs"):
            return _visit_pairs(
                context, lags, owners, job.a.number * job.b.number * (len(job.edges) - 1), job.weight
            )


class WalkEdges(Path[LagCount, Context, Array]):
    """For each edge, a pointer walks along the other train and counts the events before it."""

    name, job_types = "walk-edges", (LagCount,)
    is_counted = True

    def estimate(self, job: LagCount, context: Context) -> Estimate:
        return Estimate(_walking(job.a, job.b, job.edges))

    def run(self, job: LagCount, chosen: Chosen, context: Context) -> Array:
        a, b = job.a, job.b
        with context.stage("pairs"):
            left = _as_one(job.merged_a[0]) if a.number == 1 else _sorted(context, a)
            right = left if b is a else _as_one(job.merged_b[0]) if b.number == 1 else _sorted(context, b)
            return _walk_edges(context, left, right, job.edges, job.own_bin, job.weight)


def count_lags(
    context: Context, a: Lists, b: Lists, edges: Table, without_own: bool, weight: float = 1
) -> Array:
    """Counts of shape (trains of a, trains of b, bins), on the call's backend.

    Times and edges are all int64, with no difference that wraps, or all float64. With `without_own`,
    `b` is `a`, and no event is paired with itself. The work has this `weight` on the progress bar.
    """
    backend, shape = context.backend, (a.number, b.number, len(edges) - 1)
    require_memory(backend, 8 * math.prod(shape), f"a correlogram of shape {shape}")
    if not (len(a.numbers) and len(b.numbers)):
        return backend.zeros(shape, np.int64)
    own_bin = int(np.searchsorted(edges, 0, "right")) - 1 if without_own and edges[0] <= 0 < edges[-1] else -1
    with context.stage("prepare"):
        x, of_x = _merged(context, a)
        y, of_y = (x, of_x) if b is a else _merged(context, b)
    with context.stage("plan"):
        in_range = _walk_edges(context, _as_one(x), _as_one(y), edges[[0, -1]], -1, 0)
        pairs = int(backend.download(in_range).sum())
    job = LagCount(
        a=a,
        b=b,
        merged_a=(x, of_x),
        merged_b=(y, of_y),
        edges=edges,
        own_bin=own_bin,
        pairs=pairs,
        weight=weight,
    )
    counts = dispatch(job, context)
    with context.stage("check"):
        if int(backend.download(counts.sum())) != pairs - len(x) * (own_bin >= 0):
            raise RecoveryError(
                "the bins do not add up to the pairs in range. Run `python -m gpuconv selftest`"
            )
    return cast(Array, counts.reshape(shape))


def _as_one(times: Array) -> Lists:
    return Lists(times, np.array([0, len(times)]))


def _require_room_to_sort(context: Context, trains: Lists) -> None:
    size, limit = BYTES_TO_SORT * len(trains.numbers), context.memory.limit
    if limit and limit < size:
        raise MemoryError(
            f"sorting these events needs {in_bytes(size)}; the least that would do is memory_limit={size}"
        )
    require_memory(context.backend, size, "sorting these events")


def _sorted(context: Context, trains: Lists) -> Lists:
    if is_sorted(context.backend, trains):
        return trains
    _require_room_to_sort(context, trains)
    return each_sorted(context.backend, trains)


def _merged(context: Context, trains: Lists) -> tuple[Array, Array]:
    """All times in one order, and each one's train if there are several."""
    backend = context.backend
    if trains.number == 1:
        return _sorted(context, trains).numbers, backend.empty(0, np.int64)
    _require_room_to_sort(context, trains)
    order = order_of(backend, trains.numbers)
    return gather(backend, trains.numbers, order), gather(backend, list_numbers(backend, trains), order)


def _reciprocal(edges: Table) -> int:
    """For even bins of integers. Its excess, below 2^-63, must not move any lag out of its bin."""
    first, second, last = edges[[0, 1, -1]].tolist()
    width = second - first
    if edges.dtype.kind == "f" or not 0 < (last - first) * width < 2**63 or (np.diff(edges) != width).any():
        return 0
    return tiles_in(2**63, width)


def _copies(context: Context, wanted: float, cells: int) -> int:
    """As many copies of the counts as memory allows, up to so many."""
    return max(int(context.memory.budget(16 * cells * wanted) / (16 * cells)), 1)


def _count_steps(context: Context, nanoseconds: float) -> int:
    """Return the number of launches for so much work: one, unless a progress bar moves between them."""
    return min(1 + int(nanoseconds / _NANOSECONDS_PER_STEP), _MOST_STEPS) if context.progress else 1


def _in_steps(context: Context, count: int, steps: int, weight: float) -> Iterator[slice]:
    """Yield so many items in about so many slices, and move the progress bar after each."""
    for begin, end in pairwise(sorted({count * step // steps for step in range(steps + 1)})):
        yield slice(begin, end)
        context.advance(weight * (end - begin) / count)


def _visit_pairs(context: Context, lags: Lags, owners: Owners, cells: int, weight: float) -> Array:
    """Each thread of the host counts into a copy of its own, as far as the pairs repay that."""
    backend, is_float = context.backend, lags.a.dtype.kind == "f"
    if backend.device is None:
        blocks = copies = _copies(
            context,
            min(
                _COPIES_PER_THREAD * backend.workers,
                lags.nanoseconds / context.machine.nanoseconds({"lag_cell": cells, "thread_start": 1}),
            ),
            cells,
        )
    else:
        blocks, copies = min(tiles_in(len(lags.a), _LEAST_EVENTS), _JOBS_ON_A_GPU), 1
    counts = backend.zeros((copies, cells), np.uint64)
    kernel = spec.lags.visit_float_pairs if is_float else spec.lags.visit_integer_pairs
    steps = _count_steps(context, lags.nanoseconds)
    for events in _in_steps(context, len(lags.a), steps, weight):
        some = lags._replace(a=lags.a[events], nanoseconds=lags.nanoseconds / steps)
        backend.launch(kernel, counts, some, owners._replace(of_a=owners.of_a[events], blocks=blocks))
    return counts.view(np.int64).sum(axis=0) if copies > 1 else counts.view(np.int64)


def _walking(a: Lists, b: Lists, edges: Table) -> Work:
    return {"lag_step": len(a.numbers) * b.number * len(edges)}


def _walk_edges(context: Context, a: Lists, b: Lists, edges: Table, own_bin: int, weight: float) -> Array:
    """Of sorted trains. Where those of `a` are few, each is cut into jobs whose counts are added."""
    backend, width, sizes = context.backend, b.number * (len(edges) - 1), np.diff(a.starts)
    wanted = _JOBS_PER_THREAD * backend.workers if backend.device is None else _JOBS_ON_A_GPU
    nanoseconds = context.machine.nanoseconds(_walking(a, b, edges))
    steps = _count_steps(context, nanoseconds)
    worthwhile = max(sizes.max() / _LEAST_EVENTS, min(steps, sizes.max()))
    cuts = _copies(context, min(steps * wanted * sizes.max() / sizes.sum(), worthwhile), a.number * width)
    bounds = a.starts[:-1, None] + sizes[:, None] * np.arange(cuts + 1) // cuts
    jobs = np.stack([bounds[:, :-1].ravel(), bounds[:, 1:].ravel(), np.arange(a.number).repeat(cuts)], axis=1)
    lags = Lags(a.numbers, b.numbers, backend.upload(edges), own_bin, nanoseconds / steps)
    counts = backend.empty((len(jobs), width), np.uint64)
    kernel = spec.lags.walk_float_edges if edges.dtype.kind == "f" else spec.lags.walk_integer_edges
    listed_jobs, starts = backend.upload(jobs), backend.upload(b.starts)
    for some in _in_steps(context, len(jobs), steps, weight):
        backend.launch(kernel, counts[some], lags, listed_jobs[some], starts)
    counts = counts.view(np.int64)
    return counts.reshape(a.number, cuts, width).sum(axis=1) if cuts > 1 else counts
