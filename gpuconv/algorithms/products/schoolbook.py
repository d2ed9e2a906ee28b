"""The path `schoolbook`: the row kernel's direct algorithm for two dense rows."""

from ...backends.spec.row_products import CHUNK, SCHOOLBOOK
from ...dispatch.context import Context
from ...dispatch.path import Declined, ErrorBound, Work
from ...dispatch.prices import SCHOOLBOOK_EDGE
from ...dispatch.product import Product
from ...ops.rows import Column, min_max_where
from .row_kernel import KINDS, MOST_PAIRS, RowKernel, error_of_sums, formed_range, parts_of


class Schoolbook(RowKernel):
    """Computes each entry as a dot product, with the sums in registers.

    It applies where both operands are dense. It has the lowest cost per pair, so it wins where one operand or
    the window is short.
    """

    name, algorithm = "schoolbook", SCHOOLBOOK
    declined = Declined("an operand has gaps, or there are too many pairs of integers")

    def takes(self, job: Product, context: Context) -> Column:
        """Return which rows have two dense operands and, for integers, not too many pairs."""
        return job.sizes.is_dense & (job.dtype.kind != "i" or job.sizes.pairs <= MOST_PAIRS)

    def work(self, job: Product) -> Work:
        """Count the pairs to multiply: all, or if fewer, those that reach the indices that are summed."""
        sizes = job.sizes
        low, high = formed_range(job)
        minimum, _, _ = min_max_where(sizes.pairs)
        pairs_in_range = (high - low + SCHOOLBOOK_EDGE / parts_of(job) ** 2) * sizes.shorter
        return {f"{KINDS[job.dtype.kind]}_schoolbook_pair": minimum(sizes.pairs, pairs_in_range)}

    def error(self, job: Product) -> ErrorBound:
        """Bound an entry's relative rounding error by that of a sum of at most `CHUNK` products.

        That holds for longer sums too, whose chunks are added with their rounding errors kept apart. Integers
        have no error.
        """
        minimum, _, _ = min_max_where(job.sizes.shorter)
        return error_of_sums(job, minimum(job.sizes.shorter, CHUNK))
