"""The job of a correlogram, and its two paths, `visit-pairs` and `walk-edges`.

api/correlogram.py calls `count_lags`. A train is one list of event times, a lag is a time of `a` minus one of
`b`, and the edges are the bounds of the bins. The kernels are in kernels/lags.cu.
"""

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
from ...ops.lists import BYTES_TO_SORT, Lists, each_sorted, is_sorted, list_labels, order_of
from ...ops.rows import Table
from ...ops.terms import gather

_COPIES_PER_THREAD = 2  # of the counts
# A job here is one item of a kernel's work: a run of events of `a`.
_JOBS_PER_THREAD = 8
_JOBS_ON_A_GPU = 2048
_LEAST_EVENTS = 2048  # that repay a job of their own
_NANOSECONDS_PER_STEP = 5e7  # of the progress bar
_MOST_STEPS = 100


@dataclass(frozen=True, kw_only=True)
class LagCount(Job):
    """The job of counting, for each train of `a` and each of `b`, the lags that fall into each bin.

    Its result holds those counts in that order, in an array of any shape.
    """

    a: Lists
    b: Lists
    merged_a: tuple[Array, Array]  # all times in one order, and each one's train
    merged_b: tuple[Array, Array]
    edges: Table
    own_bin: int  # the bin from which each event's pair with itself is subtracted, or -1 for none
    pairs: int  # whose lag lies between the outer edges
    weight: float  # on the progress bar


class VisitPairs(Path[LagCount, Context, Array]):
    """Visits each pair of events whose lag lies between the outer edges, and adds 1 to its bin.

    It applies to every correlogram. Its cost follows those pairs, so it wins where they are few or the bins
    are many.
    """

    name, job_types = "visit-pairs", (LagCount,)
    is_counted = True

    def estimate(self, job: LagCount, context: Context) -> Estimate:
        """Count a visit to each pair in range, and two steps for each event of `a`."""
        return Estimate({"lag_pair": job.pairs, "lag_step": 2 * len(job.a.numbers)})

    def run(self, job: LagCount, chosen: Chosen, context: Context) -> Array:
        """Bin each pair in range from the merged trains, and return the counts, left on the backend."""
        a_times, a_trains = job.merged_a
        b_times, b_trains = job.merged_b
        nanoseconds = context.machine.nanoseconds(chosen.estimate.work)
        lags = Lags(a_times, b_times, context.backend.upload(job.edges), job.own_bin, nanoseconds)
        owners = Owners(a_trains, b_trains, job.b.number, 1, _bin_width_reciprocal(job.edges))
        cells = job.a.number * job.b.number * (len(job.edges) - 1)
        with context.stage("pairs"):
            return _visit_pairs(context, lags, owners, cells, job.weight)


class WalkEdges(Path[LagCount, Context, Array]):
    """For each edge, walks a pointer along the other train to count the lags on one side of that edge.

    A bin's count is the difference between its two edges. It applies to every correlogram. Its cost follows
    events times edges, however many pairs there are, so it wins where few bins hold many pairs.
    """

    name, job_types = "walk-edges", (LagCount,)
    is_counted = True

    def estimate(self, job: LagCount, context: Context) -> Estimate:
        """Count a step for each event of `a`, train of `b`, and edge."""
        return Estimate(_walking_work(job.a, job.b, job.edges))

    def run(self, job: LagCount, chosen: Chosen, context: Context) -> Array:
        """Sort each train, walk the edges, and return a row of counts for each train of `a`."""

        def in_order(trains: Lists, merged: tuple[Array, Array]) -> Lists:
            """Return the trains, each sorted. A single one was already sorted when it was merged."""
            times, _ = merged
            return _as_one_train(times) if trains.number == 1 else _sorted_trains(context, trains)

        with context.stage("pairs"):
            a = in_order(job.a, job.merged_a)
            b = a if job.b is job.a else in_order(job.b, job.merged_b)
            return _walk_edges(context, a, b, job.edges, job.own_bin, job.weight)


def count_lags(
    context: Context, a: Lists, b: Lists, edges: Table, without_own: bool, weight: float = 1
) -> Array:
    """Return the counts of lags, of shape (trains of a, trains of b, bins), on the context's backend.

    A lag is a time of `a` minus one of `b`, and `edges` are the bounds of the bins. Times and edges are all
    int64, with no difference that wraps, or all float64. With `without_own`, `b` is `a`, and no event is
    paired with itself. The work has this `weight` on the progress bar.

    Raise `MemoryError` if the counts or the sorting of events do not fit, and `RecoveryError` if the counts
    do not add up to the pairs in range.
    """
    backend = context.backend
    shape = (a.number, b.number, len(edges) - 1)
    require_memory(backend, 8 * math.prod(shape), f"a correlogram of shape {shape}")
    if not (len(a.numbers) and len(b.numbers)):
        return backend.zeros(shape, np.int64)
    own_bin = int(np.searchsorted(edges, 0, "right")) - 1 if without_own and edges[0] <= 0 < edges[-1] else -1
    with context.stage("prepare"):
        a_times, a_trains = _merged_trains(context, a)
        b_times, b_trains = (a_times, a_trains) if b is a else _merged_trains(context, b)
    with context.stage("plan"):
        # One bin between the outer edges counts the pairs in range, for the estimates and the check.
        in_range = _walk_edges(context, _as_one_train(a_times), _as_one_train(b_times), edges[[0, -1]], -1, 0)
        pairs = int(backend.download(in_range).sum())
    job = LagCount(
        a=a,
        b=b,
        merged_a=(a_times, a_trains),
        merged_b=(b_times, b_trains),
        edges=edges,
        own_bin=own_bin,
        pairs=pairs,
        weight=weight,
    )
    counts = dispatch(job, context)
    with context.stage("check"):
        own_pairs = len(a_times) if own_bin >= 0 else 0
        if int(backend.download(counts.sum())) != pairs - own_pairs:
            raise RecoveryError(
                "the bins do not add up to the pairs in range. Run `python -m gpuconv selftest`"
            )
    return cast(Array, counts.reshape(shape))


def _as_one_train(times: Array) -> Lists:
    """Return an array of times as `Lists` that hold one train."""
    return Lists(times, np.array([0, len(times)]))


def _require_room_to_sort(context: Context, trains: Lists) -> None:
    """Raise `MemoryError` if sorting the trains' events would exceed the memory limit or free memory."""
    size = BYTES_TO_SORT * len(trains.numbers)
    limit = context.memory.limit
    if limit and limit < size:
        raise MemoryError(
            f"sorting these events needs {in_bytes(size)}; the least that would do is memory_limit={size}"
        )
    require_memory(context.backend, size, "sorting these events")


def _sorted_trains(context: Context, trains: Lists) -> Lists:
    """Return the trains with each one's times in order.

    They are copied only if they need sorting, and `MemoryError` is raised if that does not fit.
    """
    if is_sorted(context.backend, trains):
        return trains
    _require_room_to_sort(context, trains)
    return each_sorted(context.backend, trains)


def _merged_trains(context: Context, trains: Lists) -> tuple[Array, Array]:
    """Return the times of all trains as one sorted array, and the number of each time's train.

    The second array is empty if there is only one train. Raise `MemoryError` if the sort does not fit.
    """
    backend = context.backend
    if trains.number == 1:
        return _sorted_trains(context, trains).numbers, backend.empty(0, np.int64)
    _require_room_to_sort(context, trains)
    order = order_of(backend, trains.numbers)
    return gather(backend, trains.numbers, order), gather(backend, list_labels(backend, trains), order)


def _bin_width_reciprocal(edges: Table) -> int:
    """Return 2^63 over the bins' width, rounded up, with which the kernel finds a bin by multiplying.

    Return 0 unless the bins are equally wide, of integers, and so short in all that the reciprocal's excess,
    below 2^-63, cannot move any lag out of its bin.
    """
    first, second, last = edges[[0, 1, -1]].tolist()
    width = second - first
    if edges.dtype.kind == "f" or not 0 < (last - first) * width < 2**63 or (np.diff(edges) != width).any():
        return 0
    return tiles_in(2**63, width)


def _affordable_copies(context: Context, wanted: float, cells: int) -> int:
    """Return how many copies of `cells` counts fit in memory: at most `wanted`, and at least 1."""
    return max(int(context.memory.budget(16 * cells * wanted) / (16 * cells)), 1)


def _count_steps(context: Context, nanoseconds: float) -> int:
    """Return how many launches to cut this much work into: one, unless a progress bar is to move."""
    return min(1 + int(nanoseconds / _NANOSECONDS_PER_STEP), _MOST_STEPS) if context.progress else 1


def _in_steps(context: Context, count: int, steps: int, weight: float) -> Iterator[slice]:
    """Yield `range(count)` as up to `steps` slices.

    After each, move the progress bar by its share of `weight`.
    """
    for begin, end in pairwise(sorted({count * step // steps for step in range(steps + 1)})):
        yield slice(begin, end)
        context.advance(weight * (end - begin) / count)


def _visit_pairs(context: Context, lags: Lags, owners: Owners, cells: int, weight: float) -> Array:
    """Launch the kernel that puts each pair in range into its bin, and return the `cells` counts.

    `lags` holds the merged times and the edges, and `owners` says which train each time is of. Each thread of
    the host counts into a copy of its own, as far as the pairs repay that.
    """
    backend = context.backend
    is_float = lags.a.dtype.kind == "f"
    if backend.device is None:
        nanoseconds_per_copy = context.machine.nanoseconds({"lag_cell": cells, "thread_start": 1})
        wanted = min(_COPIES_PER_THREAD * backend.workers, lags.nanoseconds / nanoseconds_per_copy)
        blocks = copies = _affordable_copies(context, wanted, cells)
    else:
        blocks = min(tiles_in(len(lags.a), _LEAST_EVENTS), _JOBS_ON_A_GPU)
        copies = 1
    counts = backend.zeros((copies, cells), np.uint64)
    kernel = spec.lags.visit_float_pairs if is_float else spec.lags.visit_integer_pairs
    steps = _count_steps(context, lags.nanoseconds)
    for events in _in_steps(context, len(lags.a), steps, weight):
        some = lags._replace(a=lags.a[events], nanoseconds=lags.nanoseconds / steps)
        backend.launch(kernel, counts, some, owners._replace(of_a=owners.of_a[events], blocks=blocks))
    return counts.view(np.int64).sum(axis=0) if copies > 1 else counts.view(np.int64)


def _walking_work(a: Lists, b: Lists, edges: Table) -> Work:
    """Return the work of `_walk_edges`: a step for each event of `a`, train of `b`, and edge."""
    return {"lag_step": len(a.numbers) * b.number * len(edges)}


def _walk_edges(context: Context, a: Lists, b: Lists, edges: Table, own_bin: int, weight: float) -> Array:
    """Count the lags between sorted trains by walking each edge, and return a row for each train of `a`.

    A row has the bins for each train of `b`. Where the trains of `a` are too few to fill the machine, each is
    cut into runs of events whose counts are added. `own_bin` and `weight` are as in `LagCount`.
    """
    backend = context.backend
    width = b.number * (len(edges) - 1)
    sizes = np.diff(a.starts)
    wanted = _JOBS_PER_THREAD * backend.workers if backend.device is None else _JOBS_ON_A_GPU
    nanoseconds = context.machine.nanoseconds(_walking_work(a, b, edges))
    steps = _count_steps(context, nanoseconds)
    worthwhile = max(sizes.max() / _LEAST_EVENTS, min(steps, sizes.max()))
    cuts = _affordable_copies(
        context, min(steps * wanted * sizes.max() / sizes.sum(), worthwhile), a.number * width
    )
    bounds = a.starts[:-1, None] + sizes[:, None] * np.arange(cuts + 1) // cuts
    begins, ends = bounds[:, :-1].ravel(), bounds[:, 1:].ravel()
    jobs = np.stack([begins, ends, np.arange(a.number).repeat(cuts)], axis=1)  # the last column is the train
    lags = Lags(a.numbers, b.numbers, backend.upload(edges), own_bin, nanoseconds / steps)
    counts = backend.empty((len(jobs), width), np.uint64)
    kernel = spec.lags.walk_float_edges if edges.dtype.kind == "f" else spec.lags.walk_integer_edges
    listed_jobs, starts = backend.upload(jobs), backend.upload(b.starts)
    for some in _in_steps(context, len(jobs), steps, weight):
        backend.launch(kernel, counts[some], lags, listed_jobs[some], starts)
    counts = counts.view(np.int64)
    return counts.reshape(a.number, cuts, width).sum(axis=1) if cuts > 1 else counts
