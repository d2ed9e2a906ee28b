"""The path that shares out the rows of a batch, by their cost, among the workers of a Dask cluster.

The dispatcher offers it the rows of a `ProductRows` job, and cluster.py submits its tasks.
"""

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
from ..dispatch.select_by_row import dispatch_by_row
from ..numbers.operand import Operand
from ..ops.rows import Rows, Table, compacted, moved_rows
from .cluster import aligned, open_driver

_TASKS_PER_WORKER = 8
_LARGEST_SHARE = 1.5  # of a worker's share of the work; a larger row is better cut into parts


def _nanoseconds_by_row(job: ProductRows, context: Context) -> Table:
    """Estimate each row's time on a worker, as the cheaper of multiplying all pairs and one transform.

    The prices are those of stacked rows, as small rows need no plan of their own there.
    """
    machine = context.machine
    by_pairs = machine.nanoseconds({"stack_pair": job.sizes.pairs.astype(float)})
    by_transform = machine.nanoseconds({"stack_entry": job.sizes.span.astype(float)})
    return np.asarray(np.minimum(by_pairs, by_transform) + machine.prices["row"])


def _least_task_nanoseconds(context: Context) -> float:
    """Return the least work, in nanoseconds, that is worth the overhead of a Dask task."""
    return LEAST_TASK * context.machine.prices["cluster_task"]


class ClusterRows(RowsPath[ProductRows, Context]):
    """Groups a batch's rows into tasks of about equal cost, each of which dispatches its rows on a worker.

    It applies only if the call has a client, and not to a row that far exceeds a worker's share of the work,
    which is better cut into parts. It wins because the workers run at once, and many rows share a task's
    cost.
    """

    name, job_types = "cluster-rows", (ProductRows,)

    def estimate(self, job: ProductRows, context: Context) -> Estimate | Declined:
        """Estimate each row's time as shared among the workers. Decline without a client.

        A row is left to other paths if it far exceeds a worker's share of the work, and is worth a task
        alone.
        """
        if not context.cluster:
            return Declined("there is no client")
        times = _nanoseconds_by_row(job, context)
        workers = context.machine.workers
        is_shared = times <= max(_LARGEST_SHARE * times.sum() / workers, _least_task_nanoseconds(context))
        # On a worker, no row takes longer than it would alone.
        work = {"nanosecond": np.minimum(times, nanoseconds_alone(job, context)) / (workers + 1)}
        return only_if(is_shared, "each row is more than a worker's share", Estimate(work))

    def run_rows(self, job: ProductRows, context: Context) -> Iterator[Part]:
        """Run the rows as tasks, and yield their products on the host as the tasks finish."""
        times = _nanoseconds_by_row(job, context)
        groups = _group_rows(job, times, context)
        payload = replace(job, a=_packed(job.a), b=_packed(job.b), memo={})
        tasks = [(row_numbers, len(groups)) for row_numbers in groups]
        weights = [job.request.weight * times[row_numbers].sum() / times.sum() for row_numbers in groups]
        with (
            open_driver(context, payload, job.request.failure_bits, is_spread=len(tasks) > 1) as driver,
            closing(driver.results(_multiply_rows, tasks, weights)) as results,
        ):
            for _, parts in results:
                for names, products in parts:
                    rows = Rows(aligned(products.rows.terms), products.rows.extents)
                    yield Part(names, products._replace(rows=rows))


def _group_rows(job: ProductRows, times: Table, context: Context) -> list[Table]:
    """Cut the job's rows, which take these times, into consecutive groups of about equal time, one a task.

    Return the row numbers of each group, with the slowest group first.
    """
    time_per_task = max(
        times.sum() / context.machine.workers / _TASKS_PER_WORKER, _least_task_nanoseconds(context)
    )
    # With the rows laid end to end in time, each goes to the task in which its midpoint falls.
    task_of_row = (np.cumsum(times) - times / 2) // time_per_task
    groups = np.split(np.arange(job.count), np.flatnonzero(np.diff(task_of_row)) + 1)
    groups.sort(key=lambda row_numbers: -times[row_numbers].sum())
    return groups


def _packed(batch: Operand) -> Operand:
    """Return a host batch compacted if its rows use under half of its arrays, so that less data is moved."""
    is_loose = batch.rows.extents.size.sum() < len(batch.rows.terms.values) / 2
    return batch._replace(rows=compacted(backend_at(None), batch.rows)) if is_loose else batch


def _multiply_rows(context: Context, job: ProductRows, task: tuple[Table, int]) -> list[Part]:
    """On a worker, multiply some rows of the job, and return their products on the host.

    The task is the rows' numbers, and the number of tasks that share the job's chance of error.
    """
    row_numbers, task_count = task
    own = job.pick(row_numbers, task_count)
    own = replace(own, a=context.local(_packed(own.a)), b=context.local(_packed(own.b)))
    source, host = context.result_backend(own.request), backend_at(None)
    return [
        Part(names, products._replace(rows=moved_rows(products.rows, source, host)))
        for names, products in dispatch_by_row(own, context)
    ]
