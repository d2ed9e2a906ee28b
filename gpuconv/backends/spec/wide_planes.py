"""Moving integers of many digits into and out of FFT planes.

This is the NumPy specification of kernels/wide_planes.cu. The digit is a second axis: V has one plane and W
another, in which digit d of cell r is entry r * pitch + d.
"""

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


def _planes_per_part(digits: DigitPlanes) -> int:
    """Return 2 if there is a plane for W beside that for V, and else 1."""
    return 2 if digits.w_digits else 1


@kernel(lambda out, tables, _: tiles(out.planes.length, 3, times=count_parts(tables) * _planes_per_part(out)))
def split_wide(out: DigitPlanes, tables: Tables, pitch: Divisor) -> None:
    """Cut the V and W of every cell into signed digits, and write them to `out`, `pitch` to a cell."""
    for (integers, count), plane in zip(integers_of(out, tables), by_plane(out.planes, tables), strict=False):
        for number, (_, table) in enumerate(table_ranges(tables)):
            digits = cut_digits(integers[table], out.bits, np.arange(count), count)
            spaced = np.pad(digits, [(0, 0), (0, pitch.value - count)])
            plane[number] = to_planes(spaced.reshape(tables.rows, -1), out.planes)


def _wrapping_wide_work(tables: Tables, _: Array, digits: DigitPlanes, how: Wrapping) -> Work:
    """Return the work of `wrap_wide`, which has a thread for each cell."""
    return Work(count_parts(tables) * how.items_per_part.value, 4 * (digits.v_digits + digits.w_digits))


@kernel(_wrapping_wide_work)
def wrap_wide(tables: Tables, doubtful: Array, digits: DigitPlanes, how: Wrapping) -> None:
    """Round planes that hold all of a cell's digits side by side, join those, and add them to the cells.

    If `how.is_cyclic`, entries beyond a table's prime wrap round, as `wrap_cells` says. Each cell for which
    an entry was over `MOST_DOUBT` from any integer is counted in `doubtful`, and is not to be trusted.
    """
    planes = by_plane(digits.planes, tables)
    pitch = max(digits.v_digits, digits.w_digits)
    for number, (prime, table) in enumerate(table_ranges(tables)):
        linear = [from_planes(x, digits.planes) for x in planes[: _planes_per_part(digits), number]]

        def entries(is_w: bool, digit: int, linear: list[Array] = linear) -> Array:
            """Return the linear convolutions of one digit of V or W for this table, a row for each part."""
            return linear[1 if is_w else 0][:, digit::pitch]

        doubtful += np.uint64(
            np.count_nonzero(wrap_cells(tables, table, prime, digits, how, entries) > MOST_DOUBT)
        )
