"""Moving, cropping and measuring the rows of a batch.

This is the NumPy specification of kernels/rows.cu. A row's extent is (begin, count, first, last): where its
values lie, and the bounds of its indices.
"""

from typing import NamedTuple

import numpy as np

from ..kernel import LEAST_FLOAT, Array, Work, kernel, tiles
from .arguments import Terms


class Listing(NamedTuple):
    """The terms of some rows, one after another: each term's row, index, and value's position."""

    rows: Array
    indices: Array
    positions: Array  # of the values


def runs(counts: Array) -> tuple[Array, Array]:
    """Return, for each element of consecutive runs of these lengths, its run and its place in that."""
    numbers = np.repeat(np.arange(len(counts)), counts)
    return numbers, np.arange(len(numbers)) - (np.cumsum(counts) - counts)[numbers]


def listing(indices: Array, extents: Array) -> Listing:
    """Return the row, the index and the value's position of each term of the rows with these extents.

    An extent is (begin, count, first index, last index). A row whose count fills that range is dense, and
    does not read `indices`.
    """
    begins, counts, firsts, lasts = extents.T
    rows, places = runs(counts)
    listed = firsts[rows] + places
    positions = begins[rows] + places
    is_sparse = (lasts - firsts + 1 != counts)[rows]
    listed[is_sparse] = indices[positions[is_sparse]]
    return Listing(rows, listed, positions)


def per_row(reduction: np.ufunc, rows: Array, values: Array, count: int) -> Array:
    """Return the reduction, from zero, of each of `count` rows' `values`. `rows` has each value's row."""
    results = np.zeros((count, *values.shape[1:]), values.dtype)
    reduction.at(results, rows, values)
    return results


def extents_of(rows: Array, indices: Array, positions: Array, count: int) -> Array:
    """Return (begin, count, first index, last index) for each of `count` rows, from its listed terms.

    The first three arguments give each term's row, index and value's position, sorted by row. The count
    covers all positions from the first term to the last. A row without terms gets (0, 0, 0, -1).
    """
    firsts, ends = (np.searchsorted(rows, np.arange(count), side) for side in ("left", "right"))
    extents = np.tile([0, 0, 0, -1], (count, 1))
    is_filled = firsts < ends
    first = firsts[is_filled]
    last = ends[is_filled] - 1
    columns = positions[first], positions[last] - positions[first] + 1, indices[first], indices[last]
    extents[is_filled] = np.stack(columns, axis=1)
    return extents


@kernel(lambda _, values, *rest: tiles(rest[-1], 1 + values.shape[1]))
def copy_rows(
    indices: Array, values: Array, terms: Terms, extents: Array, ends: Array, shifts: Array, count: int
) -> None:
    """Copy the terms of the rows to `indices` and `values`, one row after another.

    The indices of row r gain `shifts[r]`. If `indices` is empty, each value goes to the position that its new
    index names instead. `ends` holds the running totals of the rows' sizes, and `count` their sum.
    """
    rows, listed, positions = listing(terms.indices, extents)
    if len(indices):
        indices[:] = listed + shifts[rows]
        values[:] = terms.values[positions]
    else:
        values[listed + shifts[rows]] = terms.values[positions]


@kernel(lambda backwards, _: Work(*backwards.shape))
def reverse_rows(backwards: Array, rows: Array) -> None:
    """Copy the rows of words to `backwards` in the opposite order."""
    backwards[:] = rows[::-1]


@kernel(lambda extents, *_: Work(len(extents), 30))
def crop_rows(extents: Array, indices: Array, windows: Array) -> None:
    """Narrow each of the `extents`, in place, to the terms whose indices lie in its row of `windows`.

    An extent is (begin, count, first index, last index), and a window is [low, high). A row with no term left
    gets (0, 0, 0, -1).
    """
    rows, listed, positions = listing(indices, extents)
    low, high = windows.T
    inside = (low[rows] <= listed) & (listed < high[rows])
    extents[:] = extents_of(rows[inside], listed[inside], positions[inside], len(extents))


@kernel(lambda norms, _, __, nanoseconds: Work(len(norms), nanoseconds / max(len(norms), 1), 1, True))
def survey_rows(norms: Array, values: Array, extents: Array, nanoseconds: float) -> None:
    """Write five statistics of each row's floats, real and imaginary parts alike, to its row of `norms`.

    They are upper bounds on the 1-norm and the 2-norm, the greatest magnitude, the least that is not zero (or
    the largest float if all are), and the greatest of 0 and -x. The norms are NaN if a value is not finite.
    `nanoseconds` estimates the time of the whole launch on the host.
    """
    count = len(extents)
    parts = values.shape[1]
    begins, sizes, _, _ = extents.T
    rows, places = runs(sizes * parts)
    floats = values.reshape(-1)[begins[rows] * parts + places]
    peaks, depths = (per_row(np.fmax, rows, x, count) for x in (abs(floats), -floats))
    least = np.full(count, np.finfo(np.float64).max)
    np.fmin.at(least, rows[floats != 0], abs(floats[floats != 0]))
    # Very large and very small rows are scaled, so that their squares stay within the range of floats.
    scales = np.select([peaks > 2.0**400, peaks < 2.0**-400], [2.0**-700, 2.0**700], 1)
    l1, squares = (per_row(np.add, rows, abs(floats * scales[rows]) ** n, count) for n in (1, 2))
    # These cover the roundings in any order, and that of a subnormal norm. Infinity times 0 is NaN.
    slack = 1 + (sizes * parts + 4) * 2.0**-52 + l1 * 0
    floor = np.where(peaks > 0, LEAST_FLOAT, 0.0)
    norms[:] = np.stack(
        [l1 * slack / scales + floor, np.sqrt(squares) * slack / scales + floor, peaks, least, depths], 1
    )
