"""What an option costs: the time of a call with it, over the time of the same call without."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from gpuconv import SparseBatch, SparseVector, convolve, convolve_batch, power

from .jobs import mean_time
from .timing import Row, require, timed

_SECONDS_FOR_A_ROW, _SECONDS_FOR_A_TIMING, _LEAST_ROUNDS = 1, 0.01, 5

# What the call is, the call, the option, and the most that the ratio should be.
Case = tuple[str, Callable[..., Any], dict[str, Any], float]


def _cases(quick: bool, rng: np.random.Generator) -> Iterator[Case]:
    def floats(m: int, n: int) -> Callable[..., Any]:
        return partial(convolve, rng.random(m), rng.random(n))

    def rows(count: int) -> SparseBatch:
        return SparseBatch(
            SparseVector(rng.choice(10**6, 20, replace=False), rng.random(20, np.float32))
            for _ in range(count)
        )

    for option in {"window": (100, 400)}, {"threshold": 1.0}, {"seed": 1}, {"memory_limit": 1 << 30}:
        yield "300 by 300 floats", floats(300, 300), option, 2.5
    for option in {"atol": 1e-6}, {"threshold": 1e-3}:
        yield "10^6 by 31 floats", floats(10**4 if quick else 10**6, 31), option, 1.5
    distribution = partial(power, rng.dirichlet(np.ones(1000)), 30 if quick else 1000)
    yield "power(p, 1000)", distribution, {"window": (15_000, 16_000) if quick else (510_000, 530_000)}, 1.5
    yield (
        "power([1, 2, 3], 3000)",
        partial(power, [1, 2, 3], 100 if quick else 3000),
        {"window": (0, 3000)},
        1.5,
    )
    batch = partial(convolve_batch, *(rows(50 if quick else 5000) for _ in "ab"))
    yield "5,000 rows of 20 by 20 scattered float32", batch, {"window": (0, 10**6)}, 1.5
    # These two ask for more digits than the call without them has.
    yield "1,000 by 1,000 floats", floats(1000, 1000), {"threshold": 1e-9}, 10
    yield "power(p, 1000)", distribution, {"threshold": 1e-12}, 10


def _require_agreement(name: str, plain: Any, found: Any, option: dict[str, Any]) -> None:
    """Each entry that the option keeps is that of the plain call, within the two bounds."""
    x, y = (result[0] if isinstance(result, SparseBatch) else result for result in (plain, found))
    (low, high), least = option.get("window", (0, 2**62)), option.get("threshold", 0)
    expected, kept, slack = x.to_dict(), y.to_dict(), x.report.error_bound + y.report.error_bound
    wanted = {i for i, value in expected.items() if low <= i < high and abs(value) >= least + 2 * slack}
    is_close = all(abs(value - expected.get(i, 0)) <= slack for i, value in kept.items())
    require(is_close and wanted <= kept.keys(), f"{name} with {option}")


def cost_of_options(quick: bool, seed: int) -> Iterator[Row]:
    for name, call, option, goal in _cases(quick, np.random.default_rng(seed)):
        _require_agreement(name, call(), found := call(**option), option)
        repeats = 1 if quick else 1 + int(_SECONDS_FOR_A_TIMING / timed(call)[0])
        times: list[tuple[float, float]] = []
        while len(times) < (1 if quick else _LEAST_ROUNDS) or (
            not quick and repeats * np.sum(times) < _SECONDS_FOR_A_ROW
        ):
            times.append((mean_time(call, repeats), mean_time(partial(call, **option), repeats)))
        yield {
            "call": name,
            "option": str(option),
            "path": " > ".join(found.report.path),
            "seconds without": median(plain for plain, _ in times),
            "ratio": median(with_it / plain for plain, with_it in times),
            "at most": goal,
        }
