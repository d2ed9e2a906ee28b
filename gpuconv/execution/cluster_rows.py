"""The rows of a batch, shared out by cost among the workers of a Dask cluster."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..algorithms.batches.row_by_row import nanoseconds_alone
from ..backends import backend_at
from ..dispatch.context import Context
from ..dispatch.path import Declined, Estimate, Part, RowsPath, only_if
from ..dispatch.prices import LEAST_TASK
from ..dispatch.product import ProductRows
from ..dispatch.select import dispatch_by_row
from ..numbers.operand import Operand
from ..ops.rows import Rows, Table, compacted, moved_rows
from .cluster import aligned, driving

_TASKS_PER_WORKER = 8
_LARGEST_SHARE = 1.5  # of a worker's share of the work; a larger row is better cut into parts


def _nanoseconds_by_row(job: ProductRows, context: Context) -> Table:
    """Return roughly what each row takes on a worker, where small ones need no plan."""
    pairs, span = job.sizes.pairs.astype(float), job.sizes.span.astype(float)
    by_pairs, by_transform = (
        context.machine.nanoseconds(x) for x in ({"stack_pair": pairs}, {"stack_entry": span})
    )
    return np.asarray(np.minimum(by_pairs, by_transform) + context.machine.prices["row"])


def _least_task(context: Context) -> float:
    return LEAST_TASK * context.machine.prices["cluster_task"]


class ClusterRows(RowsPath[ProductRows, Context]):
    """Each task dispatches its own rows on a worker."""

    name, job_types = "cluster-rows", (ProductRows,)

    def estimate(self, job: ProductRows, context: Context) -> Estimate | Declined:
        if not context.cluster:
            return Declined("there is no client")
        times, workers = _nanoseconds_by_row(job, context), context.machine.workers
        is_shared = times <= max(_LARGEST_SHARE * times.sum() / workers, _least_task(context))
        # On a worker, no row takes longer than it would alone.
        work = {"nanosecond": np.minimum(times, nanoseconds_alone(job, context)) / (workers + 1)}
        return only_if(is_shared, "each row is more than a worker's share", Estimate(work))

    def run_rows(self, job: ProductRows, context: Context) -> Iterator[Part]:
        times = _nanoseconds_by_row(job, context)
        step = max(times.sum() / context.machine.workers / _TASKS_PER_WORKER, _least_task(context))
        starts = (np.cumsum(times) - times / 2) // step
        tasks = np.split(np.arange(job.count), np.flatnonzero(np.diff(starts)) + 1)
        tasks.sort(key=lambda numbers: -times[numbers].sum())
        payload = replace(job, a=_packed(job.a), b=_packed(job.b), memo={})
        weights = [job.request.weight * times[numbers].sum() / times.sum() for numbers in tasks]
        with (
            driving(context, payload, job.request.failure_bits, len(tasks) > 1) as driver,
            closing(driver.results(_multiply_rows, [(x, len(tasks)) for x in tasks], weights)) as results,
        ):
            for _, found in results:
                for names, products in found:
                    rows = Rows(aligned(products.rows.terms), products.rows.extents)
                    yield Part(names, products._replace(rows=rows))


def _packed(batch: Operand) -> Operand:
    """Without the parts of its arrays that no row has."""
    is_loose = batch.rows.extents.size.sum() < len(batch.rows.terms.values) / 2
    return batch._replace(rows=compacted(backend_at(None), batch.rows)) if is_loose else batch


def _multiply_rows(context: Context, job: ProductRows, task: tuple[Table, int]) -> list[Part]:
    """On a worker, multiply some rows, which are one of so many parts."""
    own = job.pick(*task)
    own = replace(own, a=context.local(_packed(own.a)), b=context.local(_packed(own.b)))
    source, host = context.result_backend(own.request), backend_at(None)
    return [
        Part(names, products._replace(rows=moved_rows(products.rows, source, host)))
        for names, products in dispatch_by_row(own, context)
    ]
