"""The product of tensors that are lists of points, and the two index maps that cannot collide.

`multiply_points` builds the frame, and has the dispatcher choose a map from points to indices. hashed.py has
the two random maps, for boxes with too many cells to number.
"""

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
from ...ops.terms import INDEX_LIMIT, arange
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
    """Return the product of the operands, each to its power, up to the total `degree` if one is given.

    The points are mapped to indices, and `multiply` multiplies the resulting vectors. The result is such a
    vector with the map back to points, and need not be in lexicographic order yet. Terms outside the `ranges`
    may be left out. Raise `RangeError` if a coordinate would reach `limit` in magnitude.
    """
    ndim = common_ndim(*((x.vector.name, len(x.coords)) for x in operands))
    if not ndim:  # all are constants, which are multiplied along one axis that is then dropped
        product = multiply_points([x.with_axes(1) for x in operands], powers, multiply, settings, degree)
        return Packed(product.ordered().vector, PointIndex(Box.of_shape(())))
    operands = [x.with_axes(ndim) for x in operands]
    used = [number for number, power in enumerate(powers) if power]

    def with_unused(vectors: list[Operand], settings: Settings) -> SparseVector:
        """Multiply the vectors, with the factors of power 0 put back: they affect the type and device."""
        placed = dict(zip(used, vectors, strict=True))
        return multiply(
            [placed.get(number) or _as_any_vector(x) for number, x in enumerate(operands)], settings
        )

    frame = frame_of([operands[n] for n in used], [powers[n] for n in used], degree) if used else None
    if frame is None:
        # The product is 0 or 1. A call on vectors still gives it its type, device and report.
        is_one = not used and (degree is None or degree >= 0)
        window = (0, 1) if is_one else (0, 0)
        vector = multiply(list(map(_as_any_vector, operands)), settings.asking(window=window))
        return Packed(vector, PointIndex(Box.of_shape((1,) * ndim)))
    check_range(frame.box, limit)
    context = context_for_a_choice(settings)
    job = Numbering(
        frame=frame, multiply=with_unused, request=settings.request, settings=settings, ranges=ranges
    )
    packed: Packed = dispatch(job, context)
    return packed


class Kronecker(Path[Numbering, Context, Packed]):
    """The path that uses a point's steps as the digits of its index, which is Kronecker's substitution.

    It applies if all degrees are wanted and the box has at most 2^62 cells. No two points can collide and the
    terms stay in order, so it needs no check and no sort.
    """

    name, job_types = "kronecker", (Numbering,)

    def estimate(self, job: Numbering, context: Context) -> Estimate | Declined:
        """Count the mapping of each term. Decline if degrees are cut off or the box has over 2^62 cells."""
        if job.frame.grading or job.frame.box.cells > INDEX_LIMIT:
            return Declined("some degrees are left out, or the box has too many cells to number")
        return Estimate({"mapped_term": job.terms})

    def run(self, job: Numbering, chosen: Chosen, context: Context) -> Packed:
        """Multiply the factors as vectors whose indices are their points' row-major positions in the box."""
        return _multiply_in_box(job.frame, job.multiply, job.settings_for(self.name), job.ranges)


class GradedKronecker(Path[Numbering, Context, Packed]):
    """The path that makes the total degree the leading digit of the index, before all axes but the widest.

    It applies if the product is cut off at a degree and those digits give at most 2^61 indices. The wanted
    terms are then a window, and no two of them can collide.
    """

    name, job_types = "graded-kronecker", (Numbering,)

    def estimate(self, job: Numbering, context: Context) -> Estimate | Declined:
        """Count the mapping of each term. Decline unless degrees are cut off and 2^61 indices suffice."""
        box, grading = job.frame.box, job.frame.grading
        if not grading or (grading.slack + 1) * (box.cells // max(box.extents)) > INDEX_LIMIT // 2:
            return Declined("all degrees are wanted, or the box has too many cells to number")
        return Estimate({"mapped_term": job.terms})

    def run(self, job: Numbering, chosen: Chosen, context: Context) -> Packed:
        """Multiply the factors as vectors ordered by total degree, in the window of wanted degrees."""
        assert job.frame.grading
        return _multiply_by_level(job.frame, job.frame.grading, job.multiply, job.settings_for(self.name))


def _as_any_vector(points: Points) -> Operand:
    """Return the operand's values at the indices 0, 1, ..., for a call in which places do not matter."""
    backend = backend_at(points.vector.device)
    with backend.session():
        indices = arange(backend, points.coords.shape[1])
        return Factor(points, 0, points.box).at(indices, are_increasing=True)


def _multiply_in_box(frame: Frame, multiply: Multiply, settings: Settings, ranges: Ranges | None) -> Packed:
    """Return the product by Kronecker's substitution: a point's index is its row-major position in the box.

    If there are `ranges`, that on the first axis becomes a window. The others only become a sieve, which a
    product may ignore, so terms outside them can remain.
    """
    box = frame.box
    _, weights = box.digits()
    if ranges:
        # For each end, the first step on the leading axis that is not below it.
        low, high = (-((box.origins[0] - end) // box.strides[0]) for end in ranges[0])
        settings = settings.asking(
            window=(low * weights[0], high * weights[0]), sieve=partial(flags_inside, PointIndex(box), ranges)
        )
    vectors = [factor.at(factor.weighed(weights), are_increasing=True) for factor in frame.factors]
    return Packed(multiply(vectors, settings), PointIndex(box))


def flags_inside(cells: PointIndex, ranges: Ranges, backend: Backend, indices: Array) -> Array:
    """Return a byte for each index, which says whether its point lies within the ranges."""
    _, highest = EVERYWHERE
    ends = [(min(low, highest), min(high, highest)) for low, high in ranges]
    return inside(backend, cells.coords(backend, indices), ends)


def _multiply_by_level(frame: Frame, grading: Grading, multiply: Multiply, settings: Settings) -> Packed:
    """Return the product up to a total degree, with the level of that degree as the index's leading digit.

    So the wanted degrees are a window. The level makes one axis redundant, and the widest gets no digit. A
    pair of too high a degree may overflow a digit, but that only moves it further beyond the window.
    """
    box = frame.box
    widest = box.extents.index(max(box.extents))

    def with_widest_as(blank: int, column: tuple[int, ...]) -> tuple[int, ...]:
        """Return a field of the box with its entry for the widest axis replaced by `blank`."""
        return (*column[:widest], blank, *column[widest + 1 :])

    graded = Box(
        origins=(grading.least_degree, *with_widest_as(0, box.origins)),
        strides=(grading.stride, *with_widest_as(0, box.strides)),
        extents=(grading.slack + 1, *with_widest_as(1, box.extents)),
    )
    _, (pitch, *digit_weights) = graded.digits()  # the pitch is the number of indices in one level
    digit_weights[widest] = 0
    weights = [level * pitch + digit for level, digit in zip(grading.weights, digit_weights, strict=True)]
    vectors = [factor.at(factor.weighed(weights, -factor.lowest * pitch)) for factor in frame.factors]
    vector = multiply(vectors, settings.asking(window=(0, graded.cells)))
    find_keys = partial(_keys_by_level, vector, graded, widest, box)
    return Packed(vector, PointIndex(box), find_keys, host_options.get())


def _keys_by_level(vector: SparseVector, graded: Box, widest: int, box: Box, backend: Backend) -> Array:
    """Return the key in `box` of each term of a product from `_multiply_by_level`.

    Its indices are cells of `graded`, whose axes are the total degree and then those of `box`, with the
    `widest` left blank.
    """
    ndim = len(box.extents)
    coords = unpack(backend, vector.indices[:, None], graded)
    # The redundant coordinate came out as 0, and is the degree less all others.
    coords[1 + widest] = weigh(backend, coords, Box.of_shape((1,) * (1 + ndim)), [1] + [-1] * ndim)
    return pack(backend, coords[1:], box)
