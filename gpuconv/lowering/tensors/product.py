"""The choice of an index map, and the two maps that cannot collide."""

from collections.abc import Sequence
from functools import partial

from ...backends import Array, Backend, backend_at, host_options
from ...containers.packed import Packed
from ...containers.tensor import Points, common_ndim
from ...containers.vector import SparseVector
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, Path
from ...dispatch.select import dispatch
from ...execution.calls import context_for_a_choice
from ...execution.settings import Settings
from ...inputs.point_index import PointIndex
from ...numbers.operand import Operand
from ...ops.coordinates import Box, inside, pack, unpack, weigh
from ...ops.rows import EVERYWHERE
from ...ops.terms import INDEX_LIMIT, counting
from .frame import Factor, Frame, Grading, Multiply, Numbering, Ranges, check_range, frame_of


def multiply_points(
    operands: Sequence[Points],
    powers: Sequence[int],
    multiply: Multiply,
    settings: Settings,
    degree: int | None,
    ranges: Ranges | None = None,
    limit: int = INDEX_LIMIT,
) -> Packed:
    """The product of the operands, each to its power, with coordinates below `limit` in magnitude.

    Terms outside the `ranges` may be left out.
    """
    ndim = common_ndim(*((x.vector.name, len(x.coords)) for x in operands))
    if not ndim:  # all are constants, which are multiplied along one axis that is then dropped
        product = multiply_points([x.with_axes(1) for x in operands], powers, multiply, settings, degree)
        return Packed(product.ordered().vector, PointIndex(Box.of_shape(())))
    operands = [x.with_axes(ndim) for x in operands]
    used = [number for number, power in enumerate(powers) if power]

    def with_unused(vectors: list[Operand], settings: Settings) -> SparseVector:
        """A factor to the power 0 has a say in the result's type and device."""
        placed = dict(zip(used, vectors, strict=True))
        return multiply([placed.get(number) or _anywhere(x) for number, x in enumerate(operands)], settings)

    frame = frame_of([operands[n] for n in used], [powers[n] for n in used], degree) if used else None
    if frame is None:
        is_one = not used and (degree is None or degree >= 0)
        vector = multiply(list(map(_anywhere, operands)), settings.asking(window=(0, int(is_one))))
        return Packed(vector, PointIndex(Box.of_shape((1,) * ndim)))
    check_range(frame.box, limit)
    context = context_for_a_choice(settings)
    job = Numbering(
        frame=frame, multiply=with_unused, request=settings.request, settings=settings, ranges=ranges
    )
    packed: Packed = dispatch(job, context)
    return packed


class Kronecker(Path[Numbering, Context, Packed]):
    name, job_types = "kronecker", (Numbering,)

    def estimate(self, job: Numbering, context: Context) -> Estimate | Declined:
        if job.frame.grading or job.frame.box.cells > INDEX_LIMIT:
            return Declined("some degrees are left out, or the box has too many cells to number")
        return Estimate({"mapped_term": job.terms})

    def run(self, job: Numbering, chosen: Chosen, context: Context) -> Packed:
        return _multiply_in_box(job.frame, job.multiply, job.settings_for(self.name), job.ranges)


class GradedKronecker(Path[Numbering, Context, Packed]):
    name, job_types = "graded-kronecker", (Numbering,)

    def estimate(self, job: Numbering, context: Context) -> Estimate | Declined:
        box, grading = job.frame.box, job.frame.grading
        if not grading or (grading.slack + 1) * (box.cells // max(box.extents)) > INDEX_LIMIT // 2:
            return Declined("all degrees are wanted, or the box has too many cells to number")
        return Estimate({"mapped_term": job.terms})

    def run(self, job: Numbering, chosen: Chosen, context: Context) -> Packed:
        assert job.frame.grading
        return _multiply_by_level(job.frame, job.frame.grading, job.multiply, job.settings_for(self.name))


def _anywhere(points: Points) -> Operand:
    with (backend := backend_at(points.vector.device)).session():
        return Factor(points, 0, points.box).at(
            counting(backend, points.coords.shape[1]), are_increasing=True
        )


def _multiply_in_box(frame: Frame, multiply: Multiply, settings: Settings, ranges: Ranges | None) -> Packed:
    """Kronecker's substitution: an index is the point's key, which keeps the order of the terms."""
    box, weights = frame.box, frame.box.digits()[1]
    if ranges:
        low, high = (-((box.origins[0] - end) // box.strides[0]) * weights[0] for end in ranges[0])
        settings = settings.asking(window=(low, high), sieve=partial(flags_inside, PointIndex(box), ranges))
    vectors = [factor.at(factor.weighed(weights), are_increasing=True) for factor in frame.factors]
    return Packed(multiply(vectors, settings), PointIndex(box))


def flags_inside(cells: PointIndex, ranges: Ranges, backend: Backend, indices: Array) -> Array:
    """Return a byte for each index, which says whether its point lies within the ranges."""
    ends = [(min(low, EVERYWHERE[1]), min(high, EVERYWHERE[1])) for low, high in ranges]
    return inside(backend, cells.coords(backend, indices), ends)


def _multiply_by_level(frame: Frame, grading: Grading, multiply: Multiply, settings: Settings) -> Packed:
    """The level leads the key, so the wanted degrees are a window. It makes the widest axis redundant.

    A pair of too high a degree may overflow a digit, but that only moves it further beyond the window.
    """
    box = frame.box
    widest = box.extents.index(max(box.extents))
    rest = Box(
        *(
            (*column[:widest], blank, *column[widest + 1 :])
            for column, blank in zip(box, (0, 0, 1), strict=True)
        )
    )
    graded = Box(
        (grading.least_degree, *rest.origins),
        (grading.stride, *rest.strides),
        (grading.slack + 1, *rest.extents),
    )
    pitch, *digits = graded.digits()[1]
    digits[widest] = 0
    weights = [level * pitch + digit for level, digit in zip(grading.weights, digits, strict=True)]
    vectors = [factor.at(factor.weighed(weights, -factor.lowest * pitch)) for factor in frame.factors]
    vector = multiply(vectors, settings.asking(window=(0, graded.cells)))
    return Packed(
        vector, PointIndex(box), partial(_keys_by_level, vector, graded, widest, box), host_options.get()
    )


def _keys_by_level(vector: SparseVector, graded: Box, widest: int, box: Box, backend: Backend) -> Array:
    coords, ndim = unpack(backend, vector.indices[:, None], graded), len(box.extents)
    # The redundant coordinate came out as 0, and is the degree less all others.
    coords[1 + widest] = weigh(backend, coords, Box.of_shape((1,) * (1 + ndim)), [1] + [-1] * ndim)
    return pack(backend, coords[1:], box)
