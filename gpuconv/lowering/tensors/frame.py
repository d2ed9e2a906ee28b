"""The factors of an N-D product, and the box that holds it."""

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
    points: Points
    power: int
    box: Box  # with its own origins, and the strides and extents of the product
    kept: Array | None = None  # the positions of the terms of low enough degree; None for all
    lowest: int = 0  # of its levels

    def of_kept(self, array: Array) -> Array:
        return array if self.kept is None else gather(backend_at(self.points.vector.device), array, self.kept)

    def weighed(self, weights: Sequence[int], offset: int = 0) -> Array:
        """For each kept term, its steps times their weights, plus the offset."""
        with (backend := backend_at(self.points.vector.device)).session():
            return affine(
                backend,
                self.of_kept(weigh(backend, self.points.coords, self.box, weights)),
                1,
                offset & WORD_MASK,
            )

    def weighed_exactly(self, weights: Sequence[int]) -> NDArray[Any]:
        """The same on the host, for every term, and as Python ints if a word might not hold them."""
        box = self.points.box
        most = sum(w * (last - first) for w, first, last in zip(weights, box.origins, box.lasts, strict=True))
        with (backend := backend_at(self.points.vector.device)).session():
            if most < INDEX_LIMIT:
                return backend.download(weigh(backend, self.points.coords, self.box, weights))
            steps = (backend.download(self.points.coords).T - self.box.origins) // self.box.strides
        return np.asarray(steps.astype(object) @ np.array(weights, object))

    def at(self, indices: Array, are_increasing: bool = False) -> Operand:
        """Its kept terms as a vector, with these distinct indices."""
        vector, host = self.points.vector, backend_at(None)
        with (backend := backend_at(vector.device)).session():
            terms = Terms(indices, self.of_kept(vector.rows.terms.values))
            placed = operand_of(
                vector.name, terms if are_increasing else sort(backend, terms), vector.dtype, vector.device
            )
            if not vector.remainders:
                return placed._replace(fractions=vector.fractions)
            old, new = backend.download(self.of_kept(vector.rows.terms.indices)), backend.download(indices)
        layers = []
        for places, rests in vector.remainders[0]:
            _, mine, theirs = np.intersect1d(old, places, return_indices=True)
            layers += [sort(host, Terms(new[mine], rests[theirs]))] * bool(len(mine))
        return placed._replace(remainders={0: tuple(layers)} if layers else None)


class Grading(NamedTuple):
    """A point's level is its steps times `weights`. It counts the total degree in units of `stride`.

    The product is wanted from the sum of its factors' lowest levels up to `slack` more.
    """

    weights: list[int]
    stride: int
    slack: int
    least_degree: int
    whole: Box  # of the product if nothing were left out


class Frame(NamedTuple):
    factors: list[Factor]
    box: Box
    grading: Grading | None  # None if all degrees are wanted


@dataclass(frozen=True, kw_only=True)
class Numbering(Job):
    """A product of tensors, whose paths are the maps from points to the indices of vectors."""

    frame: Frame
    multiply: Multiply
    settings: Settings
    ranges: Ranges | None  # terms outside them may be left out

    @property
    def terms(self) -> int:
        return sum(int(factor.points.coords.shape[1]) for factor in self.frame.factors)

    def settings_for(self, path: str) -> Settings:
        return self.settings._replace(outer_paths=(path,))


def frame_of(operands: Sequence[Points], powers: Sequence[int], degree: int | None) -> Frame | None:
    """For positive powers. None if the product has no terms."""
    if not all(x.coords.shape[1] for x in operands):
        return None
    axes = [
        _axis(column, powers) for column in zip(*(zip(*x.box, strict=True) for x in operands), strict=True)
    ]
    box = Box(*zip(*axes, strict=True))
    factors = [
        Factor(x, n, box._replace(origins=x.box.origins)) for x, n in zip(operands, powers, strict=True)
    ]
    return Frame(factors, box, None) if degree is None else _truncated(factors, box, degree)


def _axis(bounds: Sequence[tuple[int, int, int]], powers: Sequence[int]) -> tuple[int, int, int]:
    """The product's origin, stride and extent, from those of its factors."""
    origin = reach = common = 0
    for (first, stride, extent), power in zip(bounds, powers, strict=True):
        origin, reach = origin + power * first, reach + power * stride * (extent - 1)
        common = math.gcd(common, stride) if extent > 1 else common
    return origin, common or 1, reach // (common or 1) + 1


def _truncated(factors: list[Factor], box: Box, degree: int) -> Frame | None:
    strides = [stride * (extent > 1) for stride, extent in zip(box.strides, box.extents, strict=True)]
    stride = math.gcd(*strides) or 1
    weights, top = [x // stride for x in strides], (degree - sum(box.origins)) // stride
    levels = [factor.weighed_exactly(weights) for factor in factors]
    lowest, highest = (
        sum(factor.power * int(end(own)) for factor, own in zip(factors, levels, strict=True))
        for end in (np.min, np.max)
    )
    if not lowest <= top < highest:
        return None if top < lowest else Frame(factors, box, None)
    extents = tuple(
        min(extent, top // (weight or 1) + 1) for extent, weight in zip(box.extents, weights, strict=True)
    )
    cut = []
    for factor, own in zip(factors, levels, strict=True):
        least = int(own.min())
        with (backend := backend_at(factor.points.vector.device)).session():
            kept = backend.upload(np.flatnonzero(own <= least + top - lowest))
        cut.append(factor._replace(box=factor.box._replace(extents=extents), kept=kept, lowest=least))
    grading = Grading(weights, stride, top - lowest, sum(box.origins) + stride * lowest, box)
    return Frame(cut, box._replace(extents=extents), grading)


def check_range(box: Box, limit: int = INDEX_LIMIT) -> None:
    for axis, ends in enumerate(zip(box.origins, box.lasts, strict=True)):
        if abs(far := max(ends, key=abs)) >= limit:
            raise RangeError(
                f"the result would reach the coordinate {brief(far)} on axis {axis}, out of the range "
                "|coordinate| < 2**62. Shift or rescale the coordinates of the operands"
            )
