"""Choosing the levels that part spikes from noise, from estimates. No bound rests on them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...backends import TILE
from ...dispatch.machine import Machine
from ...dispatch.path import Declined, Work, combined, scaled
from ...numbers.noise import Reading
from ...numbers.noise_floor import MOST_REACH, SHARE_FOR_NOISE
from ...ops.transfer import Deferred, Transfer
from ..planned.rough import rough_nanoseconds

_SAMPLES = 512
_OUTLIERS = 3  # so many samples may be spikes by chance, and stand for no others
_TAIL = 4  # the noise may reach so many times the level of its sample
_LEVELS = 64
_CAUTION = 0.9  # of each bound, the share that an estimate may take


class LevelProfile(NamedTuple):
    """For each of some levels, the number and the 1-norm of the spikes, and the norms of the noise."""

    levels: NDArray[Any]
    spikes: NDArray[Any]
    spike_l1: NDArray[Any]
    l2: NDArray[Any]
    peak: NDArray[Any]


def queue_profile(transfer: Transfer, reading: Reading, lowest: float) -> Deferred[LevelProfile]:
    """From a sample, which shows the floor, and the greatest value of each tile, which shows rare spikes."""
    values = reading.values
    step = len(values) // _SAMPLES | 1
    columns = [transfer.ask(values[::step, part]) for part in range(values.shape[1])]
    peaks = transfer.ask(reading.survey[3])

    def profile() -> LevelProfile:
        levels = np.geomspace(
            min(max(lowest, reading.norms.peak / 2**_LEVELS), reading.norms.peak), reading.norms.peak, _LEVELS
        )
        sample = np.sort(abs(np.concatenate([column() for column in columns])))
        sizes, weights = sample, np.ones(len(sample))
        if step > 1:
            sample = sample[:-_OUTLIERS]
            sizes = np.concatenate([sample, peaks()])
            order = sizes.argsort()
            sizes, weights = sizes[order], np.where(order < len(sample), step, 1)
        below = np.searchsorted(sizes, levels, "right")
        counts, l1 = (np.append(np.cumsum(x[::-1])[::-1], 0)[below] for x in (weights, weights * sizes))
        if step > 1:
            counts = np.maximum(
                counts, step * (len(sample) - np.searchsorted(sample, levels / _TAIL, "right"))
            )
            counts = np.minimum(
                counts, TILE * (len(peaks()) - np.searchsorted(np.sort(peaks()), levels, "right"))
            )
        l2 = np.sqrt(np.append(0, np.cumsum(weights * sizes**2))[below])
        return LevelProfile(levels, counts.clip(0, len(values)), l1, l2, np.append(0, sizes)[below])

    return profile


@dataclass(frozen=True)
class Costs:
    """Rough nanoseconds for the work on two operands. Numbers of terms may be arrays."""

    machine: Machine
    method: str
    span: float
    width: float  # of the window
    sizes: tuple[int, int]
    are_dense: tuple[bool, bool]
    products: int  # of reals, in one of their values

    def entries(self, m: Any, n: Any) -> Any:
        return np.minimum(m * n, self.width)

    def product(self, m: Any, n: Any) -> Any:
        """Return the time for m by n of their terms, whose product has as many terms as it can."""
        time = rough_nanoseconds(self.machine, self.method, m, n, self.span, self.width, is_hopeful=False)
        return time * self.products

    def candidate(self, m: Any, n: Any, sums_all: Any) -> Work:
        """Return the work for the noise at one entry, given m and n spikes."""
        in_a, in_b = ("gather" if is_dense else "search" for is_dense in self.are_dense)
        whole = "stream" if all(self.are_dense) and self.products == 1 else "walk"
        return combined({in_b: m}, {in_a: n}, {whole: sums_all * min(self.sizes)})


class Levels(NamedTuple):
    a: float
    b: float
    naming: Work  # of the spikes' product
    noise: Work  # at all entries that it may name


def choose_levels(
    a: LevelProfile, b: LevelProfile, costs: Costs, threshold: float, target: float
) -> Levels | Declined:
    """Return the cheapest levels whose bounds promise to hold."""
    m, n, factor = a.spikes[:, None] * 1.0, b.spikes * 1.0, 1.5 if costs.products > 1 else 1
    of_noise = a.l2[:, None] * b.l2 * factor
    reach = (a.spike_l1[:, None] * b.peak + a.peak[:, None] * b.spike_l1) * factor + of_noise
    sums_all = of_noise > _CAUTION * float(SHARE_FOR_NOISE) * target
    naming, noise = costs.product(m, n), scaled(costs.candidate(m, n, sums_all), costs.entries(m, n))
    total = naming + costs.machine.nanoseconds(noise)
    total[reach > _CAUTION * float(MOST_REACH) * threshold] = np.inf
    if b is a:  # a square is split once
        total[~np.eye(_LEVELS, dtype=bool)] = np.inf
    i, j = np.unravel_index(total.argmin(), total.shape)
    if total[i, j] == np.inf:
        return Declined("the noise is too high for any level to part it from the spikes")
    own = {"spikes_call": 1, "spikes_term": sum(costs.sizes), "nanosecond": naming.item(i, j)}
    return Levels(a.levels.item(i), b.levels.item(j), own, {unit: x.item(i, j) for unit, x in noise.items()})
