"""Floats: their norms, selection by size, and fixed point.

Bounds are Fractions, as a product of two norms may lie far outside the range of a float.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, spec, tiles_in
from .limbs import queue_statistics, require_memory, resize
from .terms import Terms, coalesce, queue_compaction
from .transfer import Deferred, Transfer

UNIT = Fraction(1, 1 << 53)  # the greatest relative error of one rounding
SMALLEST = Fraction(1, 1 << 1074)
# With peaks within 2^±this, no sum of squares or products overflows, and underflow is negligible.
_WELL_SCALED_EXPONENT = 400


@dataclass(frozen=True)
class Norms:
    """Of a vector's floats; a complex number counts as two. `l1` and `l2` are upper bounds."""

    l1: Fraction
    l2: Fraction
    total: Fraction
    peak: float
    least: float  # among non-zero magnitudes
    is_signed: bool
    has_zero: bool = True

    @property
    def is_well_scaled(self) -> bool:
        return abs(math.frexp(self.peak)[1]) <= _WELL_SCALED_EXPONENT


NO_NORMS = Norms(Fraction(0), Fraction(0), Fraction(0), 0, 0, False)


class NotFinite(ValueError):
    """Some value is NaN or infinite."""


def survey_floats(backend: Backend, values: Array) -> tuple[Norms, Array]:
    """The norms of at least one row, and the statistics of each tile. Raises `NotFinite`."""
    return queue_survey(Transfer(backend), values)()


def queue_survey(transfer: Transfer, values: Array) -> Deferred[tuple[Norms, Array]]:
    backend, (count, parts) = transfer.backend, values.shape
    partials = backend.empty((7, tiles_in(count)), np.float64)

    def measure(scale: float) -> Deferred[list[float]]:
        backend.launch(spec.float_measure.measure_floats, partials, values, scale)
        return queue_statistics(transfer, partials)

    unscaled = measure(1.0)

    def survey() -> tuple[Norms, Array]:
        l1, squares, total, peak, depth, least, floor = unscaled()
        exponent = math.frexp(peak)[1]
        scale = (
            1.0 if abs(exponent) <= _WELL_SCALED_EXPONENT else math.ldexp(1, -max(min(exponent, 1000), -1000))
        )
        if scale != 1:
            l1, squares, total, *_ = measure(scale)()
        if not math.isfinite(l1):
            raise NotFinite
        # Covers rounding, in any order of summation, and underflow. A power raises it to its exponent.
        slack = 1 + (count * parts + 4) * 2.0**-52
        l1_bound, l2_bound, exact = (
            Fraction(x) / Fraction(scale) for x in (l1 * slack, math.sqrt(squares) * slack, total)
        )
        return Norms(l1_bound, l2_bound, exact, peak, -least, depth > 0, floor == 0), partials

    return survey


class Noise(NamedTuple):
    """Upper bounds for the floats that a level leaves out. The norms are those of a tame vector only."""

    l1: float
    l2: float
    peak: float


def above_noise(
    transfer: Transfer, indices: Array | None, values: Array, survey: Array, level: float
) -> Deferred[tuple[Terms, Noise]]:
    """The terms with a part above `level`, and what is left out. Only the tiles that hold one are read."""
    backend, tiles = transfer.backend, survey.shape[1]
    keep, counts = backend.zeros(len(values), np.uint8), backend.empty(tiles, np.int64)
    partials = backend.empty((4, tiles), np.float64)
    backend.launch(spec.select.mark_above_noise, keep, counts, partials, values, survey, level)
    terms = queue_compaction(transfer, indices, values, keep, counts)
    statistics = queue_statistics(transfer, partials)

    def split() -> tuple[Terms, Noise]:
        (l1, squares, _, peak), slack = statistics(), 1 + (values.size + 4) * 2.0**-52
        underflow = values.size * 2.0**-1022 if peak else 0
        return terms(), Noise(l1 * slack, math.sqrt(squares + underflow) * slack, peak)

    return split


def apply_threshold(backend: Backend, terms: Terms, least: float = 0, threshold: float = 0) -> Terms:
    """The non-zero terms of magnitude at least `least`. Raises those below `threshold` to it, in place."""
    return queue_threshold(Transfer(backend), terms, least, threshold)()


def queue_threshold(transfer: Transfer, terms: Terms, least: float, threshold: float) -> Deferred[Terms]:
    backend, keep = transfer.backend, transfer.backend.empty(terms.size, np.uint8)
    values, least = terms.values, max(least, float(SMALLEST))
    raised = values if threshold else backend.empty((0, terms.words), np.float64)  # they may be read-only
    backend.launch(spec.select.apply_threshold, keep, raised, values, least, threshold)
    return queue_compaction(transfer, terms.indices, terms.values, keep)


def column(backend: Backend, values: Array, number: int, factor: float = 1.0) -> Array:
    """The real (0) or imaginary (1) parts, times ±1."""
    parts = backend.empty((len(values), 1), np.float64)
    backend.launch(spec.columns.copy_column, parts, 0, values, number, factor)
    return parts


def as_complex(backend: Backend, values: Array, number: int) -> Array:
    """Reals as the real (0) or imaginary (1) parts of complex numbers."""
    numbers = backend.zeros((len(values), 2), np.float64)
    backend.launch(spec.columns.copy_column, numbers, number, values, 0, 1.0)
    return numbers


def conjugate(backend: Backend, values: Array) -> Array:
    """In place."""
    if values.shape[1] == 2:
        backend.launch(spec.columns.copy_column, values, 1, values, 1, -1.0)
    return values


def exact_exponent(norms: Norms) -> int:
    """Every float of the vector is a multiple of two to this power."""
    return max(math.frexp(norms.least)[1] - 53, -1074)


def to_fixed_point(backend: Backend, values: Array, exponent: int, limbs: int) -> Array:
    """Reals as the nearest integer multiples of 2^exponent, which must fit in `limbs`."""
    require_memory(backend, 8 * len(values) * limbs, "holding these floats exactly")
    integers = backend.empty((len(values), limbs), np.uint64)
    backend.launch(spec.fixed_point.to_fixed_point, integers, values, exponent)
    return integers


def from_fixed_point(backend: Backend, integers: Array, exponent: int) -> Array:
    """Integers times 2^exponent, rounded to float64; infinite where they overflow it."""
    values = backend.empty((len(integers), 1), np.float64)
    backend.launch(spec.fixed_point.from_fixed_point, values, integers, exponent)
    return values


def remainders_of(backend: Backend, integers: Terms) -> list[Terms]:
    """Vectors of floats that add up to what rounding these integers to float64 leaves of them."""
    limbs, layers = integers.words + 1, list[Terms]()
    rest = Terms(integers.indices, resize(backend, integers.values, limbs))
    while rest.size:
        layers.append(Terms(rest.indices, from_fixed_point(backend, rest.values, 0)))
        taken = to_fixed_point(backend, column(backend, layers[-1].values, 0, -1.0), 0, limbs)
        rest = coalesce(backend, rest, Terms(rest.indices, taken))
    return layers[1:]


def log2(x: Fraction) -> float:
    return math.log2(x.numerator) - math.log2(x.denominator)


def floor_log2(x: Fraction) -> int:
    exponent = x.numerator.bit_length() - x.denominator.bit_length()
    return exponent if Fraction(2) ** exponent <= x else exponent - 1


def round_up(x: Fraction) -> float:
    """The least float that is not below x."""
    try:
        nearest = float(x)
    except OverflowError:
        return math.inf
    return nearest if nearest >= x else math.nextafter(nearest, math.inf)


def round_down(x: Fraction) -> float:
    nearest = round_up(x)
    return nearest if nearest == x else math.nextafter(nearest, -math.inf)
