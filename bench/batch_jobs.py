"""Many products: batches, and trees of them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import flint
import numpy as np
import scipy.signal
from numpy.random import Generator

from gpuconv import SparseBatch, convolve_all, convolve_batch

from . import inputs, polynomials
from .dense_jobs import are_close
from .jobs import Job, Workload
from .large_jobs import same_coefficients


def _tree(factors: Sequence[Any], multiply: Callable[[Any, Any], Any]) -> Any:
    while len(factors) > 1:
        factors = [*map(multiply, factors[::2], factors[1::2]), *factors[len(factors) & ~1 :]]
    return factors[0]


def _same_distribution(ours: Any, theirs: Any) -> bool:
    return len(ours) <= len(theirs) and bool(
        abs(np.pad(ours, (0, len(theirs) - len(ours))) - theirs).max() <= 1e-12
    )


def _dense_batch(rng: Generator, quick: bool) -> Job:
    a, b = rng.random((2, 20 if quick else 2000, 500))
    return Job(
        lambda **options: convolve_batch(a, b, **options).to_dense(),
        partial(scipy.signal.fftconvolve, a, b, axes=1),
        are_close,
    )


def _sparse_batch(rng: Generator, quick: bool) -> Job:
    a, b = zip(*(inputs.scattered(rng, [20, 20]) for _ in range(50 if quick else 10_000)), strict=True)
    pairs = [(polynomials.univariate(x), polynomials.univariate(y)) for x, y in zip(a, b, strict=True)]

    def agrees(ours: SparseBatch, theirs: list[Any]) -> bool:
        return ours == SparseBatch(map(polynomials.packed, theirs))

    return Job(
        partial(convolve_batch, SparseBatch(a), SparseBatch(b)), lambda: [f * g for f, g in pairs], agrees
    )


def _poisson_binomial(rng: Generator, quick: bool) -> Job:
    from fast_poibin import PoiBin

    p = rng.random(1000 if quick else 10**5)
    factors = np.stack([1 - p, p], axis=1)
    return Job(
        lambda **options: convolve_all(factors, **options).to_dense(),
        lambda: PoiBin(p).pmf,
        _same_distribution,
    )


def _portfolio(rng: Generator, quick: bool) -> Job:
    count = 50 if quick else 2000
    risks = zip(rng.uniform(0.005, 0.05, count).tolist(), rng.integers(1, 5000, count).tolist(), strict=True)
    loans = [{0: 1 - p, exposure: p} for p, exposure in risks]

    def by_fftconvolve() -> Any:
        dense = [np.zeros(max(loan) + 1) for loan in loans]
        for vector, loan in zip(dense, loans, strict=True):
            vector[list(loan)] = list(loan.values())
        return _tree(dense, scipy.signal.fftconvolve)

    return Job(
        lambda **options: convolve_all(loans, **options).to_dense(), by_fftconvolve, _same_distribution
    )


def _linear_factors(rng: Generator, quick: bool) -> Job:
    prime = 998_244_353
    roots = rng.integers(0, prime, 200 if quick else 20_000)
    factors, theirs = (
        np.stack([-roots, np.ones_like(roots)], axis=1),
        [flint.nmod_poly([-x, 1], prime) for x in roots.tolist()],
    )
    return Job(
        partial(convolve_all, factors, modulus=prime),
        lambda: _tree(theirs, flint.nmod_poly.__mul__),
        same_coefficients,
    )


def _euler(_: Generator, quick: bool) -> Job:
    count = 200 if quick else 4000
    factors = [{0: 1, n: -1} for n in range(1, count)]

    def by_flint() -> Any:
        dense = [1 - flint.fmpz_poly([1]).left_shift(n) for n in range(1, count)]
        return _tree(dense, lambda f, g: f.mul_low(g, count))

    return Job(partial(convolve_all, factors, window=(0, count)), by_flint, same_coefficients)


JOBS = {
    "dense-batch": Workload("fftconvolve", 3, _dense_batch),
    "sparse-batch": Workload("a loop over FLINT", 3, _sparse_batch),
    "poisson-binomial": Workload("fast-poibin", 2, _poisson_binomial),
    "portfolio": Workload("a tree of fftconvolve", 10, _portfolio),
    "linear-factors": Workload("a tree of nmod_poly", None, _linear_factors),
    "euler": Workload("a tree of fmpz_poly", None, _euler),
}
