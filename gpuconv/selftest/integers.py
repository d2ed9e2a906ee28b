"""The self-test's cases for one product of integers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..api.convolve import convolve
from ..api.sumset import sumset
from ..backends import TILE, make_backend
from ..containers.vector import SparseVector
from ..ops.check import moments_agree
from ..ops.limbs import to_limbs
from ..ops.terms import Terms
from .operands import Polynomial, random_indices, random_integers, span_for
from .reference import product, report_of, require, require_equal


def _integer_product(backend: str, a: Polynomial, b: Polynomial, method: str, **options: Any) -> SparseVector:
    """Run `convolve` with these options, compare with Python's exact product, and return the result.

    A `modulus` or a `threshold` among the options is applied to the reference too. Raises `Mismatch` if an
    entry differs, or if another method or backend ran.
    """
    result = convolve(a, b, method=method, backend=backend, seed=1, **options)
    report = report_of(result)
    require((report.method, report.backend) == (method, backend), f"{report.method} ran on {report.backend}")
    expected = product(a, b)
    if "modulus" in options:
        expected = {index: value % options["modulus"] for index, value in expected.items()}
    least = options.get("threshold", 1)
    require_equal(result.to_dict(), {i: x for i, x in expected.items() if abs(x) >= least})
    return result


def small_integers(backend: str, method: str) -> None:
    """Multiply a few positive 4-bit integers by `method`, and compare with Python's exact product."""
    a, b = (
        random_integers(seed, random_indices(seed, 7, span_for(method)), 4, signed=False) for seed in (1, 2)
    )
    _integer_product(backend, a, b, method)


def wide_integers(backend: str, method: str) -> None:
    """Multiply signed integers of 130 and 70 bits by `method`, and compare with Python's exact product."""
    a = random_integers(3, random_indices(3, 5, span_for(method)), 130)
    _integer_product(backend, a, random_integers(4, random_indices(4, 4, span_for(method)), 70), method)


def many_digits(backend: str, method: str) -> None:
    """Multiply integers of 1900 and 1500 bits by `method`, and compare with Python's exact product.

    They have too many digits for each to get a plane of its own.
    """
    a = random_integers(3, random_indices(3, 3, 30 if method == "fft" else 1 << 20), 1900)
    _integer_product(backend, a, random_integers(4, random_indices(4, 2, 30), 1500), method)


def checksum(backend: str) -> None:
    """Require the checksum `moments_agree` to pass a known product of integers and to refuse a wrong one.

    Only the host relies on this checksum, so it is called by itself.
    """
    device = make_backend(backend)
    count = 2 * TILE + 1

    def dense_terms(values: Sequence[int]) -> Terms:
        """Upload the integers as terms of two limbs, at the indices from 0 on."""
        return Terms(device.upload(np.arange(len(values))), device.upload(to_limbs(values, 2)))

    with device.session():
        a = dense_terms(range(-9, count))
        b = dense_terms([-(2**62)])
        right = dense_terms([x << 62 for x in range(9, -count, -1)])
        wrong = dense_terms([1] * count)
        require(moments_agree(device, a, b, right), "the checksum refused a right product")
        require(not moments_agree(device, a, b, wrong), "the checksum passed a wrong product")


def many_tiles(backend: str, method: str) -> None:
    """Multiply more terms than a tile holds by `method`, and compare with Python's exact product."""
    a = random_integers(7, random_indices(7, TILE + 50, 3 * TILE), 12)
    _integer_product(backend, a, {0: 3, 5: -2, 700: 1}, method, workers=2)


def two_word_values(backend: str) -> None:
    """Multiply 50-bit integers, whose products need two limbs, by `peel`, against Python's exact product."""
    a, b = (random_integers(seed, random_indices(seed, 6, 1 << 20), 50) for seed in (10, 11))
    _integer_product(backend, a, b, "peel")


def common_stride(backend: str) -> None:
    """Multiply terms at indices 2310 apart by `fft`, and compare with Python's exact product."""
    a, b = (random_integers(seed, range(seed, seed + 9 * 2310, 2310), 20) for seed in (12, 13))
    _integer_product(backend, a, b, "fft")


def cancellation(backend: str) -> None:
    """Run `peel` on a product in which many entries cancel, and compare with Python's exact product."""
    _integer_product(backend, dict.fromkeys(range(40), 1), {0: 1, 1: -1, 1 << 30: 5}, "peel")


def narrow_result(backend: str) -> None:
    """Require int64 values, equal to Python's, of a product whose bound needs two limbs and values one."""
    a = {i: (1 << 62) - i * i for i in range(300)}
    require(_integer_product(backend, a, {0: 1, 1: -1}, "direct").values.dtype == "int64", "it is not int64")


def modulus(backend: str, value: int) -> None:
    """Multiply 140-bit integers modulo `value` by `direct`, and compare with Python's reduced product."""
    a, b = (random_integers(seed, random_indices(seed, 18, 1 << 30), 140) for seed in (18, 19))
    _integer_product(backend, a, b, "direct", modulus=value)


def integer_window(backend: str) -> None:
    """Compute seven entries of a product of long operands by `direct`, and compare with Python's sums."""
    a, b = (random_integers(seed, random_indices(seed, TILE + 50, 1 << 14), 40) for seed in (20, 21))
    b = {-j: y for j, y in b.items()}
    sums = {index: sum(x * b.get(index - i, 0) for i, x in a.items()) for index in range(-3, 4)}
    found = convolve(a, b, method="direct", backend=backend, seed=1, window=(-3, 4)).to_dict()
    require_equal(found, {index: value for index, value in sums.items() if value})


def integer_threshold(backend: str) -> None:
    """Keep the larger half of a product's entries by `threshold`, and compare with Python's."""
    a, b = (random_integers(seed, random_indices(seed, 6, 30), 45) for seed in (24, 25))
    sizes = sorted(map(abs, product(a, b).values()))
    _integer_product(backend, a, b, "direct", threshold=sizes[len(sizes) // 2])


def sums_of_sets(backend: str) -> None:
    """Run `sumset` on two scattered sets by `peel`, and compare with the sums from Python's sets."""
    x, y = random_indices(30, 8, 1 << 60), random_indices(31, 6, 1 << 60)
    found = sumset(x, y, method="peel", backend=backend, seed=10).tolist()
    require(found == sorted({i + j for i in x for j in y}), "the sumset is wrong")
