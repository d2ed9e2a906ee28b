"""The `fft` method: a dense convolution over the span that is left once offset and stride are taken out.

The operands are scattered into dense arrays here, and ops/spectra.py convolves them.
"""

import numpy as np

from ...backends import Array, Backend
from ...dispatch.context import Context
from ...ops.integer_tables import IntegerTables
from ...ops.limbs import keep_at_least
from ...ops.problem import Problem, Stack
from ...ops.reals import apply_threshold
from ...ops.spectra import add_float_products, add_integer_products, measured_digits
from ...ops.terms import Terms, arange, change_pitch, ends, scatter
from .hashing.trials import Schedule


def multiply_by_fft(context: Context, problem: Problem, schedule: Schedule) -> Terms:
    """Return the non-zero terms of the whole product, by a dense FFT convolution of each pair of factors.

    The window is ignored, and the values are floats if `schedule.widths` is None. Integers are cut into
    digits and come out exact; `AttemptFailed` means that their rounding was in doubt.
    """
    backend, stack = context.backend, problem.stack
    limbs = schedule.widths.limbs if schedule.widths else 0  # 0 for floats
    sums = backend.zeros((problem.span, limbs or 1), np.uint64 if limbs else np.float64)
    for a, b in problem.factors:
        operands = [a] if b is a else [a, b]  # a square is transformed once
        with context.stage("fold"):
            dense = [_densify(backend, problem, side, terms) for side, terms in enumerate(operands)]
        if limbs:
            _add_integer_convolution(context, sums, dense, stack, schedule)
        else:
            dense = [values.reshape(stack.rows, -1) for values in dense]
            add_float_products(context, sums.reshape(stack), dense[0], dense[-1])
        context.advance(1 / len(problem.factors))
    with context.stage("recover"):
        if limbs:
            return keep_at_least(backend, None, sums)
        return apply_threshold(backend, Terms(arange(backend, problem.span), sums))


def _add_integer_convolution(
    context: Context, sums: Array, dense: list[Array], stack: Stack, schedule: Schedule
) -> None:
    """Add the exact convolution of the dense integer operands to `sums`, for each row of the stack.

    `dense` holds two arrays, or one for a square. It is emptied, so that they are freed early. Raises
    `AttemptFailed` if an FFT's rounding was in doubt.
    """
    backend, widths = context.backend, schedule.integer_widths
    # A dense vector is a hash table so large that no index wraps: its length stands in for the prime.
    lengths = [len(values) // stack.rows for values in dense]
    operands = [
        IntegerTables(backend, (length,), values, values.shape[1], stack)
        for length, values in zip(lengths, dense, strict=True)
    ]
    dense.clear()
    result_length = lengths[0] + lengths[-1] - 1
    counters = backend.zeros(1, np.uint64)
    target = IntegerTables(
        backend, (result_length,), sums[: stack.rows * result_length], widths.limbs, stack, counters
    )
    digits = measured_digits(context, operands, schedule.attempt, widths.is_varied)
    add_integer_products(context, target, operands, digits)
    target.read_counters()  # raises if a rounding was in doubt


def _densify(backend: Backend, problem: Problem, side: int, terms: Terms) -> Array:
    """Return an operand's values with zeros in the gaps, as consecutive rows of one length.

    `side` is 0 for the first operand and 1 for the second. An operand without gaps is not copied.
    """
    rows, pitch = problem.stack
    # The problem records the spans of its first pair of factors only.
    recorded_span = problem.operand_spans[side] if len(problem.factors) == 1 or rows > 1 else 0
    if recorded_span:
        width = recorded_span
    else:
        _, last_index = ends(backend, terms.indices)
        width = last_index + 1
    if rows * width == terms.size:
        return terms.values
    indices = change_pitch(backend, terms.indices, pitch, width) if rows > 1 else terms.indices
    return scatter(backend, Terms(indices, terms.values), rows * width)
