"""The job of multiplying a dense N-D array, and the path that lists its non-zero terms as points.

tiles.py has the other path, which keeps the array dense.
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
from ...execution.settings import Settings
from ...inputs.entries import Shape
from ...inputs.foreign import is_array, read_array
from ...inputs.meaning import refuse_masks
from ...inputs.native import NativeTerms
from ...inputs.operands import is_sparse

_SAMPLES = 251
_BYTES_PER_CELL, _BYTES_PER_COORDINATE = 32, 16  # while an array is listed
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
    """Return a dense array of numbers as it is, and any other N-D operand as points."""
    if not isinstance(given, NativeTerms) and is_array(given) and not is_sparse(given):
        refuse_masks(name, given)
        given, device = read_array(name, given)
        if given.ndim and given.size and given.dtype.kind in "biufc":
            return DenseArray(name, given, device)
    return read_points(name, given)


def as_points(operand: DenseArray | Points) -> Points:
    return read_points(operand.name, operand.array) if isinstance(operand, DenseArray) else operand


def count_terms(operand: DenseArray | Points) -> float:
    """Estimate the non-zero terms. An array on a GPU is taken to be full, as looking would cost a wait."""
    if isinstance(operand, Points):
        return int(operand.coords.shape[1])
    size: int = operand.array.size
    if operand.device is not None:
        return size
    sample = operand.array.flat[:: size // _SAMPLES | 1]
    return max(size * int(np.count_nonzero(sample)) / len(sample), 1)


@dataclass(frozen=True, kw_only=True)
class ArrayProduct(Job):
    """A dense array times an operand that has a shape with as many axes. Its result is `Packed`."""

    array: DenseArray
    other: DenseArray | Points
    ranges: list[tuple[int, int]]  # of the full product, on each axis, that are the result
    settings: Settings
    multiply_points: Callable[[], Packed]

    @property
    def other_shape(self) -> Shape:
        assert self.other.shape is not None
        return self.other.shape

    @property
    def result_shape(self) -> Shape:
        return tuple(high - low for low, high in self.ranges)

    @property
    def dense_cells(self) -> int:
        """The entries of those operands that are arrays."""
        return sum(int(x.array.size) for x in (self.array, self.other) if isinstance(x, DenseArray))

    def count_pairs(self) -> float:
        return self.remembered("pairs", lambda: count_terms(self.array) * count_terms(self.other))


class ListedPoints(Path[ArrayProduct, Context, Packed]):
    """Its cost follows the terms, once every entry has been looked at."""

    name, job_types, is_reported = "listed-points", (ArrayProduct,), False

    def estimate(self, job: ArrayProduct, context: Context) -> Estimate:
        size = job.dense_cells * (_BYTES_PER_CELL + _BYTES_PER_COORDINATE * len(job.ranges))
        memory, reading = (
            size if size > _LEAST_BYTES else 0,
            {"listing_call": 1, "listed_cell": job.dense_cells},
        )

        def with_result() -> Estimate:
            return Estimate(
                reading | {"listed_term": min(job.count_pairs(), math.prod(job.result_shape))}, memory
            )

        return Estimate(reading, memory, refine=with_result)

    def run(self, job: ArrayProduct, chosen: Chosen, context: Context) -> Packed:
        return job.multiply_points()
