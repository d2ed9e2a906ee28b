"""The job of multiplying a dense N-D array, and the path that lists its non-zero terms as points.

`convolve_nd` reads its operands here, and dispatches an `ArrayProduct` if one is dense. tiles.py has the
other path, which keeps the array dense.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...backends import Array
from ...containers.packed import Packed
from ...containers.tensor import Points, read_points
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Estimate, Job, Path
from ...dispatch.prices import LAST_RESORT
from ...execution.settings import Settings
from ...inputs.entries import Shape
from ...inputs.foreign import is_array, read_array
from ...inputs.meaning import refuse_masks
from ...inputs.native import NativeTerms
from ...inputs.operands import is_sparse

_SAMPLES = 251  # about so many entries are read to estimate how full an array is
_MOST_AXES = 31  # `flat` takes 32, and a tile has a further one for the words of its values
# While an array is listed: for an entry, and for a non-zero one and each of its coordinates.
_BYTES_PER_CELL, _BYTES_PER_TERM, _BYTES_PER_COORDINATE = 10, 32, 16
_AMPLE_BYTES_PER_TERM = 512  # with which the product of the listed terms is sure to fit too
_LEAST_BYTES = 1 << 18  # a limit too small for this is too small for any product


class DenseArray(NamedTuple):
    """An N-D operand of numbers that has not been read. It has at least one axis and one entry."""

    name: str
    array: Array
    device: int | None

    @property
    def shape(self) -> Shape:
        return tuple(self.array.shape)


def read_tensor(name: str, given: Any) -> DenseArray | Points:
    """Return a dense array of numbers unread, and any other N-D operand as a list of points.

    An array with no entry, with no axis or over 31, or of Python objects, is listed too.
    """
    if not isinstance(given, NativeTerms) and is_array(given) and not is_sparse(given):
        refuse_masks(name, given)
        given, device = read_array(name, given)
        if 0 < given.ndim <= _MOST_AXES and given.size and given.dtype.kind in "biufc":
            return DenseArray(name, given, device)
    return read_points(name, given)


def as_points(operand: DenseArray | Points) -> Points:
    """Return the operand as a list of points, which for a dense array are those of its non-zero entries."""
    return read_points(operand.name, operand.array) if isinstance(operand, DenseArray) else operand


def count_terms(operand: DenseArray | Points) -> float:
    """Return the number of non-zero terms, which for a fairly full array is estimated from a sample.

    An array on a GPU is taken to be full, as looking would cost a wait.
    """
    if isinstance(operand, Points):
        return int(operand.coords.shape[1])
    size: int = operand.array.size
    if operand.device is not None:
        return size
    odd_step = size // _SAMPLES | 1
    sample = operand.array.flat[::odd_step]
    share = int(np.count_nonzero(sample)) / len(sample)
    return size * share if share > 1 / 2 else int(np.count_nonzero(operand.array))


@dataclass(frozen=True, kw_only=True)
class ArrayProduct(Job):
    """The job of multiplying a dense array by an operand with a shape of as many axes.

    Its result is `Packed`: a vector of terms, and the map from its indices to points.
    """

    array: DenseArray
    other: DenseArray | Points
    ranges: list[tuple[int, int]]  # of the full product, on each axis, that are the result
    settings: Settings
    multiply_points: Callable[[], Packed]  # does the whole job with both operands as lists of points

    @property
    def other_shape(self) -> Shape:
        """The shape of `other`, which in this job always has one."""
        assert self.other.shape is not None
        return self.other.shape

    @property
    def result_shape(self) -> Shape:
        """The length of the wanted range on each axis."""
        return tuple(high - low for low, high in self.ranges)

    @property
    def dense_cells(self) -> int:
        """The total number of entries in those operands that are dense arrays."""
        return sum(int(x.array.size) for x in (self.array, self.other) if isinstance(x, DenseArray))

    def count_terms(self) -> tuple[float, float]:
        """Estimate the non-zero terms of the array and of the other operand, once for the job."""
        return self.remembered("terms", lambda: (count_terms(self.array), count_terms(self.other)))

    def count_pairs(self) -> float:
        """Estimate the number of pairs of non-zero terms."""
        return math.prod(self.count_terms())


class ListedPoints(Path[ArrayProduct, Context, Packed]):
    """The path that lists the non-zero entries of dense arrays as points, and multiplies those.

    It takes any `ArrayProduct`. It wins for arrays that are mostly zero: once every entry has been looked at,
    its cost follows the terms.
    """

    name, job_types, is_reported = "listed-points", (ArrayProduct,), False

    def estimate(self, job: ArrayProduct, context: Context) -> Estimate:
        """Count the work of looking at the dense entries, and on refinement the work and memory of the terms.

        The product of vectors is not counted, and a small listing counts as needing no memory. Under a
        limit that may be too tight for that product, this path is the last resort.
        """
        reading = {"listing_call": 1, "listed_cell": job.dense_cells}

        def with_terms() -> Estimate:
            """Return the final estimate, for which the operands' non-zero entries are counted."""
            terms = sum(job.count_terms())
            bytes_per_term = _BYTES_PER_TERM + _BYTES_PER_COORDINATE * len(job.ranges)
            size = _BYTES_PER_CELL * job.dense_cells + bytes_per_term * terms
            work = reading | {"listed_term": min(job.count_pairs(), math.prod(job.result_shape))}
            if _AMPLE_BYTES_PER_TERM * terms > (context.memory.limit or math.inf):
                work["nanosecond"] = LAST_RESORT
            return Estimate(work, size if size > _LEAST_BYTES else 0)

        return Estimate(reading, refine=with_terms)

    def run(self, job: ArrayProduct, chosen: Chosen, context: Context) -> Packed:
        """List both operands as points and multiply those, by the job's own `multiply_points`."""
        return job.multiply_points()
