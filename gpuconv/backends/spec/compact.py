"""Keeping the flagged terms, in order.

This is the NumPy specification of kernels/compact.cu.
"""

import numpy as np

from ..kernel import Array, kernel, tiles
from .arguments import Terms
from .words import flags_per_tile


@kernel(lambda _, keep: tiles(len(keep), 0.1))
def count_kept(counts: Array, keep: Array) -> None:
    """Write to `counts` how many flags of each tile of `keep` are set."""
    counts[:] = flags_per_tile(keep)


@kernel(lambda kept, _, keep, __: tiles(len(keep), 0.2 + (2 + kept.words) * kept.size / max(len(keep), 1)))
def compact(kept: Terms, terms: Terms, keep: Array, ends: Array) -> None:
    """Copy the terms that are flagged in `keep` to `kept`, in order.

    Terms without indices are those of a dense vector, and get their positions as indices. `ends` holds the
    running totals of the counts of `count_kept`, which only the compiled kernel needs.
    """
    positions = np.flatnonzero(keep)
    kept.indices[:] = terms.indices[positions] if terms.size else positions
    kept.values[:] = terms.values[positions]
