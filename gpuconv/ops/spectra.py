"""Dense convolution by FFT, of rows of floats and of tables of integers.

The `fft` method and the hashing methods call this. Values are loaded into planes, each a real sequence packed
into half as many complex points (see kernels/planes.cuh). The planes are transformed, multiplied and
transformed back, and the result is added to its target.
"""

import math

import numpy as np

from ..backends import TILE, Array, Backend, spec, tiles_in
from ..backends.kernel import Kernel
from ..backends.protocol import PlaneCounts
from ..backends.spec.arguments import Divisor
from ..backends.spec.planes import DigitPlanes, Planes, Wrapping
from ..backends.spec.spectra import Spectra
from .context import KernelContext
from .digits import Digits, TableNorms, plan_digits
from .integer_tables import IntegerTables
from .lengths import fast_length, table_length
from .limbs import Magnitudes, queue_measure
from .transfer import Transfer


def plane_roots(backend: Backend, length: int) -> Array:
    """Upload the weights that let a cyclic FFT of `length` points convolve planes.

    With w = exp(iπ / (2 length)), they are w^j for j < TILE and then w^(TILE j). A kernel forms any power of
    w as the product of one of each.
    """
    # Wrapping reads up to one position past the plane's last.
    exponents = np.concatenate([np.arange(TILE), np.arange(0, length + 1, TILE)])
    return backend.upload(np.exp(exponents * (0.5j * np.pi / length)))


class _Convolution:
    """The planes in which `parts` pairs of sequences are convolved at once.

    It computes V = Va * Vb and W = Wa * Vb + Va * Wb, each digit by digit. `operands` has the numbers of
    planes in the V and W of both operands, or of one that is squared, and `product` those of the result. Fill
    `planes_of` each operand, and then call `result` once.
    """

    def __init__(
        self,
        context: KernelContext,
        length: int,
        parts: int,
        operands: list[PlaneCounts],
        product: PlaneCounts,
    ) -> None:
        self._context, self._parts, self._operands, self._product = context, parts, operands, product
        backend = context.backend
        inputs = sum(map(sum, operands))
        if convolver := backend.convolve_in_cache:
            points = convolver.room(max(inputs, sum(product)) * parts, length)
            self.planes = Planes(points, np.empty(0, np.complex128), length)
        else:
            roots = plane_roots(backend, length)
            self.planes = Planes(backend.empty((inputs * parts, length), np.complex128), roots, length)

    def planes_of(self, operand: int) -> Planes:
        """Return a view of the FFT inputs of the first operand (0) or the second (1), for a kernel to fill.

        A square has only operand 0.
        """
        begin = sum(self._operands[0]) * self._parts if operand else 0
        end = begin + sum(self._operands[operand]) * self._parts
        return self.planes._replace(points=self.planes.points[begin:end])

    def result(self) -> Planes:
        """Convolve the operands' planes, which uses them up, and return the product's planes.

        The host's convolution kernel does so in one call. Other backends transform, launch
        `multiply_spectra`, and transform back.
        """
        context, parts, product = self._context, self._parts, self._product
        backend = context.backend
        points, roots, length = self.planes
        del self.planes
        if convolver := backend.convolve_in_cache:
            with context.stage("fft"):
                convolver.convolve(points, length, parts, self._operands, product)
            return Planes(points, roots, length)
        with context.stage("fft"):
            points = backend.fft(points, inverse=False).reshape(-1, parts * length)
        with context.stage("multiply"):
            (a_v, a_w), (b_v, b_w) = self._operands[0], self._operands[-1]  # the same one, for a square
            product_v, product_w = product
            a = Spectra(points[: a_v + a_w], a_v)
            b = Spectra(points[-(b_v + b_w) :], b_v)
            points = backend.empty((product_v + product_w, parts * length), np.complex128)
            backend.launch(spec.spectra.multiply_spectra, Spectra(points, product_v), a, b)
            del a, b
        with context.stage("fft"):
            return Planes(backend.fft(points.reshape(-1, length), inverse=True), roots, length)


def add_float_products(context: KernelContext, sums: Array, a: Array, b: Array) -> None:
    """Add the convolution of row r of `a` and row r of `b` to row r of `sums`, for every r, by FFT.

    All three are matrices of reals. If `b` is `a`, it is transformed only once. Launches `load_floats` before
    the transforms, and `unload_floats` after.
    """
    count = a.shape[1] + b.shape[1] - 1
    operands = [a] if b is a else [a, b]
    one_plane = (1, 0)  # floats are a V of one digit, with no W
    with context.stage("split"):
        length = fast_length(tiles_in(count, 2))
        convolution = _Convolution(context, length, len(a), [one_plane] * len(operands), one_plane)
        for number, values in enumerate(operands):
            context.backend.launch(spec.float_planes.load_floats, convolution.planes_of(number), values)
    planes = convolution.result()
    with context.stage("wrap"):
        context.backend.launch(spec.float_planes.unload_floats, sums, planes, count)


def add_integer_products(
    context: KernelContext,
    target: IntegerTables,
    operands: list[IntegerTables],
    digits: Digits,
    centre: int | None = None,
) -> None:
    """Add the exact convolution of each pair of tables to the target's: V = Va * Vb, W = Wa * Vb + Va * Wb.

    `operands` holds two sets of tables, or one for a square. It is emptied, to free them early. `digits` says
    how their integers are cut for the FFT. If `centre` is None they are dense vectors, multiplied modulo y^n
    + 1 where the target's n entries fill their planes exactly. With any other, even 0, the convolution is
    cyclic, and the target's W then gains `centre` times its V. Nothing waits: the caller must call the
    target's `read_counters`, which raises if the FFT's results were too far from integers to round.

    The kernel `split_digits` cuts the cells into planes of digits, and `wrap_and_round` joins the product's.
    `split_wide` and `wrap_wide` do so where a cell's digits lie side by side in one plane.
    """
    backend, pitch = context.backend, digits.pitch
    parts = len(target.primes) * target.stack.rows
    cells = max(target.primes)
    is_cyclic = centre is not None
    # A cyclic convolution is computed as a linear one, twice as long, and then wrapped.
    points = tiles_in(cells * pitch * (2 if is_cyclic else 1), 2)
    length = table_length(points) if is_cyclic and pitch == 1 else fast_length(points)
    counts = [digits.of_a] if len(operands) == 1 else [digits.of_a, digits.of_b]
    is_wide = pitch > 1
    split: Kernel[...] = spec.wide_planes.split_wide if is_wide else spec.planes.split_digits
    split_step = pitch if is_wide else tiles_in(length)
    wrap = spec.wide_planes.wrap_wide if is_wide else spec.planes.wrap_and_round
    wrap_items = cells if is_wide else tiles_in(cells)  # in each part
    with context.stage("split"):
        of_each = [digits.planes(x) for x in counts]
        convolution = _Convolution(context, length, parts, of_each, digits.planes(digits.of_product))
        for number, count in enumerate(counts):
            planes = DigitPlanes(convolution.planes_of(number), digits.bits, *count)
            backend.launch(split, planes, operands.pop(0).argument, Divisor.of(split_step))
        del planes
    planes = DigitPlanes(convolution.result(), digits.bits, *digits.of_product)
    with context.stage("wrap"):
        how = Wrapping(is_cyclic, centre or 0, Divisor.of(wrap_items))
        doubts = target.counters[:1]
        backend.launch(wrap, target.argument, doubts, planes, how)


def measured_digits(
    context: KernelContext, operands: list[IntegerTables], attempt: int, is_varied: bool
) -> Digits:
    """Measure the operands' tables, and choose the width and numbers of digits to cut them into for the FFT.

    `operands` holds two sets of tables, or one for a square. `attempt` and `is_varied` go to `plan_digits`.
    The digits suit the V and W of an average table, undivided among the rows of a stack, as any one row may
    hold nearly all of it. This waits for the device once.
    """

    def average_norms(tables: IntegerTables, found: Magnitudes) -> TableNorms:
        """Return the norms of one average table, from the magnitudes `found` in all of them."""
        count = len(tables.primes)
        return TableNorms(found.l2 - math.log2(count) / 2, min(found.nonzero / count, max(tables.primes)))

    with context.stage("split"):
        transfer = Transfer(context.backend)
        queued = [
            (
                tables,
                queue_measure(transfer, tables.cells, offset=0, limbs=tables.v_limbs),
                queue_measure(transfer, tables.cells, offset=tables.v_limbs, limbs=tables.w_limbs),
            )
            for tables in operands
        ]
        found = [(average_norms(tables, v()), average_norms(tables, w())) for tables, v, w in queued]
        return plan_digits(found[0], found[-1], attempt, is_varied)
