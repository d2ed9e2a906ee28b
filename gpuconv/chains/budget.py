"""The error of a chain of float products that ends in a power. docs/accuracy.md derives what is used here."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..arithmetic.accuracy import ATOL_PER_THRESHOLD, DEFAULT_RELATIVE_ATOL, Accuracy, Error
from ..arithmetic.base import Piece
from ..arithmetic.floats import Floats
from ..backends import Backend
from ..errors import RangeError
from ..primitives.reals import SMALLEST, UNIT, Norms, log2, round_up, survey_floats
from ..primitives.terms import Terms

# With rtol, a power's entries are accurate relative to their size down to this.
_LEAST_RELATIVE = 1e-280
_ZERO = Norms(Fraction(0), Fraction(0), Fraction(0), 0, 0, False)


class _Power(NamedTuple):
    norms: Norms  # of what was computed
    error: Fraction  # in any entry
    true_l1: Fraction  # a bound on the 1-norm of the truth
    absolute: Fraction  # in a graded chain, the error that is not relative to the entry


def _two_to(exponent: float) -> Fraction:
    """Roughly; and held within a range that is wider than any float's."""
    return Fraction(2) ** int(max(min(exponent, 4096), -4096) // 1)


def _shortened(x: Fraction) -> Fraction:
    """Rounded up to about 60 bits."""
    step = _two_to(log2(x) - 60) if x else Fraction(1)
    return -(-x // step) * step


class FloatChain:
    """Sets the accuracy of each product in turn, and tracks the error that it hands on."""

    def __init__(
        self, backend: Backend, base: Terms, extent: int, exponents: list[int], accuracy: Accuracy,
        dtype: np.dtype[np.generic],
    ) -> None:  # fmt: skip
        self._backend, self._extent, self._accuracy, self._dtype = backend, extent, accuracy, dtype
        self._n, self._steps = exponents[-1], len(exponents)
        norms = survey_floats(backend, base.values)[0]
        self._base = self._current = _Power(norms, Fraction(0), norms.l1, Fraction(0))
        # Without cancellation, rounding is relative to each entry, so a threshold can lie far below the
        # rounding of the largest. Then the two kinds of error are tracked apart.
        self._is_signed = norms.is_signed or base.words == 2
        self._is_graded = bool(accuracy.threshold) and not self._is_signed and self._n * UNIT < 1
        self._relative = 2 * self._n * UNIT if self._is_graded else Fraction(0)
        self._growth = log2(norms.l1)
        self._target = accuracy.atol
        if threshold := accuracy.threshold:
            self._target = min(accuracy.atol or ATOL_PER_THRESHOLD * threshold, threshold / 2)

    def begin(self, exponent: int) -> Accuracy:
        """The accuracy to prepare the product for this power with."""
        self._exponent, accuracy = exponent, self._accuracy
        x, y = self._current, self._base if exponent % 2 else self._current
        self._carried = x.error * y.true_l1 + y.error * x.norms.l1
        self._true_l1 = x.true_l1 * y.true_l1
        self._absolute, attainable = self._carried, 16 * UNIT * x.norms.l2 * y.norms.l2
        if self._is_graded:
            self._absolute = x.absolute * y.true_l1 * (1 + self._relative) + y.absolute * x.norms.l1
            attainable = Fraction(0)
        # The default follows the powers at hand: cancellation can leave them far below powers of a norm.
        standard = DEFAULT_RELATIVE_ATOL * x.norms.l2 * y.norms.l2
        if exponent == self._n:
            atol = max((self._target or standard) / 2, attainable)
            return Accuracy(accuracy.threshold, atol, accuracy.rtol and accuracy.rtol / 2)
        # An error here is repeated n / exponent times, and grows with each further factor.
        share = Fraction(exponent, 16 * self._n * self._steps)
        growth = _two_to((self._n - exponent) * self._growth + 1)
        rtol = accuracy.rtol and accuracy.rtol * share
        if rtol and rtol < 4 * UNIT:
            least = round_up(4 * UNIT / share)
            raise ValueError(
                f"rtol cannot be met for the power n={self._n}: it must be at least {1.1 * least:.2g}"
            )
        underflows = Fraction(x.norms.least) * Fraction(y.norms.least) * UNIT < SMALLEST
        if rtol and underflows and SMALLEST * growth / rtol > _LEAST_RELATIVE:
            raise RangeError("rtol cannot be met: a lower power of a underflows float64. Scale a to sum to 1")
        self._atol = max(share * (self._target / growth if self._target else standard), attainable)
        return Accuracy(None, self._atol, rtol)

    def adapt(self, floats: Floats) -> Floats:
        """The last product allows for the error that it inherits, in its cut-offs and against `atol`."""
        is_last = self._exponent == self._n
        accuracy = replace(floats.accuracy, atol=self._accuracy.atol if is_last else None)
        if not is_last:
            return replace(floats, accuracy=accuracy)
        rounding = max(self._carried - self._absolute, Fraction(0))
        absolute = floats.inherited.absolute + self._absolute
        inherited = Error(absolute, rounding, self._relative)
        return replace(floats, accuracy=accuracy, dtype=self._dtype, inherited=inherited)

    def end(self, piece: Piece, is_empty: bool) -> Piece:
        """The product, with a bound that covers the chain so far. `is_empty` if an operand was zero."""
        is_last = self._exponent == self._n
        bound = piece.error_bound
        if bound < np.inf and (is_empty or not is_last):
            bound = round_up(Fraction(bound) + self._carried)
        if bound == np.inf:
            raise RangeError("the error bound of this power overflows float64. Scale a down")
        if is_last:
            return Piece(piece.terms, bound)
        norms = survey_floats(self._backend, piece.terms.values)[0] if piece.terms.size else _ZERO
        # A window leaves out only entries that cannot reach the result's, so they count as zero here.
        measured = norms.l1 + Fraction(bound) * (self._exponent * self._extent + 1)
        true_l1 = min(self._true_l1, measured)
        absolute = (self._absolute + self._atol) * (1 + UNIT) + 4 * SMALLEST
        self._current = _Power(norms, Fraction(bound), _shortened(true_l1), _shortened(absolute))
        return Piece(piece.terms, bound)
