"""A coarse picture of the factors, from which tilts are chosen and the mass of tails is bounded.

All logarithms are to base 2. Under the slope t, entry i of a vector has the weight 2^(t i).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...ops.rows import Table

STEEPEST = 256.0
_EVEN_NODES = 512
_GROWTH = 1 + 1 / 12  # of the distance between nodes, away from the peak and from both ends
_LADDER = np.exp2(np.arange(-6, 2.6, 0.5))  # of slopes to try, as multiples of the best for a bell
_NEWTON_STEPS = 60


class Profile(NamedTuple):
    """A factor with each entry's mass shared between the nodes on either side, keeping its mean.

    That can only raise a weighted sum, as the weights are convex.
    """

    nodes: Table
    log_masses: Table
    power: int

    def log_terms(self, slopes: Table) -> Table:
        return np.asarray(self.log_masses + slopes[:, None] * self.nodes)

    def log_sums(self, slopes: Table) -> Table:
        """Upper bounds on the sum of the weighted entries."""
        terms = self.log_terms(slopes)
        top = terms.max(axis=1)
        sums = np.exp2(np.maximum(terms - top[:, None], -100)).sum(axis=1)
        rounding = 2.0**-48 * (4096 + self.nodes[-1] * (1 + abs(slopes)))
        return np.asarray(top + np.log2(sums) + rounding)

    def stretch(self, slope: float, log_most: float) -> tuple[int, int]:
        """The entries beyond which the weighted ones add up to at most 2^log_most on each side."""
        shares = np.exp2((self.log_terms(np.array([slope]))[0] - log_most).clip(-100, 1))
        left, right = (max(int(np.searchsorted(np.cumsum(x), 0.99)) - 1, 0) for x in (shares, shares[::-1]))
        return int(self.nodes[left]), int(self.nodes[-1 - right]) + 1


def profile_of(values: Table, power: int) -> Profile:
    """Of at least two non-negative values, of which the first and the last are positive."""
    last = len(values) - 1
    steps = np.cumsum(_GROWTH ** np.arange(math.log(last, _GROWTH) + 1) / 12).astype(np.int64)
    near = np.array([0, int(values.argmax()), last])[:, None] + np.concatenate([steps, -steps])
    nodes = np.unique(np.append(near, np.arange(_EVEN_NODES + 1) * last // _EVEN_NODES).clip(0, last))
    widths = np.diff(nodes)
    # Whole multiples of the values cannot underflow.
    offsets = np.arange(float(last)) - np.repeat(nodes[:-1], widths)
    upper = np.add.reduceat(values[:-1] * offsets, nodes[:-1])
    lower = np.add.reduceat(values[:-1] * (np.repeat(widths, widths) - offsets), nodes[:-1])
    with np.errstate(all="ignore"):
        lower, upper = (np.log2(x) - np.log2(widths) for x in (lower, upper))
        log_masses = np.logaddexp2(np.append(lower, np.log2(values[-1])), np.append(-np.inf, upper))
    return Profile(nodes.astype(float), log_masses, power)


class Moments(NamedTuple):
    """Of the tilted product, taken as a distribution."""

    log_sum: float
    mean: float
    deviation: float


class TiltedProduct:
    """What the profiles say of the product, whose first entry has the index 0."""

    def __init__(self, profiles: Sequence[Profile]) -> None:
        self.profiles = profiles
        self.factors = sum(profile.power for profile in profiles)
        self.length = self.total([int(profile.nodes[-1]) for profile in profiles]) + 1

    def total(self, numbers: Sequence[int]) -> int:
        """The sum of a number for each factor, times its power."""
        return sum(profile.power * number for profile, number in zip(self.profiles, numbers, strict=True))

    def moments(self, slope: float) -> Moments:
        """Estimates, on which no bound rests."""
        log_sum = mean = variance = 0.0
        for profile in self.profiles:
            terms = profile.log_masses + slope * profile.nodes
            weights = np.exp2(np.maximum(terms - (top := terms.max()), -200))
            own = (weights @ profile.nodes) / (total := weights.sum())
            log_sum, mean = log_sum + profile.power * (top + math.log2(total)), mean + profile.power * own
            variance += profile.power * (weights @ (profile.nodes - own) ** 2) / total
        return Moments(float(log_sum), float(mean), math.sqrt(variance))

    def bulk(self, slope: float, log_most: float) -> tuple[int, int]:
        """The indices beyond which the tilted product adds up to at most 2^log_most on each side.

        By Chernoff's bound, for s > 0 the entries from h on add up to at most 2^(-s h) times their sum
        under a slope that is greater by s.
        """
        log_sum, _, deviation = self.moments(slope)
        best = math.sqrt(2 * max(log_sum - log_most, 1) / math.log(2)) / max(deviation, 1)
        slopes = slope + np.concatenate([-best * _LADDER, best * _LADDER])
        log_sums = sum(profile.power * profile.log_sums(slopes) for profile in self.profiles)
        lows, highs = np.split((log_sums - log_most) / (slopes - slope), 2)
        margin = 1 + self.length * 2.0**-45  # covers the rounding here
        return max(math.floor(lows.max() - margin), 0), min(math.ceil(highs.min() + margin), self.length)

    def slope_beyond(self, index: int, side: int, bits: float, start: float) -> float:
        """A slope that moves the product past the index, to that side, until the entry there has fallen by
        about so many bits. With 0 bits, the mean is at the index.
        """
        target = min(max(index, 0.5), self.length - 1.5)
        centre = self._solve(
            lambda t, at: (at.mean - target, math.log(2) * at.deviation**2, at.deviation / 4), start
        )
        if not bits:
            return centre
        at_centre = self.moments(centre)
        least = at_centre.log_sum - centre * target

        def excess(t: float, at: Moments) -> tuple[float, float, float]:
            return side * (at.log_sum - t * target - least - bits), side * (at.mean - target), bits / 16

        guess = math.sqrt(2 * bits / math.log(2)) / max(at_centre.deviation, 0.5)
        return self._solve(excess, centre + side * guess, *sorted((centre, side * STEEPEST)))

    def _solve(
        self,
        rising: Callable[[float, Moments], tuple[float, float, float]],
        slope: float,
        low: float = -STEEPEST,
        high: float = STEEPEST,
    ) -> float:
        """By Newton's steps, and by halving where they would leave what is known to hold the root."""
        for _ in range(_NEWTON_STEPS):
            slope = slope if low < slope < high else (low + high) / 2
            value, derivative, tolerance = rising(slope, self.moments(slope))
            if abs(value) <= tolerance:
                break
            low, high = (slope, high) if value < 0 else (low, slope)
            slope -= value / derivative if derivative > 1e-100 else math.inf
        return min(max(slope, low), high)
