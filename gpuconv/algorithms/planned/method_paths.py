"""The five methods as paths for a `Sized` job, so that the dispatcher can choose among them for plan.py.

Each takes its work and memory from model.py, and then has the dispatcher choose a split that fits.
"""

from dataclasses import replace
from typing import ClassVar

from ...dispatch.context import Context
from ...dispatch.path import Declined, Estimate, Estimator, Work, scaled
from ...dispatch.patience import speedup
from ...dispatch.select import select
from .job import Prepared, Sized, Splitting
from .model import ProductSize, Resources, resources_for, unit_of


def least_work(context: Context, job: Prepared, method: str, size: ProductSize) -> Work:
    """Return a lower bound on the calls, terms and transformed entries that a method needs for this size.

    It is quick to find, as it plans no digits or tables. On a cluster, it is the share of one worker.
    """
    if method == "direct":
        work = {"call": 1, "term": size.terms_in_window}
    else:
        transformed_entries = size.span if method == "fft" else size.terms
        work = {"call": 1, "term": size.terms, "transform": 3 * transformed_entries}
    share = job.arithmetic.products / context.machine.workers
    return {unit_of(method, unit): amount * share for unit, amount in work.items()}


def unsplit_nanoseconds(context: Context, job: Prepared, needs: Resources) -> float:
    """Estimate the job's time if splitting cost nothing, and all threads and workers shared the work.

    `needs` is for one real product, of which a complex job has several. The result is compared with
    `job.patience` to rule out a method that is too slow.
    """
    parallelism = speedup(context) * context.machine.workers
    return float(context.machine.nanoseconds(scaled(needs.work, job.arithmetic.products / parallelism)))


class Method(Estimator[Sized, Context]):
    """The path of one method. Its estimate holds a `Plan`, which parts.py runs with `METHODS[method]`."""

    job_types = (Sized,)
    method: ClassVar[str]

    def estimate(self, job: Sized, context: Context) -> Estimate | Declined:
        """Return a lower bound on the work, which is refined into a full plan only if this method leads."""
        work = least_work(context, job.prepared, self.method, job.product_size)
        return Estimate(work, refine=lambda: self.plan(job, context))

    def plan(self, job: Sized, context: Context) -> Estimate | Declined:
        """Estimate this method's work under its cheapest split, with the `Plan` of its parts and memory.

        Decline if its estimated time exceeds the job's `patience`, or if no split fits it in memory.
        """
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
    """Multiply every pair of terms. It wins when few pairs fall on each index, or the window is narrow."""

    name = "direct"
    method = "direct"
    methods = frozenset({"auto", "direct"})


class PlannedFft(Method):
    """Convolve the operands as dense arrays. It wins when the result fills much of its span."""

    name = "planned-fft"
    method = "fft"
    methods = frozenset({"auto", "fft"})


class Peel(Method):
    """Hash the product into tables, and peel its terms out of them.

    Its time follows the number of terms, so it wins when both the pairs and the span are far above that.
    """

    name = "peel"
    method = "peel"
    methods = frozenset({"auto", "peel"})


class Iterative(Method):
    """Recover the terms level by level, by the paper's Algorithm 2.

    It is slower than `peel`, and runs only when it is asked for by name.
    """

    name = "iterative"
    method = "iterative"
    methods = frozenset({"iterative"})


class Median(Method):
    """Let many independent trials vote on the terms, by the paper's Algorithm 1.

    It is slower than `peel`, and runs only when it is asked for by name.
    """

    name = "median"
    method = "median"
    methods = frozenset({"median"})
