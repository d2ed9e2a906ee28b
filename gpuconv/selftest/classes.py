"""A small product in four residue classes that share their transforms, which no memory limit would split."""

import random
from dataclasses import replace

import numpy as np

from ..arithmetic.base import Operand
from ..arithmetic.integers import prepare_integers
from ..backends import make_backend
from ..engine.planner.plan import Job
from ..engine.product import plan_job, run_plan
from ..primitives.limbs import limbs_for, to_limbs, to_python_ints
from ..primitives.problem import make_problems
from ..primitives.run import Memory, Record, Run


def product_by_classes(name: str, a: dict[int, int], b: dict[int, int]) -> dict[int, int]:
    """With no retry, which would hide a fault in the shared tables: the result is then empty."""
    backend, found = make_backend(name), dict[int, int]()

    def operand(terms: dict[int, int]) -> Operand:
        indices = sorted(terms)
        limbs = limbs_for(max(abs(value).bit_length() for value in terms.values()))
        arrays = np.array(indices, np.int64), to_limbs([terms[index] for index in indices], limbs)
        return Operand(
            "a",
            backend.upload(arrays[0]),
            backend.upload(arrays[1]),
            np.dtype(np.int64),
            None,
            backend.device,
        )

    with backend.session():
        run = Run(backend, random.Random(0), Memory(backend, None), Record(name, "peel"), 40)
        factors, arithmetic = prepare_integers(backend, operand(a), operand(b), None, None)
        job = Job(make_problems(backend, factors, None)[0], arithmetic, "peel")
        for terms, _ in run_plan(run, job, replace(plan_job(run, job, False), parts=4, tasks=4)):
            values = to_python_ints(backend.download(terms.values))
            found |= zip(backend.download(terms.indices).tolist(), values.tolist(), strict=True)
    return {} if run.record.retries else found
