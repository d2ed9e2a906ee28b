"""A coarse picture of the factors, from which tilts are chosen and the mass of tails is bounded.

It is computed on the host, for the other modules here. All logarithms are to base 2. Under the slope t, entry
i of a vector has the weight 2^(t i).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...ops.rows import Table

STEEPEST = 256.0  # the greatest magnitude of a slope
_EVEN_NODES = 512  # that are spread evenly over a factor
_GROWTH = 1 + 1 / 12  # of the distance between nodes, away from the peak and from both ends
_LADDER = np.exp2(np.arange(-6, 2.6, 0.5))  # of slopes to try, as multiples of the best for a bell
_NEWTON_STEPS = 60


class Profile(NamedTuple):
    """A factor with each entry's mass shared between the nodes on either side, keeping its mean.

    That can only raise a weighted sum, as the weights are convex.
    """

    nodes: Table  # about a thousand of the factor's indices, in order
    log_masses: Table  # at each node
    power: int  # of the factor in the product

    def log_terms(self, slopes: Table) -> Table:
        """Return the logarithm of each node's weighted mass, with a row for each slope."""
        return np.asarray(self.log_masses + slopes[:, None] * self.nodes)

    def log_sums(self, slopes: Table) -> Table:
        """Return, for each slope, the logarithm of an upper bound on the sum of the weighted entries."""
        terms = self.log_terms(slopes)
        top = terms.max(axis=1)
        sums = np.exp2(np.maximum(terms - top[:, None], -100)).sum(axis=1)
        rounding = 2.0**-48 * (4096 + self.nodes[-1] * (1 + abs(slopes)))
        return np.asarray(top + np.log2(sums) + rounding)

    def stretch(self, slope: float, log_most: float) -> tuple[int, int]:
        """Return the range [begin, end) of the entries that matter under this slope.

        The weighted entries beyond it add up to at most 2^log_most on each side.
        """
        shares = np.exp2((self.log_terms(np.array([slope]))[0] - log_most).clip(-100, 1))
        left, right = (max(int(np.searchsorted(np.cumsum(x), 0.99)) - 1, 0) for x in (shares, shares[::-1]))
        return int(self.nodes[left]), int(self.nodes[-1 - right]) + 1


def profile_of(values: Table, power: int) -> Profile:
    """Condense a dense factor to about 1,000 log-masses that bound its tilted sums from above.

    `power` is its power in the product. There must be at least two values, none negative, and the first and
    the last positive. The masses lie at nodes that are spread evenly, and more densely near the peak and the
    ends.
    """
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
    """The logarithm of a tilted product's sum, and its mean and standard deviation as a distribution."""

    log_sum: float
    mean: float
    deviation: float


class TiltedProduct:
    """Estimates of the product's shape under any slope, and bounds on its tails, from condensed factors.

    Its first entry has the index 0. Under the slope t, entry i has the weight 2^(t i).
    """

    def __init__(self, profiles: Sequence[Profile]) -> None:
        self.profiles = profiles
        self.factors = sum(profile.power for profile in profiles)  # counted with their powers
        self.length = self.total([int(profile.nodes[-1]) for profile in profiles]) + 1

    def total(self, numbers: Sequence[int]) -> int:
        """Given a number for each factor, return their sum with each multiplied by its factor's power."""
        return sum(profile.power * number for profile, number in zip(self.profiles, numbers, strict=True))

    def moments(self, slope: float) -> Moments:
        """Estimate log₂ of the product's sum under this slope, and its mean index and standard deviation.

        No error bound rests on them.
        """
        log_sum = mean = variance = 0.0
        for profile in self.profiles:
            terms = profile.log_masses + slope * profile.nodes
            top = terms.max()
            weights = np.exp2(np.maximum(terms - top, -200))
            total = weights.sum()
            own_mean = (weights @ profile.nodes) / total
            log_sum += profile.power * (top + math.log2(total))
            mean += profile.power * own_mean
            variance += profile.power * (weights @ (profile.nodes - own_mean) ** 2) / total
        return Moments(float(log_sum), float(mean), math.sqrt(variance))

    def bulk(self, slope: float, log_most: float) -> tuple[int, int]:
        """Return the range [low, high) beyond which the tilted product sums to at most 2^log_most each side.

        By Chernoff's bound, for s > 0 the entries from h on add up to at most 2^(-s h) times their sum under
        a slope that is greater by s.
        """
        log_sum, _, deviation = self.moments(slope)
        best = math.sqrt(2 * max(log_sum - log_most, 1) / math.log(2)) / max(deviation, 1)
        slopes = slope + np.concatenate([-best * _LADDER, best * _LADDER])
        log_sums = sum(profile.power * profile.log_sums(slopes) for profile in self.profiles)
        lows, highs = np.split((log_sums - log_most) / (slopes - slope), 2)
        margin = 1 + self.length * 2.0**-45  # covers the rounding here
        return max(math.floor(lows.max() - margin), 0), min(math.ceil(highs.min() + margin), self.length)

    def slope_beyond(self, index: int, side: int, bits: float, start: float) -> float:
        """Return a slope that moves the peak past `index`, until the entry there has fallen by `bits`.

        `side` is 1 to move it to the right, and -1 to the left. The fall is approximate, and with 0 bits the
        mean is at the index. The search begins at the slope `start`.
        """
        target = min(max(index, 0.5), self.length - 1.5)

        def offset_of_mean(t: float, at: Moments) -> tuple[float, float, float]:
            """Return how far the mean is past the target, with that distance's derivative and tolerance."""
            return at.mean - target, math.log(2) * at.deviation**2, at.deviation / 4

        centre = self._solve(offset_of_mean, start)
        if not bits:
            return centre
        at_centre = self.moments(centre)
        least = at_centre.log_sum - centre * target

        def excess(t: float, at: Moments) -> tuple[float, float, float]:
            """Return the target's fall beyond `bits`, signed to rise with t, its derivative and tolerance."""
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
        """Return the slope in [low, high] at which an increasing function is about zero, starting at `slope`.

        `rising` takes a slope and its moments, and returns the function's value, its derivative, and how near
        zero is near enough. The search takes Newton's steps, and bisects where one would leave the bracket.
        """
        for _ in range(_NEWTON_STEPS):
            if not low < slope < high:
                slope = (low + high) / 2
            value, derivative, tolerance = rising(slope, self.moments(slope))
            if abs(value) <= tolerance:
                break
            if value < 0:
                low = slope
            else:
                high = slope
            slope -= value / derivative if derivative > 1e-100 else math.inf
        return min(max(slope, low), high)
