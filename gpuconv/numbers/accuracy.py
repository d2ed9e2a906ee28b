"""What is asked of a float result, and the last steps that make it hold. docs/internals/accuracy.md derives them."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..backends import Backend
from ..errors import RangeError, ToleranceError
from ..ops.reals import (
    SMALLEST,
    UNIT,
    NotFinite,
    queue_survey,
    queue_threshold,
    round_down,
    round_up,
)
from ..ops.terms import Terms
from ..ops.transfer import Transfer
from .base import Piece
from .bounds import COMPLEX_FACTOR, narrowing_error

DEFAULT_RELATIVE_ATOL = Fraction(1, 10**12)
ATOL_PER_THRESHOLD = Fraction(1, 10**6)


@dataclass(frozen=True)
class Accuracy:
    """What the caller asked for."""

    threshold: Fraction | None = None
    atol: Fraction | None = None
    rtol: Fraction | None = None
    is_strict: bool = True  # or `atol` is only an aim, as in a step of a chain

    @property
    def target(self) -> Fraction | None:
        """The error to stay within, unless that is left to the default."""
        if not self.threshold:
            return self.atol
        return min(self.atol or ATOL_PER_THRESHOLD * self.threshold, self.threshold / 2)

    def require(self, error: Fraction) -> float:
        """The error as a bound to report, if `atol` allows it."""
        if self.is_strict and self.atol and error > max(self.atol, 4 * SMALLEST):
            raise ToleranceError(
                f"atol={round_up(self.atol):.3g} cannot be met in float64: rounding leaves an error bound of "
                f"{round_up(error):.3g}. Raise atol, or use rtol for non-negative operands"
            )
        return round_up(error)


DEFAULT_ACCURACY = Accuracy()


@dataclass(frozen=True)
class Error:
    """A bound on the error of an entry, by its cause."""

    absolute: Fraction = Fraction(0)  # from terms that were dropped, or rounded to a fixed step
    rounding: Fraction = Fraction(0)  # from numbers that were rounded to float64
    relative: Fraction = Fraction(0)  # `rounding` as a share of the entry, where nothing cancels

    @property
    def total(self) -> Fraction:
        return self.absolute + self.rounding


def cut_offs(
    error: Error, spurious: Fraction, may_cancel: bool, accuracy: Accuracy
) -> tuple[Fraction, Fraction]:
    """The least magnitude that is kept, and the error of any entry after that.

    Nothing is kept that a true zero can come out as, which is up to `spurious`.
    """
    least = spurious and spurious * (1 + 8 * UNIT) + SMALLEST
    final = error.total + least
    if threshold := accuracy.threshold:
        rounding_error = (
            error.total if may_cancel else min(error.absolute + error.relative * threshold, error.total)
        )
        if 2 * rounding_error * (1 + 16 * UNIT) > threshold:
            raise ToleranceError(
                f"threshold={round_up(threshold):.3g} cannot be resolved in float64: rounded operands "
                f"or lower powers leave an error of {round_up(rounding_error):.3g} there. Raise the threshold"
            )
        margin = min(rounding_error, threshold * (accuracy.rtol or 1) / 2) + 4 * UNIT * threshold
        least, final = (
            max(least, threshold - margin),
            max(final, error.total + margin + 16 * UNIT * threshold),
        )
    return least, final


def settle(
    backend: Backend,
    terms: Terms,
    least: Fraction,
    error: Fraction,
    dtype: np.dtype[np.generic],
    accuracy: Accuracy,
) -> Piece:
    """The finished terms, given their `cut_offs`. Their values are changed in place."""
    transfer = Transfer(backend)
    kept = queue_threshold(transfer, terms, round_down(least), round_up(accuracy.threshold or Fraction(0)))
    # The threshold leaves what is not finite so. Entries that it drops can only overstate the peak.
    peak, terms = _peak(transfer, terms, np.dtype(np.float64)), kept()
    return _rounded(backend, terms, peak if terms.size else 0.0, error, dtype, accuracy)


def _peak(transfer: Transfer, terms: Terms, dtype: np.dtype[np.generic]) -> float:
    try:
        return queue_survey(transfer, terms.values)()[0].peak if terms.size else 0.0
    except NotFinite:
        raise RangeError(f"an entry of the result overflows {dtype}. Scale the operands down") from None


def finish_floats(
    backend: Backend, terms: Terms, error: Fraction, dtype: np.dtype[np.generic], accuracy: Accuracy | None
) -> Piece:
    """Round the terms to the result's type, and add all rounding to the error that they have."""
    return _rounded(backend, terms, _peak(Transfer(backend), terms, dtype), error, dtype, accuracy)


def _rounded(
    backend: Backend, terms: Terms, greatest_part: float, error: Fraction, dtype: np.dtype[np.generic],
    accuracy: Accuracy | None,
) -> Piece:  # fmt: skip
    peak = Fraction(greatest_part) * Fraction(COMPLEX_FACTOR if terms.words == 2 else 1)
    error += peak * UNIT + 2 * SMALLEST
    if accuracy:
        accuracy.require(error)
    info = np.finfo(dtype)  # type: ignore[type-var]
    if info.bits < 64:
        with np.errstate(all="ignore"):
            terms = Terms(terms.indices, terms.values.astype(info.dtype).astype(np.float64))
        transfer = Transfer(backend)
        nonzero = queue_threshold(transfer, terms, 0, 0)
        _peak(transfer, terms, dtype)
        terms = nonzero()
        relative, absolute = map(Fraction, narrowing_error(dtype))
        error += peak * relative + absolute
    return Piece(terms, round_up(error))
