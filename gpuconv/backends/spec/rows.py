"""kernels/rows.cu."""

from typing import NamedTuple

import numpy as np

from ..kernel import LEAST_FLOAT, Array, Work, kernel, tiles
from .arguments import Terms


class Listing(NamedTuple):
    """The terms of some rows, one after another."""

    rows: Array
    indices: Array
    positions: Array  # of the values


def runs(counts: Array) -> tuple[Array, Array]:
    """For each element of runs of these lengths, its run and its place in that."""
    numbers = np.repeat(np.arange(len(counts)), counts)
    return numbers, np.arange(len(numbers)) - (np.cumsum(counts) - counts)[numbers]


def listing(indices: Array, extents: Array) -> Listing:
    begins, counts, firsts, lasts = extents.T
    rows, places = runs(counts)
    listed, positions, is_sparse = (
        firsts[rows] + places,
        begins[rows] + places,
        (lasts - firsts + 1 != counts)[rows],
    )
    listed[is_sparse] = indices[positions[is_sparse]]
    return Listing(rows, listed, positions)


def per_row(reduction: np.ufunc, rows: Array, values: Array, count: int) -> Array:
    """Reduces the values of each of `count` rows, starting from zero."""
    results = np.zeros((count, *values.shape[1:]), values.dtype)
    reduction.at(results, rows, values)
    return results


def extents_of(rows: Array, indices: Array, positions: Array, count: int) -> Array:
    """From the first to the last of each row's listed terms."""
    firsts, ends = (np.searchsorted(rows, np.arange(count), side) for side in ("left", "right"))
    extents, is_filled = np.tile([0, 0, 0, -1], (count, 1)), firsts < ends
    first, last = firsts[is_filled], ends[is_filled] - 1
    columns = positions[first], positions[last] - positions[first] + 1, indices[first], indices[last]
    extents[is_filled] = np.stack(columns, axis=1)
    return extents


@kernel(lambda _, values, *rest: tiles(rest[-1], 1 + values.shape[1]))
def copy_rows(
    indices: Array, values: Array, terms: Terms, extents: Array, ends: Array, shifts: Array, count: int
) -> None:
    rows, listed, positions = listing(terms.indices, extents)
    if len(indices):
        indices[:], values[:] = listed + shifts[rows], terms.values[positions]
    else:
        values[listed + shifts[rows]] = terms.values[positions]


@kernel(lambda backwards, _: Work(*backwards.shape))
def reverse_rows(backwards: Array, rows: Array) -> None:
    backwards[:] = rows[::-1]


@kernel(lambda extents, *_: Work(len(extents), 30))
def crop_rows(extents: Array, indices: Array, windows: Array) -> None:
    rows, listed, positions = listing(indices, extents)
    inside = (windows[rows, 0] <= listed) & (listed < windows[rows, 1])
    extents[:] = extents_of(rows[inside], listed[inside], positions[inside], len(extents))


@kernel(lambda norms, _, __, nanoseconds: Work(len(norms), nanoseconds / max(len(norms), 1), 1, True))
def survey_rows(norms: Array, values: Array, extents: Array, nanoseconds: float) -> None:
    count, parts = len(extents), values.shape[1]
    rows, places = runs(extents[:, 1] * parts)
    floats = values.reshape(-1)[extents[rows, 0] * parts + places]
    peaks, depths = (per_row(np.fmax, rows, x, count) for x in (abs(floats), -floats))
    least = np.full(count, np.finfo(np.float64).max)
    np.fmin.at(least, rows[floats != 0], abs(floats[floats != 0]))
    scales = np.select([peaks > 2.0**400, peaks < 2.0**-400], [2.0**-700, 2.0**700], 1)
    l1, squares = (per_row(np.add, rows, abs(floats * scales[rows]) ** n, count) for n in (1, 2))
    slack, floor = 1 + (extents[:, 1] * parts + 4) * 2.0**-52 + l1 * 0, LEAST_FLOAT * (peaks > 0)
    norms[:] = np.stack(
        [l1 * slack / scales + floor, np.sqrt(squares) * slack / scales + floor, peaks, least, depths], 1
    )
