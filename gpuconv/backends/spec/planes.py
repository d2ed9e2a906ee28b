"""kernels/planes.cu."""

import numpy as np

from ..protocol import TILE, Array
from .words import add_to, load_for, per_tile, table_ranges


def _weights(roots: Array, length: int) -> Array:
    return np.outer(roots[TILE:], roots[:TILE]).reshape(-1)[:length]


def _to_plane(sequence: Array, weights: Array) -> Array:
    halves = np.zeros((2, len(weights)))
    halves.reshape(-1)[: len(sequence)] = sequence
    return (halves[0] + 1j * halves[1]) * weights


def _from_plane(plane: Array, weights: Array) -> Array:
    packed = plane * weights.conj() / len(weights)
    return np.concatenate([packed.real, packed.imag])


def split_digits(
    items: int, planes: Array, first_digit: int, digits: int, bits: int, cells: Array, words: int,
    offset: int, limbs: int, layout: Array, tables: int, length: int, roots: Array,
) -> None:  # fmt: skip
    planes, weights = planes.reshape(-1, tables, length), _weights(roots, length)
    for number, (_, table) in enumerate(table_ranges(layout)):
        rest = load_for(cells.reshape(-1, words)[table, offset : offset + limbs], limbs)
        borrow = 0
        for digit in range(first_digit, first_digit + digits):
            width = bits if digit + 1 < first_digit + digits else 62
            unsigned = (rest & ((1 << width) - 1)).astype(np.int64)
            negative = unsigned >> (width - 1)
            planes[digit, number] = _to_plane(unsigned - (negative << width) + borrow, weights)
            rest, borrow = rest >> bits, negative


def multiply_spectra(
    items: int, products: Array, first_digit: int, digits: int, spectra: Array, a_first: int, a_digits: int,
    b_first: int, b_digits: int, size: int, add: int,
) -> None:  # fmt: skip
    sums, spectra = products.reshape(-1, size)[first_digit : first_digit + digits], spectra.reshape(-1, size)
    if not add:
        sums[:] = 0
    for i in range(min(a_digits, digits)):
        for j in range(min(b_digits, digits - i)):
            sums[i + j] += spectra[a_first + i] * spectra[b_first + j]


def wrap_and_round(
    items: int, cells: Array, doubtful: Array, v_limbs: int, w_limbs: int, planes: Array, v_digits: int,
    w_digits: int, bits: int, layout: Array, tables: int, tiles_per_table: int, length: int, roots: Array,
    cyclic: int, centre: int,
) -> None:  # fmt: skip
    planes, weights = planes.reshape(-1, tables, length), _weights(roots, length)
    cells = cells.reshape(-1, v_limbs + w_limbs)
    for number, (prime, table) in enumerate(table_ranges(layout)):
        v, w = (np.zeros(prime, np.int64 if limbs <= 1 else object) for limbs in (v_limbs, w_limbs))
        doubt = np.zeros(prime)
        for digit, plane in enumerate(planes[:, number]):
            linear = _from_plane(plane, weights)
            lower, upper = linear[:prime], linear[prime : 2 * prime] if cyclic else np.zeros(prime)
            if digit < v_digits:
                wrapped = _nearest(upper, doubt)
                v += (_nearest(lower, doubt) + wrapped).astype(v.dtype) << (digit * bits)
                w += wrapped.astype(w.dtype) << (digit * bits)
            else:
                w += _nearest(lower + upper, doubt).astype(w.dtype) << ((digit - v_digits) * bits)
        add_to(cells[table, :v_limbs], v)
        add_to(
            cells[table, v_limbs:], w + load_for(cells[table, :v_limbs], w_limbs) * centre if centre else w
        )
        doubtful += np.uint64(np.count_nonzero(per_tile(np.maximum, doubt) > 0.375))


def _nearest(x: Array, doubt: Array) -> Array:
    rounded = np.rint(x)
    np.maximum(doubt, abs(x - rounded) + abs(x) * 2.0**-52, out=doubt)
    return rounded.astype(np.int64)


def load_floats(
    items: int, planes: Array, number: int, values: Array, count: int, length: int, roots: Array
) -> None:
    planes.reshape(-1, length)[number] = _to_plane(values, _weights(roots, length))


def unload_floats(items: int, sums: Array, plane: Array, length: int, roots: Array) -> None:
    sums[:items] += _from_plane(plane, _weights(roots, length))[:items]
