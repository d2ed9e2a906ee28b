"""Products of many shapes, and how near `auto` comes to the best named method on each."""

from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np

from gpuconv import SparseVector, convolve
from gpuconv.algorithms.planned.plan import AUTOMATIC

from . import inputs
from .timing import Row, host_backend, require, timed

# A method is not tried where it would take seconds at best, as every shape has one that takes less.
_MOST_PAIRS = 1 << 30
_MOST_SPAN = 1 << 25
_MOST_PEELED_TERMS = 5_000_000
_HOPELESS = 2  # a method this many times slower than the best is timed only once

# dimensions, side, terms in each operand, bits in a value (0 for 1..99)
_LATTICES = [
    (1, 3000, 2000, 2000, 0), (2, 30, 500, 500, 0), (2, 100, 2000, 2000, 0), (2, 100, 8000, 8000, 0),
    (2, 300, 5000, 5000, 0), (2, 300, 40000, 300, 0), (2, 200, 20000, 20000, 30), (3, 10, 600, 600, 0),
    (3, 20, 1500, 1500, 0), (3, 20, 5000, 5000, 0), (3, 20, 5000, 5000, 128), (3, 40, 3000, 3000, 0),
    (3, 40, 30000, 30000, 0), (3, 40, 30000, 100, 30), (3, 12, 1000, 1000, 512), (4, 8, 3000, 3000, 0),
    (4, 12, 2000, 2000, 60), (4, 12, 15000, 15000, 0), (5, 6, 5000, 5000, 0), (5, 7, 12000, 12000, 30),
    (5, 9, 2000, 2000, 0), (6, 4, 3000, 3000, 0), (6, 5, 12000, 12000, 0), (6, 6, 4000, 1000, 128),
]  # fmt: skip
# span, draws in each operand, bits
_SCATTERED = [
    (1 << 40, 100, 100, 0), (1 << 40, 1000, 1000, 0), (1 << 40, 100000, 10, 0), (1 << 40, 500, 500, 256),
    (1 << 22, 2000, 2000, 0), (1 << 20, 3000, 3000, 0), (1 << 20, 20000, 20000, 0), (1 << 20, 300000, 20, 0),
    (1 << 18, 2000, 2000, 30), (1 << 18, 10000, 10000, 30), (1 << 18, 200000, 200, 0),
    (1 << 16, 1000, 1000, 0), (1 << 16, 5000, 5000, 128), (1 << 16, 100000, 100000, 60),
    (1 << 12, 8000, 8000, 512), (1 << 10, 2000, 2000, 0),
]  # fmt: skip
# starts, draws near each, their width, bits
_BURSTS = [
    (3, 300, 500, 0), (4, 3000, 4000, 0), (30, 50, 100, 0), (20, 500, 500, 0), (5, 1000, 1000, 60),
    (2, 20000, 30000, 0),
]  # fmt: skip


def shapes(seed: int, step: int = 1) -> Iterator[tuple[str, inputs.Pair]]:
    """Every `step`-th shape."""
    rng = np.random.default_rng(seed)

    def values(bits: int) -> str:
        return f"{bits or 7} bits"

    for dimensions, side, n, m, bits in _LATTICES[::step]:
        yield (
            f"{n} by {m} cells of {side}^{dimensions}, {values(bits)}",
            inputs.lattice(rng, [n, m], side, dimensions, bits=bits),
        )
    for span, n, m, bits in _SCATTERED[::step]:
        yield (
            f"{n} by {m} draws below 2^{span.bit_length() - 1}, {values(bits)}",
            inputs.scattered(rng, [n, m], span, bits),
        )
    for starts, draws, width, bits in _BURSTS[::step]:
        yield (
            f"{starts} bursts of {draws} in {width}, {values(bits)}",
            inputs.bursts(rng, starts, draws, width, bits),
        )


def span_of(a: SparseVector, b: SparseVector) -> int:
    """Once offset and stride are taken out."""
    offsets = np.concatenate([x.indices - x.indices[0] for x in (a, b)])
    return int(sum(np.ptp(x.indices) for x in (a, b)) // np.gcd.reduce(offsets)) + 1


def methods_to_try(a: SparseVector, b: SparseVector, terms: int) -> list[str]:
    fits = {
        "direct": a.nnz * b.nnz <= _MOST_PAIRS,
        "fft": span_of(a, b) <= _MOST_SPAN,
        "peel": terms <= _MOST_PEELED_TERMS,
    }
    return [method for method in AUTOMATIC if fits[method]]


def planner(quick: bool, seed: int) -> Iterator[Row]:
    for name, (a, b) in shapes(seed, 24 if quick else 1):
        run = partial(convolve, a, b, backend=host_backend())
        expected = run()
        assert expected.report is not None
        times: dict[str, list[float]] = {
            method: [] for method in ["auto", *methods_to_try(a, b, expected.nnz)]
        }
        for _ in range(1 if quick else 5):
            best = min((min(seconds) for seconds in times.values() if seconds), default=0)
            for method, seconds in times.items():
                if method == "auto" or not seconds or min(seconds) < _HOPELESS * best:
                    elapsed, result = timed(partial(run, method=method))
                    require(result == expected, f"{method} differs from auto on {name}")
                    seconds.append(elapsed)
                    del result
        medians = {method: median(seconds) for method, seconds in times.items()}
        automatic = medians.pop("auto")
        winner = min(medians, key=medians.__getitem__)
        yield {
            "shape": name,
            "pairs a term": a.nnz * b.nnz / expected.nnz,
            "span a term": span_of(a, b) / expected.nnz,
            "chosen": expected.report.method,
            "best": winner,
            "seconds": automatic,
            "over the best": automatic / medians[winner],
        }
