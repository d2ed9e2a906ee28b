"""The rows of a batch, shared out by cost among the workers of a Dask cluster."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..algorithms.batches.row_by_row import nanoseconds_alone
from ..backends import backend_at
from ..dispatch.call import Call
from ..dispatch.path import Declined, Estimate, Part, RowsPath, only_if
from ..dispatch.product import ProductRows
from ..dispatch.request import Batch
from ..dispatch.select import dispatch_by_row
from ..dispatch.settings import Settings
from ..ops.rows import Rows, Table, compacted, moved_rows
from ..ops.run import Record
from ..ops.terms import Terms
from .cluster import WorkerSettings, worker_run
from .tasks import run_shared

_TASKS_PER_WORKER = 8
_LEAST_TASK = 5  # times the price of sending one
_LARGEST_SHARE = 1.5  # of a worker's share of the work; a larger row is better cut into parts


def _nanoseconds_by_row(job: ProductRows, call: Call) -> Table:
    """Return roughly what each row takes on a worker, where small ones need no plan."""
    pairs, span = job.sizes.pairs.astype(float), job.sizes.span.astype(float)
    by_pairs, by_transform = (
        call.machine.nanoseconds(x) for x in ({"stack_pair": pairs}, {"stack_entry": span})
    )
    return np.asarray(np.minimum(by_pairs, by_transform) + call.machine.prices["row"])


def _least_task(call: Call) -> float:
    return _LEAST_TASK * call.machine.prices["cluster_task"]


class ClusterRows(RowsPath[ProductRows, Call]):
    """Each task dispatches its own rows on a worker."""

    name, job_types = "cluster-rows", (ProductRows,)

    def estimate(self, job: ProductRows, call: Call) -> Estimate | Declined:
        if not call.crew:
            return Declined("there is no client")
        times, workers = _nanoseconds_by_row(job, call), call.crew.workers
        is_shared = times <= max(_LARGEST_SHARE * times.sum() / workers, _least_task(call))
        # On a worker, no row takes longer than it would alone.
        work = {"nanosecond": np.minimum(times, nanoseconds_alone(job, call)) / (workers + 1)}
        return only_if(is_shared, "each row is more than a worker's share", Estimate(work))

    def run_rows(self, job: ProductRows, call: Call) -> Iterator[Part]:
        settings, times = call.settings, _nanoseconds_by_row(job, call)
        step = max(times.sum() / call.machine.workers / _TASKS_PER_WORKER, _least_task(call))
        starts = (np.cumsum(times) - times / 2) // step
        tasks = np.split(np.arange(job.count), np.flatnonzero(np.diff(starts)) + 1)
        tasks.sort(key=lambda numbers: -times[numbers].sum())
        payload = (
            settings._replace(client=None, progress=False),
            WorkerSettings(settings.backend, settings.workers, settings.memory_limit, job.request.security),
            replace(job, a=_packed(job.a), b=_packed(job.b), memo={}),
        )
        seeded = [(numbers, len(tasks), call.run.random.getrandbits(256)) for numbers in tasks]
        with closing(run_shared(settings.client, _multiply_rows, payload, seeded)) as results:
            for position, (found, record) in results:
                call.record.absorb(record)
                call.run.advance(job.request.weight * times[tasks[position]].sum() / times.sum())
                yield from map(_aligned, found)


def _packed(batch: Batch) -> Batch:
    """Without the parts of its arrays that no row has."""
    is_loose = batch.rows.extents.size.sum() < len(batch.rows.terms.values) / 2
    return batch._replace(rows=compacted(backend_at(None), batch.rows)) if is_loose else batch


def _aligned(part: Part) -> Part:
    """Arrays that came over the network may start at any byte."""
    rows = part.products.rows
    terms = Terms(*(np.require(array, requirements=["C", "A"]) for array in rows.terms))
    return Part(part.names, part.products._replace(rows=Rows(terms, rows.extents)))


def _multiply_rows(
    payload: tuple[Settings, WorkerSettings, ProductRows], task: tuple[Table, int, int]
) -> tuple[list[Part], Record]:
    """On a worker."""
    (settings, of_workers, job), (numbers, parts, entropy) = payload, task
    with worker_run(of_workers, "direct" if settings.method == "auto" else settings.method, entropy) as run:
        call, own = Call(settings, run.backend, run=run), job.pick(numbers, parts)
        own = replace(own, a=call.local(_packed(own.a)), b=call.local(_packed(own.b)))
        source, host = call.holder(own.request), backend_at(None)
        found = [
            Part(names, products._replace(rows=moved_rows(products.rows, source, host)))
            for names, products in dispatch_by_row(own, call, call.machine)
        ]
        return found, run.record
