"""The engine's own view of a product, for the benchmarks that look inside it."""

from typing import Any

from gpuconv.api.options import read_options
from gpuconv.backends import make_backend
from gpuconv.containers.operands import read_operands
from gpuconv.engine.call import Call
from gpuconv.engine.planner.plan import Job, Plan, make_plan
from gpuconv.engine.request import Request
from gpuconv.engine.single import prepare_single
from gpuconv.primitives.problem import make_problems
from gpuconv.primitives.run import Run


def planned(a: Any, b: Any, method: str, backend: str) -> tuple[Run, Job, Plan]:
    settings = read_options({"method": method, "seed": 0})
    call = Call(settings, make_backend(backend))
    operands = map(call.local, read_operands(a, b, settings))
    factors, arithmetic, *_ = prepare_single(call, *operands, Request(settings.accuracy, settings.security))
    (problem,) = make_problems(call.backend, factors, None)
    assert arithmetic is not None
    job = Job(problem, arithmetic, method)
    return call.run, job, make_plan(call.run, job, keeps_result=True)
