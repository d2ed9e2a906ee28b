"""Spikes over a floor: what the noise can add to an entry, and what it does. docs/noise.md has the proofs."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends import Backend, spec
from ..backends.spec.noise_floor import Layer
from ..ops.buckets import bounding_scale, magnitude_bounds
from ..ops.reals import NO_NORMS, UNIT, Noise, Norms, queue_survey, survey_floats
from ..ops.rows import one_row
from ..ops.terms import Terms, affine, coalesce, ends
from ..ops.transfer import Deferred, Transfer
from .accuracy import DEFAULT_RELATIVE_ATOL, Accuracy, Error, cut_offs, settle
from .base import Piece
from .bounds import COMPLEX_FACTOR, summation_error
from .noise import Reading
from .operand import Operand

# Shares of the threshold, and of the error that is allowed. Cut-offs can double the last three.
MOST_REACH = Fraction(7, 8)
SHARE_FOR_NOISE = Fraction(1, 5)
_SHARE_FOR_SPIKES = Fraction(1, 8)
_SHARE_FOR_SUMS = Fraction(1, 32)


class SpikesAndNoise(NamedTuple):
    """An operand as the sum of its spikes and its noise."""

    spikes: Terms
    norms: Norms  # of the spikes
    floor: Layer
    noise: Noise


def queue_split(transfer: Transfer, reading: Reading, level: float) -> Deferred[Deferred[SpikesAndNoise]]:
    """The first call waits for the spikes, and the second for their norms."""
    backend, operand = transfer.backend, reading.operand
    above = reading.above(level)

    def measure() -> Deferred[SpikesAndNoise]:
        (indices, values), noise = above()
        spikes = Terms(affine(backend, indices, 1, operand.origin), values)
        survey = queue_survey(transfer, values) if spikes.size else None
        listed = backend.empty(0, np.int64) if operand.indices is None else operand.indices
        floor = Layer(listed, reading.values, operand.origin, level)
        return lambda: SpikesAndNoise(spikes, survey()[0] if survey else NO_NORMS, floor, noise)

    return measure


def may_have_floor(x: Reading, y: Reading, dtype: np.dtype[np.generic], accuracy: Accuracy) -> bool:
    """Whether the tolerance has room for the roundings of `NoiseFloor`, in which each entry has two."""
    threshold, target = accuracy.threshold, accuracy.target
    if not (threshold and target) or accuracy.rtol:
        return False
    if not all(z.norms.peak and z.norms.is_well_scaled and not z.is_rounded for z in (x, y)):
        return False
    # A default tolerance gives way to the rounding of a real result's largest entry.
    room = target / 16 if accuracy.atol or dtype.kind == "c" else target * 2**20
    return (
        UNIT * x.norms.l2 * y.norms.l2 <= room
        and 4096 * UNIT * threshold <= target
        and 2**-900 < threshold < 2**900
    )


@dataclass(frozen=True)
class NoiseFloor:
    """a * b as the product of the spikes, two cross terms, and the product of the noise."""

    a: SpikesAndNoise
    b: SpikesAndNoise
    dtype: np.dtype[np.generic]
    threshold: Fraction
    target: Fraction
    accuracy: Accuracy
    scale: Fraction  # the product of the operands' 2-norms
    pays_for_digits: bool  # the method does, as hashing does

    @property
    def _component_factor(self) -> Fraction:
        return Fraction(COMPLEX_FACTOR if self.dtype.kind == "c" else 1)

    @cached_property
    def _of_noise(self) -> Fraction:
        """Bounds every entry of the product of the noise, by Hölder's inequality."""
        (a_l1, a_l2, a_peak), (b_l1, b_l2, b_peak) = (map(Fraction, x.noise) for x in (self.a, self.b))
        return min(a_l2 * b_l2, a_l1 * b_peak, a_peak * b_l1) * self._component_factor

    @cached_property
    def _reach(self) -> Fraction:
        """Bounds all that the noise adds to an entry, and the sum of the magnitudes of those products."""
        a, b = self.a, self.b
        crossed = a.norms.l1 * Fraction(b.noise.peak) + Fraction(a.noise.peak) * b.norms.l1
        return crossed * self._component_factor + self._of_noise

    @property
    def sums_all(self) -> bool:
        """Whether the product of the noise is too large to leave out."""
        return self._of_noise > SHARE_FOR_NOISE * self.target

    @property
    def _spike_error(self) -> Fraction:
        """What the spikes' product may have. A threshold is no reason to give it fewer digits than usual."""
        error = _SHARE_FOR_SPIKES * self.target
        return error if self.accuracy.atol else min(error, DEFAULT_RELATIVE_ATOL * self.scale)

    def _rounding(self, terms: int, magnitudes: Fraction) -> Fraction:
        """Of a sum, in any order, of so many real or complex products."""
        return Fraction(summation_error(2 * terms + 2, is_complex=False)) * magnitudes

    @cached_property
    def _gathering_error(self) -> Fraction | None:
        """If the method only names the candidates, and the spikes' products join the first cross term."""
        error = self._rounding(self.a.spikes.size, self.a.norms.l2 * self.b.norms.l2 * self._component_factor)
        is_well_scaled = self.a.norms.is_well_scaled and self.b.norms.is_well_scaled
        return error if self.pays_for_digits and is_well_scaled and 0 < error <= self._spike_error else None

    @cached_property
    def _sums(self) -> list[tuple[Layer, Layer]]:
        """The dot products for a candidate: what is walked, and what is looked up. Small ones first."""
        a, b, sums = self.a, self.b, []
        if self.sums_all:
            x, y = sorted((a.floor, b.floor), key=lambda layer: len(layer.values))
            sums.append((x, y))
        if b.spikes.size and a.noise.peak:
            sums.append((Layer(*b.spikes, 0, math.inf), a.floor))
        if a.spikes.size and (b.noise.peak or self._gathering_error):
            met = b.floor._replace(level=math.inf) if self._gathering_error else b.floor
            sums.append((Layer(*a.spikes, 0, math.inf), met))
        return sums

    @cached_property
    def _sum_error(self) -> Fraction:
        return self._rounding(sum(len(x.values) for x, _ in self._sums), self._reach)

    @property
    def is_sound(self) -> bool:
        return self._reach <= MOST_REACH * self.threshold and self._sum_error <= _SHARE_FOR_SUMS * self.target

    def naming(self, backend: Backend) -> tuple[Operand, Operand, Accuracy]:
        """The product that holds every candidate: of the spikes, or of small integers above their sizes."""
        splits, least = [self.a] if self.b is self.a else [self.a, self.b], self.threshold - self._reach
        if self._gathering_error:
            scales = [bounding_scale(x.norms.l1, x.spikes.size) for x in splits]
            values = [
                magnitude_bounds(backend, x.spikes.values, s) for x, s in zip(splits, scales, strict=True)
            ]
            accuracy = Accuracy(least * scales[0] * scales[-1])
        else:
            values, accuracy = (
                [x.spikes.values for x in splits],
                Accuracy(least, self._spike_error, is_strict=False),
            )
        types = [
            np.int64 if self._gathering_error else (np.float64, np.complex128)[x.spikes.words - 1]
            for x in splits
        ]
        operands = [
            Operand(
                "",
                one_row(Terms(x.spikes.indices, rows), *ends(backend, x.spikes.indices)),
                np.dtype(dtype),
                None,
            )
            for x, rows, dtype in zip(splits, values, types, strict=True)
        ]
        return operands[0], operands[-1], accuracy

    def finish(self, backend: Backend, candidates: Piece) -> Piece:
        """The entries of a * b that reach the threshold, among a piece of the `naming` product."""
        named, bound = candidates
        terms = Terms(named.indices, backend.zeros((named.size, 1 + (self.dtype.kind == "c")), np.float64))
        for x, y in self._sums:
            backend.launch(spec.noise_floor.add_entries, terms.values, terms.indices, x, y)
        error, of_peak = self._gathering_error or Fraction(0), Fraction(0)
        if named.size and not error:
            # Rounding a large entry to float64 is in its bound, but does not rounding_error one at the threshold.
            peak = survey_floats(backend, named.values)[0].peak
            of_peak = Fraction(peak) * self._component_factor * UNIT
            error, terms = max(Fraction(bound) - of_peak, error), coalesce(backend, named, terms)
        error += self._sum_error + 16 * UNIT * self.threshold + (0 if self.sums_all else self._of_noise)
        least, error = cut_offs(Error(error), error, True, self.accuracy)
        return settle(backend, terms, least, error + of_peak, self.dtype, self.accuracy)
