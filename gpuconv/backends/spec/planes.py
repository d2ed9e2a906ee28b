"""kernels/planes.cu, for planes that have `roots`."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .arguments import Divisor, Tables
from .words import add_to, load_for, per_tile, table_ranges

_LAST_DIGIT_BITS = 62
MOST_DOUBT = 0.375


class Planes(NamedTuple):
    points: Array
    roots: Array
    length: int


class DigitPlanes(NamedTuple):
    planes: Planes
    bits: int
    v_digits: int
    w_digits: int


class Wrapping(NamedTuple):
    is_cyclic: bool
    centre: int
    items_per_part: Divisor


def _weights(planes: Planes) -> Array:
    return np.outer(planes.roots[TILE:], planes.roots[:TILE]).reshape(-1)[: planes.length]


def to_planes(sequences: Array, form: Planes) -> Array:
    padded = np.zeros((len(sequences), 2 * form.length))
    padded[:, : sequences.shape[1]] = sequences
    return (padded[:, : form.length] + 1j * padded[:, form.length :]) * _weights(form)


def from_planes(points: Array, form: Planes) -> Array:
    packed = points * _weights(form).conj() / form.length
    return np.concatenate([packed.real, packed.imag], axis=1)


def count_parts(tables: Tables) -> int:
    return len(tables.layout) * tables.rows


def by_plane(planes: Planes, tables: Tables) -> Array:
    return planes.points.reshape(-1, len(tables.layout), tables.rows, planes.length)


def cut_digits(integers: Array, bits: int, numbers: Array, count: int) -> Array:
    """Some of the `count` digits of each integer."""
    signs = (integers[:, -1:].view(np.int64) >> 63).view(np.uint64)
    words = np.concatenate([np.zeros_like(signs), integers, signs], axis=1)
    word, shift = np.divmod(63 + bits * numbers, 64)  # of the bit below each digit
    low, high = (words.take(word + step, axis=1, mode="clip") for step in (0, 1))
    shift = shift.astype(np.uint64)
    window = (low >> shift | high << np.uint64(1) << (np.uint64(63) - shift)).view(np.int64)
    width = np.where(numbers + 1 < count, bits, _LAST_DIGIT_BITS)
    return cast(Array, (window << (63 - width) >> (64 - width)) + (window & 1))


def integers_of(out: DigitPlanes, tables: Tables) -> list[tuple[Array, int]]:
    """V and its number of digits, and then W if it has any."""
    both = zip(np.split(tables.cells, [tables.v_limbs], axis=1), (out.v_digits, out.w_digits), strict=True)
    return [(integers, count) for integers, count in both if count]


@kernel(lambda out, tables, _: tiles(out.planes.length, 2 * sum(out[2:]), times=count_parts(tables)))
def split_digits(out: DigitPlanes, tables: Tables, tiles_per_part: Divisor) -> None:
    planes = iter(by_plane(out.planes, tables))
    for integers, count in integers_of(out, tables):
        for digit, plane in zip(range(count), planes, strict=False):
            for number, (prime, table) in enumerate(table_ranges(tables)):
                digits = cut_digits(integers[table], out.bits, np.array([digit]), count)
                plane[number] = to_planes(digits.reshape(-1, prime), out.planes)


def _wrapping(tables: Tables, _: Array, digits: DigitPlanes, how: Wrapping) -> Work:
    each = min(TILE, 2 * digits.planes.length) * 3 * (digits.v_digits + digits.w_digits)
    return Work(count_parts(tables) * how.items_per_part.value, each, 1, True)


@kernel(_wrapping)
def wrap_and_round(tables: Tables, doubtful: Array, digits: DigitPlanes, how: Wrapping) -> None:
    planes = by_plane(digits.planes, tables)
    for number, (prime, table) in enumerate(table_ranges(tables)):

        def entries(is_w: bool, digit: int, number: int = number) -> Array:
            return from_planes(planes[is_w * digits.v_digits + digit, number], digits.planes)

        doubt = wrap_cells(tables, table, prime, digits, how, entries)
        doubtful += np.uint64(np.count_nonzero(per_tile(np.maximum, doubt.T) > MOST_DOUBT))


def wrap_cells(
    tables: Tables,
    table: slice,
    prime: int,
    digits: DigitPlanes,
    how: Wrapping,
    entries: Callable[[bool, int], Array],
) -> Array:
    """`wrap_cell` for one table, from each digit's linear convolutions. Returns the cells' doubts."""
    v_cells, w_cells = np.split(tables.cells[table], [tables.v_limbs], axis=1)
    doubt, v, w = np.zeros((tables.rows, prime)), [], []

    def nearest(x: Array) -> Array:
        rounded = np.rint(x)
        np.maximum(doubt, abs(x - rounded) + abs(x) * 2.0**-52, out=doubt)
        return rounded.astype(np.int64).reshape(-1)

    for digit in range(max(digits.v_digits, digits.w_digits)):
        w.append(np.zeros(doubt.size, np.int64))
        if digit < digits.v_digits:
            linear = entries(False, digit)
            if how.is_cyclic:
                w[-1] = nearest(linear[:, prime : 2 * prime])
            v.append(nearest(linear[:, :prime]) + w[-1])
        if digit < digits.w_digits:
            linear = entries(True, digit)
            w[-1] = w[-1] + nearest(
                linear[:, :prime] + (linear[:, prime : 2 * prime] if how.is_cyclic else 0)
            )
    add_to(v_cells, _joined(v, digits.bits, v_cells.shape[1]))
    if limbs := w_cells.shape[1]:
        add_to(w_cells, _joined(w, digits.bits, limbs) + load_for(v_cells, limbs) * how.centre)
    return doubt


def _joined(digits: list[Array], bits: int, limbs: int) -> Array:
    """By halves, so that the time is near linear in the bits."""
    if len(digits) == 1:
        return digits[0].astype(np.int64 if limbs <= 1 else object)
    half = len(digits) // 2
    return cast(
        Array, _joined(digits[:half], bits, limbs) + (_joined(digits[half:], bits, limbs) << half * bits)
    )
