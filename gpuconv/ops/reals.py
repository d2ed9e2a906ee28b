"""Arrays of floats: their norms, selection by size, and conversion to and from fixed point.

An array has a row for each value, of one column for reals and two for complex numbers. numbers/ builds its
error bounds on these norms. They are Fractions, as a product of two norms may lie far outside the range of a
float.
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
SMALLEST = Fraction(1, 1 << 1074)  # the least positive float
# With peaks within 2^±this, no sum of squares or products overflows, and underflow is negligible.
_WELL_SCALED_EXPONENT = 400


@dataclass(frozen=True)
class Norms:
    """The norms and extremes of a vector's floats, among which a complex number counts as two.

    `l1` and `l2` are upper bounds on the 1-norm and the 2-norm.
    """

    l1: Fraction
    l2: Fraction
    total: Fraction  # the sum, as computed in floating point
    peak: float  # the greatest magnitude
    least: float  # among non-zero magnitudes
    is_signed: bool  # some float is negative
    has_zero: bool = True

    @property
    def is_well_scaled(self) -> bool:
        """Return whether the peak is within about 2^±400, so that products need no rescaling."""
        return abs(math.frexp(self.peak)[1]) <= _WELL_SCALED_EXPONENT


NO_NORMS = Norms(Fraction(0), Fraction(0), Fraction(0), 0, 0, False)


class NotFinite(ValueError):
    """Some value is NaN or infinite."""


def survey_floats(backend: Backend, values: Array) -> tuple[Norms, Array]:
    """Return the floats' sum, extremes and bounds on their norms, and each tile's for `above_noise`.

    There must be at least one value. This is `queue_survey`, and a wait. Raises `NotFinite` for a NaN or an
    infinity.
    """
    return queue_survey(Transfer(backend), values)()


def queue_survey(transfer: Transfer, values: Array) -> Deferred[tuple[Norms, Array]]:
    """Queue the kernel `measure_floats` on at least one value.

    The `Deferred` gives their sum, their extremes and upper bounds on their 1-norm and 2-norm, and then the
    statistics of each tile for `above_noise`. It raises `NotFinite` for a NaN or an infinity.
    """
    backend = transfer.backend
    count, parts = values.shape
    partials = backend.empty((7, tiles_in(count)), np.float64)

    def measure(scale: float) -> Deferred[list[float]]:
        """Queue the statistics of the values, with the sums taken of the values times `scale`."""
        backend.launch(spec.float_measure.measure_floats, partials, values, scale)
        return queue_statistics(transfer, partials)

    unscaled = measure(1.0)

    def survey() -> tuple[Norms, Array]:
        """Wait for the statistics, and return the norms with those of the tiles.

        Values that are not well scaled are measured a second time, scaled by a power of two.
        """
        # The kernel takes only maxima, so the minima come negated. `depth` is the greatest of 0 and -x.
        l1, squares, total, peak, depth, minus_least_nonzero, minus_least = unscaled()
        exponent = math.frexp(peak)[1]
        scale = 1.0
        if abs(exponent) > _WELL_SCALED_EXPONENT:
            scale = math.ldexp(1, -max(min(exponent, 1000), -1000))
            l1, squares, total, *_ = measure(scale)()
        if not math.isfinite(l1):
            raise NotFinite
        # Covers rounding, in any order of summation, and underflow. A power raises it to its exponent.
        slack = 1 + (count * parts + 4) * 2.0**-52
        l1_bound, l2_bound, exact = (
            Fraction(x) / Fraction(scale) for x in (l1 * slack, math.sqrt(squares) * slack, total)
        )
        is_signed, has_zero = depth > 0, minus_least == 0
        return Norms(l1_bound, l2_bound, exact, peak, -minus_least_nonzero, is_signed, has_zero), partials

    return survey


class Noise(NamedTuple):
    """Upper bounds on the 1-norm, the 2-norm and the peak of the floats that `above_noise` leaves out.

    The norms hold only if the whole vector is well scaled, with its peak within about 2^±400.
    """

    l1: float
    l2: float
    peak: float


def above_noise(
    transfer: Transfer, indices: Array | None, values: Array, survey: Array, level: float
) -> Deferred[tuple[Terms, Noise]]:
    """Queue the split of floats into the terms above `level` in magnitude, and the noise that is left out.

    The `Deferred` gives those terms, and upper bounds on the 1-norm, the 2-norm and the peak of the rest. A
    complex term is kept if either part is above the level. Without `indices`, the values are a dense vector
    from index 0. `survey` has the statistics of each tile from `survey_floats`, so that the kernel
    `mark_above_noise` reads only the tiles that hold such a term.
    """
    backend, tiles = transfer.backend, survey.shape[1]
    keep, counts = backend.zeros(len(values), np.uint8), backend.empty(tiles, np.int64)
    partials = backend.empty((4, tiles), np.float64)
    backend.launch(spec.select.mark_above_noise, keep, counts, partials, values, survey, level)
    terms = queue_compaction(transfer, indices, values, keep, counts)
    statistics = queue_statistics(transfer, partials)

    def split() -> tuple[Terms, Noise]:
        """Wait for the kernel, and return the kept terms with the bounds on the rest."""
        l1, squares, _, peak = statistics()
        slack = 1 + (values.size + 4) * 2.0**-52
        underflow = values.size * 2.0**-1022 if peak else 0
        return terms(), Noise(l1 * slack, math.sqrt(squares + underflow) * slack, peak)

    return split


def apply_threshold(backend: Backend, terms: Terms, least: float = 0, threshold: float = 0) -> Terms:
    """Return the non-zero float terms of magnitude at least `least`. By default this only drops zeros.

    Kept values that are below `threshold` are raised to that magnitude, in place; with a `threshold` of 0
    nothing is written. If all are kept, the result shares the given arrays. This is `queue_threshold`, and a
    wait.
    """
    return queue_threshold(Transfer(backend), terms, least, threshold)()


def queue_threshold(transfer: Transfer, terms: Terms, least: float, threshold: float) -> Deferred[Terms]:
    """Queue the kernel `apply_threshold`. The `Deferred` gives the non-zero terms of at least `least`.

    Both limits are magnitudes. Kept values that are below `threshold` are raised to it, in place. With a
    `threshold` of 0 nothing is written, so the values may be read-only.
    """
    backend, values = transfer.backend, terms.values
    keep = backend.empty(terms.size, np.uint8)
    least = max(least, float(SMALLEST))
    raised = values if threshold else backend.empty((0, terms.words), np.float64)  # they may be read-only
    backend.launch(spec.select.apply_threshold, keep, raised, values, least, threshold)
    return queue_compaction(transfer, terms.indices, terms.values, keep)


def column(backend: Backend, values: Array, number: int, factor: float = 1.0) -> Array:
    """Return a copy of the real parts (`number` 0) or the imaginary parts (1), times `factor`.

    A factor of ±1 is exact, and any other rounds each product once.
    """
    parts = backend.empty((len(values), 1), np.float64)
    backend.launch(spec.columns.copy_column, parts, 0, values, number, factor)
    return parts


def as_complex(backend: Backend, values: Array, number: int) -> Array:
    """Return complex numbers with these reals as their real parts (`number` 0) or imaginary parts (1).

    The other parts are zero.
    """
    numbers = backend.zeros((len(values), 2), np.float64)
    backend.launch(spec.columns.copy_column, numbers, number, values, 0, 1.0)
    return numbers


def conjugate(backend: Backend, values: Array) -> Array:
    """Conjugate complex values in place, and return the same array. Real values are left as they are."""
    if values.shape[1] == 2:
        backend.launch(spec.columns.copy_column, values, 1, values, 1, -1.0)
    return values


def exact_exponent(norms: Norms) -> int:
    """Return an exponent e such that every float of the vector with these norms is a multiple of 2^e."""
    return max(math.frexp(norms.least)[1] - 53, -1074)


def to_fixed_point(backend: Backend, values: Array, exponent: int, limbs: int) -> Array:
    """Return each real divided by 2^exponent and rounded to an integer, which must fit in `limbs` words.

    Launches `to_fixed_point`. Raises `MemoryError` if there is no room for the integers.
    """
    require_memory(backend, 8 * len(values) * limbs, "holding these floats exactly")
    integers = backend.empty((len(values), limbs), np.uint64)
    backend.launch(spec.fixed_point.to_fixed_point, integers, values, exponent)
    return integers


def from_fixed_point(backend: Backend, integers: Array, exponent: int) -> Array:
    """Return each integer times 2^exponent, rounded to float64, or infinite where that overflows.

    Launches `from_fixed_point`.
    """
    values = backend.empty((len(integers), 1), np.float64)
    backend.launch(spec.fixed_point.from_fixed_point, values, integers, exponent)
    return values


def remainders_of(backend: Backend, integers: Terms) -> list[Terms]:
    """Return vectors of floats that add up exactly to the error of rounding these integers to float64.

    Each is the rounding of what those before it leave over. The list is empty if every integer is a float.
    """
    limbs = integers.words + 1  # as rounding may carry into another
    layers: list[Terms] = []
    rest = Terms(integers.indices, resize(backend, integers.values, limbs))
    while rest.size:
        layers.append(Terms(rest.indices, from_fixed_point(backend, rest.values, 0)))
        taken = to_fixed_point(backend, column(backend, layers[-1].values, 0, -1.0), 0, limbs)
        rest = coalesce(backend, rest, Terms(rest.indices, taken))
    return layers[1:]  # the first is the rounded integers themselves


def log2(x: Fraction) -> float:
    """Return log2 of a positive Fraction, even one that is beyond the range of a float."""
    return math.log2(x.numerator) - math.log2(x.denominator)


def floor_log2(x: Fraction) -> int:
    """Return the greatest integer e with 2^e <= x, exactly, for a positive x."""
    exponent = x.numerator.bit_length() - x.denominator.bit_length()
    return exponent if Fraction(2) ** exponent <= x else exponent - 1


def round_up(x: Fraction) -> float:
    """Return the least float that is not below x, or +inf if x overflows a float."""
    try:
        nearest = float(x)
    except OverflowError:
        return math.inf
    return nearest if nearest >= x else math.nextafter(nearest, math.inf)


def round_down(x: Fraction) -> float:
    """Return the greatest float that is not above x, which must not lie below the range of floats."""
    nearest = round_up(x)
    return nearest if nearest == x else math.nextafter(nearest, -math.inf)
