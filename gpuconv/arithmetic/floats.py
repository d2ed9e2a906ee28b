"""Real and complex floats, with a proven error bound. docs/accuracy.md derives what is used here.

A method computes in floating point if its own bound is small enough. Otherwise, and always for the
hashing methods, the operands are rounded to fixed point and multiplied exactly.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..backends import Backend
from ..errors import RangeError
from ..primitives.limbs import Magnitudes, Widths, limbs_for
from ..primitives.problem import Factors, Problem
from ..primitives.reals import (
    SMALLEST,
    UNIT,
    Norms,
    NotFinite,
    apply_threshold,
    as_complex,
    column,
    exact_exponent,
    floor_log2,
    from_fixed_point,
    log2,
    round_down,
    round_up,
    survey_floats,
    to_fixed_point,
)
from ..primitives.run import Run
from ..primitives.spectra import float_fft_error
from ..primitives.terms import Terms, coalesce
from .base import Piece, Solver

DEFAULT_RELATIVE_ATOL = Fraction(1, 10**12)
ATOL_PER_THRESHOLD = Fraction(1, 10**6)
# `float_fft_error` has room for the roundings in a sum of this many products.
_SUMMED_FFTS = 64


@dataclass(frozen=True)
class Accuracy:
    """What the caller asked for."""

    threshold: Fraction | None = None
    atol: Fraction | None = None
    rtol: Fraction | None = None


@dataclass(frozen=True)
class Side:
    """An operand, once its noise is dropped."""

    norms: Norms
    count: int  # of floats
    is_complex: bool

    def magnitudes(self, exponent: int) -> Magnitudes:
        # Rounding to the nearest multiple at most doubles a number.
        peak, l1, l2 = (
            log2(Fraction(x)) - exponent + 1 for x in (self.norms.peak, self.norms.l1, self.norms.l2)
        )
        return Magnitudes(peak, min(l1, peak + math.log2(self.count)), l2, self.count)


@dataclass(frozen=True)
class Inherited:
    """The error that an entry of the product has from its operands not being the true ones."""

    absolute: Fraction = Fraction(0)  # from terms that were dropped, or rounded to a fixed step
    rounding: Fraction = Fraction(0)  # from operands that were rounded to float64
    relative: Fraction = Fraction(0)  # `rounding` as a share of the entry, where nothing cancels
    is_signed: bool = False  # the true operands may be, whatever those at hand are


@dataclass(frozen=True)
class Floats:
    a: Side
    b: Side
    dtype: np.dtype[np.generic]
    accuracy: Accuracy
    allowance: Fraction  # for the error of the product itself
    inherited: Inherited
    span: int

    @property
    def products(self) -> int:
        return (1 + self.a.is_complex) * (1 + self.b.is_complex)

    @property
    def _may_cancel(self) -> bool:
        """Whether a true entry may be a sum of terms of both signs, dropped ones included."""
        a, b, inherited = self.a, self.b, self.inherited
        is_signed = a.norms.is_signed or b.norms.is_signed or inherited.is_signed or self.products > 1
        return is_signed and (min(a.count, b.count) > 1 or inherited.absolute > 0)

    @property
    def _component_factor(self) -> Fraction:
        """From a bound on the real and the imaginary part to one on their magnitude."""
        return Fraction(3, 2) if self.products > 1 else Fraction(1)

    def _floating_error(self, method: str) -> Fraction | None:
        """The method's error in floating point, if that is good enough."""
        if method not in ("direct", "fft") or not (self.a.norms.is_tame and self.b.norms.is_tame):
            return None
        if method == "direct":
            relative = (min(self.a.count, self.b.count) + 2) * UNIT * Fraction(101, 100)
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
            reach = other.norms.l1 * self._component_factor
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
        floating, inherited = self._floating_error(method), self.inherited
        own = self._fixed_point[2] if floating is None else floating
        is_transformed = method == "fft" and floating is not None
        if is_transformed and (additions := factors * self.products - _SUMMED_FFTS) > 0:
            own += 2 * additions * UNIT * self.a.norms.l2 * self.b.norms.l2
        error = own + inherited.absolute + inherited.rounding
        # Nothing is kept that a true zero can come out as.
        ghost = error if self._may_cancel else own * is_transformed
        least = ghost and ghost * (1 + 8 * UNIT) + SMALLEST
        final = error + least
        if threshold := self.accuracy.threshold:
            blur = error if self._may_cancel else own + inherited.absolute + inherited.relative * threshold
            if 2 * blur * (1 + 16 * UNIT) > threshold:
                raise ValueError(
                    f"threshold={round_up(threshold):.3g} cannot be resolved in float64: rounded operands "
                    f"or lower powers leave an error of {round_up(blur):.3g} there. Raise the threshold"
                )
            margin = min(blur, threshold * (self.accuracy.rtol or 1) / 2) + 4 * UNIT * threshold
            least, final = max(least, threshold - margin), max(final, error + margin + 16 * UNIT * threshold)
        return least, final

    def error_bound(self, method: str) -> float:
        return round_up(self._levels(method)[1] + 2 * SMALLEST)

    def multiply(self, run: Run, problem: Problem, method: str, solve: Solver) -> Piece:
        backend = run.backend
        least, error = self._levels(method, len(problem.factors))
        if self.products == 1:
            terms = self._multiply_reals(run, problem, method, solve)
        else:
            components = []
            for number, factors in enumerate(_real_factors(backend, problem)):
                part = self._multiply_reals(run.share(2), replace(problem, factors=factors), method, solve)
                components.append(Terms(part.indices, as_complex(backend, part.values, number)))
            with run.stage("sort"):
                terms = coalesce(backend, *components)
        with run.stage("finish"):
            threshold = round_up(self.accuracy.threshold or Fraction(0))
            _survey_result(backend, terms, np.dtype(np.float64))
            terms = apply_threshold(backend, terms, round_down(least), threshold)
            return finish_floats(backend, terms, error, self.dtype, self.accuracy.atol)

    def _multiply_reals(self, run: Run, problem: Problem, method: str, solve: Solver) -> Terms:
        backend, widths = run.backend, self.widths(method)
        if widths is None:
            return solve(run, problem)
        a_exponent, b_exponent, _ = self._fixed_point

        def fixed(terms: Terms, exponent: int, sizes: Magnitudes) -> Terms:
            return Terms(
                terms.indices, to_fixed_point(backend, terms.values, exponent, limbs_for(sizes.peak))
            )

        with run.stage("prepare"):
            problem = problem.with_operands(
                lambda a: fixed(a, a_exponent, widths.a), lambda b: fixed(b, b_exponent, widths.b)
            )
        product = solve(run, problem)
        with run.stage("finish"):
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


def _survey_result(backend: Backend, terms: Terms, dtype: np.dtype[np.generic]) -> float:
    try:
        return survey_floats(backend, terms.values)[0].peak if terms.size else 0.0
    except NotFinite:
        raise RangeError(f"an entry of the result overflows {dtype}. Scale the operands down") from None


def finish_floats(
    backend: Backend, terms: Terms, error: Fraction, dtype: np.dtype[np.generic], atol: Fraction | None
) -> Piece:
    """Round the terms to the result's type, and add all rounding to the error that they have."""
    peak = Fraction(_survey_result(backend, terms, dtype)) * (Fraction(3, 2) if terms.words == 2 else 1)
    error += peak * UNIT + 2 * SMALLEST
    if atol and error > max(atol, 4 * SMALLEST):
        raise ValueError(
            f"atol={round_up(atol):.3g} cannot be met in float64: entries reach {round_up(peak):.3g}, and "
            f"the error bound {round_up(error):.3g}. Raise atol, or use rtol for non-negative operands"
        )
    info = np.finfo(dtype)  # type: ignore[type-var]
    if info.bits < 64:
        with np.errstate(all="ignore"):
            terms = Terms(terms.indices, terms.values.astype(info.dtype).astype(np.float64))
        _survey_result(backend, terms, dtype)
        terms = apply_threshold(backend, terms)
        # A GPU flushes subnormal float32 to zero.
        flushed = max(float(info.smallest_subnormal), float(np.finfo(np.float32).smallest_normal))
        error += peak * Fraction(float(info.eps)) / 2 + 2 * Fraction(flushed)
    return Piece(terms, round_up(error))
