"""The path `scatter-add`: the row kernel's algorithm for sparse rows whose result fills its range."""

from ...backends.spec.row_products import SCATTER_ADD
from ...dispatch.context import Context
from ...dispatch.path import Declined, ErrorBound, Work
from ...dispatch.prices import CACHED_SCATTER_ENTRIES, MOST_SCATTER_SLOWDOWN
from ...dispatch.product import Product
from ...ops.rows import Column, min_max_where
from .row_kernel import KINDS, RowKernel, error_of_sums, formed_range, has_gaps_and_few_pairs


class ScatterAdd(RowKernel):
    """Adds the product of each pair of terms into a dense array that spans the result.

    It applies to rows with gaps and not too many pairs. It sorts nothing, so it wins where the result's span
    is not much larger than the number of pairs.
    """

    name, algorithm = "scatter-add", SCATTER_ADD
    declined = Declined("both operands are dense, or the pairs are too many")

    def takes(self, job: Product, context: Context) -> Column:
        """Return which rows are empty, or have an operand with gaps and at most 2^24 pairs."""
        return has_gaps_and_few_pairs(job)

    def work(self, job: Product) -> Work:
        """Count the pairs that fall into the range of indices that is summed, and a pass over that range.

        Each term of the shorter operand also searches for its first partner there.
        """
        sizes = job.sizes
        low, high = formed_range(job)
        width = high - low
        minimum, _, _ = min_max_where(low)
        pairs = sizes.pairs * minimum(2 * (width + 0.0) / (sizes.span + 1), 1)
        cache_slowdown = minimum(1 + width / CACHED_SCATTER_ENTRIES, MOST_SCATTER_SLOWDOWN)
        return {
            f"{KINDS[job.dtype.kind]}_scatter_pair": pairs * cache_slowdown,
            "row_entry": width,
            "batch_entry": 0 if type(low) is int else width,
            "row_search": sizes.shorter,
        }

    def error(self, job: Product) -> ErrorBound:
        """Bound the rounding of a sum with one product per term of the shorter operand; 0 for integers."""
        return error_of_sums(job, job.sizes.shorter)
