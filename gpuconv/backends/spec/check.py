"""Evaluating sparse polynomials at a random point, for the final check.

This is the NumPy specification of kernels/check.cu. The field is Z[i] / prime, and R = 2^64 is the radix of
Montgomery's multiplication.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernel import TILE, Array, kernel, tiles
from .arguments import Powers, Terms
from .words import load, per_tile

Elements = tuple[Any, Any]  # the real and the imaginary part: two Python ints, or two arrays of them


class Point(NamedTuple):
    """A point of the field Z[i] / prime, times R. `one` is R modulo the prime."""

    prime: int
    real: int
    imag: int
    one: int


def times(x: Elements, y: Elements, prime: int) -> Elements:
    """Return x * y in the field Z[i] / prime, element by element."""
    x_real, x_imag = x
    y_real, y_imag = y
    return (x_real * y_real - x_imag * y_imag) % prime, (x_real * y_imag + x_imag * y_real) % prime


def at_point(terms: Terms, powers: Powers) -> Elements:
    """Return value * point^index / R^limbs in the field Z[i] / prime, for each term.

    `powers` tabulates the point's powers, R is 2^64, and `limbs` is the width of the values.
    """
    _, bits, prime = powers
    elements = load(terms.values) * pow(2, -64 * terms.words, prime), 0
    table = powers.table.astype(object).reshape(-1, 1 << bits, 2) * pow(2, -64, prime) % prime
    for number, row in enumerate(table):
        digits = terms.indices >> (number * bits) & ((1 << bits) - 1)
        elements = times(elements, (row[digits, 0], row[digits, 1]), prime)
    return elements


def as_quarters(x: Elements) -> Array:
    """Return four rows: the low and the high 32 bits of the real parts, then those of the imaginary parts.

    Kernels add field elements in this form, since many quarters can be summed in a word without overflow.
    """
    real, imag = x
    return np.array([real & 0xFFFFFFFF, real >> 32, imag & 0xFFFFFFFF, imag >> 32], np.uint64)


def tile_quarters(x: Elements, prime: int) -> Array:
    """Return the sum in the field of each tile of the elements, as a column of four 32-bit quarters."""
    real, imag = x
    return as_quarters((per_tile(np.add, real) % prime, per_tile(np.add, imag) % prime))


@kernel(lambda table, bits, _: tiles(len(table), 6, 1 << bits))
def tabulate_powers(table: Array, bits: int, point: Point) -> None:
    """Fill `table` with powers of the final check's point, each times 2^64 in the field Z[i] / prime.

    Entry j of block w, which has 2^bits entries, gets point^(j 2^(w bits)).
    """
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
    """Evaluate a sparse polynomial at the point whose `powers` are tabulated, for the final check.

    The sum of value * point^index / 2^(64 limbs) over the terms is added to `total[:4]`, as the 32-bit halves
    of its real and imaginary parts. Indices that do not increase within [0, span) are counted in `total[4]`,
    and their tiles are left out.
    """
    indices = terms.indices
    faults = (indices < 0) | (indices >= span) | np.concatenate([[False], indices[1:] <= indices[:-1]])
    total[4] += np.uint64(faults.sum())
    faulty_tiles = per_tile(np.logical_or, faults)
    step = 64  # tiles at a time, as Python ints are large
    for first in range(0, len(faulty_tiles), step):
        elements = at_point(terms.rows(first * TILE, (first + step) * TILE), powers)
        total[:4] += tile_quarters(elements, powers.prime)[:, ~faulty_tiles[first : first + step]].sum(axis=1)
