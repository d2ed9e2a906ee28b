"""kernels/planes.cu."""

from typing import NamedTuple

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .arguments import Divisor, Tables
from .words import add_to, load_for, per_tile, table_ranges


class DigitPlanes(NamedTuple):
    planes: Array
    roots: Array
    bits: int
    v_digits: int


class Wrapping(NamedTuple):
    is_cyclic: bool
    centre: int
    tiles_per_part: Divisor


def _weights(roots: Array, length: int) -> Array:
    return np.outer(roots[TILE:], roots[:TILE]).reshape(-1)[:length]


def to_planes(sequences: Array, roots: Array, length: int) -> Array:
    padded = np.zeros((len(sequences), 2 * length))
    padded[:, : sequences.shape[1]] = sequences
    return (padded[:, :length] + 1j * padded[:, length:]) * _weights(roots, length)


def from_planes(planes: Array, roots: Array) -> Array:
    length = planes.shape[1]
    packed = planes * _weights(roots, length).conj() / length
    return np.concatenate([packed.real, packed.imag], axis=1)


def _by_digit(planes: Array, tables: Tables) -> Array:
    return planes.reshape(-1, len(tables.layout), tables.rows, planes.shape[1])


def _splitting(out: DigitPlanes, tables: Tables, _: Divisor) -> Work:
    parts, (count, length) = len(tables.layout) * tables.rows, out.planes.shape
    return tiles(length, 4 * count / parts, times=parts)


@kernel(_splitting)
def split_digits(out: DigitPlanes, tables: Tables, tiles_per_part: Divisor) -> None:
    of_each = np.split(_by_digit(out.planes, tables), [out.v_digits])
    for planes, integers in zip(of_each, np.split(tables.cells, [tables.v_limbs], axis=1), strict=True):
        for number, (prime, table) in enumerate(table_ranges(tables) if len(planes) else ()):
            rest, borrow = load_for(integers[table], integers.shape[1]), 0
            for digit in range(len(planes)):
                width = out.bits if digit + 1 < len(planes) else 62
                unsigned = (rest & ((1 << width) - 1)).astype(np.int64)
                negative = unsigned >> (width - 1)
                digits = (unsigned - (negative << width) + borrow).reshape(-1, prime)
                planes[digit, number] = to_planes(digits, out.roots, planes.shape[-1])
                rest, borrow = rest >> out.bits, negative


def _wrapping(tables: Tables, _: Array, digits: DigitPlanes, how: Wrapping) -> Work:
    parts = len(tables.layout) * tables.rows
    each = len(digits.planes) / parts * (3 + tables.cells.shape[1])
    return Work(parts * how.tiles_per_part.value, min(TILE, 2 * digits.planes.shape[1]) * each, 1, True)


@kernel(_wrapping)
def wrap_and_round(tables: Tables, doubtful: Array, digits: DigitPlanes, how: Wrapping) -> None:
    planes, bits = _by_digit(digits.planes, tables), digits.bits
    for number, (prime, table) in enumerate(table_ranges(tables)):
        v_cells, w_cells = np.split(tables.cells[table], [tables.v_limbs], axis=1)
        v, w = (np.zeros(len(x), np.int64 if x.shape[1] <= 1 else object) for x in (v_cells, w_cells))
        doubt = np.zeros(len(v))
        for digit, plane in enumerate(planes[:, number]):
            linear = from_planes(plane, digits.roots)
            lower = linear[:, :prime].ravel()
            upper = linear[:, prime : 2 * prime].ravel() if how.is_cyclic else np.zeros(len(v))
            if digit < digits.v_digits:
                wrapped = _nearest(upper, doubt)
                v += (_nearest(lower, doubt) + wrapped).astype(v.dtype) << (digit * bits)
                w += wrapped.astype(w.dtype) << (digit * bits)
            else:
                w += _nearest(lower + upper, doubt).astype(w.dtype) << ((digit - digits.v_digits) * bits)
        add_to(v_cells, v)
        add_to(w_cells, w + load_for(v_cells, w_cells.shape[1]) * how.centre if how.centre else w)
        doubtful += np.uint64(np.count_nonzero(per_tile(np.maximum, doubt.reshape(-1, prime).T) > 0.375))


def _nearest(x: Array, doubt: Array) -> Array:
    rounded = np.rint(x)
    np.maximum(doubt, abs(x - rounded) + abs(x) * 2.0**-52, out=doubt)
    return rounded.astype(np.int64)
