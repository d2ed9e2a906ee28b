"""The rows of a batch, shared out by cost among the workers of a Dask cluster."""

from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from ..backends import Backend, backend_at
from ..paths import PathName
from ..primitives.rows import Rows, Table, compacted, moved_rows
from ..primitives.run import Record
from ..primitives.terms import Terms
from .call import Call
from .cluster import WorkerSettings, worker_run
from .planner.costs import PLANNED_NANOSECONDS_PER_ENTRY, ROUGH_NANOSECONDS_PER_PAIR
from .request import Batch, Part, Request
from .settings import Settings
from .tasks import run_shared

Many = Callable[[Call, Batch, Batch, Request, Table], Generator[Part, None, None]]
Alone = Callable[[Call, Batch, Batch, Request, Table], Part]

_TASKS_PER_WORKER = 8
_LEAST_TASK_NANOSECONDS = 5e7  # less is not worth sending
_NANOSECONDS_PER_ROW = 300


def multiply_on_cluster(
    call: Call, a: Batch, b: Batch, request: Request, names: Table, many: Many, alone: Alone
) -> Generator[Part, None, None]:
    """Each task runs `many` on its rows. A row that is more than a worker's share is split by `alone`."""
    assert call.crew is not None
    x, y, settings, workers = a.rows.extents, b.rows.extents, call.settings, call.crew.workers
    span = (x.last - x.first).astype(float) + (y.last - y.first) + 1
    costs = np.minimum(
        x.size * y.size * ROUGH_NANOSECONDS_PER_PAIR, span * PLANNED_NANOSECONDS_PER_ENTRY
    ).clip(0)
    costs += _NANOSECONDS_PER_ROW
    total = costs.sum()
    is_large = costs > max(1.5 * total / workers, _LEAST_TASK_NANOSECONDS)
    shared, step = (
        np.flatnonzero(~is_large),
        max(total / workers / _TASKS_PER_WORKER, _LEAST_TASK_NANOSECONDS),
    )
    starts = (np.cumsum(costs[shared]) - costs[shared] / 2) // step
    tasks = np.split(shared, np.flatnonzero(np.diff(starts)) + 1) if len(shared) else []
    tasks.sort(key=lambda numbers: -costs[numbers].sum())
    parts = len(tasks) + int(is_large.sum())
    if tasks:
        call.record.paths.add(PathName.CLUSTER_ROWS)
        of_workers = WorkerSettings(
            settings.backend, settings.workers, settings.memory_limit, request.security
        )
        payload = (
            many,
            settings._replace(client=None, progress=False),
            of_workers,
            _packed(a),
            _packed(b),
            request,
        )
        seeded = [(numbers, parts, call.run.random.getrandbits(256)) for numbers in tasks]
        with closing(run_shared(settings.client, _multiply_rows, payload, seeded)) as results:
            for position, (found, record) in results:
                call.record.absorb(record)
                call.run.advance(request.weight * costs[tasks[position]].sum() / total)
                yield from map(_aligned, found)
    for row in np.flatnonzero(is_large)[:, None]:
        yield alone(
            call, a.pick(row), b.pick(row), request.pick(row, parts, costs[row][0] / total), names[row]
        )


def _packed(batch: Batch) -> Batch:
    """Without the parts of its arrays that no row has."""
    is_loose = batch.rows.extents.size.sum() < len(batch.rows.terms.values) / 2
    return batch._replace(rows=compacted(backend_at(None), batch.rows)) if is_loose else batch


def _aligned(part: Part) -> Part:
    """Arrays that came over the network may start at any byte."""
    rows = part.products.rows
    terms = Terms(*(np.require(array, requirements=["C", "A"]) for array in rows.terms))
    return Part(part.numbers, part.products._replace(rows=Rows(terms, rows.extents)))


def _multiply_rows(
    payload: tuple[Many, Settings, WorkerSettings, Batch, Batch, Request], task: tuple[Table, int, int]
) -> tuple[list[Part], Record]:
    """On a worker."""
    (many, settings, of_workers, a, b, request), (numbers, parts, entropy), host = (
        payload,
        task,
        backend_at(None),
    )
    with worker_run(of_workers, "direct" if settings.method == "auto" else settings.method, entropy) as run:
        call = Call(settings, run.backend, run=run)
        x, y = (call.local(_packed(batch.pick(numbers))) for batch in (a, b))
        found = list(many(call, x, y, request.pick(numbers, parts, 1), numbers))
        source: Backend = call.holder(request)
        return [Part(n, p._replace(rows=moved_rows(p.rows, source, host))) for n, p in found], run.record
