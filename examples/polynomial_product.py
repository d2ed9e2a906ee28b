"""An exact product of polynomials in x, y and z, with coefficients of over a hundred digits."""

from itertools import product
from math import comb

import gpuconv

DEGREE = 15


def expanded(p: int, q: int, r: int) -> dict[tuple[int, int, int], int]:
    """(1 + p x + q y + r z)^DEGREE, as {(exponent of x, of y, of z): coefficient}."""
    return {
        (i, j, k): comb(DEGREE, i) * comb(DEGREE - i, j) * comb(DEGREE - i - j, k) * p**i * q**j * r**k
        for i, j, k in product(range(DEGREE + 1), repeat=3)
        if i + j + k <= DEGREE
    }


f, g = expanded(1009, -2003, 30011), expanded(-4001, 5003, 60013)
result = gpuconv.convolve_nd(f, g)

print(f"{len(f)} terms times {len(g)} terms make {len(result)} terms")
print(f"The coefficient of x^10 y^10 z^10 is {result[10, 10, 10]}")
