"""The self-test's cases for batches, powers and products of many factors."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from ..api.batch import convolve_batch
from ..api.power import convolve_all, power
from ..backends import TILE, make_backend
from .operands import Polynomial, random_floats, random_indices, random_integers
from .reference import (
    default_atol,
    float_product,
    product,
    require_close,
    require_equal,
    within,
)


def _rows(seed: int, make: Callable[[int, Iterable[int]], Polynomial]) -> list[Polynomial]:
    """Return six seeded rows that reach the row kernel's algorithms: dense, gappy, scattered and empty.

    `make` gives a row its values, from a seed and the indices.
    """
    supports = [
        range(40),
        range(3, 11),
        random_indices(seed, 9, 30),
        random_indices(seed, 25, 1 << 40),
        random_indices(seed, 20, 3000),
        [],
    ]
    return [make(seed + number, indices) for number, indices in enumerate(supports)]


def integer_rows(backend: str, method: str) -> None:
    """Run `convolve_batch` on integer rows in a window, and compare each with Python's exact product.

    The method "auto" gets six varied rows, for the row kernel. Any other gets four short ones, to be stacked.
    """
    a, b = (_rows(seed, partial(random_integers, bits=20)) for seed in (40, 50))
    if method != "auto":  # a short dense row and a gappy one, twice each, as two rows of a kind are stacked
        a, b = a[1:3] * 2, b[1:3] * 2
    window = (4, 1 << 38)
    found = convolve_batch(a, b, method=method, backend=backend, seed=13, window=window)
    for row, x, y in zip(found, a, b, strict=True):
        require_equal(row.to_dict(), within(product(x, y), window))


def float_rows(backend: str, unit: complex) -> None:
    """Run `convolve_batch` on float rows, one side times `unit`, and compare with the exact products.

    The real and imaginary parts of `unit` must be whole numbers.
    """
    a, b = (
        [*_rows(seed, random_floats), random_floats(seed, range(size))]
        for seed, size in ((60, 300), (70, 270))
    )
    scaled = [{i: unit * x for i, x in row.items()} for row in a]
    for row, x, y in zip(convolve_batch(scaled, b, backend=backend, seed=14), a, b, strict=True):
        expected = {i: (z * int(unit.real), z * int(unit.imag)) for i, z in float_product(x, y).items()}
        require_close(row, expected, abs(unit) * default_atol(x, y))


def fifth_power(backend: str) -> None:
    """Raise three integer terms to the fifth power by `direct`, and compare with Python's exact products."""
    a = random_integers(29, (0, 1, 1000), 20)
    square = product(a, a)
    found = power(a, 5, method="direct", backend=backend, seed=9).to_dict()
    require_equal(found, product(product(square, square), a))


def wide_power(backend: str) -> None:
    """Take a sixth power whose values need several limbs, and compare with Python's exact products."""
    base = {2: -(3**20), 4: 5**13, 6: -7}
    result = power(base, 6, backend=backend, seed=1)
    require_equal(result.to_dict(), reduce(product, [base] * 6))


def many_factors(backend: str) -> None:
    """Run `convolve_all` on float factors with exponents and a window, and compare with exact Fractions."""
    factors = [random_floats(80 + number, (0, 1 + number % 3), signed=False) for number in range(3)]
    expected = reduce(product, [{i: Fraction(x) for i, x in factors[n].items()} for n in (0, 1, 1, 2)])
    most_bound = 1e-12 * float(sum(expected.values()))
    result = convolve_all(factors, [1, 2, 1], backend=backend, window=(1, 7))
    require_close(result, within(expected, (1, 7)), most_bound)


def many_coins(backend: str) -> None:
    """Run `convolve_all` on 256 biased coins, and compare with the exact binomial distribution."""
    result = convolve_all(np.tile([0.25, 0.75], (256, 1)), backend=backend)
    require_close(result, {k: Fraction(math.comb(256, k) * 3**k, 4**256) for k in range(257)}, 1e-12)


def long_rows(backend: str) -> None:
    """Run `convolve_batch` on the backend's own arrays, over more than a tile, against `np.convolve`."""
    device = make_backend(backend)
    a, b = (np.random.default_rng(15).integers(-9, 10, (3, size)) for size in (TILE // 2, 3))
    found = convolve_batch(device.upload(a), device.upload(b), backend=backend, seed=15).to_dense()
    expected = np.array(list(map(np.convolve, a, b)))
    require_equal(dict(np.ndenumerate(device.download(found))), dict(np.ndenumerate(expected)))
