"""The arithmetic of a thresholded product whose operands are a few spikes over a noise floor.

algorithms/reductions/spikes.py splits each operand at a level and multiplies the spikes, which gives the
candidates: the indices that may reach the threshold. `NoiseFloor` bounds what the noise can add to an entry,
and sums it at the candidates only. docs/internals/noise.md has the proofs.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, spec
from ..backends.spec.noise_floor import Layer
from ..ops.buckets import bounding_scale, magnitude_bounds
from ..ops.reals import NO_NORMS, UNIT, Noise, Norms, queue_survey, survey_floats
from ..ops.rows import one_row
from ..ops.terms import Terms, affine, coalesce, ends
from ..ops.transfer import Deferred, Transfer
from .accuracy import DEFAULT_RELATIVE_ATOL, Accuracy, Error, apply_cut_offs, cut_offs
from .base import Piece
from .bounds import COMPLEX_FACTOR, summation_error
from .noise import MeasuredFloats
from .operand import Operand

MOST_REACH = Fraction(7, 8)  # the share of the threshold that the noise may add to an entry
# Shares of the error that is allowed. Cut-offs can double them.
SHARE_FOR_NOISE = Fraction(1, 5)  # for leaving out noise times noise
_SHARE_FOR_SPIKES = Fraction(1, 8)  # for the product of the spikes
_SHARE_FOR_SUMS = Fraction(1, 32)  # for rounding in the dot products


class SpikesAndNoise(NamedTuple):
    """An operand as the sum of its spikes and its noise."""

    spikes: Terms
    norms: Norms  # of the spikes
    floor: Layer  # the whole operand, of which the kernel reads only the values up to the level
    noise: Noise  # bounds on the norms of those values


def queue_split(
    transfer: Transfer, reading: MeasuredFloats, level: float
) -> Deferred[Deferred[SpikesAndNoise]]:
    """Queue the split of an operand into the spikes above `level` and the noise.

    The result is deferred twice, so that two operands can share each wait: the first call waits for the
    spikes and queues their norms, and the second waits for those.
    """
    backend, operand = transfer.backend, reading.operand
    above = reading.above(level)

    def measure() -> Deferred[SpikesAndNoise]:
        """Wait for the spikes, and queue the measurement of their norms."""
        (indices, values), noise = above()
        spikes = Terms(affine(backend, indices, 1, operand.origin), values)
        survey = queue_survey(transfer, values) if spikes.size else None
        listed = backend.empty(0, np.int64) if operand.indices is None else operand.indices
        floor = Layer(listed, reading.values, operand.origin, level)
        return lambda: SpikesAndNoise(spikes, survey()[0] if survey else NO_NORMS, floor, noise)

    return measure


def may_split_noise(
    x: MeasuredFloats, y: MeasuredFloats, dtype: np.dtype[np.generic], accuracy: Accuracy
) -> bool:
    """Return whether the options and the operands allow a split into spikes and noise.

    It needs a threshold, no `rtol`, and non-zero, well scaled operands with no rounded integers. The
    tolerance must also have room for the two roundings that `NoiseFloor` gives each entry.
    """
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
    """The product a * b as spikes times spikes, two cross terms of spikes and noise, and noise times noise.

    If it `is_sound`, the caller multiplies the operands that `candidate_product` gives, and hands each piece
    of that product to `finish`.
    """

    a: SpikesAndNoise
    b: SpikesAndNoise
    dtype: np.dtype[np.generic]
    threshold: Fraction
    target: Fraction  # the error to stay within
    accuracy: Accuracy
    scale: Fraction  # the product of the operands' 2-norms
    pays_for_digits: bool  # the method's cost grows with the precision, as that of hashing does

    @property
    def _component_factor(self) -> Fraction:
        """The factor from a bound on the real and imaginary parts to one on the magnitude; 1 for reals."""
        return Fraction(COMPLEX_FACTOR if self.dtype.kind == "c" else 1)

    @cached_property
    def _noise_product_bound(self) -> Fraction:
        """A bound on every entry of noise times noise, by Hölder's inequality."""
        a_l1, a_l2, a_peak = map(Fraction, self.a.noise)
        b_l1, b_l2, b_peak = map(Fraction, self.b.noise)
        return min(a_l2 * b_l2, a_l1 * b_peak, a_peak * b_l1) * self._component_factor

    @cached_property
    def _noise_reach(self) -> Fraction:
        """A bound on all that the noise adds to an entry, even if its products are summed by magnitude."""
        a, b = self.a, self.b
        cross_terms = a.norms.l1 * Fraction(b.noise.peak) + Fraction(a.noise.peak) * b.norms.l1
        return cross_terms * self._component_factor + self._noise_product_bound

    @property
    def sums_all(self) -> bool:
        """Whether noise times noise is too large to leave out, and costs a dot product per candidate."""
        return self._noise_product_bound > SHARE_FOR_NOISE * self.target

    @property
    def _spike_allowance(self) -> Fraction:
        """The error that the product of the spikes may have.

        A threshold without `atol` is no reason to give it fewer digits than usual.
        """
        error = _SHARE_FOR_SPIKES * self.target
        return error if self.accuracy.atol else min(error, DEFAULT_RELATIVE_ATOL * self.scale)

    def _rounding_of_sum(self, terms: int, magnitudes: Fraction) -> Fraction:
        """Bound the rounding error of a sum, in any order, of `terms` real or complex products.

        Their magnitudes add up to at most `magnitudes`.
        """
        return Fraction(summation_error(2 * terms + 2, is_complex=False)) * magnitudes

    @cached_property
    def _spike_dot_error(self) -> Fraction | None:
        """The error of computing spikes times spikes by a dot product at each candidate, if that is done.

        It is done if the method pays for digits and this error is within the spikes' allowance. The method
        then multiplies only small integers, to find the candidates. Otherwise this is None.
        """
        error = self._rounding_of_sum(
            self.a.spikes.size, self.a.norms.l2 * self.b.norms.l2 * self._component_factor
        )
        is_well_scaled = self.a.norms.is_well_scaled and self.b.norms.is_well_scaled
        return (
            error if self.pays_for_digits and is_well_scaled and 0 < error <= self._spike_allowance else None
        )

    @cached_property
    def _dot_products(self) -> list[tuple[Layer, Layer]]:
        """The dot products to add up at each candidate, with those of small values first.

        The kernel walks the first layer of a pair, and looks up each term's partner in the second.
        """
        a, b = self.a, self.b
        pairs = []
        if self.sums_all:
            shorter, longer = sorted((a.floor, b.floor), key=lambda layer: len(layer.values))
            pairs.append((shorter, longer))
        if b.spikes.size and a.noise.peak:
            pairs.append((Layer(b.spikes.indices, b.spikes.values, first=0, level=math.inf), a.floor))
        if a.spikes.size and (b.noise.peak or self._spike_dot_error):
            # With no level, a's spikes meet all of b, and so its spikes too.
            partners = b.floor._replace(level=math.inf) if self._spike_dot_error else b.floor
            pairs.append((Layer(a.spikes.indices, a.spikes.values, first=0, level=math.inf), partners))
        return pairs

    @cached_property
    def _dot_product_error(self) -> Fraction:
        """A bound on the rounding error of summing the noise's products at one candidate."""
        terms = sum(len(walked.values) for walked, _ in self._dot_products)
        return self._rounding_of_sum(terms, self._noise_reach)

    @property
    def is_sound(self) -> bool:
        """Whether the noise stays far enough below the threshold, and its sums within their tolerance."""
        return (
            self._noise_reach <= MOST_REACH * self.threshold
            and self._dot_product_error <= _SHARE_FOR_SUMS * self.target
        )

    def candidate_product(self, backend: Backend) -> tuple[Operand, Operand, Accuracy]:
        """Return two operands and an accuracy whose product has a term at every candidate.

        They are the spikes, under a threshold that is lowered by all that the noise can add. For a method
        that pays for digits they may be small integers instead, which bound the spikes' scaled magnitudes.
        """
        splits = [self.a] if self.b is self.a else [self.a, self.b]
        threshold = self.threshold - self._noise_reach
        if self._spike_dot_error:
            scales = [bounding_scale(x.norms.l1, x.spikes.size) for x in splits]
            values = [
                magnitude_bounds(backend, x.spikes.values, scale)
                for x, scale in zip(splits, scales, strict=True)
            ]
            accuracy = Accuracy(threshold * scales[0] * scales[-1])
        else:
            values = [x.spikes.values for x in splits]
            accuracy = Accuracy(threshold, self._spike_allowance, is_strict=False)

        def as_operand(spikes: Terms, new_values: Array) -> Operand:
            """Return a vector with the spikes' indices and these values."""
            float_type = np.complex128 if spikes.words == 2 else np.float64
            dtype = np.dtype(np.int64 if self._spike_dot_error else float_type)
            row = one_row(Terms(spikes.indices, new_values), *ends(backend, spikes.indices))
            return Operand("", row, dtype, None)

        operands = [as_operand(x.spikes, own) for x, own in zip(splits, values, strict=True)]
        return operands[0], operands[-1], accuracy

    def finish(self, backend: Backend, candidates: Piece) -> Piece:
        """Return the entries of a * b that reach the threshold, given a piece of the `candidate_product`.

        The dot products are summed at the piece's indices, and added to its values if those are the
        spikes' product.
        """
        named = candidates.terms
        words = 2 if self.dtype.kind == "c" else 1
        terms = Terms(named.indices, backend.zeros((named.size, words), np.float64))
        for walked, looked_up in self._dot_products:
            backend.launch(spec.noise_floor.add_entries, terms.values, terms.indices, walked, looked_up)
        error = self._spike_dot_error or Fraction(0)
        peak_rounding = Fraction(0)
        if named.size and not self._spike_dot_error:
            # The piece's bound includes rounding its largest entry to float64. That does not affect an
            # entry at the threshold, so it is left out of the cut-offs and added afterwards.
            norms = survey_floats(backend, named.values)[0]
            peak_rounding = Fraction(norms.peak) * self._component_factor * UNIT
            error = max(Fraction(candidates.error_bound) - peak_rounding, error)
            terms = coalesce(backend, named, terms)
        left_out = 0 if self.sums_all else self._noise_product_bound
        error += self._dot_product_error + 16 * UNIT * self.threshold + left_out
        least, error = cut_offs(Error(error), spurious=error, may_cancel=True, accuracy=self.accuracy)
        return apply_cut_offs(backend, terms, least, error + peak_rounding, self.dtype, self.accuracy)
