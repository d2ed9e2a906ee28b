"""The checksum against faults in a product that is exact by construction.

This is the NumPy specification of kernels/checksum.cu.
"""

import numpy as np

from ..kernel import Array, kernel, tiles
from .arguments import Terms


@kernel(lambda _, terms: tiles(terms.size, 1))
def add_moments(totals: Array, terms: Terms) -> None:
    """Add three checksums of the integer terms to the four words of `totals`.

    The first two words take the sum of the values, modulo 2^128. The third takes the sum of index times
    value, modulo 2^64, and the fourth the number of indices that do not increase from -1 on.
    """
    indices = terms.indices
    low = terms.values[:, 0]
    high = terms.values[:, 1] if terms.words > 1 else -(low >> 63)
    parts = (low & 0xFFFFFFFF).sum(), (low >> 32).sum(), high.sum()
    total = int(totals[0]) + (int(totals[1]) << 64) + sum(int(x) << 32 * n for n, x in enumerate(parts))
    totals[:2] = np.array([total % 2**64, (total >> 64) % 2**64], np.uint64)
    totals[2:3] += (indices.view(np.uint64) * low).sum()
    totals[3:] += np.uint64(np.count_nonzero(indices[1:] <= indices[:-1]) + (indices[0] < 0))
