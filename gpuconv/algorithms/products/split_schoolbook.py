"""The path `split-schoolbook`: the row kernel's algorithm for dense reals that need extra digits.

docs/internals/accuracy.md derives its bound, under "Sums in halves".
"""

from ...backends.spec.row_products import CHUNK, SPLIT_SCHOOLBOOK
from ...dispatch.context import Context
from ...dispatch.path import AS_ASKED, Declined, ErrorBound, Work
from ...dispatch.product import Product
from ...ops.rows import Column
from .launch import ROW_KERNEL_PATHS, Layout
from .row_kernel import MOST_PAIRS
from .schoolbook import Schoolbook


class SplitSchoolbook(Schoolbook):
    """Splits each value into a high and a low half, and gains about 20 bits from three products.

    It applies to two dense rows of reals under a threshold that needs more digits than plain sums have, and
    spares them a plan in fixed point. Each entry is still rounded to float64, so it serves only a default
    tolerance, which gives way to that rounding.
    """

    name, algorithm = "split-schoolbook", SPLIT_SCHOOLBOOK
    declined = Declined("it needs two dense rows of reals, and a threshold with no other tolerance")

    def takes(self, job: Product, context: Context) -> Column:
        """Return which rows are dense reals with at most `MOST_PAIRS` pairs.

        None are unless the request has a threshold, and neither `atol` nor `rtol`.
        """
        accuracy, sizes = job.request.accuracy, job.sizes
        is_default = bool(accuracy.threshold) and not (accuracy.atol or accuracy.rtol)
        return is_default and job.dtype.kind == "f" and sizes.is_dense & (sizes.pairs <= MOST_PAIRS)

    def work(self, job: Product) -> Work:
        """Count the pairs of the three products of halves.

        In long rows the two products with a low half have prices of their own, as the host transforms them.
        """
        sizes = job.sizes
        pairs = super().work(job)["real_schoolbook_pair"]
        # This is a bool or an array of them, and serves as a mask. The host transforms such low halves.
        is_long = (sizes.shorter > CHUNK) & (2 * (sizes.kept_high - sizes.kept_low) >= sizes.terms)
        return {
            "real_schoolbook_pair": pairs * (3 - 2 * is_long),
            "low_half_pair": 2 * pairs * is_long,
            "low_half_entry": 2 * sizes.span * is_long,
            "row_entry": sizes.terms,
        }

    def error(self, job: Product) -> ErrorBound:
        """Claim no error in advance, as only the kernel sees the norms and can test the bound."""
        return AS_ASKED

    def lay_out(self, job: Product) -> Layout:
        """Return the ranges of `Schoolbook`, with scratch for the halves, one product and a transform."""
        layout = super().lay_out(job)
        return layout._replace(scratch=2 * job.sizes.terms + layout.room + 3 * job.sizes.span + 320)

    def ruled_out_with_it(self, job: Product) -> frozenset[str]:
        """Return the names of all paths of the row kernel, as none has more digits than this one."""
        return ROW_KERNEL_PATHS
