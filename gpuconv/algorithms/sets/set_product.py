"""The sum of two sets, as the indices of one product."""

from ...dispatch.call import Call
from ...dispatch.path import Chosen, Declined, Estimate, Path
from ...dispatch.product import Product
from ...dispatch.request import Request
from ...dispatch.select import select
from ..planned.rough import rough_nanoseconds
from .job import Sums, Sumset, sums_in


class SetProduct(Path[Sumset, Call, Sums]):
    name, job_types = "set-product", (Sumset,)

    def estimate(self, job: Sumset, call: Call) -> Estimate | Declined:
        if job.sets.rows.number != 2:
            return Declined("there are more than two sets")
        settings, x = call.settings, job.sets.pick(0)
        request = Request(settings.accuracy, settings.security, settings.window, settings.k)
        product = Product(a=x, b=x if job.is_square else job.sets.pick(1), request=request, method=job.method)
        sizes, (m, n) = product.sizes, job.sets.rows.extents.size.tolist()
        width = sizes.kept_high - sizes.kept_low
        planned = rough_nanoseconds(call.machine, job.method, m, n, sizes.span, width, is_hopeful=True)
        hoped = min(
            planned + call.machine.prices["plan_call"], call.machine.nanoseconds({"merge_step": sizes.pairs})
        )

        def refine() -> Estimate | Declined:
            choice = select(product, call, call.machine)
            if isinstance(choice, Declined):
                return choice
            return Estimate(choice.estimate.work, plan=(choice, call.holder(request)))

        return Estimate({"nanosecond": hoped}, refine=refine)

    def run(self, job: Sumset, chosen: Chosen, call: Call) -> Sums:
        choice, holder = chosen.estimate.plan
        return sums_in(holder, choice.run().rows)
