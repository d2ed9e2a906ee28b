"""Real and complex floats, with a proven error bound. docs/internals/accuracy.md derives what is used here.

A method computes in floating point if its own bound is small enough. Otherwise, and always for the
hashing methods, the operands are rounded to fixed point and multiplied exactly.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..backends import Backend
from ..ops.limbs import Magnitudes, Widths, limbs_for
from ..ops.problem import Factors, Problem
from ..ops.reals import (
    SMALLEST,
    UNIT,
    Norms,
    as_complex,
    column,
    exact_exponent,
    floor_log2,
    from_fixed_point,
    log2,
    to_fixed_point,
)
from ..ops.terms import Terms, coalesce
from .accuracy import Accuracy, Error, cut_offs, settle
from .base import C, Piece, Solver
from .bounds import COMPLEX_FACTOR, float_fft_error, summation_error

# `float_fft_error` has room for the roundings in a sum of this many products.
_SUMMED_FFTS = 64


@dataclass(frozen=True)
class Side:
    """An operand, once its noise is dropped."""

    norms: Norms
    count: int  # of floats
    is_complex: bool
    layers: int = 1  # vectors of floats that add up to it

    def magnitudes(self, exponent: int) -> Magnitudes:
        # Rounding to the nearest multiple at most doubles a number.
        peak, l1, l2 = (
            log2(Fraction(x)) - exponent + 1 for x in (self.norms.peak, self.norms.l1, self.norms.l2)
        )
        return Magnitudes(peak, min(l1, peak + math.log2(self.count)), l2, self.count)


@dataclass(frozen=True)
class Floats:
    a: Side
    b: Side
    dtype: np.dtype[np.generic]
    accuracy: Accuracy
    allowance: Fraction  # for the error of the product itself
    inherited: Error  # from the operands not being the true ones
    span: int

    @property
    def products(self) -> int:
        return (1 + self.a.is_complex) * (1 + self.b.is_complex)

    @property
    def least_wanted(self) -> Fraction:
        return max((self.accuracy.threshold or 0) - self.inherited.total, Fraction(0))

    @property
    def _may_cancel(self) -> bool:
        """Whether a true entry may be a sum of terms of both signs, dropped ones included."""
        a, b, inherited = self.a, self.b, self.inherited
        is_signed = a.norms.is_signed or b.norms.is_signed or self.products > 1
        return is_signed and (min(a.count, b.count) > 1 or inherited.absolute > 0)

    @property
    def _component_factor(self) -> Fraction:
        return Fraction(COMPLEX_FACTOR if self.products > 1 else 1)

    def _floating_error(self, method: str) -> Fraction | None:
        """The method's error in floating point, if that is good enough."""
        if method not in ("direct", "fft") or not all(
            x.norms.is_well_scaled and x.layers == 1 for x in (self.a, self.b)
        ):
            return None
        if method == "direct":
            relative = Fraction(summation_error(min(self.a.count, self.b.count), is_complex=False))
            if self.accuracy.rtol and 4 * relative > self.accuracy.rtol:
                return None
        elif self.accuracy.rtol:
            return None
        else:
            relative = Fraction(float_fft_error(2 * self.span))
        error = relative * self.a.norms.l2 * self.b.norms.l2 * self._component_factor
        return error if error <= self.allowance else None

    @cached_property
    def _fixed_point(self) -> tuple[int, int, Fraction]:
        """The exponent of each operand's step, and the error that rounding to them causes."""
        exponents, error = [], Fraction(0)
        for side, other in ((self.a, self.b), (self.b, self.a)):
            reach = other.norms.l1 * self._component_factor * side.layers
            step = self.allowance / 2 / reach
            if self.accuracy.rtol:
                step = min(step, Fraction(side.norms.least) * self.accuracy.rtol / 4)
            exact = exact_exponent(side.norms)
            exponent = max(min(floor_log2(step), math.frexp(side.norms.peak)[1] - 1), exact)
            exponents.append(exponent)
            error += 0 if exponent == exact else Fraction(2) ** exponent * reach
        return exponents[0], exponents[1], error

    def widths(self, method: str) -> Widths | None:
        if self._floating_error(method) is not None:
            return None
        return Widths(self.a.magnitudes(self._fixed_point[0]), self.b.magnitudes(self._fixed_point[1]))

    def _levels(self, method: str, factors: int = 1) -> tuple[Fraction, Fraction]:
        """The least magnitude that is kept, and the error of any entry after that, in a sum of products."""
        floating = self._floating_error(method)
        own = self._fixed_point[2] if floating is None else floating
        is_transformed = method == "fft" and floating is not None
        if is_transformed and (additions := factors * self.products - _SUMMED_FFTS) > 0:
            own += 2 * additions * UNIT * self.a.norms.l2 * self.b.norms.l2
        error = replace(self.inherited, absolute=own + self.inherited.absolute)
        return cut_offs(
            error, error.total if self._may_cancel else own * is_transformed, self._may_cancel, self.accuracy
        )

    def error_bound(self, method: str) -> float:
        return self.accuracy.require(self._levels(method)[1] + 2 * SMALLEST)

    def multiply(self, context: C, problem: Problem, method: str, solve: Solver[C]) -> Piece:
        backend = context.backend
        least, error = self._levels(method, len(problem.factors))
        if self.products == 1:
            terms = self._multiply_reals(context, problem, method, solve)
        else:
            components = []
            for number, factors in enumerate(_real_factors(backend, problem)):
                part = self._multiply_reals(
                    context.share(2), replace(problem, factors=factors), method, solve
                )
                components.append(Terms(part.indices, as_complex(backend, part.values, number)))
            with context.stage("sort"):
                terms = coalesce(backend, *components)
        with context.stage("finish"):
            return settle(backend, terms, least, error, self.dtype, self.accuracy)

    def _multiply_reals(self, context: C, problem: Problem, method: str, solve: Solver[C]) -> Terms:
        backend, widths = context.backend, self.widths(method)
        if widths is None:
            return solve(context, problem)
        a_exponent, b_exponent, _ = self._fixed_point

        def fixed(terms: Terms, exponent: int, sizes: Magnitudes) -> Terms:
            return Terms(
                terms.indices, to_fixed_point(backend, terms.values, exponent, limbs_for(sizes.peak))
            )

        with context.stage("prepare"):
            problem = problem.with_operands(
                lambda a: fixed(a, a_exponent, widths.a), lambda b: fixed(b, b_exponent, widths.b)
            )
        product = solve(context, problem)
        with context.stage("finish"):
            return Terms(product.indices, from_fixed_point(backend, product.values, a_exponent + b_exponent))


def _real_factors(backend: Backend, problem: Problem) -> tuple[tuple[Factors, ...], tuple[Factors, ...]]:
    """The real products that sum to the real part, and those that sum to the imaginary part."""
    sums: tuple[list[Factors], list[Factors]] = [], []
    for a, b in problem.factors:
        for i in range(a.words):
            for j in range(b.words):
                x = Terms(a.indices, column(backend, a.values, i, -1.0 if i == j == 1 else 1.0))
                sums[(i + j) % 2].append((x, Terms(b.indices, column(backend, b.values, j))))
    return tuple(sums[0]), tuple(sums[1])
