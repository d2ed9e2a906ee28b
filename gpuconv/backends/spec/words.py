"""Between rows of words and numbers that NumPy can compute with."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from ..kernel import TILE, Array, Work, tiles
from .arguments import Partners, Tables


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


def stripes(rows: Array, nanoseconds: float) -> Work:
    """A thread block for each stripe of kernels/words.cuh. The time is a row's."""
    return tiles(len(rows), nanoseconds, max(256 >> (rows.shape[1] - 1).bit_length(), 1))


def per_tile(reduction: np.ufunc, array: Array, parts: int = 1) -> Array:
    return reduction.reduceat(array, np.arange(0, len(array), TILE * parts))


def flags_per_tile(flags: Array) -> list[int]:
    return [int(np.count_nonzero(flags[first : first + TILE])) for first in range(0, len(flags), TILE)]


def run_heads(indices: Array) -> Array:
    """Whether each of the sorted indices is the first of its run."""
    return np.concatenate([[True], indices[1:] != indices[:-1]])


def table_ranges(tables: Tables) -> Iterator[tuple[int, slice]]:
    """Each table's prime and cells."""
    for prime, _, first in tables.layout.tolist():
        yield prime, slice(first, first + tables.rows * prime)


def places(tables: Tables, indices: Array, prime: int) -> tuple[Array, Array]:
    """The cell of each index within a table of this prime, and its quotient."""
    rows, indices = np.divmod(indices, tables.pitch.value) if tables.rows > 1 else (0, indices)
    quotients, residues = np.divmod(indices, prime)
    return rows * prime + residues, quotients


def runs_of(partners: Partners) -> tuple[Array, Array]:
    """Where the partners of each term begin, and where they end."""
    return partners.firsts, partners.firsts + np.diff(partners.ends, prepend=0)


def mix(x: Array) -> Array:
    x = (x ^ x >> 32) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> 29) * np.uint64(0xBF58476D1CE4E5B9)
    return cast(Array, x ^ x >> 32)


def _to_float(x: int, exponent: int = 0) -> float:
    try:
        return float(x << exponent) if exponent >= 0 else x / (1 << -exponent)
    except OverflowError:
        return math.inf if x > 0 else -math.inf


def to_floats(rows: Array, exponent: int = 0) -> Array:
    if rows.shape[1] == 1:
        return np.ldexp(rows[:, 0].view(np.int64).astype(np.float64), exponent)
    return np.array([_to_float(x, exponent) for x in load(rows).tolist()])


def magnitudes(rows: Array) -> Array:
    return abs(rows[:, 0].view(np.int64)).view(np.uint64) if rows.shape[1] == 1 else abs(load(rows))
