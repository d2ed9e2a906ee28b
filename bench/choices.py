"""Record the path and the time of a few hundred varied calls, and compare them with an earlier record.

It is the net under a change to how paths are chosen. Run it before the change and after it, on one machine.
"""

import argparse
import json
import statistics
import time
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import gpuconv

from .cells import VALUES, batches, coins, distribution, polynomials, sets, spikes, vectors
from .timing import Row, machine

# The function, what draws its arguments, and its options.
Call = tuple[Callable[..., Any], Callable[[Generator], tuple[Any, ...]], dict[str, Any]]

_SECONDS_FOR_A_CALL = 0.15  # it is repeated for so long, and its least time counts
_SLOWER = 1.3  # a lesser change is within the noise of one call
_SIZES = {
    "dense": [(10, 10), (300, 300), (3000, 3000), (100_000, 100_000), (300_000, 31), (300_000, 1000)],
    "gappy": [(30, 30), (1000, 1000), (20_000, 20_000)],
    "lattice": [(100, 100), (2000, 2000), (10_000, 10_000)],
    "scattered": [(10, 10), (100, 100), (1000, 1000), (30_000, 10)],
}


def _products() -> Iterator[tuple[str, Call]]:
    for (support, all_sizes), values in product(_SIZES.items(), list(VALUES)[:-1]):
        for sizes in all_sizes:
            is_slow = values in ("200 bits", "Fractions") and (max(sizes) > 3000 or sizes == (1000, 1000))
            if not is_slow:
                name = f"{sizes[0]} by {sizes[1]}, {support}, {values}"
                yield name, (gpuconv.convolve, partial(vectors, support, values, sizes), {})


def _with_options() -> Iterator[tuple[str, Call]]:
    """Yield each option on the products of two types of value, with a wide window and a narrow one."""
    for (support, all_sizes), values in product(_SIZES.items(), ("7 bits", "float64")):
        for sizes in all_sizes[1:]:
            span = {
                "dense": sum(sizes),
                "gappy": 8 * sum(sizes),
                "lattice": 2 * 10**13,
                "scattered": 1 << 41,
            }[support]
            choices: list[dict[str, Any]] = [{"seed": 1}, {"window": (span // 3, 2 * span // 3)}]
            choices += [{"window": (span // 2, span // 2 + 100)}, {"memory_limit": 48 << 20}]
            if values == "float64":
                choices += [{"threshold": 1.0}, {"threshold": 1e-9}, {"atol": 1e-6}, {"rtol": 1e-6}]
            else:
                choices += [{"threshold": 5000}, {"modulus": 998_244_353}]
            for options in choices:
                name = f"{sizes[0]} by {sizes[1]}, {support}, {values}, {options}"
                yield name, (gpuconv.convolve, partial(vectors, support, values, sizes), options)


def _batches() -> Iterator[tuple[str, Call]]:
    shapes = [("dense", 2000, 16), ("dense", 50, 3000), ("scattered", 1000, 20), ("lattice", 20, 500)]
    for (support, rows, size), values in product(shapes, ("7 bits", "40 bits", "float64", "float32")):
        for options in {}, {"window": (0, size if support == "dense" else 1 << 40)}:
            name = f"{rows} rows of {size}, {support}, {values}, {options}"
            yield name, (gpuconv.convolve_batch, partial(batches, support, values, rows, size), options)


def _chains() -> Iterator[tuple[str, Call]]:
    for size, n in (3, 10), (3, 10_000), (100, 30), (1000, 1000):
        window = size * n * 51 // 100, size * n * 53 // 100 + 1
        for options in {}, {"window": window}, {"threshold": 1e-6}, {"rtol": 1e-3}:
            yield (
                f"{size} points to the {n}th, {options}",
                (gpuconv.power, partial(distribution, size, n), options),
            )
    for n, options in product((10, 300, 2000), ({}, {"window": (0, 1000)}, {"modulus": 998_244_353})):
        yield f"[1, 2, 3] to the {n}th, {options}", (gpuconv.power, lambda _, n=n: ([1, 2, 3], n), options)
    for count in 30, 1000, 100_000:
        yield f"{count} coins", (gpuconv.convolve_all, partial(coins, count), {})


def _others() -> Iterator[tuple[str, Call]]:
    def arrays(shapes: tuple[tuple[int, ...], ...], rng: Generator) -> tuple[Any, ...]:
        return tuple(map(rng.random, shapes))

    for shapes in (
        ((256, 256), (3, 3)),
        ((256, 256), (31, 31)),
        ((200, 200), (200, 200)),
        ((40,) * 3, (5,) * 3),
    ):
        yield f"arrays of {shapes}", (gpuconv.convolve_nd, partial(arrays, shapes), {"mode": "same"})
    for (ndim, reach), is_cut in product([(3, 8), (8, 5), (40, 4), (3, 1 << 58)], (False, True)):
        options = {"degree": ndim * (reach - 1)} if is_cut else {}
        yield (
            f"{ndim} variables below {reach}, {options}",
            (gpuconv.convolve_nd, partial(polynomials, ndim, reach), options),
        )
    for noise in 1e-15, 1e-9, 1e-7, 1e-4:
        yield f"spikes over {noise}", (gpuconv.convolve, partial(spikes, 1 << 20, noise), {"threshold": 0.5})
    for shape in (2, 30, 100), (2, 3000, 10**5), (2, 1000, 10**12), (200, 2, 2000), (5, 10, 10**9):
        yield "{} sets of {} below {}".format(*shape), (gpuconv.sumset, partial(sets, *shape), {})
    for reach, bins in (100, 50), (10**6, 20), (10**4, 2000):
        options = {"bins": np.linspace(-reach, reach, bins + 1)}
        yield (
            f"lags within {reach} in {bins} bins",
            (gpuconv.correlogram, partial(sets, 2, 10**5, 10**7), options),
        )


def calls() -> dict[str, Call]:
    return {
        name: call for kind in (_products, _with_options, _batches, _chains, _others) for name, call in kind()
    }


def measure(name: str, call: Call) -> Row:
    """Return the call's paths and its least time. An array has no report, and so shows no path."""
    function, draw, options = call
    arguments, times = draw(np.random.default_rng(zlib.crc32(name.encode()))), list[float]()
    while len(times) < 2 or sum(times) < _SECONDS_FOR_A_CALL:
        start = time.perf_counter()
        result = function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return {"path": list(result.report.path) if hasattr(result, "report") else [], "seconds": min(times)}


def changes(old: dict[str, Row], new: dict[str, Row]) -> Iterator[str]:
    """Yield a line for each call whose path changed or that became slower, the worst first, and a summary."""
    ratios = {name: new[name]["seconds"] / old[name]["seconds"] for name in new.keys() & old.keys()}
    for name in sorted(ratios, key=ratios.__getitem__, reverse=True):
        before, after = (" > ".join(record[name]["path"]) for record in (old, new))
        if before != after or ratios[name] > _SLOWER:
            path = after if before == after else f"{after}, and was {before}"
            yield f"{ratios[name]:6.2f} times as long: {name}: {path}"
    if ratios:
        mean = statistics.geometric_mean(ratios.values())
        yield f"{len(ratios)} calls took {mean:.2f} times as long on average"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.choices", description=__doc__)
    parser.add_argument("output", type=Path, help="JSON file to write")
    parser.add_argument("--since", type=Path, help="an earlier record to compare with")
    parser.add_argument("--only", default="", help="run the calls whose names hold this text")
    arguments = parser.parse_args()
    old = json.loads(arguments.since.read_text(encoding="utf-8"))["calls"] if arguments.since else {}
    new = {name: measure(name, call) for name, call in calls().items() if arguments.only in name}
    arguments.output.write_text(json.dumps({"machine": machine(), "calls": new}, indent=1), encoding="utf-8")
    print(f"recorded {len(new)} calls", *changes(old, new), sep="\n")


if __name__ == "__main__":
    main()
