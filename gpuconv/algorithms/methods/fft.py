"""Dense convolution over the span that is left once offset and stride are taken out."""

import numpy as np

from ...backends import Array, Backend
from ...dispatch.context import Context
from ...ops.integer_tables import IntegerTables
from ...ops.limbs import at_least
from ...ops.problem import Problem
from ...ops.reals import apply_threshold
from ...ops.spectra import add_float_products, add_integer_products, measured_digits
from ...ops.terms import Terms, change_pitch, counting, ends, scatter
from .hashing.trials import Schedule


def multiply_by_fft(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    backend, stack = context.backend, problem.stack
    limbs = schedule.widths.limbs if schedule.widths else 0
    sums = backend.zeros((problem.span, limbs or 1), np.uint64 if limbs else np.float64)
    for a, b in problem.factors:
        with context.stage("fold"):
            dense = [_densify(backend, problem, side, x) for side, x in enumerate([a] if b is a else [a, b])]
        if limbs:
            # A dense vector is a table whose size no index reaches.
            operands = [IntegerTables(backend, (len(x) // stack.rows,), x, x.shape[1], stack) for x in dense]
            entries = operands[0].primes[0] + operands[-1].primes[0] - 1
            target = IntegerTables(
                backend, (entries,), sums[: stack.rows * entries], limbs, stack, backend.zeros(1, np.uint64)
            )
            dense.clear()
            digits = measured_digits(context, operands, schedule.attempt, schedule.integer_widths.is_varied)
            add_integer_products(context, target, operands, digits)
            target.read_counters()
        else:
            dense = [x.reshape(stack.rows, -1) for x in dense]
            add_float_products(context, sums.reshape(stack), dense[0], dense[-1])
        context.advance(1 / len(problem.factors))
    with context.stage("recover"):
        if limbs:
            return at_least(backend, None, sums)
        return apply_threshold(backend, Terms(counting(backend, problem.span), sums))


def _densify(backend: Backend, problem: Problem, side: int, terms: Terms) -> Array:
    """An operand's values with their zeros, in rows of one length."""
    rows, pitch = problem.stack
    width = problem.operand_spans[side] if len(problem.factors) == 1 or rows > 1 else 0
    width = width or ends(backend, terms.indices)[1] + 1
    if rows * width == terms.size:
        return terms.values
    indices = change_pitch(backend, terms.indices, pitch, width) if rows > 1 else terms.indices
    return scatter(backend, Terms(indices, terms.values), rows * width)
