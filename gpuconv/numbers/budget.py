"""The errors of a chain of float products, for all rows of a step at once. docs/internals/accuracy.md derives them."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..backends.kernel import LEAST_FLOAT
from ..errors import RangeError
from ..ops.reals import log2
from ..ops.rows import RowNorms, Table
from .accuracy import DEFAULT_RELATIVE_ATOL, Accuracy, Error
from .bounds import ROUNDOFF

_UPWARD = 1 + 2.0**-48  # covers the roundings of one step of the recurrence
_LOG_DEFAULT = log2(DEFAULT_RELATIVE_ATOL)
# With rtol, entries are accurate relative to their size down to this.
_LEAST_RELATIVE = Fraction(1e-280)
# In units of u times the product of the operands' 2-norms: the least error worth asking of a product, and
# the most that a sum of chunks, or a transform with its cut-off, can have.
_ATTAINABLE, _OF_CHUNKS, _OF_TRANSFORM = 16, 264, 2500


class Account(NamedTuple):
    """For each row: the norms of what was computed, and bounds on how far that is from the truth."""

    l1: Table
    l2: Table
    peak: Table
    least: Table
    bound: Table  # on the error of any entry
    error_l2: Table  # on the norms of the vector of errors
    error_l1: Table
    relative: Table  # where nothing cancels, an entry is within this much of its size plus `absolute`
    absolute: Table
    log_l1: Table  # of the product of the 1-norms of the row's factors


def open_account(norms: RowNorms, roundings: Table) -> Account:
    """Of factors whose entries have each been through so many roundings, with nothing cancelled."""
    relative = ROUNDOFF * _UPWARD * roundings
    errors = (relative * norm for norm in (norms.peak, norms.l2, norms.l1))
    return Account(*norms[:4], *errors, relative, 0 * relative, np.log2(norms.l1))  # type: ignore[call-arg]


def carry(x: Account, y: Account, own: Table, norms: RowNorms, terms: Table, width: Table) -> Account:
    """The account of x * y, given that product's `own` errors, the terms in a sum, and the result's width."""
    bound, relative, absolute, l2, l1 = own.T
    with np.errstate(all="ignore"):
        # The error is (error of x) * (true y) + (computed x) * (error of y), by Young's inequality.
        y_l1, y_l2, y_peak = y.l1 + y.error_l1, y.l2 + y.error_l2, y.peak + y.bound
        underflow = (x.least * y.least < 2.0**-1000) * (terms + 4) * LEAST_FLOAT
        bound, l1 = bound + underflow, np.fmin(l1, width * bound) + width * underflow
        l2 = np.fmin(l2, np.sqrt(width) * bound) + np.sqrt(width) * underflow
        bound += np.fmin(np.fmin(x.bound * y_l1, x.error_l2 * y_l2), x.error_l1 * y_peak)
        bound += np.fmin(np.fmin(y.bound * x.l1, y.error_l2 * x.l2), y.error_l1 * x.peak)
        l2 += np.fmin(x.error_l2 * y_l1, x.error_l1 * y_l2) + np.fmin(y.error_l2 * x.l1, y.error_l1 * x.l2)
        l1 += x.error_l1 * y_l1 + y.error_l1 * x.l1
        inherited = x.absolute * y_l1 * (1 + y.relative) + y.absolute * x.l1
        inherited += (x.absolute + y.absolute > 0) * 4 * LEAST_FLOAT
        absolute = inherited * (1 + relative) + absolute + underflow
        together = x.relative + y.relative + x.relative * y.relative
        relative = together + relative + together * relative
        bound, l2, l1 = ((error + 4 * LEAST_FLOAT) * _UPWARD for error in (bound, l2, l1))
        return Account(*norms[:4], bound, l2, l1, relative * _UPWARD, absolute * _UPWARD, x.log_l1 + y.log_l1)


class Budget(NamedTuple):
    """What a whole chain may lose. A quick pass lets each product have the error that it would have alone."""

    accuracy: Accuracy
    log_l1: float  # of the product of all factors' 1-norms
    log_default: float  # of the default atol
    log_factors: float
    steps: int
    is_signed: bool
    is_quick: bool = True

    @classmethod
    def of(
        cls, accuracy: Accuracy, log_l1: float, log_scale: float, powers: Table, steps: int, is_signed: bool
    ) -> "Budget":
        """Return the budget of a chain whose default `atol` is a share of 2^log_scale."""
        return cls(accuracy, log_l1, _LOG_DEFAULT + log_scale, math.log2(powers.sum() or 1), steps, is_signed)

    def tolerances(self, x: Account, y: Account, log_copies: int, is_last: bool) -> tuple[Table, Table]:
        """For products that enter the result 2^log_copies times; and which of them may be transformed."""
        accuracy, table = self.accuracy, np.zeros((len(x.l1), 5))
        log_share = -2.0 if is_last else -log_copies - np.log2(16 * self.steps * len(x.l1))
        with np.errstate(all="ignore"):
            # An error here grows by the 1-norms of the other factors, at most.
            log_scale, log_growth = np.log2(x.l2) + np.log2(y.l2), self.log_l1 - x.log_l1 - y.log_l1
            # The default follows the products at hand: cancellation can leave them far below those norms.
            log_aim = log2(accuracy.target) - log_growth if accuracy.target else _LOG_DEFAULT + log_scale
            aim, unit = (np.exp2(np.fmin(z, 1000)) for z in (log_aim + log_share, log_scale - 53))
            table[:, 0] = np.fmax(
                np.fmax(aim, unit * (4 * _OF_TRANSFORM if self.is_quick else _ATTAINABLE)), LEAST_FLOAT
            )
            table[:, 1:3], table[:, 3] = np.inf, aim / 4
            if accuracy.rtol:
                table[:, 1] = max(
                    float(accuracy.rtol) * 2.0**log_share, ROUNDOFF * (_OF_CHUNKS if self.is_quick else 6)
                )
                floor = np.exp2(np.fmin(log2(self._floor) + log_share - log_growth, 1000))
                table[:, 2] = table[:, 3] = np.fmin(floor, table[:, 3]) * (floor > 2.0**44 * LEAST_FLOAT)
            elif accuracy.threshold and not self.is_signed:
                table[:, 2] = np.fmax(aim, LEAST_FLOAT)
            return table, (np.fmin(table[:, 0], table[:, 2]) >= unit * _OF_TRANSFORM) & (not accuracy.rtol)

    @property
    def _floor(self) -> Fraction:
        """With rtol, the error that an entry may have beside its relative one."""
        return (self.accuracy.threshold or _LEAST_RELATIVE) * (self.accuracy.rtol or 0) / 2

    def error_of(self, result: Account) -> Error:
        bound, relative, absolute = (float(x[0]) for x in (result.bound, result.relative, result.absolute))
        if not bound < np.inf:
            raise RangeError(
                "the error bound of this chain of products overflows float64. Scale the factors down"
            )
        if self.is_signed or not relative < 1 or not absolute < bound:
            return Error(Fraction(bound))
        return Error(Fraction(absolute), Fraction(bound) - Fraction(absolute), Fraction(relative))

    def refusal(self, result: Account) -> ValueError | None:
        """Why `rtol` is not met, if it is not."""
        rtol, relative = self.accuracy.rtol, float(result.relative[0])
        if rtol and not relative <= rtol / 2:
            return ValueError(
                f"rtol cannot be met over so many factors: it must be at least {min(4 * relative, 1):.2g}"
            )
        if rtol and not float(result.absolute[0]) <= self._floor * Fraction(3, 4) + Fraction(1, 2**1060):
            return RangeError(
                "rtol cannot be met: a partial product underflows float64. Scale each factor to sum to 1"
            )
        return None

    def is_kept(self, result: Account) -> bool:
        """Whether a strict pass could do no better where it counts."""
        if self.refusal(result) or not result.bound[0] < np.inf:
            return False
        accuracy, error = self.accuracy, self.error_of(result)
        bound = error.total * (2 + self.is_signed + bool(accuracy.threshold)) / (1 + (not self.is_signed))
        if accuracy.threshold and not self.is_signed and 2 * error.absolute > (accuracy.target or 0):
            return False
        if accuracy.atol or (accuracy.target and self.is_signed):
            return bound <= (accuracy.target or 0)
        with np.errstate(all="ignore"):
            log_default = self.log_default
            if self.is_signed:
                log_default = min(log_default, _LOG_DEFAULT + np.log2(result.l1[0]))
            # Each factor's own rounding is beyond any budget.
            log_rounding = np.log2(16 * ROUNDOFF * result.peak[0]) + self.log_factors
            return bool(
                log2(bound) <= max(log2(accuracy.target) if accuracy.target else log_default, log_rounding)
            )
