"""The accuracy that is asked of a float result, and the last steps that make it hold.

Once a path has its sums and a bound on their error, `cut_offs` says which entries to keep, and
`apply_cut_offs` drops the others and rounds. docs/internals/accuracy.md derives the bounds.
"""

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
    """The caller's `threshold`, `atol` and `rtol`, as exact fractions. None means that one was not given."""

    threshold: Fraction | None = None
    atol: Fraction | None = None
    rtol: Fraction | None = None
    is_strict: bool = True  # if False, `atol` is only an aim, as in a step of a chain

    @property
    def target(self) -> Fraction | None:
        """The absolute error to stay within, or None if neither `atol` nor a threshold sets one.

        With a threshold it is at most half of that, and by default a millionth.
        """
        if not self.threshold:
            return self.atol
        return min(self.atol or ATOL_PER_THRESHOLD * self.threshold, self.threshold / 2)

    def require(self, error: Fraction) -> float:
        """Return an error bound rounded up to a float, or raise `ToleranceError` if it exceeds `atol`.

        Nothing is raised without an `atol`, or unless `is_strict`.
        """
        if self.is_strict and self.atol and error > max(self.atol, 4 * SMALLEST):
            raise ToleranceError(
                f"atol={round_up(self.atol):.3g} cannot be met in float64: rounding leaves an error bound of "
                f"{round_up(error):.3g}. Raise atol, or use rtol for non-negative operands"
            )
        return round_up(error)


DEFAULT_ACCURACY = Accuracy()


@dataclass(frozen=True)
class Error:
    """A bound on the error of any entry, split by its cause."""

    absolute: Fraction = Fraction(0)  # from terms that were dropped, or rounded to a fixed step
    rounding: Fraction = Fraction(0)  # from numbers that were rounded to float64
    relative: Fraction = Fraction(0)  # `rounding` as a share of the entry, where nothing cancels

    @property
    def total(self) -> Fraction:
        """The whole bound: `absolute` plus `rounding`, of which `relative` is only another measure."""
        return self.absolute + self.rounding


def cut_offs(
    error: Error, spurious: Fraction, may_cancel: bool, accuracy: Accuracy
) -> tuple[Fraction, Fraction]:
    """Return the least magnitude to keep, and the error bound of any entry once smaller ones are dropped.

    A true zero can come out as anything up to `spurious`, so nothing that small is kept. With a threshold,
    the cut-off lies just so far below it that no entry which truly reaches it is lost. Unless terms
    `may_cancel`, rounding costs an entry only a share of its own size. Raise `ToleranceError` if the error
    at the threshold exceeds half of it.
    """
    least = spurious * (1 + 8 * UNIT) + SMALLEST if spurious else Fraction(0)
    bound = error.total + least
    threshold = accuracy.threshold
    if not threshold:
        return least, bound
    if may_cancel:
        error_at_threshold = error.total
    else:
        error_at_threshold = min(error.absolute + error.relative * threshold, error.total)
    if 2 * error_at_threshold * (1 + 16 * UNIT) > threshold:
        raise ToleranceError(
            f"threshold={round_up(threshold):.3g} cannot be resolved in float64: rounded operands or "
            f"lower powers leave an error of {round_up(error_at_threshold):.3g} there. Raise the threshold"
        )
    # Entries within this margin below the threshold are kept, and raised to it.
    margin = min(error_at_threshold, threshold * (accuracy.rtol or 1) / 2) + 4 * UNIT * threshold
    return max(least, threshold - margin), max(bound, error.total + margin + 16 * UNIT * threshold)


def apply_cut_offs(
    backend: Backend,
    terms: Terms,
    least: Fraction,
    error: Fraction,
    dtype: np.dtype[np.generic],
    accuracy: Accuracy,
) -> Piece:
    """Return the finished terms and their error bound, given the `least` and `error` of `cut_offs`.

    Terms below `least` are dropped, the others are raised to the threshold in place if they are below it, and
    all are rounded to `dtype`. Raise `RangeError` on overflow, and `ToleranceError` if `atol` is missed.
    """
    transfer = Transfer(backend)
    kept = queue_threshold(transfer, terms, round_down(least), round_up(accuracy.threshold or Fraction(0)))
    # The peak is measured before the small terms are gone, which can only overstate it. The threshold
    # kernel leaves NaN and infinity as they are, so an overflow still shows.
    peak = _finite_peak(transfer, terms, np.dtype(np.float64))
    terms = kept()
    return _round_to_dtype(backend, terms, peak if terms.size else 0.0, error, dtype, accuracy)


def _finite_peak(transfer: Transfer, terms: Terms, dtype: np.dtype[np.generic]) -> float:
    """Return the largest magnitude of any real or imaginary part, or 0 if there are no terms.

    Raise `RangeError`, for an overflow of `dtype`, if a value is not finite.
    """
    try:
        return queue_survey(transfer, terms.values)()[0].peak if terms.size else 0.0
    except NotFinite:
        raise RangeError(f"an entry of the result overflows {dtype}. Scale the operands down") from None


def finish_floats(
    backend: Backend, terms: Terms, error: Fraction, dtype: np.dtype[np.generic], accuracy: Accuracy | None
) -> Piece:
    """Return the terms rounded to `dtype`, and the bound `error` on any entry with that rounding added.

    This is `apply_cut_offs` for terms that need no cut-off. Raise `RangeError` on overflow, and
    `ToleranceError` if a strict `atol` is missed. If `accuracy` is None, the bound is not held to one.
    """
    return _round_to_dtype(
        backend, terms, _finite_peak(Transfer(backend), terms, dtype), error, dtype, accuracy
    )


def _round_to_dtype(
    backend: Backend,
    terms: Terms,
    greatest_part: float,
    error: Fraction,
    dtype: np.dtype[np.generic],
    accuracy: Accuracy | None,
) -> Piece:
    """Return the terms rounded to `dtype`, though stored as float64, and `error` with all rounding added.

    `greatest_part` bounds every real and imaginary part. `atol` must cover the rounding to float64, but not
    that to a narrower type. Terms that round to zero are dropped.
    """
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
        _finite_peak(transfer, terms, dtype)  # raises if the narrower type overflowed
        terms = nonzero()
        relative, absolute = map(Fraction, narrowing_error(dtype))
        error += peak * relative + absolute
    return Piece(terms, round_up(error))
