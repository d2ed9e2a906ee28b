"""Naming a memory limit for many products, of which the first to be refused need not be the largest."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...dispatch.call import Call
from ...dispatch.path import Declined
from ...dispatch.request import Batch, result_type
from ...dispatch.select import select
from ...errors import LimitError, in_bytes
from ...numbers.integers import Integers
from ...numbers.rationals import numerator_bits
from ...ops.limbs import Magnitudes, Widths
from ...ops.problem import Problem
from ...ops.run import Memory
from .job import Prepared, Sized
from .model import Shape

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


def float_bits(call: Call) -> int:
    accuracy = call.settings.accuracy
    return _GRADED_FLOAT_BITS if accuracy.rtol or accuracy.target else _FLOAT_BITS


@contextmanager
def naming_enough(call: Call, subject: str, largest: Callable[[], Largest]) -> Iterator[None]:
    """Turn the refusal of one product into one that names a limit for all products of the call."""
    try:
        yield
    except LimitError as refusal:
        if call.settings.memory_limit is None:
            raise
        # Half of what is free is what a call has without a limit.
        enough = math.ceil(min(_MARGIN * _limit_for(call, largest()), call.run.memory.free / 2))
        if enough <= call.settings.memory_limit:
            raise
        raise LimitError(
            f"memory_limit={call.settings.memory_limit} is too small for {subject}; "
            f"one that would do is memory_limit={enough}, or {in_bytes(enough)}"
        ) from refusal


def _limit_for(call: Call, largest: Largest) -> float:
    terms, span = (
        max(int(min(x, most)), 1) for x, most in ((largest.terms, _MOST_TERMS), (largest.span, 2**63))
    )
    bits, log_terms = min(largest.bits, _MOST_BITS), math.log2(terms)
    sizes = Magnitudes(bits, bits + log_terms, bits + log_terms / 2, terms)
    arithmetic = Integers(Widths(sizes, sizes), None, 1, products=4 if largest.is_complex else 1)
    problem = Problem((), span, (0, span), operand_spans=(span, span))
    result = min(terms**2, span)
    shape = Shape(2 * terms, terms, 1, span, span, terms**2, result, result)
    prepared = Prepared(problem, arithmetic, call.settings.method, call.machine)
    without_memory = replace(call.run, memory=Memory(call.backend, 1))
    answer = select(
        Sized(prepared=prepared, shape=shape, method=prepared.method), without_memory, call.machine
    )
    assert isinstance(answer, Declined)
    return answer.least_memory


def largest_row(call: Call, a: Batch, b: Batch) -> Largest:
    """Return bounds for the products of two batches. Fractions count as the integers that they may become."""
    x, y, dtype = a.rows.extents, b.rows.extents, result_type(a, b)
    terms = float(max(np.max(x.size), np.max(y.size)))
    span = float(np.max(x.last - 1.0 * x.first)) + float(np.max(y.last - 1.0 * y.first)) + 1
    bits = 64 * max(a.rows.terms.words, b.rows.terms.words) if dtype.kind == "i" else float_bits(call)
    bits += sum(numerator_bits(batch.fractions) for batch in (a, b) if batch.fractions is not None)
    return Largest(terms, span, bits, dtype.kind == "c")
