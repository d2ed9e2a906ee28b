"""Helpers that the specifications share. They mirror the headers in kernels/.

Most convert between rows of 64-bit words and numbers that NumPy can compute with.
"""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from ..kernel import TILE, Array, Work, tiles
from .arguments import Partners, Tables


def load(rows: Array) -> Array:
    """Return rows of two's complement words as an object array of Python ints."""
    if rows.shape[1] > 3:
        size = 8 * rows.shape[1]
        data = rows.astype("<u8").tobytes()
        numbers = [
            int.from_bytes(data[i : i + size], "little", signed=True) for i in range(0, len(data), size)
        ]
        return np.array(numbers, object)
    total = rows[:, -1].view(np.int64).astype(object)
    for j in reversed(range(rows.shape[1] - 1)):
        total = total << 64 | rows[:, j].astype(object)
    return total


def store(numbers: Array, limbs: int) -> Array:
    """Return integers as rows of `limbs` words, wrapping at that width."""
    if numbers.dtype != object and limbs == 1:
        return numbers.astype(np.uint64).reshape(-1, 1)
    mask = (1 << 64 * limbs) - 1
    data = b"".join([(number & mask).to_bytes(8 * limbs, "little") for number in numbers.tolist()])
    return np.frombuffer(data, "<u8").astype(np.uint64).reshape(len(numbers), limbs)


def load_for(rows: Array, limbs: int) -> Array:
    """Return rows of words as integers for arithmetic whose result is stored in `limbs` words.

    For one word that is a view as int64, which wraps as the result will. Otherwise it is Python ints.
    """
    return rows[:, 0].view(np.int64) if limbs == 1 else load(rows)


def add_to(rows: Array, numbers: Array) -> None:
    """Add integers to rows of words in place, wrapping at their width. Rows of no words are left alone."""
    limbs = rows.shape[1]
    if limbs:
        rows[...] = store(load_for(rows, limbs) + numbers, limbs)


def stripes(rows: Array, nanoseconds: float) -> Work:
    """Return the size of a launch with a thread block for each stripe of the rows, at `nanoseconds` a row.

    A stripe is as many rows as 256 threads cover at once, a word each, as in kernels/words.cuh.
    """
    return tiles(len(rows), nanoseconds, max(256 >> (rows.shape[1] - 1).bit_length(), 1))


def per_tile(reduction: np.ufunc, array: Array, parts: int = 1) -> Array:
    """Return the reduction of each tile of an array in which every element takes `parts` entries."""
    return reduction.reduceat(array, np.arange(0, len(array), TILE * parts))


def flags_per_tile(flags: Array) -> list[int]:
    """Return how many flags are set in each tile."""
    return [int(np.count_nonzero(flags[first : first + TILE])) for first in range(0, len(flags), TILE)]


def run_heads(indices: Array) -> Array:
    """Return whether each of the sorted indices is the first of its run of equal ones."""
    return np.concatenate([[True], indices[1:] != indices[:-1]])


def table_ranges(tables: Tables) -> Iterator[tuple[int, slice]]:
    """Yield each table's prime, and the slice of the cells that belongs to it."""
    for prime, _, first in tables.layout.tolist():
        yield prime, slice(first, first + tables.rows * prime)


def places(tables: Tables, indices: Array, prime: int) -> tuple[Array, Array]:
    """Return the cell of each index within a table of this prime, and its quotient by the prime.

    In a stack, the quotient is that of the index within its row.
    """
    rows, indices = np.divmod(indices, tables.pitch.value) if tables.rows > 1 else (0, indices)
    quotients, residues = np.divmod(indices, prime)
    return rows * prime + residues, quotients


def runs_of(partners: Partners) -> tuple[Array, Array]:
    """Return where in b the partners of each term of a begin, and where they end."""
    return partners.firsts, partners.firsts + np.diff(partners.ends, prepend=0)


def mix(x: Array) -> Array:
    """Return a hash of each word, by the same random-looking bijection as `mix` in kernels/launch.cuh."""
    x = (x ^ x >> 32) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> 29) * np.uint64(0xBF58476D1CE4E5B9)
    return cast(Array, x ^ x >> 32)


def _to_float(x: int, exponent: int = 0) -> float:
    """Return x * 2^exponent as the nearest float, or as an infinity if it overflows."""
    try:
        return float(x << exponent) if exponent >= 0 else x / (1 << -exponent)
    except OverflowError:
        return math.inf if x > 0 else -math.inf


def to_floats(rows: Array, exponent: int = 0) -> Array:
    """Return rows of two's complement words, times 2^exponent, as floats. They may be infinite."""
    if rows.shape[1] == 1:
        return np.ldexp(rows[:, 0].view(np.int64).astype(np.float64), exponent)
    return np.array([_to_float(x, exponent) for x in load(rows).tolist()])


def magnitudes(rows: Array) -> Array:
    """Return the absolute values of rows of words: as uint64 for one word, and else as Python ints."""
    return abs(rows[:, 0].view(np.int64)).view(np.uint64) if rows.shape[1] == 1 else abs(load(rows))
