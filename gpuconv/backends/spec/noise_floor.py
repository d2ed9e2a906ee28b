"""Single entries of a product of floats, as dot products.

This is the NumPy specification of kernels/noise_floor.cu.
"""

from typing import NamedTuple

import numpy as np

from ..kernel import Array, Work, kernel

_PAIRS_AT_ONCE = 1 << 14


class Layer(NamedTuple):
    """A vector in which every value with a real or imaginary part above `level` in magnitude reads as zero.

    Without indices it is dense, from index `first` on.
    """

    indices: Array
    values: Array
    first: int
    level: float


def _numbers(layer: Layer, positions: Array) -> Array:
    """Return the layer's real or complex values at these positions, with zero for those above its level."""
    rows = layer.values[positions]
    numbers = rows[..., 0] if rows.shape[-1] == 1 else rows[..., 0] + 1j * rows[..., 1]
    return np.where(abs(rows).max(axis=-1) <= layer.level, numbers, 0)


@kernel(
    lambda _, targets, x, y: Work(len(targets), 20 + len(x.values) * (4 if len(x.indices) else 1), 1, True)
)
def add_entries(sums: Array, targets: Array, x: Layer, y: Layer) -> None:
    """Add the entries of the convolution x * y at the indices `targets` to the rows of `sums`.

    Each is a dot product. A value of x or y counts as zero if its real or imaginary part exceeds that
    operand's `level` in magnitude.
    """
    for begin in range(0, len(x.values), _PAIRS_AT_ONCE):
        own = np.arange(begin, min(begin + _PAIRS_AT_ONCE, len(x.values)))
        indices = x.indices[own] if len(x.indices) else x.first + own
        numbers = _numbers(x, own)
        step = _PAIRS_AT_ONCE // len(own)
        for first_row in range(0, len(targets), step):
            rows = slice(first_row, first_row + step)
            keys = targets[rows, None] - indices
            partners = np.searchsorted(y.indices, keys) if len(y.indices) else keys - y.first
            partners = partners.clip(0, len(y.values) - 1)
            is_met = (y.indices[partners] if len(y.indices) else y.first + partners) == keys
            entries = (numbers * _numbers(y, partners) * is_met).sum(axis=1)
            sums[rows] += np.stack([entries.real, entries.imag], axis=1)[:, : sums.shape[1]]
