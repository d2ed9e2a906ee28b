"""Multiplying spectra digit by digit, as polynomials.

This is the NumPy specification of kernels/spectra.cu.
"""

from typing import NamedTuple

import numpy as np

from ..kernel import Array, kernel, tiles


class Spectra(NamedTuple):
    """The spectra of a table: a row of frequencies for each of the `v_digits` digits of V, then for W's."""

    digits: Array
    v_digits: int = 1


@kernel(lambda products, a, b: tiles(products.digits.shape[1], 2 + len(a.digits) * len(b.digits), 256))
def multiply_spectra(products: Spectra, a: Spectra, b: Spectra) -> None:
    """Write V = Va Vb and W = Wa Vb + Va Wb to `products`, at each frequency as polynomials in the digit.

    Digits beyond those that `products` has rows for are left out.
    """
    (v, w), (a_v, a_w), (b_v, b_w) = (np.split(x.digits, [x.v_digits]) for x in (products, a, b))
    products.digits[:] = 0
    for sums, x, y in ((v, a_v, b_v), (w, a_w, b_v), (w, a_v, b_w)):
        for i in range(min(len(x), len(sums))):
            for j in range(min(len(y), len(sums) - i)):
                sums[i + j] += x[i] * y[j]
