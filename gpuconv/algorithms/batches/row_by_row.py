"""The path `row-by-row`, which hands each row of a batch back to the dispatcher as a single product."""

from collections.abc import Iterator

import numpy as np

from ...dispatch.context import Context
from ...dispatch.path import Declined, Estimate, Part, RowsPath
from ...dispatch.product import ProductRows, multiply
from ...errors import RecoveryError
from ...ops.rows import Table
from ..planned.product import preparing_work
from ..planned.rough import rough_nanoseconds


def nanoseconds_alone(job: ProductRows, context: Context) -> Table:
    """Estimate each row's time under a plan of its own, assuming real values and a result of few terms."""
    sizes = job.sizes
    m, n = job.a.rows.extents.size, job.b.rows.extents.size
    width = np.minimum(sizes.kept_high - sizes.kept_low, sizes.span)
    return np.asarray(
        rough_nanoseconds(context.machine, job.method, m, n, sizes.span, width, is_optimistic=True)
    )


class RowByRow(RowsPath[ProductRows, Context]):
    """Multiplies the rows one after another, each as a single product.

    It applies to every row. It wins for rows that each fill the machine, as those can take any path for a
    `Product`.
    """

    name, job_types, setup, is_reported = "row-by-row", (ProductRows,), "plan_call", False

    def estimate(self, job: ProductRows, context: Context) -> Estimate | Declined:
        """Return each row's rough time under a plan of its own, with its preparation. It never declines."""
        return Estimate(
            {
                "nanosecond": nanoseconds_alone(job, context) * job.real_products,
                **preparing_work(job.sizes.terms, 0),
            }
        )

    def run_rows(self, job: ProductRows, context: Context) -> Iterator[Part]:
        """Dispatch each row in turn as a single product, and yield its result.

        The rows share the chance of error equally.
        """
        for row in range(job.count):
            yield multiply_alone(job.pick(np.array([row]), job.count), context)


def multiply_alone(job: ProductRows, context: Context) -> Part:
    """Multiply the only row of a batch as a single product, and return the result with the row's number.

    A `ValueError`, `MemoryError` or `RecoveryError` is raised again with that number in its message, unless
    the row is a step of a chain or the error is of another library's type.
    """
    a, b = job.a.pick(0), job.b.pick(0)
    request = job.request.pick(0, 1, 1)
    is_square = a.rows.terms is b.rows.terms and a.rows.extents == b.rows.extents
    try:
        return Part(job.names, multiply(context, a, a if is_square else b, request))
    except (ValueError, MemoryError, RecoveryError) as error:
        if request.is_step or type(error).__module__ not in ("builtins", RecoveryError.__module__):
            raise
        raise type(error)(f"row {job.names[0]}: {error}") from error
