"""Preparing float operands for a product: measure their norms, share out the error, and drop the noise.

Noise here means terms so small that the tolerance covers leaving them out. Planned products and stacks call
`read_floats` and then `prepare_floats`, whose `Floats` does the rest.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, backend_at
from ..errors import RangeError, ToleranceError
from ..ops.limbs import measure_integers
from ..ops.problem import Factors
from ..ops.reals import (
    NO_NORMS,
    UNIT,
    Noise,
    Norms,
    NotFinite,
    above_noise,
    from_fixed_point,
    queue_survey,
    remainders_of,
    round_down,
    survey_floats,
)
from ..ops.terms import Terms, arange, moved, queue_ends
from ..ops.transfer import Deferred, Transfer
from .accuracy import DEFAULT_RELATIVE_ATOL, Accuracy, Error
from .floats import Floats, Side
from .operand import Operand


def finite_norms(backend: Backend, name: str, indices: Array | None, values: Array) -> tuple[Norms, Array]:
    """Return the norms of some floats and the statistics of each tile, as `survey_floats` does.

    If a value is not finite, raise a `ValueError` that names the operand and the index.
    """
    try:
        return survey_floats(backend, values)
    except NotFinite:
        raise _not_finite(backend, name, indices, values) from None


def _not_finite(backend: Backend, name: str, indices: Array | None, values: Array) -> ValueError:
    """Return the error that names the first NaN or infinity among the values, of which there must be one."""
    host = backend.download(values)
    row, part = np.argwhere(~np.isfinite(host))[0].tolist()
    index = row if indices is None else int(backend.download(indices[row : row + 1])[0])
    what = "NaN" if np.isnan(host[row, part]) else "infinity"
    return ValueError(f"{name} has {what} at index {index}; only finite values can be convolved")


class Envelope(NamedTuple):
    """Bounds that hold for every row of a stack, which is a group of products that are solved as one.

    They replace the norms of the whole stack in the error bounds, since rows do not meet.
    """

    l1: tuple[Fraction, Fraction]  # at most, for each operand
    l2: tuple[Fraction, Fraction]
    least_scale: Fraction  # the least product of a row's two 2-norms
    terms: tuple[int, int]  # at most, for each operand
    span: int


class MeasuredFloats:
    """A single vector as float64, with its norms, so that several paths can share one pass over it.

    Integers beyond 2^53 are rounded, until `make_exact` is called. `ends()` waits for the first and the last
    index, which for a dense vector are counted from its origin.
    """

    def __init__(self, transfer: Transfer, operand: Operand) -> None:
        """Convert integers to float64, and queue the measurements that `read_norms` waits for.

        Raise `RangeError` if an integer is too large for float64.
        """
        self._transfer = transfer
        self.operand = operand
        self.indices, self.values = operand.indices, operand.values
        backend = transfer.backend
        self.is_rounded = bool(operand.remainders)
        if operand.dtype.kind in "biu":
            bits = measure_integers(backend, operand.values).peak
            if bits > 1023:
                raise RangeError(
                    f"{operand.name} has an integer of {bits:.0f} bits, too large to mix with floats"
                )
            self.is_rounded = bits > 53
            self.values = from_fixed_point(backend, operand.values, 0)
        self.norms = NO_NORMS
        self._remainders: list[Terms] = []
        count = len(self.values)
        indices = self.indices
        self._queued = queue_survey(transfer, self.values) if count else None
        self.ends = queue_ends(transfer, indices) if count and indices is not None else lambda: (0, count - 1)

    def read_norms(self) -> None:
        """Wait for the measurements, and set `norms` and `survey`, the statistics of each tile.

        Raise `ValueError` if a value is not finite. A second call does nothing.
        """
        try:
            if self._queued:
                self.norms, self.survey = self._queued()
                self._queued = None
        except NotFinite:
            name, indices = self.operand.name, self.indices
            raise _not_finite(self._transfer.backend, name, indices, self.values) from None

    def make_exact(self) -> None:
        """Undo the rounding of integers beyond 2^53, by keeping what it left out as further vectors.

        `layers_above` then returns those remainders too, and the norms are widened to cover them. It does
        nothing if no integer was rounded.
        """
        if not self.is_rounded:
            return
        self.is_rounded = False
        backend, operand = self._transfer.backend, self.operand
        indices = arange(backend, len(operand.values)) if operand.indices is None else operand.indices
        self._remainders = [moved(terms, backend_at(None), backend) for terms in operand.layers]
        if operand.dtype.kind in "biu":
            self._remainders = remainders_of(backend, Terms(indices, operand.values))
        # Together they are below 2^-52 of each entry, and whole numbers.
        l1, l2 = (norm * (1 + 4 * UNIT) for norm in (self.norms.l1, self.norms.l2))
        self.norms = replace(self.norms, l1=l1, l2=l2, least=min(self.norms.least, 1), is_signed=True)

    def above(self, level: float) -> Deferred[tuple[Terms, Noise]]:
        """Queue the selection of the terms with a part above `level`, and bounds on the norms of the rest.

        The vector must not be empty, and `read_norms` must have been called.
        """
        return above_noise(self._transfer, self.indices, self.values, self.survey, level)

    def layers_above(self, level: float) -> Deferred[tuple[list[Terms], float]]:
        """Queue the dropping of terms up to `level`.

        The result is a list of vectors that add up to what is left, and the greatest magnitude that was
        dropped. The list has the kept terms, then any remainders from `make_exact`.
        """
        indices, values = self.indices, self.values
        has_zeros_to_drop = indices is None and self.norms.has_zero
        if level < self.norms.least and not has_zeros_to_drop:
            whole = Terms(arange(self._transfer.backend, len(values)) if indices is None else indices, values)
            return lambda: ([whole, *self._remainders], 0.0)
        above = self.above(level)

        def layers() -> tuple[list[Terms], float]:
            """Wait for the kept terms, and return them with the remainders and the greatest dropped value."""
            terms, noise = above()
            return [terms, *self._remainders], noise.peak

        return layers


def read_floats(backend: Backend, a: Operand, b: Operand) -> tuple[MeasuredFloats, MeasuredFloats]:
    """Return both operands as float64 with their norms, from one pass over each.

    If b is a, both are one `MeasuredFloats`. Raise `ValueError` for a NaN or an infinity, and `RangeError`
    for an integer that is too large for float64.
    """
    transfer = Transfer(backend)
    x = MeasuredFloats(transfer, a)
    y = x if b is a else MeasuredFloats(transfer, b)
    x.read_norms()
    y.read_norms()
    return x, y


def harmless_level(
    reading: MeasuredFloats, other: MeasuredFloats, dtype: np.dtype[np.generic], allowed: Fraction
) -> float:
    """Return the magnitude up to which terms of `reading` can be dropped before it is multiplied by `other`.

    That moves no entry by more than a sixteenth of the `allowed` error. The peak stays, so that no operand
    becomes empty.
    """
    return round_down(min(allowed / 16 / _amplification(other, dtype), Fraction(reading.norms.peak) / 2))


def _amplification(other: MeasuredFloats, dtype: np.dtype[np.generic]) -> Fraction:
    """Bound how far an entry of a product with `other` moves if each float of the operand moves by 1."""
    return other.norms.l1 * (2 if dtype.kind == "c" else 1)


class _Denoised(NamedTuple):
    """An operand whose noise has been dropped."""

    layers: list[Terms]  # which add up to it
    side: Side
    error: Fraction  # the most that the dropped terms add to an entry of the product


def _queue_denoised(
    reading: MeasuredFloats, level: float, amplification: Fraction, row_terms: int | None
) -> Deferred[_Denoised]:
    """Queue the dropping of an operand's terms up to `level`, and a bound on what that costs an entry.

    The bound is the greatest dropped magnitude times `amplification`. In a stack, `row_terms` bounds the
    terms of one row, and replaces the count of all terms.
    """
    norms = reading.norms
    above = reading.layers_above(level)

    def denoised() -> _Denoised:
        """Wait for the kept terms, and describe them for the error bounds."""
        layers, dropped_peak = above()
        words = layers[0].words
        count = sum(terms.size for terms in layers) if row_terms is None else row_terms
        # A complex term that is kept may have one tiny part, and remainders are kept whatever their size.
        is_all_above = words == 1 and len(layers) == 1
        kept_norms = replace(norms, least=max(norms.least, level)) if is_all_above else norms
        side = Side(kept_norms, count * words, is_complex=words == 2, layers=len(layers))
        return _Denoised(layers, side, Fraction(dropped_peak) * amplification)

    return denoised


def _conversion_error(x: MeasuredFloats, y: MeasuredFloats) -> Fraction:
    """Bound the relative error of a product of two terms, from rounding their integers to float64."""
    if x.is_rounded and y.is_rounded:
        return 2 * UNIT * (1 + UNIT)
    return UNIT if x.is_rounded or y.is_rounded else Fraction(0)


def prepare_floats(
    x: MeasuredFloats, y: MeasuredFloats, accuracy: Accuracy, rows: Envelope | None = None
) -> tuple[list[Factors], Floats | None]:
    """Drop the operands' noise, and return pairs of vectors whose products sum to x * y, and the arithmetic.

    There is one pair unless integers beyond 2^53 must stay exact. If an operand is zero, there is no pair and
    the arithmetic is None. Only zeros are dropped unless there is an `atol` or a threshold, and no `rtol`.
    `rows` is given for a stack of products. The readings may be changed. Raise `ToleranceError` for `rtol`
    with a signed or complex operand.

    Of the error that is allowed, an eighth goes to the noise and a quarter to the product. Dropping or
    raising entries near a cut-off can double both. The last quarter is for the final rounding.
    """
    dtype = np.result_type(x.operand.dtype, y.operand.dtype)
    for reading in (x, y):
        if accuracy.rtol and (reading.norms.is_signed or reading.operand.dtype.kind == "c"):
            raise rtol_refusal(reading.operand.name)
    if not (x.norms.peak and y.norms.peak):
        return [], None
    if rows:
        for reading, l1, l2 in zip((x, y), rows.l1, rows.l2, strict=True):
            reading.norms = replace(reading.norms, l1=l1, l2=l2)

    scale = x.norms.l2 * y.norms.l2
    default_error = DEFAULT_RELATIVE_ATOL * (rows.least_scale if rows else scale) * Fraction(99, 100)
    allowed = accuracy.target or default_error
    if accuracy.atol and not accuracy.rtol and 16 * UNIT * scale > allowed:
        x.make_exact()
        y.make_exact()

    def queue_denoised(
        reading: MeasuredFloats, other: MeasuredFloats, row_terms: int | None
    ) -> Deferred[_Denoised]:
        """Queue the dropping of one operand's noise. With `rtol`, or no target, only zeros go."""
        drops_noise = accuracy.target and not accuracy.rtol
        level = harmless_level(reading, other, dtype, allowed) if drops_noise else 0.0
        return _queue_denoised(reading, level, _amplification(other, dtype), row_terms)

    a_row_terms, b_row_terms = rows.terms if rows else (None, None)
    queued_a = queue_denoised(x, y, a_row_terms)
    queued_b = None if y.operand is x.operand else queue_denoised(y, x, b_row_terms)
    a = queued_a()
    b = a if queued_b is None else queued_b()

    # A threshold lets noise go, but is no reason to give the spikes fewer digits than usual.
    allowance = (allowed if accuracy.atol else min(allowed, default_error)) / 4
    span = rows.span if rows else 1 + sum(last - first for first, last in (x.ends(), y.ends()))
    relative = _conversion_error(x, y)
    inherited = Error(absolute=a.error + b.error, rounding=relative * scale, relative=relative)
    arithmetic = Floats(a.side, b.side, dtype, accuracy, allowance, inherited, span)
    return list(product(a.layers, b.layers)), arithmetic


def rtol_refusal(name: str) -> ToleranceError:
    """Return the error for `rtol` with an operand that is complex or has a negative value."""
    return ToleranceError(f"rtol needs real, non-negative operands, and {name} is not. Use atol")
