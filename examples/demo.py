"""A product and a noisy recovery, each checked against SciPy's dense FFT convolution."""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.signal import fftconvolve

import gpuconv

T = TypeVar("T")
rng = np.random.default_rng(0)


def timed(work: Callable[[], T]) -> tuple[T, str]:
    start = time.perf_counter()
    return work(), f"{time.perf_counter() - start:.3f} s"


def conclude(result: gpuconv.SparseVector, seconds: str, check: str, agrees: bool) -> None:
    assert result.report is not None
    method, backend = result.report.method, result.report.backend
    print(f"  gpuconv: {result.nnz:,} terms in {seconds}, by method {method} on backend {backend}")
    print(f"  {check}: {'agrees' if agrees else 'DISAGREES'}\n")
    if not agrees:
        sys.exit("The results differ. Please report the output of `python -m gpuconv selftest`.")


def exact_product(side: int = 32, terms: int = 20_000) -> None:
    """The exponents lie on a lattice. gpuconv is not told so; the check uses it to stay dense."""
    strides = rng.integers(1 << 32, 1 << 33, 3)
    grids = np.zeros((2, side, side, side), np.int64)
    for grid in grids:
        grid.flat[rng.choice(grid.size, terms, replace=False)] = rng.integers(1, 100, terms)
    a, b = (gpuconv.SparseVector(np.argwhere(grid) @ strides, grid[grid != 0]) for grid in grids)
    print(f"Two polynomials of {terms:,} terms and degree about {a.indices[-1]:.0e}: {terms**2:,} pairs")
    result, seconds = timed(lambda: gpuconv.convolve(a, b, seed=0))
    dense = np.rint(fftconvolve(*grids)).astype(np.int64)
    exponents = np.argwhere(dense) @ strides
    expected = dict(zip(exponents.tolist(), dense[dense != 0].tolist(), strict=True))
    conclude(result, seconds, "SciPy on the hidden 3-D lattice", result.to_dict() == expected)


def noisy_recovery(length: int = 1 << 21, spikes: int = 60) -> None:
    a, b = signals = rng.uniform(0, 1e-15, (2, length))
    for signal in signals:
        signal[rng.choice(length, spikes, replace=False)] = rng.uniform(1, 2, spikes)
    print(f"Two signals of {length:,} samples, each with {spikes} spikes above a noise floor")
    result, seconds = timed(lambda: gpuconv.convolve(a, b, threshold=0.5, seed=0))
    dense, dense_seconds = timed(lambda: fftconvolve(a, b))
    agrees = np.allclose(result.to_dense(), np.where(dense >= 0.5, dense, 0), rtol=0, atol=5e-7)
    conclude(result, seconds, f"SciPy's fftconvolve in {dense_seconds}", agrees)


if __name__ == "__main__":
    exact_product()
    noisy_recovery()
