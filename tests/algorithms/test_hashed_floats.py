"""Floats that are hashed in parts, with tables so large that their primes are screened."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from gpuconv import SparseVector, convolve, convolve_pieces, power

from ..differential.spreading import with_client

PITCH, SIDE, LIMIT = 2**40 + 15, 150, 16 << 20


def on_lattice(grid):
    lines, places = np.indices(grid.shape).reshape(2, -1)
    return SparseVector(places + lines * PITCH, grid.ravel())


def assert_close(result, expected, bound):
    """`expected` is a dense 2-D product by SciPy, whose own error is allowed for."""
    assert np.array_equal(result.indices, on_lattice(np.ones(expected.shape)).indices)
    assert abs(result.values - expected.ravel()).max() <= bound + 1e-14 * abs(expected).max()


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128])
@pytest.mark.parametrize("way", ["limit", "pieces", "client"])
def test_a_square(way, dtype):
    parts = 1 + np.random.default_rng(0).random((2, SIDE, SIDE))
    grid = (parts[0] + 1j * parts[1] if dtype == np.complex128 else parts[0]).astype(dtype)
    vector, wide = on_lattice(grid), grid.astype(np.promote_types(dtype, float))
    options = {"memory_limit": LIMIT + (4 << 20) * (dtype == np.complex128), "seed": 1}
    with with_client(options | ({"client": True} if way == "client" else {})) as options:
        pieces = (
            list(convolve_pieces(vector, vector, **options))
            if way == "pieces"
            else [convolve(vector, vector, **options)]
        )
    report = pieces[-1].report
    assert (report.method, report.parts > 1, pieces[0].dtype) == ("peel", True, dtype)
    assert_close(sum(pieces), fftconvolve(wide, wide), max(x.report.error_bound for x in pieces))


@pytest.mark.parametrize("host", ["cpu", "numpy"])
@pytest.mark.parametrize("method", ["peel", "iterative"])
def test_by_name_on_each_host(host, method, split):
    split(2)
    strip, block = (1 + np.random.default_rng(1).random(shape) for shape in ((2000, 6), (3, 6)))
    result = convolve(on_lattice(strip), on_lattice(block), method=method, backend=host, seed=1)
    assert_close(result, fftconvolve(strip, block), result.report.error_bound)


def test_a_power():
    grid = 1 + np.random.default_rng(2).random((SIDE // 2, SIDE // 2))
    result, square = power(on_lattice(grid), 4, memory_limit=LIMIT, seed=1), fftconvolve(grid, grid)
    assert "exchange" in result.report.times
    assert_close(result, fftconvolve(square, square), result.report.error_bound)
