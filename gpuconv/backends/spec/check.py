"""kernels/check.cu. A field element is a pair of object arrays, its real and imaginary parts."""

import numpy as np

from ..protocol import TILE, Array
from .words import load, per_tile

Elements = tuple[Array, Array]


def _times(x: Elements, y: Elements, prime: int) -> Elements:
    return (x[0] * y[0] - x[1] * y[1]) % prime, (x[0] * y[1] + x[1] * y[0]) % prime


def _terms(indices: Array, values: Array, limbs: int, powers: Array, bits: int, prime: int) -> Elements:
    """value * point^index / R^limbs"""
    terms = load(values.reshape(-1, limbs)) * pow(2, -64 * limbs, prime), 0
    table = powers.astype(object).reshape(-1, 1 << bits, 2) * pow(2, -64, prime) % prime
    for number, row in enumerate(table):
        digits = indices >> (number * bits) & ((1 << bits) - 1)
        terms = _times(terms, (row[digits, 0], row[digits, 1]), prime)
    return terms


def _quarters(x: Elements) -> Array:
    return np.array([x[0] & 0xFFFFFFFF, x[0] >> 32, x[1] & 0xFFFFFFFF, x[1] >> 32], np.uint64)


def _tile_quarters(x: Elements, prime: int) -> Array:
    return _quarters((per_tile(np.add, x[0]) % prime, per_tile(np.add, x[1]) % prime))


def tabulate_powers(items: int, powers: Array, bits: int, prime: int, real: int, imag: int, one: int) -> None:
    point = real * pow(one, -1, prime), imag * pow(one, -1, prime)
    for row in powers.reshape(items, 1 << bits, 2):
        power = one, 0
        for j in range(1 << bits):
            row[j] = power
            power = _times(power, point, prime)
        for _ in range(bits):
            point = _times(point, point, prime)


def evaluate(
    items: int, total: Array, indices: Array, values: Array, count: int, limbs: int, span: int, powers: Array,
    bits: int, prime: int,
) -> None:  # fmt: skip
    faults = (indices < 0) | (indices >= span) | np.concatenate([[False], indices[1:] <= indices[:-1]])
    total[4] += np.uint64(faults.sum())
    faulty_tiles = per_tile(np.logical_or, faults)
    step = 64  # tiles at a time, as Python ints are large
    for first in range(0, items, step):
        rows = slice(first * TILE, (first + step) * TILE)
        terms = _terms(indices[rows], values.reshape(-1, limbs)[rows], limbs, powers, bits, prime)
        total[:4] += _tile_quarters(terms, prime)[:, ~faulty_tiles[first : first + step]].sum(axis=1)


def evaluate_terms(
    items: int, quarters: Array, indices: Array, values: Array, count: int, limbs: int, powers: Array,
    bits: int, prime: int,
) -> None:  # fmt: skip
    quarters.reshape(4, -1)[:, 1:] = _quarters(_terms(indices, values, limbs, powers, bits, prime))


def evaluate_band(
    items: int, total: Array, indices: Array, values: Array, count: int, limbs: int, firsts: Array,
    counts: Array, running: Array, b_count: int, powers: Array, bits: int, prime: int,
) -> None:  # fmt: skip
    running = running.reshape(4, -1)
    sums = (running[:, firsts + counts] - running[:, firsts]).astype(object) * pow(2, -128, prime)
    partners = sums[0] + (sums[1] << 32), sums[2] + (sums[3] << 32)
    products = _times(_terms(indices, values, limbs, powers, bits, prime), partners, prime)
    total[:4] += _tile_quarters(products, prime).sum(axis=1)
