"""Dense convolution by FFT, in the planes that kernels/planes.cuh describes."""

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
    # Wrapping reads up to one position past the plane's last.
    exponents = np.concatenate([np.arange(TILE), np.arange(0, length + 1, TILE)])
    return backend.upload(np.exp(exponents * (0.5j * np.pi / length)))


class _Convolution:
    """Of `parts` pairs of sequences: V = Va * Vb and W = Wa * Vb + Va * Wb, each digit by digit."""

    def __init__(
        self,
        context: KernelContext,
        length: int,
        parts: int,
        operands: list[PlaneCounts],
        product: PlaneCounts,
    ) -> None:
        self._context, self._parts, self._operands, self._product = context, parts, operands, product
        backend, inputs = context.backend, sum(map(sum, operands))
        if convolver := backend.convolve_in_cache:
            points = convolver.room(max(inputs, sum(product)) * parts, length)
            self.planes = Planes(points, np.empty(0, np.complex128), length)
        else:
            roots = plane_roots(backend, length)
            self.planes = Planes(backend.empty((inputs * parts, length), np.complex128), roots, length)

    def planes_of(self, operand: int) -> Planes:
        first, count = operand * sum(self._operands[0]), sum(self._operands[operand])
        return self.planes._replace(points=self.planes.points[first * self._parts :][: count * self._parts])

    def result(self) -> Planes:
        """Uses up the operands' planes."""
        context, backend, parts, product = self._context, self._context.backend, self._parts, self._product
        points, roots, length = self.planes
        del self.planes
        if convolver := backend.convolve_in_cache:
            with context.stage("fft"):
                convolver.convolve(points, length, parts, self._operands, product)
            return Planes(points, roots, length)
        with context.stage("fft"):
            points = backend.fft(points, inverse=False).reshape(-1, parts * length)
        with context.stage("multiply"):
            of_a, of_b = self._operands[0], self._operands[-1]
            a, b = Spectra(points[: sum(of_a)], of_a[0]), Spectra(points[-sum(of_b) :], of_b[0])
            points = backend.empty((sum(product), parts * length), np.complex128)
            backend.launch(spec.spectra.multiply_spectra, Spectra(points, product[0]), a, b)
            del a, b
        with context.stage("fft"):
            return Planes(backend.fft(points.reshape(-1, length), inverse=True), roots, length)


def add_float_products(context: KernelContext, sums: Array, a: Array, b: Array) -> None:
    """Add the convolution of each row of the matrix `a` and that of `b` to that of `sums`."""
    count, operands = a.shape[1] + b.shape[1] - 1, [a] if b is a else [a, b]
    with context.stage("split"):
        convolution = _Convolution(
            context, fast_length(tiles_in(count, 2)), len(a), [(1, 0)] * len(operands), (1, 0)
        )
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

    `operands` holds two sets of tables, or one for a square. It is emptied, to free them early.
    Without `centre` they are dense vectors, multiplied modulo y^n + 1 where the target's n entries fill
    their planes exactly. With it the convolution is cyclic, and the target's W then gains `centre` times
    its V. Nothing waits: the target's `counters` tell how the rounding went.
    """
    backend, parts, pitch = context.backend, len(target.primes) * target.stack.rows, digits.pitch
    points = tiles_in(max(target.primes) * pitch * (1 if centre is None else 2), 2)
    length = fast_length(points) if centre is None or pitch > 1 else table_length(points)
    counts, cells = [digits.of_a, digits.of_b][: len(operands)], max(target.primes)
    split: Kernel[...] = spec.wide_planes.split_wide if pitch > 1 else spec.planes.split_digits
    wrap = spec.wide_planes.wrap_wide if pitch > 1 else spec.planes.wrap_and_round
    step, items = (pitch, cells) if pitch > 1 else (tiles_in(length), tiles_in(cells))
    with context.stage("split"):
        of_each = [digits.planes(x) for x in counts]
        convolution = _Convolution(context, length, parts, of_each, digits.planes(digits.of_product))
        for number, count in enumerate(counts):
            planes = DigitPlanes(convolution.planes_of(number), digits.bits, *count)
            backend.launch(split, planes, operands.pop(0).argument, Divisor.of(step))
        del planes
    planes = DigitPlanes(convolution.result(), digits.bits, *digits.of_product)
    with context.stage("wrap"):
        how = Wrapping(centre is not None, centre or 0, Divisor.of(items))
        backend.launch(wrap, target.argument, target.counters[:1], planes, how)


def measured_digits(
    context: KernelContext, operands: list[IntegerTables], attempt: int, is_varied: bool
) -> Digits:
    """For the sizes of V and W in an average table. Any one row of a stack may hold nearly all of it."""

    def sizes(tables: IntegerTables, found: Magnitudes) -> TableNorms:
        count = len(tables.primes)
        return TableNorms(found.l2 - math.log2(count) / 2, min(found.nonzero / count, max(tables.primes)))

    with context.stage("split"):
        transfer = Transfer(context.backend)
        queued = [
            (
                x,
                queue_measure(transfer, x.cells, 0, x.v_limbs),
                queue_measure(transfer, x.cells, x.v_limbs, x.w_limbs),
            )
            for x in operands
        ]
        found = [(sizes(tables, v()), sizes(tables, w())) for tables, v, w in queued]
        return plan_digits(found[0], found[-1], attempt, is_varied)
