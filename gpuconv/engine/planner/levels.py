"""Choosing the levels that part spikes from noise, from estimates. No bound rests on them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arithmetic.floor import MOST_REACH, SHARE_FOR_NOISE
from ...arithmetic.noise import Reading
from ...backends import TILE
from ...primitives.transfer import Later, Transfer
from .costs import FLOOR_RATES, NANOSECONDS

_SAMPLES = 512
_OUTLIERS = 3  # so many samples may be spikes by chance, and stand for no others
_TAIL = 4  # the noise may reach so many times the level of its sample
_LEVELS = 64
_CAUTION = 0.9  # of each bound, the share that an estimate may take
# What hashing takes for a term of a product of floats, as a multiple of what `peel` takes for small integers.
_HASHING_SLOWDOWN = {"auto": 3, "peel": 2, "iterative": 6, "median": 40}


class Profile(NamedTuple):
    """For each of some levels, the number and the 1-norm of the spikes, and the norms of the noise."""

    levels: NDArray[Any]
    spikes: NDArray[Any]
    spike_l1: NDArray[Any]
    l2: NDArray[Any]
    peak: NDArray[Any]


def profile_later(transfer: Transfer, reading: Reading, lowest: float) -> Later[Profile]:
    """From a sample, which shows the floor, and the greatest value of each tile, which shows rare spikes."""
    values = reading.values
    step = len(values) // _SAMPLES | 1
    columns = [transfer.ask(values[::step, part]) for part in range(values.shape[1])]
    peaks = transfer.ask(reading.survey[3])

    def profile() -> Profile:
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
        return Profile(levels, counts.clip(0, len(values)), l1, l2, np.append(0, sizes)[below])

    return profile


@dataclass(frozen=True)
class Prices:
    """Rough nanoseconds for the work on two operands. Numbers of terms may be arrays."""

    backend: str
    method: str
    span: float
    width: float  # of the window
    sizes: tuple[int, int]
    are_dense: tuple[bool, bool]
    products: int  # of reals, in one of their values

    def entries(self, m: Any, n: Any) -> Any:
        return np.minimum(m * n, self.width)

    def product(self, m: Any, n: Any, is_hopeful: bool = False) -> Any:
        """Of m by n of their terms. Hope has it that the product has as few terms as it can."""
        direct, fft, peel = (NANOSECONDS[self.backend][name] for name in ("direct", "fft", "peel"))
        pairs, terms = np.minimum(m * n, self.width * np.minimum(m, n)), np.minimum(m * n, self.span)
        by_pairs = pairs * direct["dense_pair"] + self.entries(m, n) * direct["term"]
        by_transform = self.span * (3 * fft["transform"] + fft["entry_word"])
        by_hashing = (np.minimum(m + n, terms) if is_hopeful else terms) * (
            peel["term"] + 3 * peel["transform"]
        )
        by_hashing = by_hashing * _HASHING_SLOWDOWN.get(self.method, 1)
        work = {"direct": by_pairs, "auto": np.minimum(np.minimum(by_pairs, by_transform), by_hashing)}
        return (direct["call"] + work.get(self.method, by_hashing)) * self.products

    def candidate(self, m: Any, n: Any, sums_all: Any) -> Any:
        """For the noise at one entry, given m and n spikes."""
        rates = FLOOR_RATES[self.backend]
        in_a, in_b = (rates.gather if is_dense else rates.search for is_dense in self.are_dense)
        whole = rates.stream if all(self.are_dense) and self.products == 1 else rates.walk
        return m * in_b + n * in_a + sums_all * min(self.sizes) * whole

    @property
    def call(self) -> float:
        return FLOOR_RATES[self.backend].call


def choose_levels(
    a: Profile, b: Profile, prices: Prices, threshold: float, target: float
) -> tuple[float, float, float, float] | None:
    """The cheapest levels whose bounds promise to hold, the time of the spikes' product, and of all."""
    m, n, factor = a.spikes[:, None] * 1.0, b.spikes * 1.0, 1.5 if prices.products > 1 else 1
    of_noise = a.l2[:, None] * b.l2 * factor
    reach = (a.spike_l1[:, None] * b.peak + a.peak[:, None] * b.spike_l1) * factor + of_noise
    naming = prices.call + prices.product(m, n)
    total = naming + prices.entries(m, n) * prices.candidate(
        m, n, of_noise > _CAUTION * float(SHARE_FOR_NOISE) * target
    )
    total[reach > _CAUTION * float(MOST_REACH) * threshold] = np.inf
    if b is a:  # a square is split once
        total[~np.eye(_LEVELS, dtype=bool)] = np.inf
    i, j = np.unravel_index(total.argmin(), total.shape)
    return (
        (a.levels.item(i), b.levels.item(j), naming.item(i, j), total.item(i, j))
        if total[i, j] < np.inf
        else None
    )
