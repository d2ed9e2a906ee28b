"""kernels/median.cu."""

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Terms
from .words import run_heads


@kernel(lambda medians, *_: Work(len(medians), 3 + 2 * medians.shape[1]))
def segmented_median(medians: Array, keep: Array, terms: Terms, quorum: int) -> None:
    indices, values = terms
    order = np.lexsort([*values[:, :-1].T, values[:, -1].view(np.int64), indices])
    heads = np.flatnonzero(run_heads(indices))
    votes = np.diff(heads, append=terms.size)
    heads, votes = heads[votes >= quorum], votes[votes >= quorum]
    medians[:], keep[:] = 0, 0
    medians[heads], keep[heads] = values[order[heads + (votes - 1) // 2]], 1
