"""kernels/check.cu. A field element is a pair of object arrays, its real and imaginary parts."""

from typing import Any, NamedTuple

import numpy as np

from ..kernel import TILE, Array, kernel, tiles
from .arguments import Powers, Terms
from .words import load, per_tile

Elements = tuple[Any, Any]  # the real and the imaginary part: two Python ints, or two arrays of them


class Point(NamedTuple):
    prime: int
    real: int
    imag: int
    one: int


def times(x: Elements, y: Elements, prime: int) -> Elements:
    return (x[0] * y[0] - x[1] * y[1]) % prime, (x[0] * y[1] + x[1] * y[0]) % prime


def at_point(terms: Terms, powers: Powers) -> Elements:
    """value * point^index / R^limbs"""
    _, bits, prime = powers
    elements = load(terms.values) * pow(2, -64 * terms.words, prime), 0
    table = powers.table.astype(object).reshape(-1, 1 << bits, 2) * pow(2, -64, prime) % prime
    for number, row in enumerate(table):
        digits = terms.indices >> (number * bits) & ((1 << bits) - 1)
        elements = times(elements, (row[digits, 0], row[digits, 1]), prime)
    return elements


def as_quarters(x: Elements) -> Array:
    return np.array([x[0] & 0xFFFFFFFF, x[0] >> 32, x[1] & 0xFFFFFFFF, x[1] >> 32], np.uint64)


def tile_quarters(x: Elements, prime: int) -> Array:
    return as_quarters((per_tile(np.add, x[0]) % prime, per_tile(np.add, x[1]) % prime))


@kernel(lambda table, bits, _: tiles(len(table), 6, 1 << bits))
def tabulate_powers(table: Array, bits: int, point: Point) -> None:
    prime, real, imag, one = point
    step = real * pow(one, -1, prime), imag * pow(one, -1, prime)
    for row in table.reshape(-1, 1 << bits, 2):
        power = one, 0
        for j in range(1 << bits):
            row[j] = power
            power = times(power, step, prime)
        for _ in range(bits):
            step = times(step, step, prime)


@kernel(lambda _, terms, *__: tiles(terms.size, 8 + 2 * terms.words))
def evaluate(total: Array, terms: Terms, span: int, powers: Powers) -> None:
    indices = terms.indices
    faults = (indices < 0) | (indices >= span) | np.concatenate([[False], indices[1:] <= indices[:-1]])
    total[4] += np.uint64(faults.sum())
    faulty_tiles = per_tile(np.logical_or, faults)
    step = 64  # tiles at a time, as Python ints are large
    for first in range(0, len(faulty_tiles), step):
        elements = at_point(terms.rows(first * TILE, (first + step) * TILE), powers)
        total[:4] += tile_quarters(elements, powers.prime)[:, ~faulty_tiles[first : first + step]].sum(axis=1)
