"""The dispatcher's own view of a call, for the benchmarks that look inside it."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuconv.algorithms.planned.job import Plan, Prepared
from gpuconv.algorithms.planned.plan import make_plan, plan_of
from gpuconv.algorithms.planned.preparing import problems_of
from gpuconv.api.options import read_options
from gpuconv.dispatch.context import Context
from gpuconv.dispatch.machine import PathTable
from gpuconv.dispatch.path import Work
from gpuconv.dispatch.product import Product
from gpuconv.dispatch.select import required
from gpuconv.execution.calls import open_context
from gpuconv.inputs.operands import read_operands


def planned(a: Any, b: Any, method: str, backend: str) -> tuple[Context, Prepared, Plan]:
    settings = read_options({"method": method, "seed": 0, "backend": backend})
    context = open_context(settings)
    x, y = map(context.local, read_operands(a, b, settings))
    (prepared,) = problems_of(Product(a=x, b=y, request=settings.request), context).each
    return context, prepared, plan_of(required(make_plan(context, prepared, keeps_result=True)))


class Watched(NamedTuple):
    """One job that a path has done."""

    name: str
    job: Any
    work: Work
    seconds: float
    inner_seconds: float  # of the jobs that it made


class TooLong(Exception):
    """A path was about to start on a job that would try the patience of a benchmark."""


def watching(table: PathTable, note: Callable[[Watched], None], most_seconds: float = math.inf) -> PathTable:
    """Return a table whose paths tell `note` of each job that they have done, the outermost last."""
    inner_seconds = [0.0]

    @contextmanager
    def timing(path: Any, job: Any, work: Work, context: Any) -> Iterator[None]:
        if context.machine.nanoseconds(work) > 1e9 * most_seconds:
            raise TooLong
        start = time.perf_counter()
        inner_seconds.append(0.0)
        try:
            yield
        finally:
            seconds, inner = time.perf_counter() - start, inner_seconds.pop()
            inner_seconds[-1] += seconds
        note(Watched(path.name, job, work, seconds, inner))

    def watched(path: Any) -> Any:
        class Watcher(type(path)):
            def run(self, job: Any, chosen: Any, context: Any) -> Any:
                with timing(path, job, chosen.estimate.work, context):
                    return super().run(job, chosen, context)

            def run_rows(self, job: Any, context: Any) -> Any:
                by_row = self.estimate(replace(job, memo={}), context).work.items()
                work = {unit: float(np.broadcast_to(amount, len(job.names)).sum()) for unit, amount in by_row}
                with timing(path, job, work, context):
                    yield from super().run_rows(job, context)

            def __reduce__(self) -> Any:
                return type(path), ()  # a cluster's workers are not watched

        return Watcher()

    return PathTable(map(watched, table.paths), table.forced, table.forced_parts)
