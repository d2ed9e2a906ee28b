"""The sum of two sets, as the indices of one product."""

from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, Path
from ...dispatch.product import Product
from ...dispatch.select import select
from ..planned.rough import rough_nanoseconds
from .job import Sums, Sumset, sums_in


class SetProduct(Path[Sumset, Context, Sums]):
    name, job_types = "set-product", (Sumset,)

    def estimate(self, job: Sumset, context: Context) -> Estimate | Declined:
        if job.sets.rows.number != 2:
            return Declined("there are more than two sets")
        request, x = job.request, job.sets.pick(0)
        product = Product(a=x, b=x if job.is_square else job.sets.pick(1), request=request)
        sizes, (m, n) = product.sizes, job.sets.rows.extents.size.tolist()
        width = sizes.kept_high - sizes.kept_low
        planned = rough_nanoseconds(context.machine, job.method, m, n, sizes.span, width, is_hopeful=True)
        hoped = min(
            planned + context.machine.prices["plan_call"],
            context.machine.nanoseconds({"merge_step": sizes.pairs}),
        )

        def refine() -> Estimate | Declined:
            choice = select(product, context)
            if isinstance(choice, Declined):
                return choice
            return Estimate(choice.estimate.work, plan=(choice, context.result_backend(request)))

        return Estimate({"nanosecond": hoped}, refine=refine)

    def run(self, job: Sumset, chosen: Chosen, context: Context) -> Sums:
        choice, result_backend = chosen.estimate.plan
        return sums_in(result_backend, choice.run().rows)
