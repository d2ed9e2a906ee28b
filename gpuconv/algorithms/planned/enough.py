"""Naming a memory limit for many products, of which the first to be refused need not be the largest."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...dispatch.context import Context
from ...dispatch.memory import Memory
from ...dispatch.path import Declined
from ...dispatch.select import select
from ...errors import LimitError, in_bytes
from ...numbers.accuracy import Accuracy
from ...numbers.integers import Integers
from ...numbers.operand import Operand, result_type
from ...numbers.rationals import numerator_bits
from ...ops.limbs import Magnitudes, Widths
from ...ops.problem import Problem
from .job import Prepared, Sized
from .model import ProductSize

# Of a float in fixed point: for an absolute tolerance, and for a relative one or a threshold in the tails.
_FLOAT_BITS, _GRADED_FLOAT_BITS = 128, 2200
_MARGIN = 1.25  # a smaller product can need a little more than a larger one, as lengths are rounded up
_MOST_TERMS, _MOST_BITS = 1 << 40, 1 << 36  # no memory holds more


class Largest(NamedTuple):
    """Upper bounds for every product of a call."""

    terms: float  # in either operand
    span: float  # of the result
    bits: float  # in a value of either operand
    is_complex: bool = False
    held: float = 0  # bytes that count against the limit beside the work on any one product


def float_bits(accuracy: Accuracy) -> int:
    return _GRADED_FLOAT_BITS if accuracy.rtol or accuracy.target else _FLOAT_BITS


@contextmanager
def naming_enough(
    context: Context, method: str, subject: str, largest: Callable[[], Largest]
) -> Iterator[None]:
    """Turn the refusal of one product into one that names a limit for all products of the call."""
    try:
        yield
    except LimitError as refusal:
        if context.memory.limit is None:
            raise
        # Half of what is free is what a call has without a limit.
        enough = math.ceil(min(_MARGIN * _limit_for(context, method, largest()), context.memory.free / 2))
        if enough <= context.memory.limit:
            raise
        raise LimitError(
            f"memory_limit={context.memory.limit} is too small for {subject}; "
            f"one that would do is memory_limit={enough}, or {in_bytes(enough)}"
        ) from refusal


def _limit_for(context: Context, method: str, largest: Largest) -> float:
    terms, span = (
        max(int(min(x, most)), 1) for x, most in ((largest.terms, _MOST_TERMS), (largest.span, 2**63))
    )
    bits, log_terms = min(largest.bits, _MOST_BITS), math.log2(terms)
    sizes = Magnitudes(bits, bits + log_terms, bits + log_terms / 2, terms)
    arithmetic = Integers(Widths(sizes, sizes), None, 1, products=4 if largest.is_complex else 1)
    problem = Problem((), span, (0, span), operand_spans=(span, span))
    result = min(terms**2, span)
    product_size = ProductSize(2 * terms, terms, 1, span, span, terms**2, result, result)
    prepared = Prepared(problem, arithmetic, method)
    without_memory = context._replace(memory=Memory(context.backend, 1))
    answer = select(Sized(prepared=prepared, product_size=product_size), without_memory)
    assert isinstance(answer, Declined)
    return answer.least_memory + largest.held


def largest_row(a: Operand, b: Operand, accuracy: Accuracy) -> Largest:
    """Return bounds for the products of two batches. Fractions count as the integers that they may become."""
    x, y, dtype = a.rows.extents, b.rows.extents, result_type(a, b)
    terms = float(max(np.max(x.size), np.max(y.size)))
    span = float(np.max(x.last - 1.0 * x.first)) + float(np.max(y.last - 1.0 * y.first)) + 1
    bits = 64 * max(a.rows.terms.words, b.rows.terms.words) if dtype.kind == "i" else float_bits(accuracy)
    bits += sum(numerator_bits(batch.fractions) for batch in (a, b) if batch.fractions is not None)
    return Largest(terms, span, bits, dtype.kind == "c")
