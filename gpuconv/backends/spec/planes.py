"""Moving the integers of hash tables into and out of FFT planes, a plane to a digit.

This is the NumPy specification of kernels/planes.cu. Only planes that have `roots` are specified.
kernels/planes.cuh describes the layouts.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from ..kernel import TILE, Array, Work, kernel, tiles
from .arguments import Divisor, Tables
from .words import add_to, load_for, per_tile, table_ranges

_LAST_DIGIT_BITS = 62
# A sum that lies further than this from any integer is not trusted to round to the right one.
MOST_DOUBT = 0.375


class Planes(NamedTuple):
    """Real sequences x of 2 * length entries, each as a row of the complex points x[j] + i x[j + length].

    Point j is weighted by w^j, with w = exp(i pi / (2 length)), so that a cyclic FFT gives the linear
    convolution. `roots` holds w^j for j < TILE, and then w^(TILE j). An empty `roots` marks the unweighted
    layout of the host's convolution kernel, which the specifications do not cover.
    """

    points: Array
    roots: Array
    length: int


class DigitPlanes(NamedTuple):
    """The planes of the digits of the cells' V, and then of their W. Each digit has `bits` bits."""

    planes: Planes
    bits: int
    v_digits: int
    w_digits: int


class Wrapping(NamedTuple):
    """How a linear convolution is added to a table.

    If `is_cyclic`, entry r + p wraps round to cell r. `centre` is added to every quotient. `items_per_part`
    is the number of the launch's items for each part of the tables.
    """

    is_cyclic: bool
    centre: int
    items_per_part: Divisor


def _weights(planes: Planes) -> Array:
    """Return the weight w^j of each point j of a plane."""
    return np.outer(planes.roots[TILE:], planes.roots[:TILE]).reshape(-1)[: planes.length]


def to_planes(sequences: Array, form: Planes) -> Array:
    """Pack each row x of real `sequences` into the L = `form.length` complex points that an FFT takes.

    The row is padded with zeros to 2L entries, and point j is (x[j] + i x[j + L]) exp(i pi j / 2L).
    """
    padded = np.zeros((len(sequences), 2 * form.length))
    padded[:, : sequences.shape[1]] = sequences
    return (padded[:, : form.length] + 1j * padded[:, form.length :]) * _weights(form)


def from_planes(points: Array, form: Planes) -> Array:
    """Return the real sequence that each row of `points` holds after an unscaled inverse transform."""
    packed = points * _weights(form).conj() / form.length
    return np.concatenate([packed.real, packed.imag], axis=1)


def count_parts(tables: Tables) -> int:
    """Return the number of parts of the tables: one for each table and each row of the stack."""
    return len(tables.layout) * tables.rows


def by_plane(planes: Planes, tables: Tables) -> Array:
    """Return a view of the points with the axes [digit][table][row of the stack][point]."""
    return planes.points.reshape(-1, len(tables.layout), tables.rows, planes.length)


def cut_digits(integers: Array, bits: int, numbers: Array, count: int) -> Array:
    """Return the signed digits that `numbers` lists, out of `count` digits of `bits` bits, for each integer.

    A digit lies within ±2^(bits - 1), except the last, which is all that is left of the integer.
    """
    signs = (integers[:, -1:].view(np.int64) >> 63).view(np.uint64)
    words = np.concatenate([np.zeros_like(signs), integers, signs], axis=1)
    word, shift = np.divmod(63 + bits * numbers, 64)  # of the bit below each digit
    low, high = (words.take(word + step, axis=1, mode="clip") for step in (0, 1))
    shift = shift.astype(np.uint64)
    window = (low >> shift | high << np.uint64(1) << (np.uint64(63) - shift)).view(np.int64)
    width = np.where(numbers + 1 < count, bits, _LAST_DIGIT_BITS)
    return cast(Array, (window << (63 - width) >> (64 - width)) + (window & 1))


def integers_of(out: DigitPlanes, tables: Tables) -> list[tuple[Array, int]]:
    """Return the cells' V with its number of digits, and then the same for W if it has any digits."""
    both = zip(np.split(tables.cells, [tables.v_limbs], axis=1), (out.v_digits, out.w_digits), strict=True)
    return [(integers, count) for integers, count in both if count]


def _splitting_work(out: DigitPlanes, tables: Tables, _: Divisor) -> Work:
    """Return the work of `split_digits`, which has a thread block for each tile of each part."""
    return tiles(out.planes.length, 2 * (out.v_digits + out.w_digits), times=count_parts(tables))


@kernel(_splitting_work)
def split_digits(out: DigitPlanes, tables: Tables, tiles_per_part: Divisor) -> None:
    """Cut the V and W of every cell of the `tables` into signed digits, and write a plane of `out` for each.

    `tiles_per_part` only divides the work.
    """
    planes = iter(by_plane(out.planes, tables))
    for integers, count in integers_of(out, tables):
        for digit, plane in zip(range(count), planes, strict=False):
            for number, (prime, table) in enumerate(table_ranges(tables)):
                digits = cut_digits(integers[table], out.bits, np.array([digit]), count)
                plane[number] = to_planes(digits.reshape(-1, prime), out.planes)


def _wrapping_work(tables: Tables, _: Array, digits: DigitPlanes, how: Wrapping) -> Work:
    """Return the work of `wrap_and_round`, which has a thread block for each tile of each part."""
    each = min(TILE, 2 * digits.planes.length) * 3 * (digits.v_digits + digits.w_digits)
    return Work(count_parts(tables) * how.items_per_part.value, each, 1, True)


@kernel(_wrapping_work)
def wrap_and_round(tables: Tables, doubtful: Array, digits: DigitPlanes, how: Wrapping) -> None:
    """Round the convolved planes of `digits` to integers, join the digits, and add them to the cells.

    If `how.is_cyclic`, entries beyond a table's prime wrap round, as `wrap_cells` says. Each tile of cells in
    which an entry was over `MOST_DOUBT` from any integer is counted in `doubtful`, and is not to be trusted.
    """
    planes = by_plane(digits.planes, tables)
    for number, (prime, table) in enumerate(table_ranges(tables)):

        def entries(is_w: bool, digit: int, number: int = number) -> Array:
            """Return the linear convolutions of one digit of V or W for this table, a row for each part."""
            plane = digits.v_digits + digit if is_w else digit
            return from_planes(planes[plane, number], digits.planes)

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
    """Round each digit's linear convolution, join the digits, and add the integers to one table's cells.

    `entries(is_w, digit)` gives that digit of V or W, with a row for each row of the stack. If the
    convolution is cyclic, entry r + prime wraps to cell r, and as its quotient is one more it adds its V to
    W. Last, W gains `centre` times V. Return each cell's doubt: the greatest distance of its entries from an
    integer.
    """
    v_cells, w_cells = np.split(tables.cells[table], [tables.v_limbs], axis=1)
    doubt = np.zeros((tables.rows, prime))
    v, w = [], []  # the rounded digits of each, from the lowest

    def nearest(x: Array) -> Array:
        """Return the nearest integers, flattened, and raise `doubt` to their distances from `x`."""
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
    limbs = w_cells.shape[1]
    if limbs:
        add_to(w_cells, _joined(w, digits.bits, limbs) + load_for(v_cells, limbs) * how.centre)
    return doubt


def _joined(digits: list[Array], bits: int, limbs: int) -> Array:
    """Return the sum of digits[k] * 2^(k bits), in int64 if one limb is wanted and else in Python ints.

    It joins halves recursively, so that the time is near linear in the bits.
    """
    if len(digits) == 1:
        return digits[0].astype(np.int64 if limbs <= 1 else object)
    half = len(digits) // 2
    return cast(
        Array, _joined(digits[:half], bits, limbs) + (_joined(digits[half:], bits, limbs) << half * bits)
    )
