"""Spikes over a floor, and the few heavy entries of a dense result."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from numpy.random import Generator
from scipy.signal import fftconvolve

from gpuconv import SparseVector, convolve, correlate
from gpuconv.backends.host_cpus import usable_cpus

from . import inputs
from .jobs import Job, Workload
from .timing import Row, host_backend, median_time, require

THRESHOLD = 0.5
_DEFAULT_ATOL = 1e-6 * THRESHOLD


def _large_entries(a: Any, b: Any) -> tuple[Any, Any]:
    dense = fftconvolve(a, b)
    indices = np.flatnonzero(dense >= THRESHOLD)
    return indices, dense[indices]


def _agree(ours: SparseVector, theirs: tuple[Any, Any], atol: float) -> bool:
    """Only an entry within `atol` of the threshold may be on one side alone."""
    indices, values = theirs
    _, mine, others = np.intersect1d(ours.indices, indices, assume_unique=True, return_indices=True)
    unmatched = np.concatenate([np.delete(ours.values, mine), np.delete(values, others)])
    errors = np.concatenate([ours.values[mine] - values[others], unmatched - THRESHOLD])
    return bool(len(mine) and abs(errors).max() <= atol)


def noisy(level: float, **fixed: Any) -> Callable[[Generator, bool], Job]:
    def make(rng: Generator, quick: bool) -> Job:
        length, spikes = (1 << 15, 8) if quick else (1 << 23, 100)
        a, b = (inputs.spikes_over_noise(rng, length, spikes, level) for _ in range(2))
        return Job(
            partial(convolve, a, b, threshold=THRESHOLD, **fixed),
            partial(_large_entries, a, b),
            partial(_agree, atol=fixed.get("atol", _DEFAULT_ATOL)),
        )

    return make


def _matches(rng: Generator, quick: bool) -> Job:
    count, marks = (4000, 100) if quick else (200_000, 500)
    pattern, least = inputs.event_times(rng, marks, 1 << 30), marks // 2
    copies = [
        rng.choice(pattern, 3 * marks // 5, replace=False) + lag for lag in rng.integers(0, 1 << 39, 10)
    ]
    events = np.unique(np.concatenate([inputs.event_times(rng, count, 1 << 40), *copies]))

    def run(**options: Any) -> SparseVector:
        a, b = (SparseVector(times, np.ones(len(times), np.int64)) for times in (events, pattern))
        return correlate(a, b, threshold=least, **options)

    def sort_all_lags() -> dict[int, int]:
        lags = np.subtract.outer(events, pattern).reshape(-1)
        lags.sort()
        found = np.unique(lags[least - 1 :][lags[least - 1 :] == lags[: 1 - least]])
        counts = np.searchsorted(lags, found, "right") - np.searchsorted(lags, found)
        return dict(zip(found.tolist(), counts.tolist(), strict=True))

    return Job(
        run, sort_all_lags, lambda ours, theirs: len(theirs) == len(copies) and ours.to_dict() == theirs
    )


JOBS = {
    "noise-1e-7": Workload("fftconvolve", 40, noisy(1e-7)),
    "noise-3e-6": Workload("fftconvolve", 40, noisy(3e-6, atol=1e-3)),
    "noise-iterative": Workload("fftconvolve", 15, noisy(1e-7, method="iterative")),
    "noise-median": Workload("fftconvolve", 3, noisy(1e-7, method="median")),
    "matches": Workload("NumPy's sort", 20, _matches),
}


def sweep(quick: bool, seed: int) -> Iterator[Row]:
    """100 spikes in each of two vectors of 2^21 floats, over noise of each level."""
    length, spikes, repeats = (1 << 14, 8, 1) if quick else (1 << 21, 100, 3)
    for exponent in range(-15, 0, 7 if quick else 1):
        rng, level = np.random.default_rng(seed), 10.0**exponent
        a, b = (inputs.spikes_over_noise(rng, length, spikes, level) for _ in range(2))
        ours = partial(convolve, a, b, threshold=THRESHOLD, backend=host_backend())
        works = {
            "auto": ours,
            "auto, atol=0.1": partial(ours, atol=0.1),
            "fft": partial(ours, method="fft"),
        }
        with scipy.fft.set_workers(usable_cpus()):
            expected, row = _large_entries(a, b), dict[str, Any](noise=level)
            for name, work in works.items():
                atol = work.keywords.get("atol", _DEFAULT_ATOL)
                require(_agree(work(), expected, atol), f"{name} differs from SciPy at a noise of {level}")
                row[name] = median_time(work, repeats if name != "auto, atol=0.1" else 1)
            row["SciPy"] = median_time(partial(_large_entries, a, b), 1)
        yield row | {"auto over fft": row["auto"] / row["fft"]}
