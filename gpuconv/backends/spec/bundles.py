"""kernels/bundles.cu."""

import numpy as np

from ..kernel import Array, Work, kernel


@kernel(lambda products, *_: Work(len(products), products.shape[1] ** 2))
def multiply_bundles(products: Array, values: Array, extents: Array, bundle: int) -> None:
    products[:, 0] = 1
    for place in range(bundle):
        begin, size = extents[place::bundle, :2].T
        before, products[: len(size)] = products[: len(size)].copy(), 0
        for j in range(size.max(initial=0)):
            factors = np.where(j < size, values.take(begin + j, mode="clip"), 0)
            products[: len(size), j:] += before[:, : before.shape[1] - j] * factors[:, None]
