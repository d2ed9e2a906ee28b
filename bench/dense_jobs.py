"""Dense floats, from NumPy arrays to a NumPy array, and integers of all widths."""

from collections.abc import Callable
from functools import partial
from typing import Any

import flint
import numpy as np
import scipy.signal
from numpy.random import Generator

from gpuconv import SparseVector, convolve, correlate, power

from . import inputs
from .jobs import Job, Workload
from .large_jobs import same_coefficients, univariate_job

Maker = Callable[[Generator, bool], Job]

_MOST_NUMPY_PAIRS = 3e9  # beyond these `np.convolve` is far behind, and takes long to show it
_QUICK_SIZE = 3000


def are_close(ours: Any, theirs: Any) -> bool:
    return ours.shape == theirs.shape and bool(abs(ours - theirs).max() <= 1e-12 * abs(theirs).max())


def floats(m: int, n: int, is_complex: bool = False) -> Maker:
    def make(rng: Generator, quick: bool) -> Job:
        sizes = [min(size, _QUICK_SIZE) if quick else size for size in (m, n)]
        a, b = (
            rng.random(size) + 1j * rng.random(size) if is_complex else rng.random(size) for size in sizes
        )
        peers = [scipy.signal.fftconvolve, scipy.signal.oaconvolve] + [np.convolve] * (
            m * n <= _MOST_NUMPY_PAIRS
        )
        peer, *rivals = (partial(x, a, b) for x in ([scipy.signal.convolve] if m <= 100 else peers))
        return Job(lambda **options: convolve(a, b, **options).to_dense(), peer, are_close, tuple(rivals))

    return make


def _lags(rng: Generator, quick: bool) -> Job:
    a, b = rng.random((2, 10**4 if quick else 10**7))

    def dot_products() -> Any:
        return np.array(
            [a[max(k, 0) : len(a) + min(k, 0)] @ b[max(-k, 0) : len(b) - max(k, 0)] for k in range(-10, 11)]
        )

    return Job(lambda **options: correlate(a, b, window=(-10, 11), **options).values, dot_products, are_close)


def scattered(terms: int, bits: int = 7) -> Maker:
    return lambda rng, quick: univariate_job(
        *inputs.scattered(rng, [min(terms, 50) if quick else terms] * 2, bits=bits)
    )


def integers(terms: int, bits: int) -> Maker:
    def make(rng: Generator, quick: bool) -> Job:
        count, width = (min(terms, 100), min(bits, 2000)) if quick else (terms, bits)
        a, b = (inputs.with_values(rng, np.arange(count), width) for _ in range(2))
        f, g = (flint.fmpz_poly(x.values.tolist()) for x in (a, b))
        return Job(partial(convolve, a, b), lambda: f * g, same_coefficients)

    return make


def _dice(_: Generator, quick: bool) -> Job:
    n, die, f = 100 if quick else 2000, SparseVector(range(6), [1] * 6), flint.fmpz_poly([1] * 6)
    return Job(partial(power, die, n), lambda: f**n, same_coefficients)


_FASTEST = "NumPy or SciPy"
FLOAT_JOBS = {
    "tiny-10": Workload("scipy.signal.convolve", 1, floats(10, 10)),
    "tiny-100": Workload("scipy.signal.convolve", 1, floats(100, 100)),
    "floats-1e3": Workload(_FASTEST, 1.5, floats(10**3, 10**3)),
    "floats-1e4": Workload(_FASTEST, 1.5, floats(10**4, 10**4)),
    "floats-1e5": Workload(_FASTEST, 2, floats(10**5, 10**5)),
    "filter-16": Workload(_FASTEST, 1.5, floats(10**6, 16)),
    "filter-256": Workload(_FASTEST, 1.5, floats(10**6, 256)),
    "filter-1000": Workload(_FASTEST, 1.5, floats(10**7, 1000)),
    "complex-1e4": Workload(_FASTEST, 1.5, floats(10**4, 10**4, is_complex=True)),
    "complex-1e6": Workload(_FASTEST, 2, floats(10**6, 10**6, is_complex=True)),
    "lags-21": Workload("21 dot products", None, _lags),
}
INTEGER_JOBS = {
    "scattered-30": Workload("FLINT", 1, scattered(30)),
    "scattered-100": Workload("FLINT", 1.5, scattered(100)),
    "ints-1e3": Workload("FLINT", 1, integers(10**3, 30)),
    "ints-1e4": Workload("FLINT", 3, integers(10**4, 30)),
    "wide-1e3": Workload("FLINT", 2, integers(1000, 10**3)),
    "wide-1e4": Workload("FLINT", 1.5, integers(1000, 10**4)),
    "wide-1e5": Workload("FLINT", 1, integers(100, 10**5)),
    "scattered-wide": Workload("FLINT", 1, scattered(300, 512)),
    "dice": Workload("FLINT", 0.25, _dice),
}
