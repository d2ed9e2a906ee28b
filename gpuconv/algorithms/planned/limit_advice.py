"""Naming a memory limit that is enough for all the products of a batch, a chain or a sumset.

The first product to be refused need not be the largest, so the limit that it names might fail later. Such
calls run inside `suggesting_memory_limit`, which names one for the largest product that there could be.
"""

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

# The bits of a float in fixed point: for the default accuracy, and for a tolerance or a threshold that may
# lie far down in the tails.
_FLOAT_BITS = 128
_GRADED_FLOAT_BITS = 2200
_MARGIN = 1.25  # a smaller product can need a little more than a larger one, as lengths are rounded up
# No memory holds more terms than this, or a value of more bits.
_MOST_TERMS = 1 << 40
_MOST_BITS = 1 << 36


class ProductBounds(NamedTuple):
    """Upper bounds on the operands' terms and bits and the result's span, for every product of a call."""

    terms: float  # in either operand
    span: float  # of the result
    bits: float  # in a value of either operand
    is_complex: bool = False
    held: float = 0  # bytes that count against the limit beside the work on any one product


def float_bits(accuracy: Accuracy) -> int:
    """Return the bits to allow for a float in fixed point, when a memory limit is suggested.

    They are far more if the accuracy has an `rtol`, an `atol` or a threshold, which may reach into the tails.
    """
    return _GRADED_FLOAT_BITS if accuracy.rtol or accuracy.target else _FLOAT_BITS


@contextmanager
def suggesting_memory_limit(
    context: Context, method: str, subject: str, largest: Callable[[], ProductBounds]
) -> Iterator[None]:
    """Replace a `LimitError` from the `with` block by one that names a limit for all products of the call.

    `subject` is what the message calls the work. `largest` bounds the size of any of its products, and is
    called only after a refusal. The limit named is at most half of the free memory. The error passes
    unchanged if the call has no limit, or if there is no larger one to name.
    """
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


def _limit_for(context: Context, method: str, largest: ProductBounds) -> float:
    """Return the least memory limit, in bytes, for the largest product that these bounds allow.

    It plans an imaginary product of that size under a limit of one byte, reads what the refusal asks for, and
    adds the bytes that are `held` beside the product.
    """
    terms = max(int(min(largest.terms, _MOST_TERMS)), 1)
    span = max(int(min(largest.span, 2**63)), 1)
    bits = min(largest.bits, _MOST_BITS)
    log_terms = math.log2(terms)
    operand = Magnitudes(peak=bits, l1=bits + log_terms, l2=bits + log_terms / 2, nonzero=terms)
    arithmetic = Integers(Widths(operand, operand), None, 1, products=4 if largest.is_complex else 1)
    problem = Problem(factors=(), span=span, window=(0, span), operand_spans=(span, span))
    result_terms = min(terms**2, span)
    size = ProductSize(
        inputs=2 * terms,
        shorter=terms,
        factors=1,
        span=span,
        window=span,
        pairs=terms**2,
        terms=result_terms,
        terms_in_window=result_terms,
    )
    without_memory = context._replace(memory=Memory(context.backend, limit=1))
    answer = select(Sized(prepared=Prepared(problem, arithmetic, method), product_size=size), without_memory)
    assert isinstance(answer, Declined)
    return answer.least_memory + largest.held


def largest_row(a: Operand, b: Operand, accuracy: Accuracy) -> ProductBounds:
    """Bound the operands' terms and bits, and the product's span, for any row of `a` times any row of `b`.

    The bounds serve to suggest a memory limit. Floats count as the fixed-point integers that `accuracy` may
    call for, and fractions as the integers that they may become over a common denominator.
    """
    a_extents, b_extents = a.rows.extents, b.rows.extents
    kind = result_type(a, b).kind
    terms = float(max(np.max(a_extents.size), np.max(b_extents.size)))
    # In floats, as a difference of indices may overflow an integer.
    a_reach = float(np.max(a_extents.last - 1.0 * a_extents.first))
    b_reach = float(np.max(b_extents.last - 1.0 * b_extents.first))
    bits = 64 * max(a.rows.terms.words, b.rows.terms.words) if kind == "i" else float_bits(accuracy)
    bits += sum(numerator_bits(operand.fractions) for operand in (a, b) if operand.fractions is not None)
    return ProductBounds(terms, a_reach + b_reach + 1, bits, is_complex=kind == "c")
