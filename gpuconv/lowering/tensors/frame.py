"""The frame of an N-D product: its factors, and the box that holds its points.

`multiply_points` builds it, and the paths of a `Numbering` use it to give each point an index. On each axis
of a box, a coordinate is origin + stride * step, and the index maps are linear in those steps.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...backends import Array, backend_at
from ...containers.tensor import Points
from ...containers.vector import SparseVector
from ...dispatch.path import Job
from ...errors import RangeError, brief
from ...execution.settings import Settings
from ...inputs.canonical import operand_of
from ...numbers.operand import Operand
from ...ops.coordinates import Box, weigh
from ...ops.terms import INDEX_LIMIT, WORD_MASK, Terms, affine, gather, sort

# Multiplies vectors that stand for the factors, each to its power.
Multiply = Callable[[list[Operand], Settings], SparseVector]
Ranges = Sequence[tuple[int, int]]  # of the coordinates on each axis


class Factor(NamedTuple):
    """One operand of an N-D product, with its power and its place in the product's box."""

    points: Points
    power: int
    box: Box  # with its own origins, and the strides and extents of the product
    kept: Array | None = None  # the positions of the terms of low enough degree; None for all
    lowest: int = 0  # the least level of its terms, if there is a `Grading`

    def of_kept(self, array: Array) -> Array:
        """Return the entries that belong to the kept terms, from an array with an entry for every term."""
        return array if self.kept is None else gather(backend_at(self.points.vector.device), array, self.kept)

    def weighed(self, weights: Sequence[int], offset: int = 0) -> Array:
        """Return for each kept term the sum of its steps times `weights`, plus `offset`, modulo 2^64."""
        backend = backend_at(self.points.vector.device)
        with backend.session():
            sums = self.of_kept(weigh(backend, self.points.coords, self.box, weights))
            return affine(backend, sums, 1, offset & WORD_MASK)

    def weighed_exactly(self, weights: Sequence[int]) -> NDArray[Any]:
        """Return for every term, kept or not, the exact sum of its steps times `weights`.

        The array is on the host, and holds Python ints if a word might be too small.
        """
        box = self.points.box
        most = sum(w * (last - first) for w, first, last in zip(weights, box.origins, box.lasts, strict=True))
        with (backend := backend_at(self.points.vector.device)).session():
            if most < INDEX_LIMIT:
                return backend.download(weigh(backend, self.points.coords, self.box, weights))
            steps = (backend.download(self.points.coords).T - self.box.origins) // self.box.strides
        return np.asarray(steps.astype(object) @ np.array(weights, object))

    def at(self, indices: Array, are_increasing: bool = False) -> Operand:
        """Return the kept terms as a vector in which they have these distinct indices, one for each.

        The terms are sorted by them unless they `are_increasing`.
        """
        vector = self.points.vector
        backend = backend_at(vector.device)
        with backend.session():
            terms = Terms(indices, self.of_kept(vector.rows.terms.values))
            placed = operand_of(
                vector.name, terms if are_increasing else sort(backend, terms), vector.dtype, vector.device
            )
            if not vector.remainders:
                return placed._replace(fractions=vector.fractions)
            old_indices = backend.download(self.of_kept(vector.rows.terms.indices))
            new_indices = backend.download(indices)
        # The remainders of rounded integers move to the new indices along with their terms.
        layers = []
        for layer in vector.remainders[0]:
            _, in_kept, in_layer = np.intersect1d(old_indices, layer.indices, return_indices=True)
            if len(in_kept):
                layers.append(sort(backend_at(None), Terms(new_indices[in_kept], layer.values[in_layer])))
        return placed._replace(remainders={0: tuple(layers)} if layers else None)


class Grading(NamedTuple):
    """How a product is cut off at a total degree.

    A point's level is the sum of its steps times `weights`, and counts its total degree in units of `stride`.
    The product is wanted from the sum of its factors' lowest levels up to `slack` levels more.
    """

    weights: list[int]
    stride: int
    slack: int
    least_degree: int  # the total degree at the product's lowest level
    whole: Box  # of the product if nothing were left out


class Frame(NamedTuple):
    """The factors of an N-D product, and the box that holds the wanted points of the result."""

    factors: list[Factor]
    box: Box
    grading: Grading | None  # None if all degrees are wanted


@dataclass(frozen=True, kw_only=True)
class Numbering(Job):
    """The job of multiplying tensors. Its paths are the maps from points to the indices of vectors."""

    frame: Frame
    multiply: Multiply
    settings: Settings
    ranges: Ranges | None  # terms outside them may be left out

    @property
    def terms(self) -> int:
        """The number of terms in all factors together, each factor counted once."""
        return sum(int(factor.points.coords.shape[1]) for factor in self.frame.factors)

    def settings_for(self, path: str) -> Settings:
        """Return the settings for the call on vectors, with `path` noted for its report."""
        return self.settings._replace(outer_paths=(path,))


def frame_of(operands: Sequence[Points], powers: Sequence[int], degree: int | None) -> Frame | None:
    """Return the box that holds the product of the operands' powers, and each factor's place in it.

    The powers must be positive. Unless `degree` is None, only terms up to that total degree are held. Return
    None if the product has no terms, as an operand is empty or every term's degree is too high.
    """
    if not all(x.coords.shape[1] for x in operands):
        return None
    # For each operand, the (origin, stride, extent) of each axis.
    operand_axes = [zip(*x.box, strict=True) for x in operands]
    product_axes = [_product_axis(axis, powers) for axis in zip(*operand_axes, strict=True)]
    box = Box(*zip(*product_axes, strict=True))
    factors = [
        Factor(x, n, box._replace(origins=x.box.origins)) for x, n in zip(operands, powers, strict=True)
    ]
    return Frame(factors, box, None) if degree is None else _truncated_frame(factors, box, degree)


def _product_axis(axes: Sequence[tuple[int, int, int]], powers: Sequence[int]) -> tuple[int, int, int]:
    """Return the product's origin, stride and extent on one axis, from those of each factor."""
    origin = width = common_stride = 0
    for (first, stride, extent), power in zip(axes, powers, strict=True):
        origin += power * first
        width += power * stride * (extent - 1)
        if extent > 1:
            common_stride = math.gcd(common_stride, stride)
    common_stride = common_stride or 1
    return origin, common_stride, width // common_stride + 1


def _truncated_frame(factors: list[Factor], box: Box, degree: int) -> Frame | None:
    """Return the frame for the terms of a product whose total degree is at most `degree`, or None if none is.

    The box shrinks to those terms, and each factor keeps only the terms that can contribute to them. If no
    term exceeds the degree, the frame has no grading.
    """
    strides = [stride if extent > 1 else 0 for stride, extent in zip(box.strides, box.extents, strict=True)]
    level_stride = math.gcd(*strides) or 1
    weights = [stride // level_stride for stride in strides]
    top = (degree - sum(box.origins)) // level_stride  # the highest level that is wanted
    levels = [factor.weighed_exactly(weights) for factor in factors]
    lowest = sum(factor.power * int(own.min()) for factor, own in zip(factors, levels, strict=True))
    highest = sum(factor.power * int(own.max()) for factor, own in zip(factors, levels, strict=True))
    if top < lowest:
        return None
    if top >= highest:
        return Frame(factors, box, None)
    extents = tuple(
        min(extent, top // (weight or 1) + 1) for extent, weight in zip(box.extents, weights, strict=True)
    )
    slack = top - lowest
    truncated = []
    for factor, own in zip(factors, levels, strict=True):
        own_lowest = int(own.min())
        backend = backend_at(factor.points.vector.device)
        with backend.session():
            kept = backend.upload(np.flatnonzero(own <= own_lowest + slack))
        truncated.append(
            factor._replace(box=factor.box._replace(extents=extents), kept=kept, lowest=own_lowest)
        )
    least_degree = sum(box.origins) + level_stride * lowest
    grading = Grading(weights, level_stride, slack, least_degree, whole=box)
    return Frame(truncated, box._replace(extents=extents), grading)


def check_range(box: Box, limit: int = INDEX_LIMIT) -> None:
    """Raise `RangeError` if a coordinate in the result's box reaches `limit` in magnitude."""
    for axis, ends in enumerate(zip(box.origins, box.lasts, strict=True)):
        far = max(ends, key=abs)
        if abs(far) >= limit:
            raise RangeError(
                f"the result would reach the coordinate {brief(far)} on axis {axis}, out of the range "
                "|coordinate| < 2**62. Shift or rescale the coordinates of the operands"
            )
