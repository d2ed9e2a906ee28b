"""The vote among the trials of a hashing method.

This is the NumPy specification of kernels/median.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Terms
from .words import run_heads


@kernel(lambda medians, *_: Work(len(medians), 3 + 2 * medians.shape[1]))
def segmented_median(medians: Array, keep: Array, terms: Terms, quorum: int) -> None:
    """Write the lower median of each run of at least `quorum` equal indices to its first row of `medians`.

    The terms are sorted by index. Those first rows are flagged in `keep`, and all other rows get zero.
    """
    indices, values = terms
    order = np.lexsort([*values[:, :-1].T, values[:, -1].view(np.int64), indices])
    heads = np.flatnonzero(run_heads(indices))
    votes = np.diff(heads, append=terms.size)
    heads, votes = heads[votes >= quorum], votes[votes >= quorum]
    medians[:] = 0
    keep[:] = 0
    medians[heads] = values[order[heads + (votes - 1) // 2]]
    keep[heads] = 1
