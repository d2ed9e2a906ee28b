"""Between rows of words and numbers that NumPy can compute with."""

from collections.abc import Iterator

import numpy as np

from ..protocol import TILE, Array


def load(rows: Array) -> Array:
    """Rows of two's complement words as an object array of Python ints."""
    if rows.shape[1] > 3:
        size, data = 8 * rows.shape[1], rows.astype("<u8").tobytes()
        numbers = [
            int.from_bytes(data[i : i + size], "little", signed=True) for i in range(0, len(data), size)
        ]
        return np.array(numbers, object)
    total = rows[:, -1].view(np.int64).astype(object)
    for j in reversed(range(rows.shape[1] - 1)):
        total = total << 64 | rows[:, j].astype(object)
    return total


def store(numbers: Array, limbs: int) -> Array:
    """Integers as rows of `limbs` words, wrapping at that width."""
    if numbers.dtype != object and limbs == 1:
        return numbers.astype(np.uint64).reshape(-1, 1)
    mask = (1 << 64 * limbs) - 1
    data = b"".join([(number & mask).to_bytes(8 * limbs, "little") for number in numbers.tolist()])
    return np.frombuffer(data, "<u8").astype(np.uint64).reshape(len(numbers), limbs)


def load_for(rows: Array, limbs: int) -> Array:
    """`load` for sums and products that end in `limbs` words: one word can wrap in int64."""
    return rows[:, 0].view(np.int64) if limbs == 1 else load(rows)


def add_to(rows: Array, numbers: Array) -> None:
    limbs = rows.shape[1]
    if limbs:
        rows[...] = store(load_for(rows, limbs) + numbers, limbs)


def per_tile(reduction: np.ufunc, array: Array, parts: int = 1) -> Array:
    return reduction.reduceat(array, np.arange(0, len(array), TILE * parts))


def table_ranges(layout: Array) -> Iterator[tuple[int, slice]]:
    """Each table's prime and cells."""
    for prime, _, first in layout.reshape(-1, 3).tolist():
        yield prime, slice(first, first + prime)
