"""The `Arithmetic` of exact integers, with an optional modulus and threshold.

A planned product calls `prepare_integers` once, and `Integers.multiply` for each of its parts.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

from ..backends import Backend
from ..ops.limbs import Widths, keep_at_least, measure_integers, narrowed, queue_measure, reduce_modulo
from ..ops.problem import Factors, Problem
from ..ops.terms import Terms
from ..ops.transfer import Transfer
from .base import C, Piece, Solver
from .operand import Operand


@dataclass(frozen=True)
class Integers:
    """The `Arithmetic` that multiplies exactly, then reduces by the modulus and drops terms below `least`."""

    sizes: Widths
    modulus: int | None
    least: int  # the threshold, rounded up
    products: int = 1

    @property
    def least_wanted(self) -> Fraction:
        """The threshold, rounded up, or 0 if that is 1 or if a modulus hides the size of a sum."""
        return Fraction(self.least if self.least > 1 and not self.modulus else 0)

    def widths(self, method: str) -> Widths | None:
        """Return the measured bounds on the bits of the operands, which are the same for every method."""
        return self.sizes

    def error_bound(self, method: str) -> float:
        """Return 0, since integers are exact under every method."""
        return 0.0

    def multiply(self, context: C, problem: Problem, method: str, solve: Solver[C]) -> Piece:
        """Return the exact terms from one call of `solve`, reduced by any modulus and cut off at `least`."""
        terms = solve(context, problem)
        if self.modulus or self.least > 1:
            with context.stage("finish"):
                values = terms.values
                if self.modulus:
                    values = reduce_modulo(context.backend, values, self.modulus)
                terms = keep_at_least(context.backend, terms.indices, values, self.least)
        return Piece(terms, 0.0)


def prepare_integers(
    backend: Backend, a: Operand, b: Operand, modulus: int | None, threshold: Fraction | None
) -> tuple[list[Factors], Integers]:
    """Return the operands' non-zero terms as a list of one pair, and the arithmetic for their product.

    If there is a modulus, an operand is reduced by it where that may shorten its values or removes a sign.
    The values are stored in as few words as hold them.
    """

    def terms_of(operand: Operand) -> Terms:
        """Return the operand's non-zero terms, reduced and narrowed. A sparse one holds no zeros."""
        values = operand.values
        if modulus:
            sizes = measure_integers(backend, values)
            if sizes.is_signed or sizes.peak >= modulus.bit_length():
                values = reduce_modulo(backend, values, modulus)
        elif operand.indices is not None:
            return Terms(operand.indices, narrowed(backend, values))
        return keep_at_least(backend, operand.indices, narrowed(backend, values))

    x = terms_of(a)
    y = x if b is a else terms_of(b)
    transfer = Transfer(backend)
    sizes_of_x = queue_measure(transfer, x.values)
    sizes_of_y = sizes_of_x if y is x else queue_measure(transfer, y.values)
    return [(x, y)], Integers(Widths(sizes_of_x(), sizes_of_y()), modulus, math.ceil(threshold or 1))
