"""Generators of operands. Values are random in 1..99 unless stated."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from gpuconv import SparseVector

Pair = tuple[SparseVector, SparseVector]


def with_values(rng: Generator, indices: NDArray[np.int64], bits: int = 0) -> SparseVector:
    """With `bits`, positive values of up to that many bits."""
    indices = np.unique(indices)
    if bits < 63:
        return SparseVector(indices, rng.integers(1, 1 << bits if bits else 100, len(indices)))
    return SparseVector(indices, [int.from_bytes(rng.bytes(bits // 8)) | 1 for _ in indices])


def lattice(
    rng: Generator, counts: Sequence[int], side: int, dimensions: int = 3, span_bits: int = 40, bits: int = 0
) -> Pair:
    """Random cells of a grid, mapped to indices below 2^span_bits by shared random strides."""
    strides = rng.integers(1, max((1 << span_bits) // (dimensions * side), 2), dimensions)

    def operand(count: int) -> SparseVector:
        cells = np.unravel_index(rng.choice(side**dimensions, count, replace=False), (side,) * dimensions)
        return with_values(rng, strides @ np.array(cells), bits)

    return operand(counts[0]), operand(counts[1])


def bursts(rng: Generator, starts: int, draws: int, width: int, bits: int = 0) -> Pair:
    """Draws within `width` of each of a few random starts below 2^40."""

    def operand() -> SparseVector:
        return with_values(
            rng, rng.integers(0, 1 << 40, (starts, 1)) + rng.integers(0, width, (starts, draws)), bits
        )

    return operand(), operand()


def scattered(rng: Generator, counts: Sequence[int], span: int = 1 << 40, bits: int = 0) -> Pair:
    a, b = (with_values(rng, rng.integers(0, span, count), bits) for count in counts)
    return a, b


def spikes_over_noise(rng: Generator, length: int, spikes: int, level: float = 1e-15) -> NDArray[np.float64]:
    vector = rng.random(length) * level
    vector[rng.choice(length, spikes, replace=False)] = rng.integers(1, 100, spikes)
    return vector


def event_times(rng: Generator, count: int, duration: int) -> NDArray[np.int64]:
    return np.unique(rng.integers(0, duration, count))
