"""Reading float operands once: their norms, the error budget, and the noise floor that it lets go."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..backends import Array, Backend
from ..errors import RangeError
from ..primitives.limbs import measure_integers
from ..primitives.problem import Factors
from ..primitives.reals import (
    UNIT,
    Norms,
    NotFinite,
    above_noise,
    from_fixed_point,
    round_down,
    survey_floats,
)
from ..primitives.terms import Terms, ends, no_terms
from .base import Operand
from .floats import ATOL_PER_THRESHOLD, DEFAULT_RELATIVE_ATOL, Accuracy, Floats, Inherited, Side


def survey_operand(backend: Backend, name: str, indices: Array | None, values: Array) -> tuple[Norms, Array]:
    """`survey_floats`, with an error that names the first value that is not finite."""
    try:
        return survey_floats(backend, values)
    except NotFinite:
        host = backend.download(values)
        row, part = np.argwhere(~np.isfinite(host))[0].tolist()
        index = row if indices is None else int(backend.download(indices[row : row + 1])[0])
        what = "NaN" if np.isnan(host[row, part]) else "infinity"
        raise ValueError(f"{name} has {what} at index {index}; only finite values can be convolved") from None


class _Reading:
    def __init__(self, backend: Backend, operand: Operand) -> None:
        self.backend, self.indices, self.values = backend, operand.indices, operand.values
        self.is_rounded = False
        if operand.dtype.kind in "biu":
            bits = measure_integers(backend, self.values).peak
            if bits > 1023:
                raise RangeError(
                    f"{operand.name} has an integer of {bits:.0f} bits, too large to mix with floats"
                )
            self.is_rounded = bits > 53
            self.values = from_fixed_point(backend, self.values, 0)
        self.norms = Norms(Fraction(0), Fraction(0), 0, 0, 0, False)
        if len(self.values):
            self.norms, self.peaks = survey_operand(backend, operand.name, self.indices, self.values)

    def above(self, level: float) -> tuple[Terms, float]:
        if level < self.norms.least and self.indices is not None:
            return Terms(self.indices, self.values), 0.0
        return above_noise(self.backend, self.indices, self.values, self.peaks, level)


def prepare_floats(
    backend: Backend, a: Operand, b: Operand, dtype: np.dtype[np.generic], accuracy: Accuracy
) -> tuple[Factors, Floats | None]:
    """The operands' terms above the noise, and the arithmetic for their product; None if one is zero.

    Of the error that is allowed, an eighth goes to the noise and a quarter to the product. Dropping
    or raising entries near a cut-off can double both. The last quarter is for the final rounding.
    """
    x = _Reading(backend, a)
    y = x if b is a else _Reading(backend, b)
    for operand, reading in ((a, x), (b, y)):
        if accuracy.rtol and (reading.norms.is_signed or operand.dtype.kind == "c"):
            raise ValueError(f"rtol needs real, non-negative operands, and {operand.name} is not. Use atol")
    if not (x.norms.peak and y.norms.peak):
        return (no_terms(backend), no_terms(backend)), None
    scale = x.norms.l2 * y.norms.l2
    standard, threshold = DEFAULT_RELATIVE_ATOL * scale * Fraction(99, 100), accuracy.threshold
    allowed = accuracy.atol or (ATOL_PER_THRESHOLD * threshold if threshold else standard)
    allowed = min(allowed, threshold / 2) if threshold else allowed
    complex_factor = 2 if dtype.kind == "c" else 1
    drops_noise = (accuracy.atol or threshold) and not accuracy.rtol

    def denoise(reading: _Reading, other: _Reading) -> tuple[Terms, Side, Fraction]:
        reach = other.norms.l1 * complex_factor
        # The peak stays, so that no operand becomes empty.
        level = (
            round_down(min(allowed / 16 / reach, Fraction(reading.norms.peak) / 2)) if drops_noise else 0.0
        )
        terms, dropped = reading.above(level)
        norms = (
            reading.norms
            if terms.words == 2
            else replace(reading.norms, least=max(reading.norms.least, level))
        )
        return terms, Side(norms, terms.size * terms.words, terms.words == 2), Fraction(dropped) * reach

    a_terms, a_side, a_error = denoise(x, y)
    b_terms, b_side, b_error = (a_terms, a_side, a_error) if b is a else denoise(y, x)
    # A threshold lets noise go, but is no reason to give the spikes fewer digits than usual.
    allowance = (allowed if accuracy.atol else min(allowed, standard)) / 4
    span = 1 + sum(last - first for first, last in (ends(backend, t.indices) for t in (a_terms, b_terms)))
    relative = UNIT * (x.is_rounded or y.is_rounded)  # the other holds floats
    inherited = Inherited(a_error + b_error, relative * scale, relative)
    return (a_terms, b_terms), Floats(a_side, b_side, dtype, accuracy, allowance, inherited, span)
