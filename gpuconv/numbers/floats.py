"""The `Arithmetic` of real and complex floats, with a proven error bound.

A method computes in floating point if its own bound is small enough. Otherwise, and always for the hashing
methods, the operands are rounded to fixed point and multiplied exactly. noise.py makes a `Floats` for each
planned product, and docs/internals/accuracy.md derives the bounds.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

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
from .accuracy import Accuracy, Error, apply_cut_offs, cut_offs
from .base import C, Piece, Solver
from .bounds import COMPLEX_FACTOR, float_fft_error, summation_error

# `float_fft_error` has room for the roundings in a sum of this many products.
_SUMMED_FFTS = 64


@dataclass(frozen=True)
class Side:
    """What the error bounds need to know of one operand, once its noise is dropped."""

    norms: Norms
    count: int  # of floats
    is_complex: bool
    layers: int = 1  # vectors of floats that add up to it; more than one if it keeps integers beyond 2^53

    def magnitudes(self, exponent: int) -> Magnitudes:
        """Return bounds on log2 of the operand's peak and norms, as integers in steps of 2^exponent."""
        # Rounding to the nearest multiple at most doubles a number.
        peak, l1, l2 = (
            log2(Fraction(x)) - exponent + 1 for x in (self.norms.peak, self.norms.l1, self.norms.l2)
        )
        return Magnitudes(peak, min(l1, peak + math.log2(self.count)), l2, self.count)


class _FixedPoint(NamedTuple):
    """The steps 2^exponent to which the operands are rounded, and the error that this causes in an entry."""

    a_exponent: int
    b_exponent: int
    error: Fraction


@dataclass(frozen=True)
class Floats:
    """The `Arithmetic` of one product of floats, which chooses floating or fixed point for each method."""

    a: Side
    b: Side
    dtype: np.dtype[np.generic]
    accuracy: Accuracy
    allowance: Fraction  # for the error of the product itself
    inherited: Error  # from the operands not being the true ones
    span: int  # of the result's indices, which bounds the length of a transform

    @property
    def products(self) -> int:
        """The number of real products: 1, 2 or 4, as none, one or both of the operands are complex."""
        return (1 + self.a.is_complex) * (1 + self.b.is_complex)

    @property
    def least_wanted(self) -> Fraction:
        """The threshold less the error that the operands bring with them, or 0 without a threshold."""
        return max((self.accuracy.threshold or 0) - self.inherited.total, Fraction(0))

    @property
    def _may_cancel(self) -> bool:
        """Whether a true entry may be a sum of terms of both signs, dropped ones included."""
        a, b, inherited = self.a, self.b, self.inherited
        is_signed = a.norms.is_signed or b.norms.is_signed or self.products > 1
        return is_signed and (min(a.count, b.count) > 1 or inherited.absolute > 0)

    @property
    def _component_factor(self) -> Fraction:
        """The factor from a bound on the real and imaginary parts to one on the magnitude; 1 for reals."""
        return Fraction(COMPLEX_FACTOR if self.products > 1 else 1)

    def _floating_error(self, method: str) -> Fraction | None:
        """Bound the error of an entry if the method works in floating point; None if it needs fixed point.

        It does if it hashes, if an operand is badly scaled or has several layers, or if the bound misses the
        allowance or `rtol`. An FFT never meets an `rtol`.
        """
        if method not in ("direct", "fft"):
            return None
        if not all(side.norms.is_well_scaled and side.layers == 1 for side in (self.a, self.b)):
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
    def _fixed_point(self) -> _FixedPoint:
        """The coarsest fixed-point steps that keep the product within its allowance, and their error."""
        a_exponent, a_error = self._choose_step(self.a, self.b)
        b_exponent, b_error = self._choose_step(self.b, self.a)
        return _FixedPoint(a_exponent, b_exponent, a_error + b_error)

    def _choose_step(self, side: Side, other: Side) -> tuple[int, Fraction]:
        """Return the exponent of one operand's fixed-point step, and the error that it causes in an entry.

        The step is the largest that stays within half of the allowance, within `rtol`, and within the
        operand's peak. A step that divides every value causes no error, and none is finer than that.
        """
        amplification = other.norms.l1 * self._component_factor * side.layers
        step = self.allowance / 2 / amplification
        if self.accuracy.rtol:
            step = min(step, Fraction(side.norms.least) * self.accuracy.rtol / 4)
        peak_exponent = math.frexp(side.norms.peak)[1] - 1
        exact = exact_exponent(side.norms)
        exponent = max(min(floor_log2(step), peak_exponent), exact)
        error = Fraction(0) if exponent == exact else Fraction(2) ** exponent * amplification
        return exponent, error

    def widths(self, method: str) -> Widths | None:
        """Return bounds on the bits of the operands in fixed point, or None if the method can use floats."""
        if self._floating_error(method) is not None:
            return None
        steps = self._fixed_point
        return Widths(self.a.magnitudes(steps.a_exponent), self.b.magnitudes(steps.b_exponent))

    def _cut_offs(self, method: str, summands: int = 1) -> tuple[Fraction, Fraction]:
        """Return the least magnitude to keep under this method, and the error bound of any entry after that.

        A part of a split product is a sum of products of pieces of the operands; `summands` counts them.
        """
        floating_error = self._floating_error(method)
        own_error = self._fixed_point.error if floating_error is None else floating_error
        is_transformed = method == "fft" and floating_error is not None
        uncovered_additions = summands * self.products - _SUMMED_FFTS
        if is_transformed and uncovered_additions > 0:
            own_error += 2 * uncovered_additions * UNIT * self.a.norms.l2 * self.b.norms.l2
        error = replace(self.inherited, absolute=own_error + self.inherited.absolute)
        # The most that a true zero can come out as.
        if self._may_cancel:
            spurious = error.total
        elif is_transformed:
            spurious = own_error
        else:
            spurious = Fraction(0)
        return cut_offs(error, spurious, self._may_cancel, self.accuracy)

    def error_bound(self, method: str) -> float:
        """Bound the error of an entry that reads as 0, from the method, the dropped noise and the cut-off.

        Raise `ToleranceError` if that misses a strict `atol`, or leaves the threshold unresolved.
        """
        _, error = self._cut_offs(method)
        return self.accuracy.require(error + 2 * SMALLEST)

    def multiply(self, context: C, problem: Problem, method: str, solve: Solver[C]) -> Piece:
        """Multiply in floating or fixed point, and return the terms cut off and rounded, with their bound.

        A complex product is solved as its real and its imaginary part. Raise `RangeError` on overflow, and
        `ToleranceError` if a strict `atol` is missed or the threshold cannot be resolved.
        """
        backend = context.backend
        least, error = self._cut_offs(method, len(problem.factors))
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
            return apply_cut_offs(backend, terms, least, error, self.dtype, self.accuracy)

    def _multiply_reals(self, context: C, problem: Problem, method: str, solve: Solver[C]) -> Terms:
        """Return the float64 sums of a problem with real operands, before any cut-off.

        If the method needs fixed point, the operands are converted to it and the exact product is converted
        back.
        """
        backend, widths = context.backend, self.widths(method)
        if widths is None:
            return solve(context, problem)
        a_exponent, b_exponent, _ = self._fixed_point

        def in_fixed_point(terms: Terms, exponent: int, sizes: Magnitudes) -> Terms:
            """Return the terms as the nearest integer multiples of 2^exponent, as wide as `sizes` needs."""
            return Terms(
                terms.indices, to_fixed_point(backend, terms.values, exponent, limbs_for(sizes.peak))
            )

        with context.stage("prepare"):
            problem = problem.with_operands(
                lambda a: in_fixed_point(a, a_exponent, widths.a),
                lambda b: in_fixed_point(b, b_exponent, widths.b),
            )
        product = solve(context, problem)
        with context.stage("finish"):
            return Terms(product.indices, from_fixed_point(backend, product.values, a_exponent + b_exponent))


def _real_factors(backend: Backend, problem: Problem) -> tuple[tuple[Factors, ...], tuple[Factors, ...]]:
    """Split a complex problem into two sums of products of real vectors: its real and its imaginary part."""
    real: list[Factors] = []
    imaginary: list[Factors] = []
    for a, b in problem.factors:
        # Word 0 of a value is its real part, and word 1 its imaginary part.
        for a_word in range(a.words):
            for b_word in range(b.words):
                sign = -1.0 if a_word == b_word == 1 else 1.0
                x = Terms(a.indices, column(backend, a.values, a_word, sign))
                y = Terms(b.indices, column(backend, b.values, b_word))
                (real if a_word == b_word else imaginary).append((x, y))
    return tuple(real), tuple(imaginary)
