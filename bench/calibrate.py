"""Fits the table of prices for a backend, and prints its column for gpuconv/dispatch/prices.py.

Every path is forced on every cell of the sweep, and its work is set against its time. A price that the
cells say little about stays near its present value.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from tqdm import tqdm

from gpuconv import convolve
from gpuconv.algorithms.planned.product import preparing_work
from gpuconv.backends import BACKENDS, best_backend
from gpuconv.dispatch.path import Work
from gpuconv.dispatch.prices import PRICES

from .cells import cells, vectors
from .sweep import Trial, best_trials, trial

# These count only the work of their own. The jobs that they make have estimates of their own.
_LOWERING = {"kronecker", "random-map", "modular-map", "common-denominator", "dense-tiles", "listed-points"}
# These guess or hope, so their estimates are not meant to be their times.
_GUESSING = {"heavy-entries", "set-tree", "row-by-row"}
_PULL = 0.3  # of a price's present value, where one sample pulls with 1
_OUTLIER = 0.3  # a sample whose logarithm is further off than this pulls less


class Sample(NamedTuple):
    work: Work
    nanoseconds: float


def samples_of(found: Trial) -> Iterator[Sample]:
    name, job, work, seconds, inner_seconds = found.outermost
    if name not in _GUESSING and any(work.values()):
        yield Sample(work, 1e9 * (seconds - inner_seconds * (name in _LOWERING)))
    if name == "planned" and "peel" not in found.names:  # whose sample of the result is part of its plan
        terms = sum(
            x.size * x.words for prepared in job.memo["problems"].each for x in prepared.problem.factors[0]
        )
        yield Sample(preparing_work(terms, job.sizes.terms), 1e9 * (found.seconds - seconds))


def _splits(backend: str) -> Iterator[Trial | None]:
    """Yield trials for the work of classes that share their transforms, and of tasks on a cluster."""
    from distributed import Client

    rng = np.random.default_rng(0)
    for size in 2000, 8000:
        call = partial(convolve, *vectors("lattice", "7 bits", (size, size), rng), backend=backend)
        yield trial(call, ("peel", "shared-transform"))
    call = partial(convolve, *vectors("scattered", "7 bits", (300, 300), rng), backend=backend)
    with Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        for _ in range(3):
            yield trial(partial(call, client=client), ("range-split", "direct"))


def fit(samples: list[Sample], present: dict[str, float]) -> tuple[dict[str, float], np.ndarray]:
    """Return the prices, and each sample's foreseen time over its true one."""
    units = [unit for unit in present if unit != "nanosecond"]
    # Each row is divided by its time, and each column multiplied by its present price.
    shares = np.array(
        [[work.get(unit, 0) * present[unit] / time for unit in units] for work, time in samples]
    )
    fixed = np.array([work.get("nanosecond", 0) / time for work, time in samples])

    def residuals(log_factors: np.ndarray) -> np.ndarray:
        return np.concatenate([np.log(shares @ np.exp(log_factors) + fixed), _PULL * log_factors])

    factors = np.exp(least_squares(residuals, np.zeros(len(units)), loss="soft_l1", f_scale=_OUTLIER).x)
    prices = {unit: present[unit] * factor for unit, factor in zip(units, factors.tolist(), strict=True)}
    return prices, shares @ factors + fixed


def main() -> None:
    parser = argparse.ArgumentParser("python -m bench.calibrate", description=__doc__)
    parser.add_argument("--backend", choices=BACKENDS, default=best_backend())
    parser.add_argument("--step", type=int, default=1, help="take only every so many cells")
    arguments = parser.parse_args()
    trials = list(filter(None, _splits(arguments.backend)))
    samples = [sample for found in trials for sample in samples_of(found)]
    for cell in tqdm(cells()[:: arguments.step], unit=" cells"):
        forced = best_trials(cell, arguments.backend)
        del forced["auto"]
        samples += [sample for found in forced.values() for sample in samples_of(found)]
    prices, ratios = fit(samples, PRICES[arguments.backend])
    for unit, price in prices.items():
        print(f"{unit:<26} {price:<9.2g} {sum(bool(work.get(unit)) for work, _ in samples)} samples")
    low, high = np.quantile(ratios, [0.05, 0.95])
    print(f"Nine in ten of {len(samples)} samples are foreseen at {low:.2f} to {high:.2f} of their time.")


if __name__ == "__main__":
    main()
