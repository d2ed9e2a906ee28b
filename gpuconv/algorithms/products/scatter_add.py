"""Rows with gaps whose result fills its range: each pair's product is added into an array."""

from ...backends.spec.row_products import SCATTER_ADD
from ...dispatch.context import Context
from ...dispatch.path import Declined, ErrorBound, Work
from ...dispatch.prices import CACHED_SCATTER_ENTRIES, MOST_SCATTER_SLOWDOWN
from ...dispatch.product import Product
from ...ops.rows import Column, operations
from .row_kernel import KINDS, RowKernel, error_of_sums, formed_range, has_gaps_and_few_pairs


class ScatterAdd(RowKernel):
    name, algorithm = "scatter-add", SCATTER_ADD
    declined = Declined("both operands are dense, or the pairs are too many")

    def takes(self, job: Product, context: Context) -> Column:
        return has_gaps_and_few_pairs(job)

    def work(self, job: Product) -> Work:
        """Only the pairs that fall into the formed range are visited, of which each term seeks its first."""
        sizes, (low, high) = job.sizes, formed_range(job)
        least = operations(low)[0]
        pairs = sizes.pairs * least(2 * (high - low + 0.0) / (sizes.span + 1), 1)
        misses = least(1 + (high - low) / CACHED_SCATTER_ENTRIES, MOST_SCATTER_SLOWDOWN)
        return {
            f"{KINDS[job.dtype.kind]}_scatter_pair": pairs * misses,
            "row_entry": high - low,
            "batch_entry": 0 if type(low) is int else high - low,
            "row_search": sizes.shorter,
        }

    def error(self, job: Product) -> ErrorBound:
        return error_of_sums(job, job.sizes.shorter)
