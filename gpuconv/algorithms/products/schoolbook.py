"""Two dense rows, multiplied and added with the sums in registers."""

from ...backends.spec.row_products import CHUNK, SCHOOLBOOK
from ...dispatch.context import Context
from ...dispatch.path import Declined, ErrorBound, Work
from ...dispatch.prices import SCHOOLBOOK_EDGE
from ...dispatch.product import Product
from ...ops.rows import Column, operations
from .row_kernel import KINDS, MOST_PAIRS, RowKernel, error_of_sums, formed_range, parts_of


class Schoolbook(RowKernel):
    name, algorithm = "schoolbook", SCHOOLBOOK
    declined = Declined("an operand has gaps, or there are too many pairs of integers")

    def takes(self, job: Product, context: Context) -> Column:
        return job.sizes.is_dense & (job.dtype.kind != "i" or job.sizes.pairs <= MOST_PAIRS)

    def work(self, job: Product) -> Work:
        sizes, (low, high) = job.sizes, formed_range(job)
        in_range = (high - low + SCHOOLBOOK_EDGE / parts_of(job) ** 2) * sizes.shorter
        return {f"{KINDS[job.dtype.kind]}_schoolbook_pair": operations(sizes.pairs)[0](sizes.pairs, in_range)}

    def error(self, job: Product) -> ErrorBound:
        """Chunks of a long sum are added with their rounding errors kept apart."""
        return error_of_sums(job, operations(job.sizes.shorter)[0](job.sizes.shorter, CHUNK))
