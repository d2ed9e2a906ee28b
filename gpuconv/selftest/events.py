"""The self-test's cases for correlograms, sums of many sets, and tails by tilting.

Each returns an `Outcome`, whose two sides cases.py compares.
"""

import math
import random
from bisect import bisect_right
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ..api.convolve import convolve
from ..api.correlogram import correlogram
from ..api.power import power
from ..api.sumset import sumset
from ..backends import TILE
from ..paths import forcing

Outcome = tuple[dict[Any, Any], dict[Any, Any]]  # what was found, and what should have been


def lags(backend: str, unit: float, reach: int) -> Outcome:
    """Return the correlograms of two random trains, and the counts from a loop over all pairs of events.

    Times are multiples of `unit`, and `reach` scales the bins: a short one makes the path visit the pairs,
    and a long one makes it walk the edges.
    """
    rng = random.Random(90)
    trains = [[rng.randrange(-500, 500) * unit for _ in range(size)] for size in (110, 90)]
    edges = [unit * reach * edge for edge in (-9, -4, -1, 0, 1, 3, 9)]
    expected = np.zeros((2, 2, len(edges) + 1), int)
    events = [(train, time) for train, times in enumerate(trains) for time in times]
    for i, (train, time) in enumerate(events):
        for other, partner in events[:i] + events[i + 1 :]:
            expected[train, other, bisect_right(edges, time - partner)] += 1
    found = correlogram(trains, bins=edges, backend=backend)
    return dict(np.ndenumerate(found)), dict(np.ndenumerate(expected[..., 1:-1]))


def long_train(backend: str, unit: float) -> Outcome:
    """Return the correlogram of a long train with a short one, beside counts from all their differences.

    The long train has enough events for several thread blocks, each with few partners. Times are multiples of
    `unit`.
    """
    rng = random.Random(91)
    a, b = ([unit * time for time in rng.sample(range(8 * TILE), size)] for size in (2 * TILE + 9, 300))
    edges = [unit * edge for edge in range(-6, 7)]
    differences = np.subtract.outer(a, b)
    below = [np.count_nonzero(differences < edge) for edge in edges]
    found = correlogram(a, b, bins=edges, backend=backend)
    return dict(enumerate(found.tolist())), dict(enumerate(np.diff(below).tolist()))


def sums_as_bits(backend: str) -> Outcome:
    """Return a windowed `sumset` of five sets by the `bitset` path, beside the sums from Python's sets.

    The bits cover more than a tile of words, of which some are full.
    """
    sets = [[5, -3, 5], list(range(70)), [0, 69], [64 * TILE + 9, 0, 1000], [0, 64]]
    expected = reduce(lambda sums, members: {i + j for i in sums for j in members}, sets, {0})
    with forcing("bitset"):
        found = sumset(*sets, backend=backend, window=(2, 64 * TILE + 100)).tolist()
    return dict(enumerate(found)), dict(enumerate(sorted(i for i in expected if 2 <= i < 64 * TILE + 100)))


def _outcome_within(found: dict[int, float], values: list[float], rtol: float) -> Outcome:
    """Return `found` beside the non-zero `values` by index, for an exact comparison that allows `rtol`.

    Each found entry that is within that relative error is replaced by the expected one.
    """
    expected = {index: x for index, x in enumerate(values) if x}
    close_enough = {i: x for i, x in expected.items() if abs(found.get(i, 0) - x) <= rtol * x}
    return found | close_enough, expected


def tails_of_a_power(backend: str) -> Outcome:
    """Return a fair coin's 300th power by `tilted-chain`, beside the binomial distribution.

    Each entry may have a relative error of 1e-3.
    """
    with forcing("tilted-chain"):
        found = power([0.5, 0.5], 300, method="fft", rtol=1e-3, backend=backend).to_dict()
    return _outcome_within(found, [math.comb(300, k) / 2**300 for k in range(301)], 1e-3)


def tails_beside_a_gap(backend: str) -> Outcome:
    """Return the square of a decaying vector by `tilts`, beside that from `np.convolve`.

    Each entry may have a relative error of 1e-9. The vector covers more than a tile, and its two zeros leave
    two entries that no tilt settles.
    """
    a = [0.0 if i in (1, 3) else 2.0 ** (-i / 60) for i in range(TILE + 50)]
    with forcing("tilts"):
        found = convolve(a, a, method="fft", rtol=1e-9, backend=backend).to_dict()
    return _outcome_within(found, np.convolve(a, a).tolist(), 1e-9)


EVENT_CASES: dict[str, Callable[[str], Outcome]] = {
    **{
        f"lags-{kind}-{path}": partial(lags, unit=unit, reach=reach)
        for kind, unit in (("integers", 1), ("floats", 0.1))
        for path, reach in (("pairs", 2), ("edges", 50))
    },
    "long_train-integers": partial(long_train, unit=1),
    "long_train-floats": partial(long_train, unit=0.25),
    **{case.__name__: case for case in (sums_as_bits, tails_of_a_power, tails_beside_a_gap)},
}
