"""The path `set-product`: the sum of two sets, as the indices of one product."""

from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, Path
from ...dispatch.product import Product
from ...dispatch.select import select
from ..planned.rough import rough_nanoseconds
from .job import Sums, Sumset, sums_in


class SetProduct(Path[Sumset, Context, Sums]):
    """Multiplies two sets as vectors with positive values, and returns the product's indices.

    It applies to exactly two sets. Any path for a `Product` can serve it, so it wins where the sums are too
    sparse for a bitset.
    """

    name, job_types = "set-product", (Sumset,)

    def estimate(self, job: Sumset, context: Context) -> Estimate | Declined:
        """Return a hopeful time for the product, which is refined by choosing its path.

        Decline unless there are exactly two sets and some path can multiply them.
        """
        if job.sets.rows.number != 2:
            return Declined("there are more than two sets")
        request = job.request
        x = job.sets.pick(0)
        product = Product(a=x, b=x if job.is_square else job.sets.pick(1), request=request)
        sizes = product.sizes
        m, n = job.sets.rows.extents.size.tolist()
        width = sizes.kept_high - sizes.kept_low
        planned = rough_nanoseconds(context.machine, job.method, m, n, sizes.span, width, is_optimistic=True)
        hoped = min(
            planned + context.machine.prices["plan_call"],
            context.machine.nanoseconds({"merge_step": sizes.pairs}),
        )

        def refine() -> Estimate | Declined:
            """Have the dispatcher choose the product's path, and return that path's work."""
            choice = select(product, context)
            if isinstance(choice, Declined):
                return choice
            return Estimate(choice.estimate.work, plan=(choice, context.result_backend(request)))

        return Estimate({"nanosecond": hoped}, refine=refine)

    def run(self, job: Sumset, chosen: Chosen, context: Context) -> Sums:
        """Run the product by its chosen path, and return its indices on the result's backend."""
        choice, result_backend = chosen.estimate.plan
        return sums_in(result_backend, choice.run().rows)
