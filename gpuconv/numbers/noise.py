"""Reading float operands once: their norms, the error budget, and the noise floor that it lets go."""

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
from ..ops.terms import Terms, counting, moved, queue_ends
from ..ops.transfer import Deferred, Transfer
from .accuracy import DEFAULT_RELATIVE_ATOL, Accuracy, Error
from .floats import Floats, Side
from .operand import Operand


def survey_operand(backend: Backend, name: str, indices: Array | None, values: Array) -> tuple[Norms, Array]:
    """`survey_floats`, with an error that names the first value that is not finite."""
    try:
        return survey_floats(backend, values)
    except NotFinite:
        raise _not_finite(backend, name, indices, values) from None


def _not_finite(backend: Backend, name: str, indices: Array | None, values: Array) -> ValueError:
    host = backend.download(values)
    row, part = np.argwhere(~np.isfinite(host))[0].tolist()
    index = row if indices is None else int(backend.download(indices[row : row + 1])[0])
    what = "NaN" if np.isnan(host[row, part]) else "infinity"
    return ValueError(f"{name} has {what} at index {index}; only finite values can be convolved")


class Envelope(NamedTuple):
    """What holds for every row of a stack of products."""

    l1: tuple[Fraction, Fraction]  # at most, for each operand
    l2: tuple[Fraction, Fraction]
    least_scale: Fraction  # of the product of the 2-norms
    terms: tuple[int, int]
    span: int


class Reading:
    """An operand as float64. Integers beyond 2^53 are rounded, until `make_exact` is called."""

    def __init__(self, transfer: Transfer, operand: Operand) -> None:
        self._transfer, self.operand = transfer, operand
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
        self.norms, self._remainders = NO_NORMS, list[Terms]()
        count, indices = len(self.values), self.indices
        self._queued = queue_survey(transfer, self.values) if count else None
        self.ends = queue_ends(transfer, indices) if count and indices is not None else lambda: (0, count - 1)

    def read_norms(self) -> None:
        try:
            if self._queued:
                (self.norms, self.survey), self._queued = self._queued(), None
        except NotFinite:
            name, indices = self.operand.name, self.indices
            raise _not_finite(self._transfer.backend, name, indices, self.values) from None

    def make_exact(self) -> None:
        """Keep what rounding to float64 left of its integers, as further vectors."""
        if not self.is_rounded:
            return
        backend, operand, self.is_rounded = self._transfer.backend, self.operand, False
        indices = counting(backend, len(operand.values)) if operand.indices is None else operand.indices
        self._remainders = [moved(terms, backend_at(None), backend) for terms in operand.layers]
        if operand.dtype.kind in "biu":
            self._remainders = remainders_of(backend, Terms(indices, operand.values))
        # Together they are below 2^-52 of each entry, and whole numbers.
        l1, l2 = (norm * (1 + 4 * UNIT) for norm in (self.norms.l1, self.norms.l2))
        self.norms = replace(self.norms, l1=l1, l2=l2, least=min(self.norms.least, 1), is_signed=True)

    def above(self, level: float) -> Deferred[tuple[Terms, Noise]]:
        return above_noise(self._transfer, self.indices, self.values, self.survey, level)

    def layers_above(self, level: float) -> Deferred[tuple[list[Terms], float]]:
        """Without the terms up to `level`, and the greatest of those."""
        indices, values = self.indices, self.values
        if level < self.norms.least and not (indices is None and self.norms.has_zero):
            whole = Terms(
                counting(self._transfer.backend, len(values)) if indices is None else indices, values
            )
            return lambda: ([whole, *self._remainders], 0.0)
        above = self.above(level)

        def layers() -> tuple[list[Terms], float]:
            terms, noise = above()
            return [terms, *self._remainders], noise.peak

        return layers


def read_floats(backend: Backend, a: Operand, b: Operand) -> tuple[Reading, Reading]:
    """With their norms, from one pass over each."""
    transfer = Transfer(backend)
    x = Reading(transfer, a)
    y = x if b is a else Reading(transfer, b)
    x.read_norms()
    y.read_norms()
    return x, y


def harmless_level(reading: Reading, other: Reading, dtype: np.dtype[np.generic], allowed: Fraction) -> float:
    """Terms up to this can be dropped outright. The peak stays, so that no operand becomes empty."""
    reach = other.norms.l1 * (2 if dtype.kind == "c" else 1)
    return round_down(min(allowed / 16 / reach, Fraction(reading.norms.peak) / 2))


def prepare_floats(
    x: Reading, y: Reading, accuracy: Accuracy, rows: Envelope | None = None
) -> tuple[list[Factors], Floats | None]:
    """The operands' terms above the noise, and the arithmetic for their product; None if one is zero.

    Of the error that is allowed, an eighth goes to the noise and a quarter to the product. Dropping
    or raising entries near a cut-off can double both. The last quarter is for the final rounding.
    """
    a, b = x.operand, y.operand
    dtype = np.result_type(a.dtype, b.dtype)
    for operand, reading in ((a, x), (b, y)):
        if accuracy.rtol and (reading.norms.is_signed or operand.dtype.kind == "c"):
            raise rtol_refusal(operand.name)
    if not (x.norms.peak and y.norms.peak):
        return [], None
    if rows:
        x.norms, y.norms = (replace(z.norms, l1=rows.l1[i], l2=rows.l2[i]) for i, z in enumerate((x, y)))
    scale = x.norms.l2 * y.norms.l2
    standard = DEFAULT_RELATIVE_ATOL * (rows.least_scale if rows else scale) * Fraction(99, 100)
    allowed = accuracy.target or standard
    if accuracy.atol and not accuracy.rtol and 16 * UNIT * scale > allowed:
        x.make_exact()
        y.make_exact()
    complex_factor = 2 if dtype.kind == "c" else 1
    drops_noise = accuracy.target and not accuracy.rtol

    def denoise(reading: Reading, other: Reading, side: int) -> Deferred[tuple[list[Terms], Side, Fraction]]:
        reach, norms = other.norms.l1 * complex_factor, reading.norms
        level = harmless_level(reading, other, dtype, allowed) if drops_noise else 0.0
        above = reading.layers_above(level)

        def denoised() -> tuple[list[Terms], Side, Fraction]:
            layers, dropped = above()
            words, count = layers[0].words, rows.terms[side] if rows else sum(terms.size for terms in layers)
            left = replace(norms, least=max(norms.least, level)) if words == len(layers) == 1 else norms
            return layers, Side(left, count * words, words == 2, len(layers)), Fraction(dropped) * reach

        return denoised

    queued = [denoise(x, y, 0)] if b is a else [denoise(x, y, 0), denoise(y, x, 1)]
    sides = [denoised() for denoised in queued]
    (a_layers, a_side, a_error), (b_layers, b_side, b_error) = sides[0], sides[-1]
    # A threshold lets noise go, but is no reason to give the spikes fewer digits than usual.
    allowance = (allowed if accuracy.atol else min(allowed, standard)) / 4
    span = rows.span if rows else 1 + sum(last - first for first, last in (x.ends(), y.ends()))
    relative = UNIT * (x.is_rounded + y.is_rounded) * (1 + UNIT * (x.is_rounded and y.is_rounded))
    inherited = Error(a_error + b_error, relative * scale, relative)
    return list(product(a_layers, b_layers)), Floats(
        a_side, b_side, dtype, accuracy, allowance, inherited, span
    )


def rtol_refusal(name: str) -> ToleranceError:
    return ToleranceError(f"rtol needs real, non-negative operands, and {name} is not. Use atol")
