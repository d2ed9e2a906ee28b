"""The engine's own view of a product, for the benchmarks that look inside it."""

from typing import Any

from gpuconv.api.call import Call
from gpuconv.api.options import read_options
from gpuconv.containers.operands import read_operands
from gpuconv.engine.planner.plan import Job, Plan, make_plan
from gpuconv.primitives.problem import make_problems
from gpuconv.primitives.run import Run


def planned(a: Any, b: Any, method: str, backend: str) -> tuple[Run, Job, Plan]:
    options = read_options({"method": method, "backend": backend, "seed": 0})
    operands = read_operands(a, b)
    call = Call(options, *operands)
    product = call.prepare(*operands)
    (problem,) = make_problems(call.backend, product.factors, None)
    assert problem is not None and product.arithmetic is not None
    job = Job(problem, product.arithmetic, method)
    return call.run, job, make_plan(call.run, job, keeps_result=True)
