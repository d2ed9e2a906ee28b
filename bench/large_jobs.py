"""Large products. Each side starts from its own native form, and ends in it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import flint
import numpy as np
import scipy.signal
from numpy.random import Generator

from gpuconv import SparseVector, convolve, correlate

from . import inputs, polynomials
from .jobs import Job, Workload


def univariate_job(a: SparseVector, b: SparseVector) -> Job:
    f, g = polynomials.univariate(a), polynomials.univariate(b)
    return Job(
        partial(convolve, a, b), lambda: f * g, lambda ours, theirs: ours == polynomials.packed(theirs)
    )


def _multivariate(f: Any, g: Any, base: int) -> Job:
    a, b = polynomials.packed(f, base), polynomials.packed(g, base)
    return Job(
        partial(convolve, a, b), lambda: f * g, lambda ours, theirs: ours == polynomials.packed(theirs, base)
    )


def _lattice(rng: Generator, quick: bool) -> Job:
    return univariate_job(
        *(inputs.lattice(rng, [2000] * 2, 14) if quick else inputs.lattice(rng, [20000] * 2, 32))
    )


def _bursts(rng: Generator, quick: bool) -> Job:
    return univariate_job(
        *(inputs.bursts(rng, 4, 500, 1000) if quick else inputs.bursts(rng, 10, 2000, 4000))
    )


def _fateman(exponent: int) -> Callable[[Generator, bool], Job]:
    return lambda _, quick: _multivariate(
        *polynomials.fateman(exponent // (2 if quick else 1)), 2 * exponent + 1
    )


def _pearce(_: Generator, quick: bool) -> Job:
    return _multivariate(*polynomials.pearce(5 if quick else 12), 73)


def _scattered(rng: Generator, quick: bool) -> Job:
    return univariate_job(*inputs.scattered(rng, [200 if quick else 2000] * 2))


def _within_bound(ours: SparseVector, theirs: Any, slack: float) -> bool:
    """`slack` allows for the peer's own rounding."""
    assert ours.report is not None
    return bool(abs(np.asarray(ours) - theirs).max() <= ours.report.error_bound + slack)


def _noisy(rng: Generator, quick: bool) -> Job:
    a, b = (inputs.spikes_over_noise(rng, 1 << (18 if quick else 24), 100) for _ in range(2))

    def agrees(ours: SparseVector, theirs: Any) -> bool:
        return _within_bound(ours, np.where(theirs >= 0.5, theirs, 0), 1e-9)

    return Job(partial(convolve, a, b, threshold=0.5), lambda: scipy.signal.fftconvolve(a, b), agrees)


def _dense_float(rng: Generator, quick: bool) -> Job:
    a, b = rng.random((2, 1 << (14 if quick else 20)))
    return Job(
        partial(convolve, a, b),
        lambda: scipy.signal.fftconvolve(a, b),
        lambda x, y: _within_bound(x, y, 1e-9),
    )


def same_coefficients(ours: SparseVector, theirs: Any) -> bool:
    coefficients = list(map(int, theirs.coeffs()))
    return ours == SparseVector(range(len(coefficients)), coefficients)


def _dense_int(rng: Generator, quick: bool) -> Job:
    a, b = rng.integers(0, 1 << 30, (2, 1 << (13 if quick else 19)))
    f, g = flint.fmpz_poly(a.tolist()), flint.fmpz_poly(b.tolist())
    return Job(partial(convolve, a, b), lambda: f * g, same_coefficients)


def _modulus(rng: Generator, quick: bool) -> Job:
    modulus = 1_000_000_007
    a, b = rng.integers(0, modulus, (2, 1 << (13 if quick else 19)))
    f, g = flint.nmod_poly(a.tolist(), modulus), flint.nmod_poly(b.tolist(), modulus)
    return Job(partial(convolve, a, b, modulus=modulus), lambda: f * g, same_coefficients)


def _window(rng: Generator, quick: bool) -> Job:
    count, reach = 10**4 if quick else 10**6, 5000
    x, y = (inputs.event_times(rng, count, 1000 * count) for _ in range(2))

    def searchsorted_loop() -> Any:
        """One pass for each event's first partner, one for its second, and so on."""
        counts, times = np.zeros(2 * reach, np.int64), y
        positions, ends = np.searchsorted(x, y - reach), np.searchsorted(x, y + reach)
        while (alive := positions < ends).any():
            positions, ends, times = positions[alive], ends[alive], times[alive]
            counts += np.bincount(x[positions] - times + reach, minlength=2 * reach)
            positions += 1
        return counts

    def agrees(ours: SparseVector, theirs: Any) -> bool:
        return ours == SparseVector(range(-reach, reach), theirs)

    a, b = (SparseVector(times, np.ones(len(times), np.int64)) for times in (x, y))
    return Job(partial(correlate, a, b, window=(-reach, reach)), searchsorted_loop, agrees)


JOBS = {
    "lattice": Workload("FLINT", 200, _lattice),
    "bursts": Workload("FLINT", 30, _bursts),
    "fateman20": Workload("FLINT", 3, _fateman(20)),
    "fateman30": Workload("FLINT", 50, _fateman(30)),
    "pearce12": Workload("FLINT", 4, _pearce),
    "scattered": Workload("FLINT", 4, _scattered),
    "noisy": Workload("SciPy", 100, _noisy),
    "dense-float": Workload("SciPy", 4, _dense_float),
    "dense-int": Workload("FLINT", 7, _dense_int),
    "modulus": Workload("FLINT nmod_poly", 6, _modulus),
    "window": Workload("searchsorted loop", None, _window),
}
