"""Dense convolution over the span that is left once offset and stride are taken out."""

import numpy as np

from ..primitives.limbs import at_least
from ..primitives.problem import Problem
from ..primitives.reals import apply_threshold
from ..primitives.run import Run
from ..primitives.spectra import add_float_product, add_integer_products
from ..primitives.tables import Tables
from ..primitives.terms import Terms, counting, densify
from .hashing.trials import Schedule


def multiply_by_fft(run: Run, problem: Problem, schedule: Schedule) -> Terms:
    backend = run.backend
    limbs = schedule.widths.limbs if schedule.widths else 0
    sums = backend.zeros((problem.span, limbs or 1), np.uint64 if limbs else np.float64)
    for a, b in problem.factors:
        with run.stage("fold"):
            dense = [densify(backend, a)] + ([] if b is a else [densify(backend, b)])
        if limbs:
            # A dense vector is a table whose size no index reaches.
            entries = len(dense[0]) + len(dense[-1]) - 1
            target = Tables.of_cells(backend, [entries], sums[:entries], limbs)
            operands = [Tables.of_cells(backend, [len(x)], x, x.shape[1]) for x in dense]
            dense.clear()
            add_integer_products(run, target, operands, schedule.attempt, schedule.integer_widths.is_varied)
        else:
            add_float_product(run, sums, dense[0], dense[-1])
        run.advance(1 / len(problem.factors))
    with run.stage("recover"):
        if limbs:
            return at_least(backend, None, sums)
        return apply_threshold(backend, Terms(counting(backend, problem.span), sums))
