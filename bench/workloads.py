"""The workloads. Each side starts from its own native form, and ends in it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import flint
import numpy as np
import scipy.signal
from numpy.random import Generator

import gpuconv
from gpuconv import SparseVector

from . import inputs, polynomials


@dataclass(frozen=True)
class Case:
    a: Any
    b: Any
    peer: Callable[[], Any]
    agrees: Callable[[SparseVector, Any], bool]
    options: dict[str, Any] = field(default_factory=dict)
    function: Callable[..., SparseVector] = gpuconv.convolve

    def run(self, **options: Any) -> SparseVector:
        return self.function(self.a, self.b, **self.options, **options)


@dataclass(frozen=True)
class Workload:
    peer: str
    goal: float | None  # the peer's time over ours
    make: Callable[[Generator, bool], Case]  # from a generator, and whether to be quick


def univariate_case(a: SparseVector, b: SparseVector) -> Case:
    f, g = polynomials.univariate(a), polynomials.univariate(b)
    return Case(a, b, lambda: f * g, lambda ours, theirs: ours == polynomials.packed(theirs))


def _multivariate(f: Any, g: Any, base: int) -> Case:
    a, b = polynomials.packed(f, base), polynomials.packed(g, base)
    return Case(a, b, lambda: f * g, lambda ours, theirs: ours == polynomials.packed(theirs, base))


def _lattice(rng: Generator, quick: bool) -> Case:
    return univariate_case(
        *(inputs.lattice(rng, [2000] * 2, 14) if quick else inputs.lattice(rng, [20000] * 2, 32))
    )


def _bursts(rng: Generator, quick: bool) -> Case:
    return univariate_case(
        *(inputs.bursts(rng, 4, 500, 1000) if quick else inputs.bursts(rng, 10, 2000, 4000))
    )


def _fateman(exponent: int) -> Callable[[Generator, bool], Case]:
    return lambda _, quick: _multivariate(
        *polynomials.fateman(exponent // (2 if quick else 1)), 2 * exponent + 1
    )


def _pearce(_: Generator, quick: bool) -> Case:
    return _multivariate(*polynomials.pearce(5 if quick else 12), 73)


def _scattered(rng: Generator, quick: bool) -> Case:
    return univariate_case(*inputs.scattered(rng, [200 if quick else 2000] * 2))


def _within_bound(ours: SparseVector, theirs: Any, slack: float) -> bool:
    """`slack` allows for the peer's own rounding."""
    assert ours.report is not None
    return bool(abs(np.asarray(ours) - theirs).max() <= ours.report.error_bound + slack)


def _noisy(rng: Generator, quick: bool) -> Case:
    a, b = (inputs.spikes_over_noise(rng, 1 << (18 if quick else 24), 100) for _ in range(2))

    def agrees(ours: SparseVector, theirs: Any) -> bool:
        return _within_bound(ours, np.where(theirs >= 0.5, theirs, 0), 1e-9)

    return Case(a, b, lambda: scipy.signal.fftconvolve(a, b), agrees, {"threshold": 0.5})


def _dense_float(rng: Generator, quick: bool) -> Case:
    a, b = rng.random((2, 1 << (14 if quick else 20)))
    return Case(a, b, lambda: scipy.signal.fftconvolve(a, b), lambda x, y: _within_bound(x, y, 1e-9))


def _dense(ours: SparseVector, theirs: Any) -> bool:
    coefficients = list(map(int, theirs.coeffs()))
    return ours == SparseVector(range(len(coefficients)), coefficients)


def _dense_int(rng: Generator, quick: bool) -> Case:
    a, b = rng.integers(0, 1 << 30, (2, 1 << (13 if quick else 19)))
    f, g = flint.fmpz_poly(a.tolist()), flint.fmpz_poly(b.tolist())
    return Case(a, b, lambda: f * g, _dense)


def _modulus(rng: Generator, quick: bool) -> Case:
    modulus = 1_000_000_007
    a, b = rng.integers(0, modulus, (2, 1 << (13 if quick else 19)))
    f, g = flint.nmod_poly(a.tolist(), modulus), flint.nmod_poly(b.tolist(), modulus)
    return Case(a, b, lambda: f * g, _dense, {"modulus": modulus})


def _window(rng: Generator, quick: bool) -> Case:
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
    return Case(a, b, searchsorted_loop, agrees, {"window": (-reach, reach)}, gpuconv.correlate)


WORKLOADS = {
    "lattice": Workload("FLINT", 100, _lattice),
    "bursts": Workload("FLINT", 15, _bursts),
    "fateman20": Workload("FLINT", 2, _fateman(20)),
    "fateman30": Workload("FLINT", 15, _fateman(30)),
    "pearce12": Workload("FLINT", 2, _pearce),
    "scattered": Workload("FLINT", 2, _scattered),
    "noisy": Workload("SciPy", 100, _noisy),
    "dense-float": Workload("SciPy", 1, _dense_float),
    "dense-int": Workload("FLINT", 2, _dense_int),
    "modulus": Workload("FLINT nmod_poly", None, _modulus),
    "window": Workload("searchsorted loop", None, _window),
}
