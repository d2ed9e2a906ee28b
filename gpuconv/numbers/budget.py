"""Error bounds for a chain of float products, for all rows of a step at once.

The product tree asks a `Budget` what each step may lose, and keeps in an `Account` what has been lost so far.
docs/internals/accuracy.md derives the bounds.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..backends.kernel import LEAST_FLOAT
from ..errors import RangeError
from ..ops.reals import UNIT, log2
from ..ops.rows import RowNorms, Table
from .accuracy import DEFAULT_RELATIVE_ATOL, Accuracy, Error
from .bounds import ROUNDOFF

_UPWARD = 1 + 2.0**-48  # covers the roundings of one step of the recurrence
_LOG_DEFAULT = log2(DEFAULT_RELATIVE_ATOL)
# With rtol, entries are accurate relative to their size down to this.
_LEAST_RELATIVE = Fraction(1e-280)
# Errors of one product, in units of u = 2^-53 times the product of the operands' 2-norms.
_ATTAINABLE_ERROR = 16  # the least that is worth asking for
_CHUNKED_SUM_ERROR = 264  # the most that a schoolbook sum in chunks can have
_TRANSFORM_ERROR = 2500  # the most that a transform with its cut-off can have
# The columns of a table of tolerances: the fields of `Tolerance` in kernels/row_validators.cuh.
_TOLERANCE_COLUMNS = 5
_BOUND, _RELATIVE, _ABSOLUTE, _NEGLIGIBLE, _THRESHOLD = range(_TOLERANCE_COLUMNS)


class Account(NamedTuple):
    """The norms of each row of a partial product as computed, and bounds on its distance from the truth."""

    l1: Table
    l2: Table
    peak: Table
    least: Table  # among non-zero magnitudes
    bound: Table  # on the error of any entry
    error_l2: Table  # on the norms of the vector of errors
    error_l1: Table
    relative: Table  # where nothing cancels, an entry is within this much of its size plus `absolute`
    absolute: Table
    log_l1: Table  # log2 of the product of the 1-norms of the row's factors


def open_account(norms: RowNorms, roundings: Table) -> Account:
    """Return the norms and error bounds of a chain's first rows, with each entry rounded `roundings` times.

    Nothing may have cancelled in them, so that every error is relative to its entry.
    """
    relative = ROUNDOFF * _UPWARD * roundings
    return Account(
        l1=norms.l1,
        l2=norms.l2,
        peak=norms.peak,
        least=norms.least,
        bound=relative * norms.peak,
        error_l2=relative * norms.l2,
        error_l1=relative * norms.l1,
        relative=relative,
        absolute=0 * relative,
        log_l1=np.log2(norms.l1),
    )


def account_of_product(
    x: Account, y: Account, own: Table, norms: RowNorms, terms: Table, width: Table
) -> Account:
    """Return the norms and error bounds of x * y: its own errors, plus those that it inherits from x and y.

    `own` has the product's own errors, with the columns of `Errors` in kernels/row_validators.cuh, and
    `norms` its measured norms. `terms` bounds the summands of an entry, and `width` the entries of a row.
    """
    own_bound, own_relative, own_absolute, own_l2, own_l1 = own.T
    with np.errstate(all="ignore"):
        # The product's own error, with what its summands can lose to underflow.
        may_underflow = x.least * y.least < 2.0**-1000
        underflow = may_underflow * (terms + 4) * LEAST_FLOAT
        bound = own_bound + underflow
        l1 = np.fmin(own_l1, width * own_bound) + width * underflow
        l2 = np.fmin(own_l2, np.sqrt(width) * bound) + np.sqrt(width) * underflow

        # It inherits (error of x) * (true y) + (computed x) * (error of y). Young's inequality bounds each
        # norm of those in up to three ways, from these norms of the true y, and the least counts.
        y_l1 = y.l1 + y.error_l1
        y_l2 = y.l2 + y.error_l2
        y_peak = y.peak + y.bound
        bound += np.fmin(np.fmin(x.bound * y_l1, x.error_l2 * y_l2), x.error_l1 * y_peak)
        bound += np.fmin(np.fmin(y.bound * x.l1, y.error_l2 * x.l2), y.error_l1 * x.peak)
        l2 += np.fmin(x.error_l2 * y_l1, x.error_l1 * y_l2) + np.fmin(y.error_l2 * x.l1, y.error_l1 * x.l2)
        l1 += x.error_l1 * y_l1 + y.error_l1 * x.l1

        # Where nothing cancels, the same error is also split into an absolute and a relative part.
        inherited_absolute = x.absolute * y_l1 * (1 + y.relative) + y.absolute * x.l1
        inherited_absolute += (x.absolute + y.absolute > 0) * 4 * LEAST_FLOAT
        absolute = inherited_absolute * (1 + own_relative) + own_absolute + underflow
        inherited_relative = x.relative + y.relative + x.relative * y.relative
        relative = inherited_relative + own_relative + inherited_relative * own_relative

        # Round up, for the roundings and underflows of this function itself.
        return Account(
            l1=norms.l1,
            l2=norms.l2,
            peak=norms.peak,
            least=norms.least,
            bound=(bound + 4 * LEAST_FLOAT) * _UPWARD,
            error_l2=(l2 + 4 * LEAST_FLOAT) * _UPWARD,
            error_l1=(l1 + 4 * LEAST_FLOAT) * _UPWARD,
            relative=relative * _UPWARD,
            absolute=absolute * _UPWARD,
            log_l1=x.log_l1 + y.log_l1,
        )


def _capped_exp2(exponents: Table) -> Table:
    """Return 2^exponents, but at most 2^1000, which also stands in for NaN."""
    powers: Table = np.exp2(np.fmin(exponents, 1000))
    return powers


class Budget(NamedTuple):
    """The error that a whole chain may have, and how it is shared among the chain's products.

    A quick pass lets each product have the error that it would have alone. If that misses the tolerance, a
    strict pass holds each to its share.
    """

    accuracy: Accuracy
    log_l1: float  # log2 of the product of all factors' 1-norms
    log_default: float  # log2 of the default atol
    log_factors: float  # log2 of the number of factors, with repeats
    steps: int  # the most batches that are multiplied one after another
    is_signed: bool  # some factor is negative somewhere, or complex, so terms can cancel
    is_quick: bool = True

    @classmethod
    def of(
        cls, accuracy: Accuracy, log_l1: float, log_scale: float, powers: Table, steps: int, is_signed: bool
    ) -> "Budget":
        """Return the budget for the quick pass over a chain whose factors have these `powers`.

        Its default `atol` is 10⁻¹² times 2^log_scale.
        """
        return cls(accuracy, log_l1, _LOG_DEFAULT + log_scale, math.log2(powers.sum() or 1), steps, is_signed)

    def tolerances(self, x: Account, y: Account, log_copies: int, is_last: bool) -> tuple[Table, Table]:
        """Return the errors that each row of the step x * y may have, and flags for rows that bear an FFT.

        The table has the columns of `Tolerance` in kernels/row_validators.cuh. Under `rtol` no row is
        flagged. These products enter the chain's result 2^log_copies times, and their share of the budget is
        that much smaller. The last product gets a quarter of it.
        """
        accuracy = self.accuracy
        rows = len(x.l1)
        table = np.zeros((rows, _TOLERANCE_COLUMNS))
        log_share = -2.0 if is_last else -log_copies - np.log2(16 * self.steps * rows)
        with np.errstate(all="ignore"):
            log_scale = np.log2(x.l2) + np.log2(y.l2)
            # An error here grows by the 1-norms of the other factors, at most.
            log_growth = self.log_l1 - x.log_l1 - y.log_l1
            # The default follows the products at hand: cancellation can leave them far below those norms.
            log_aim = log2(accuracy.target) - log_growth if accuracy.target else _LOG_DEFAULT + log_scale
            aim = _capped_exp2(log_aim + log_share)
            unit = _capped_exp2(log_scale - 53)  # u times the product of the 2-norms
            least_asked = unit * (4 * _TRANSFORM_ERROR if self.is_quick else _ATTAINABLE_ERROR)
            table[:, _BOUND] = np.fmax(np.fmax(aim, least_asked), LEAST_FLOAT)
            table[:, _RELATIVE] = table[:, _ABSOLUTE] = np.inf
            table[:, _NEGLIGIBLE] = aim / 4
            if accuracy.rtol:
                least_relative = ROUNDOFF * (_CHUNKED_SUM_ERROR if self.is_quick else 6)
                table[:, _RELATIVE] = max(float(accuracy.rtol) * 2.0**log_share, least_relative)
                absolute = _capped_exp2(log2(self._absolute_allowance) + log_share - log_growth)
                is_clear_of_underflow = absolute > 2.0**44 * LEAST_FLOAT
                droppable = np.fmin(absolute, table[:, _NEGLIGIBLE]) * is_clear_of_underflow
                table[:, _ABSOLUTE] = table[:, _NEGLIGIBLE] = droppable
            elif accuracy.threshold and not self.is_signed:
                table[:, _ABSOLUTE] = np.fmax(aim, LEAST_FLOAT)
            bears_transform = np.fmin(table[:, _BOUND], table[:, _ABSOLUTE]) >= unit * _TRANSFORM_ERROR
            return table, bears_transform & (not accuracy.rtol)

    @property
    def _absolute_allowance(self) -> Fraction:
        """The absolute error that an entry may have under `rtol`, beside its relative one."""
        return (self.accuracy.threshold or _LEAST_RELATIVE) * (self.accuracy.rtol or 0) / 2

    def error_of(self, result: Account) -> Error:
        """Return a bound on the error of any entry of the chain's result, from its account of one row.

        It has a relative part only if nothing can cancel. Raise `RangeError` if the bound has overflowed.
        """
        bound, relative, absolute = (float(x[0]) for x in (result.bound, result.relative, result.absolute))
        if not bound < np.inf:
            raise RangeError(
                "the error bound of this chain of products overflows float64. Scale the factors down"
            )
        if self.is_signed or not relative < 1 or not absolute < bound:
            return Error(Fraction(bound))
        return Error(Fraction(absolute), Fraction(bound) - Fraction(absolute), Fraction(relative))

    def refusal(self, result: Account) -> ValueError | None:
        """Return the exception to raise if the chain's result misses a given `rtol`, and otherwise None."""
        rtol = self.accuracy.rtol
        if not rtol:
            return None
        relative, absolute = float(result.relative[0]), float(result.absolute[0])
        if not relative <= rtol / 2:
            return ValueError(
                f"rtol cannot be met over so many factors: it must be at least {min(4 * relative, 1):.2g}"
            )
        if not absolute <= self._absolute_allowance * Fraction(3, 4) + Fraction(1, 2**1060):
            return RangeError(
                "rtol cannot be met: a partial product underflows float64. Scale each factor to sum to 1"
            )
        return None

    def is_accurate_enough(self, result: Account) -> bool:
        """Return whether the result of a pass is accurate enough to keep, so that no strict pass is needed.

        It is if it meets the tolerance. Where that is only a default, it also is if its error is no more than
        storing the partial products as float64 costs in any pass. A signed chain with a threshold is not
        given that leeway.
        """
        if self.refusal(result) or not result.bound[0] < np.inf:
            return False
        accuracy = self.accuracy
        error = self.error_of(result)
        # Leave room for what the cut-offs add to the error.
        if self.is_signed:
            bound = error.total * (4 if accuracy.threshold else 3)
        else:
            bound = error.total * (Fraction(3, 2) if accuracy.threshold else 1)
        if accuracy.threshold and not self.is_signed and 2 * error.absolute > (accuracy.target or 0):
            return False
        if accuracy.atol:  # which is refused if it is missed, so all that finishing can add must fit
            threshold = accuracy.threshold or 0
            margin = min(error.absolute + error.relative * threshold, error.total) if threshold else 0
            last_roundings = UNIT * (20 * threshold + 2 * Fraction(float(result.peak[0])))
            return max(bound, error.total + margin) + last_roundings <= (accuracy.target or 0)
        if accuracy.target and self.is_signed:
            return bound <= (accuracy.target or 0)
        with np.errstate(all="ignore"):
            log_default = self.log_default
            if self.is_signed:
                log_default = min(log_default, _LOG_DEFAULT + np.log2(result.l1[0]))
            log_tolerance = log2(accuracy.target) if accuracy.target else log_default
            # Each factor's own rounding is beyond any budget.
            log_rounding = np.log2(16 * ROUNDOFF * result.peak[0]) + self.log_factors
            return bool(log2(bound) <= max(log_tolerance, log_rounding))
