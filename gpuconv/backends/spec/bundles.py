"""Products of many short factors, a bundle of them at a time.

This is the NumPy specification of kernels/bundles.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel


@kernel(lambda products, *_: Work(len(products), products.shape[1] ** 2))
def multiply_bundles(products: Array, values: Array, extents: Array, bundle: int) -> None:
    """Convolve each run of `bundle` consecutive dense rows of `values` into one zeroed row of `products`.

    The first two columns of `extents` give each row's start in `values` and its length. The last run may be
    shorter.
    """
    products[:, 0] = 1
    # All bundles take in their first factors, then their second ones, and so on.
    for place in range(bundle):
        begin, size, _, _ = extents[place::bundle].T
        before = products[: len(size)].copy()
        products[: len(size)] = 0
        for j in range(size.max(initial=0)):
            factors = np.where(j < size, values.take(begin + j, mode="clip"), 0)
            products[: len(size), j:] += before[:, : before.shape[1] - j] * factors[:, None]
