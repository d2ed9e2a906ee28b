"""The self-test's cases for one product of floats."""

from fractions import Fraction

import numpy as np

from ..api.convolve import convolve, correlate
from ..backends import TILE, make_backend
from ..paths import forcing
from .operands import random_floats, random_indices, span_for
from .reference import default_atol, float_product, report_of, require, require_close, require_equal


def real_floats(backend: str, method: str) -> None:
    """Multiply a few sparse reals by `method`, and compare with the exact product in Fractions.

    The planned path is forced, so that the method itself runs. Otherwise `fft` would go to the host's
    transform of rows, whose error norms count the rounding noise that it drops from gaps, and no
    specification can repeat that noise.
    """
    a, b = (random_floats(seed, random_indices(seed, 5, span_for(method))) for seed in (5, 6))
    with forcing("planned"):
        result = convolve(a, b, method=method, backend=backend, seed=2)
    require_close(result, float_product(a, b), default_atol(a, b))


def dense_floats(backend: str) -> None:
    """Multiply a dense vector of several tiles by a short one by `fft`, and compare with exact Fractions."""
    a, b = random_floats(8, range(2 * TILE + 9)), random_floats(9, range(3))
    result = convolve(list(a.values()), list(b.values()), method="fft", backend=backend, seed=3)
    require_close(result, float_product(a, b), default_atol(a, b))


def floats_in_halves(backend: str) -> None:
    """Multiply dense reals by `split-schoolbook`, and compare with the exact product to about an ulp.

    The shorter operand is longer than one of the kernel's chunks, and plain sums cannot serve the threshold.
    """
    a, b = random_floats(42, range(300), signed=False), random_floats(43, range(270), signed=False)
    with forcing("split-schoolbook"):
        result = convolve(list(a.values()), list(b.values()), backend=backend, threshold=1e-9)
    require(report_of(result).path == ("split-schoolbook",), "the values were not split")
    expected = float_product(a, b)
    require_close(result, expected, 1e-15 + 2.0**-52 * float(max(expected.values())))


def single_precision(backend: str) -> None:
    """Scale a backend's float32 array, with subnormals, by 2^100, and compare exactly with NumPy."""
    singles = np.ldexp(np.arange(1, 601) * (-1.0) ** np.arange(600), -149 + np.arange(600) // 20)
    result = convolve(make_backend(backend).upload(singles.astype(np.float32)), [2.0**100], backend=backend)
    require_equal(result.to_dict(), dict(enumerate((singles * 2.0**100).tolist())))


def floats_in_fixed_point(backend: str) -> None:
    """Multiply reals by `peel`, which works in fixed point, and compare with the exact product."""
    a, b = random_floats(32, random_indices(32, 260, 400)), random_floats(33, (0, 3))
    result = convolve(a, b, method="peel", backend=backend, seed=12)
    require_close(result, float_product(a, b), default_atol(a, b))


def complex_floats(backend: str) -> None:
    """Correlate sparse complex vectors by `direct`, and compare with four exact products of their parts."""
    a_real, a_imag, b_real, b_imag = (
        random_floats(seed, random_indices(seed // 2, 18, 4000)) for seed in range(14, 18)
    )
    a = {i: complex(a_real[i], a_imag[i]) for i in a_real}
    b = {i: complex(b_real[i], b_imag[i]) for i in b_real}
    mirrored = [{-i: x for i, x in part.items()} for part in (b_real, b_imag)]
    # Real or imaginary parts of `a`, times those of the mirrored `b`.
    rr, ri, ir, ii = (float_product(x, y) for x in (a_real, a_imag) for y in mirrored)
    expected = {lag: (rr[lag] + ii[lag], ir[lag] - ri[lag]) for lag in rr}
    require_close(correlate(a, b, method="direct", backend=backend, seed=4), expected, default_atol(a, b))


def float_window(backend: str) -> None:
    """Multiply scattered reals by `direct` in a narrow window, and compare with the exact product there."""
    a, b = (random_floats(seed, random_indices(seed, 300, 1 << 20)) for seed in (22, 23))
    with forcing("direct"):
        result = convolve(a, b, method="direct", backend=backend, seed=5, window=(-2000, 3000))
    require_close(result, float_product(a, b, (-2000, 3000)), default_atol(a, b))


def spikes_in_noise(backend: str) -> None:
    """Multiply spikes in negligible noise by `peel` under a threshold, against the exact entries above it."""
    noise = random_floats(26, range(2 * TILE + 100), signed=False)
    a = {i: x * 2.0**-60 for i, x in noise.items()} | {3: 1.0, 900: 2.5, 2 * TILE + 7: 0.25}
    b = {0: 1.0, 11: 4.0, 12: 2.0**-55, 500: 1.5}
    result = convolve(list(a.values()), b, method="peel", backend=backend, seed=6, threshold=1.0)
    require_close(result, {i: x for i, x in float_product(a, b).items() if x >= 1}, 1e-6)


def relative_accuracy(backend: str) -> None:
    """Square values from 1 down to 2^-84 under `rtol`, and compare each entry with the exact one."""
    a = {7 * i + i % 3: 2.0 ** (-12 * i) for i in range(8)}
    found = convolve(a, a, method="peel", backend=backend, seed=7, rtol=1e-12).to_dict()
    expected = float_product(a, a)
    require(found.keys() == expected.keys(), "the support is wrong")
    for index, value in expected.items():
        require(abs(Fraction(found[index]) / value - 1) <= 1e-12, f"entry {index} is beyond rtol")


def spikes_over_a_floor(backend: str, unit: complex, level: float) -> None:
    """Multiply spikes over a noise floor by the `spikes` path, and compare with `np.convolve`.

    The noise, of deviation `level`, is too high to drop. At the higher of the levels that are run, the
    product of the noise counts too. A complex `unit` makes the first operand complex.
    """
    a, b = (np.random.default_rng(seed).standard_normal(TILE + 300) * level for seed in (38, 39))
    a[[5, TILE + 9]] = 2, -3
    b[[40, 700]] = 1.5, 4
    with forcing("spikes"):
        result = convolve(unit * a, b, method="direct", backend=backend, seed=15, threshold=1.0)
    require("spikes" in report_of(result).path, "the spikes were not parted from the floor")
    expected = {i: unit * x for i, x in enumerate(np.convolve(a, b).tolist()) if abs(x) >= 1}
    found = result.to_dict()
    require(found.keys() == expected.keys(), "the entries at the threshold are wrong")
    require(all(abs(found[i] - x) <= 1e-6 for i, x in expected.items()), "an entry is beyond atol")


def heavy_entries(backend: str) -> None:
    """Find two copies of a pattern by the `heavy-entries` path, and compare with their known peaks.

    Every other lag of the correlation holds one pair or two, far below the threshold.
    """
    pattern = random_indices(41, 1100, 1 << 40)
    events = {i + lag: value for lag, value in ((7, 2), (1 << 50, -3)) for i in pattern}
    with forcing("heavy-entries"):
        result = correlate(events, dict.fromkeys(pattern, 1), backend=backend, seed=16, threshold=2200)
    require("heavy-entries" in report_of(result).path, "no table of bounds was made")
    require_equal(result.to_dict(), {7: 2200, 1 << 50: -3300})
