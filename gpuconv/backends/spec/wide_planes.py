"""kernels/wide_planes.cu."""

import numpy as np

from ..kernel import Array, Work, kernel, tiles
from .arguments import Divisor, Tables
from .planes import (
    MOST_DOUBT,
    DigitPlanes,
    Wrapping,
    by_plane,
    count_parts,
    cut_digits,
    from_planes,
    integers_of,
    to_planes,
    wrap_cells,
)
from .words import table_ranges


@kernel(
    lambda out, tables, _: tiles(out.planes.length, 3, times=count_parts(tables) * (1 + bool(out.w_digits)))
)
def split_wide(out: DigitPlanes, tables: Tables, pitch: Divisor) -> None:
    for (integers, count), plane in zip(integers_of(out, tables), by_plane(out.planes, tables), strict=False):
        for number, (_, table) in enumerate(table_ranges(tables)):
            digits = cut_digits(integers[table], out.bits, np.arange(count), count)
            spaced = np.pad(digits, [(0, 0), (0, pitch.value - count)])
            plane[number] = to_planes(spaced.reshape(tables.rows, -1), out.planes)


def _wrapping_wide(tables: Tables, _: Array, digits: DigitPlanes, how: Wrapping) -> Work:
    return Work(count_parts(tables) * how.items_per_part.value, 4 * (digits.v_digits + digits.w_digits))


@kernel(_wrapping_wide)
def wrap_wide(tables: Tables, doubtful: Array, digits: DigitPlanes, how: Wrapping) -> None:
    planes, pitch = by_plane(digits.planes, tables), max(digits.v_digits, digits.w_digits)
    for number, (prime, table) in enumerate(table_ranges(tables)):
        linear = [from_planes(x, digits.planes) for x in planes[: 1 + bool(digits.w_digits), number]]

        def entries(is_w: bool, digit: int, linear: list[Array] = linear) -> Array:
            return linear[is_w][:, digit::pitch]

        doubtful += np.uint64(
            np.count_nonzero(wrap_cells(tables, table, prime, digits, how, entries) > MOST_DOUBT)
        )
