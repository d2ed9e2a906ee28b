"""The self-test's case for tensors, which reaches the kernels that pack, unpack and witness coordinates."""

import operator
import random
from collections import Counter

import numpy as np

from ..api.nd import convolve_nd
from ..backends import TILE, make_backend
from ..containers.tensor import SparseTensor

Terms = dict[tuple[int, ...], int]


def _product(a: Terms, b: Terms) -> Terms:
    """Return the non-zero terms of the product of two tensors, by a loop over all pairs of points."""
    sums = Counter[tuple[int, ...]]()
    for i, x in a.items():
        for j, y in b.items():
            sums[tuple(map(operator.add, i, j))] += x * y
    return {point: x for point, x in sums.items() if x}


def tensor_products(name: str) -> list[tuple[Terms, Terms]]:
    """Return three results of `convolve_nd` on the backend `name`, each beside Python's exact product.

    One is cut off by total degree, one is cropped to a box by mode "same", and one has too many variables for
    a point to fit in one index.
    """
    rng, backend = random.Random(90), make_backend(name)

    def multiply(a: Terms, b: Terms, shape: tuple[int, ...] | None, mode: str, degree: int | None) -> Terms:
        """Return `convolve_nd` of two tensors of this shape, whose arrays are put on the backend first."""
        with backend.session():  # the coordinates are handled where the operands are
            arrays = [
                [backend.upload(np.array(part).T.copy()) for part in (list(x), list(x.values()))]
                for x in (a, b)
            ]
        x, y = (SparseTensor(coords, values, shape) for coords, values in arrays)
        return dict(convolve_nd(x, y, mode, degree=degree, method="direct", backend=name, seed=15).to_dict())

    a: Terms = {(number // 50, 6 * (number % 50) - 9): rng.randint(1, 9) for number in range(TILE + 50)}
    b: Terms = {(0, 1): 1, (1, -5): -2}
    c: Terms = {(0, 0): 1, (1, 2): 2, (2, 1): 3}
    d = {tuple(rng.randrange(4) for _ in range(40)): rng.randint(1, 9) for _ in range(12)}
    e = {point: x * (-1) ** number for number, (point, x) in enumerate(d.items())}
    middle: Terms = {(i - 1, j - 1): x for (i, j), x in _product(c, c).items() if 1 <= i < 4 and 1 <= j < 4}
    low_degrees = {point: x for point, x in _product(a, b).items() if sum(point) <= 200}
    return [
        (multiply(a, b, shape=None, mode="full", degree=200), low_degrees),
        (multiply(c, c, shape=(3, 3), mode="same", degree=None), middle),
        (multiply(d, e, shape=None, mode="full", degree=None), _product(d, e)),
    ]
