"""Choosing the level of each operand above which a term is a spike, for the path in `spikes`.

The choice rests on samples. The norms are measured afterwards, so a poor level costs only time.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...backends import TILE
from ...dispatch.machine import Machine
from ...dispatch.path import Declined, Work, combined, scaled
from ...numbers.noise import MeasuredFloats
from ...numbers.noise_floor import MOST_REACH, SHARE_FOR_NOISE
from ...ops.transfer import Deferred, Transfer
from ..planned.rough import rough_nanoseconds

_SAMPLES = 512
_OUTLIERS = 3  # so many samples may be spikes by chance, and stand for no others
_TAIL = 4  # the noise may reach so many times the level of its sample
_LEVELS = 64  # that are tried for each operand
_TILE_PEAKS = 3  # the row of a reading's survey that holds the greatest magnitude of each tile
_CAUTION = 0.9  # of each bound, the share that an estimate may take


class LevelProfile(NamedTuple):
    """For each of some levels, the number and the 1-norm of the spikes, and the norms of the noise."""

    levels: NDArray[Any]
    spikes: NDArray[Any]
    spike_l1: NDArray[Any]
    noise_l2: NDArray[Any]
    noise_peak: NDArray[Any]


def queue_profile(transfer: Transfer, reading: MeasuredFloats, lowest: float) -> Deferred[LevelProfile]:
    """Queue a sample of an operand, and return a function that estimates its spikes and noise at 64 levels.

    For each level, that gives the number and 1-norm of the values above it, and the 2-norm and peak of the
    rest. The levels run geometrically from `lowest`, but at least 2^-64 of the operand's peak, to that peak.
    The estimates come from an even sample, which shows the noise floor, and the greatest value of each tile,
    which shows rare spikes.
    """
    values = reading.values
    step = len(values) // _SAMPLES | 1
    is_sampled = step > 1
    columns = [transfer.ask(values[::step, part]) for part in range(values.shape[1])]
    tile_peaks = transfer.ask(reading.survey[_TILE_PEAKS])

    def profile() -> LevelProfile:
        """Wait for the sample, and estimate from it the spikes and the noise at each level."""
        peak = reading.norms.peak
        levels = np.geomspace(min(max(lowest, peak / 2**_LEVELS), peak), peak, _LEVELS)
        sample = np.sort(abs(np.concatenate([column() for column in columns])))
        # Each sorted magnitude stands for `weights` of the operand's values.
        if is_sampled:
            sample = sample[:-_OUTLIERS]
            magnitudes = np.concatenate([sample, tile_peaks()])
            order = magnitudes.argsort()
            magnitudes = magnitudes[order]
            weights = np.where(order < len(sample), step, 1)
        else:
            magnitudes = sample
            weights = np.ones(len(sample))
        below = np.searchsorted(magnitudes, levels, "right")
        spikes = _suffix_sums(weights)[below]
        spike_l1 = _suffix_sums(weights * magnitudes)[below]
        if is_sampled:
            # Noise near a level may exceed it unseen, but only in tiles whose peak does.
            samples_near = len(sample) - np.searchsorted(sample, levels / _TAIL, "right")
            tiles_above = len(tile_peaks()) - np.searchsorted(np.sort(tile_peaks()), levels, "right")
            spikes = np.minimum(np.maximum(spikes, step * samples_near), TILE * tiles_above)
        noise_l2 = np.sqrt(np.append(0, np.cumsum(weights * magnitudes**2))[below])
        noise_peak = np.append(0, magnitudes)[below]
        return LevelProfile(levels, spikes.clip(0, len(values)), spike_l1, noise_l2, noise_peak)

    return profile


def _suffix_sums(numbers: NDArray[Any]) -> NDArray[Any]:
    """Return the sum of the numbers from each position on, followed by a 0."""
    return np.append(np.cumsum(numbers[::-1])[::-1], 0)


@dataclass(frozen=True)
class Costs:
    """The cost model for splitting two operands into m and n spikes, and noise. m and n may be arrays."""

    machine: Machine
    method: str
    span: float
    width: float  # of the window
    sizes: tuple[int, int]
    are_dense: tuple[bool, bool]
    products: int  # of reals, in one product of their values

    def most_candidates(self, m: Any, n: Any) -> Any:
        """Return the most entries that the product of m and n spikes can have in the window."""
        return np.minimum(m * n, self.width)

    def product_nanoseconds(self, m: Any, n: Any) -> Any:
        """Return the time to multiply m by n spikes, if their product has as many terms as it can."""
        time = rough_nanoseconds(self.machine, self.method, m, n, self.span, self.width, is_optimistic=False)
        return time * self.products

    def candidate_work(self, m: Any, n: Any, sums_all: Any) -> Work:
        """Return the work of summing the noise at one candidate entry, given m and n spikes.

        Each spike looks up its partner in the other operand. With `sums_all`, the product of the two noises
        is summed too, as a whole dot product.
        """
        in_a, in_b = ("gather" if is_dense else "search" for is_dense in self.are_dense)
        whole = "stream" if all(self.are_dense) and self.products == 1 else "walk"
        return combined({in_b: m}, {in_a: n}, {whole: sums_all * min(self.sizes)})


class Levels(NamedTuple):
    """The level chosen for each operand, and the work that follows from those."""

    a: float
    b: float
    spike_work: Work  # of the spikes' product, which names the candidates
    noise_work: Work  # of summing the noise at all entries that it may name


def choose_levels(
    a: LevelProfile, b: LevelProfile, costs: Costs, threshold: float, target: float
) -> Levels | Declined:
    """Return the cheapest pair of levels at which the noise is estimated to stay below the threshold.

    A level is the magnitude above which an operand's terms are spikes, and `a` and `b` hold the estimated
    spikes and noise at each one to try. If `b` is `a`, both get the same level. `target` is the error that is
    allowed. Decline if the noise is too high at every pair of levels.
    """
    # Each table has a row for each level of a, and a column for each level of b.
    m, n = a.spikes[:, None] * 1.0, b.spikes * 1.0
    factor = 1.5 if costs.products > 1 else 1  # for complex values
    of_noise = a.noise_l2[:, None] * b.noise_l2 * factor
    reach = (a.spike_l1[:, None] * b.noise_peak + a.noise_peak[:, None] * b.spike_l1) * factor + of_noise
    sums_all = of_noise > _CAUTION * float(SHARE_FOR_NOISE) * target
    spike_time = costs.product_nanoseconds(m, n)
    noise_work = scaled(costs.candidate_work(m, n, sums_all), costs.most_candidates(m, n))
    total = spike_time + costs.machine.nanoseconds(noise_work)
    total[reach > _CAUTION * float(MOST_REACH) * threshold] = np.inf
    if b is a:  # a square is split once
        total[~np.eye(_LEVELS, dtype=bool)] = np.inf
    i, j = np.unravel_index(total.argmin(), total.shape)
    if total[i, j] == np.inf:
        return Declined("the noise is too high for any level to part it from the spikes")
    return Levels(
        a.levels.item(i),
        b.levels.item(j),
        spike_work={"spikes_call": 1, "spikes_term": sum(costs.sizes), "nanosecond": spike_time.item(i, j)},
        noise_work={unit: amounts.item(i, j) for unit, amounts in noise_work.items()},
    )
