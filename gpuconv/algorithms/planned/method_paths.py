"""The five methods as paths. Each counts its work for a sized problem, and asks `select` how to split it."""

from dataclasses import replace
from typing import ClassVar

from ...dispatch.context import Context
from ...dispatch.path import Declined, Estimate, Estimator, Work, scaled
from ...dispatch.patience import speedup
from ...dispatch.select import select
from .job import Prepared, Sized, Splitting
from .model import ProductSize, Resources, resources_for, unit_of


def least_work(context: Context, job: Prepared, method: str, product_size: ProductSize) -> Work:
    """Return a lower bound on a method's work, without the cost of choosing its digits and tables."""
    work: dict[str, float] = {"call": 1, "term": product_size.terms_in_window}
    if method != "direct":
        work |= {
            "transform": 3 * (product_size.span if method == "fft" else product_size.terms),
            "term": product_size.terms,
        }
    share = job.arithmetic.products / context.machine.workers
    return {unit_of(method, unit): amount * share for unit, amount in work.items()}


def unsplit_nanoseconds(context: Context, job: Prepared, needs: Resources) -> float:
    """Return the time if every thread and worker helped in full."""
    helpers = speedup(context) * context.machine.workers
    return float(context.machine.nanoseconds(scaled(needs.work, job.arithmetic.products / helpers)))


class Method(Estimator[Sized, Context]):
    """Its estimate holds a `Plan`, which parts.py runs with the function of that name in `METHODS`."""

    job_types = (Sized,)
    method: ClassVar[str]

    def estimate(self, job: Sized, context: Context) -> Estimate | Declined:
        return Estimate(
            least_work(context, job.prepared, self.method, job.product_size),
            refine=lambda: self.plan(job, context),
        )

    def plan(self, job: Sized, context: Context) -> Estimate | Declined:
        prepared, method = job.prepared, self.method
        needs = resources_for(method, job.product_size, prepared.arithmetic.widths(method), context.backend)
        repeats = prepared.patience / unsplit_nanoseconds(context, prepared, needs)
        if repeats < 1:
            return Declined("it would take too long")
        splitting = Splitting(
            prepared=replace(prepared, method=method),
            product_size=job.product_size,
            needs=needs,
            repeats=repeats,
        )
        choice = select(splitting, context)
        return choice._replace(is_refusal=False) if isinstance(choice, Declined) else choice.estimate


class Direct(Method):
    name, method, methods = "direct", "direct", frozenset({"auto", "direct"})


class PlannedFft(Method):
    name, method, methods = "planned-fft", "fft", frozenset({"auto", "fft"})


class Peel(Method):
    name, method, methods = "peel", "peel", frozenset({"auto", "peel"})


class Iterative(Method):
    name, method, methods = "iterative", "iterative", frozenset({"iterative"})


class Median(Method):
    name, method, methods = "median", "median", frozenset({"median"})
