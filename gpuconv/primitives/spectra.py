"""Dense convolution by FFT, in the planes that kernels/planes.cu describes."""

import math

import numpy as np

from ..backends import TILE, Array, Backend, spec, tiles_in
from ..backends.spec.arguments import Divisor
from ..backends.spec.planes import DigitPlanes, Wrapping
from ..backends.spec.spectra import Spectra
from .cells import Cells
from .digits import Digits, Sizes, plan_digits
from .lengths import fast_length, table_length
from .limbs import Magnitudes, measure_later
from .run import Run
from .transfer import Transfer


def float_fft_error(length: int) -> float:
    """Bound on an entry's error in `add_float_products`, over ‖a‖₂·‖b‖₂. docs/accuracy.md derives it."""
    return (24 * math.log2(length) + 96) * 2.0**-53


def _roots(backend: Backend, length: int) -> Array:
    # Wrapping reads up to one position past the plane's last.
    exponents = np.concatenate([np.arange(TILE), np.arange(0, length + 1, TILE)])
    return backend.upload(np.exp(exponents * (0.5j * np.pi / length)))


def add_float_products(run: Run, sums: Array, a: Array, b: Array) -> None:
    """Add the convolution of each row of the matrix `a` and that of `b` to that of `sums`."""
    backend, rows, count = run.backend, len(a), a.shape[1] + b.shape[1] - 1
    length = fast_length(tiles_in(count, 2))
    roots, operands = _roots(backend, length), [a] if b is a else [a, b]
    with run.stage("split"):
        planes = backend.empty((len(operands) * rows, length), np.complex128)
        for number, values in enumerate(operands):
            backend.launch(spec.float_planes.load_floats, planes[number * rows :][:rows], values, roots)
    with run.stage("fft"):
        planes = backend.fft(planes, inverse=False).reshape(len(operands), -1)
    with run.stage("multiply"):
        product = backend.empty((rows, length), np.complex128)
        backend.launch(
            spec.spectra.multiply_spectra,
            Spectra(product.reshape(1, -1)),
            Spectra(planes[:1]),
            Spectra(planes[-1:]),
        )
        del planes
    with run.stage("fft"):
        product = backend.fft(product, inverse=True)
    with run.stage("wrap"):
        backend.launch(spec.float_planes.unload_floats, sums, product, roots, count)


def add_integer_products(
    run: Run, target: Cells, operands: list[Cells], digits: Digits, centre: int | None = None
) -> None:
    """Add the exact convolution of each pair of tables to the target's: V = Va * Vb, W = Wa * Vb + Va * Wb.

    `operands` holds two sets of tables, or one for a square. It is emptied, to free them early.
    Without `centre` they are dense vectors. With it the convolution is cyclic, and the target's W
    then gains `centre` times its V. Nothing waits: the target's `tallies` tell how the rounding went.
    """
    backend, parts = run.backend, len(target.primes) * target.stack.rows
    entries = max(operands[0].primes) + max(operands[-1].primes)
    length = (fast_length if centre is None else table_length)(tiles_in(entries, 2))
    roots, counts = _roots(backend, length), [digits.of_a, digits.of_b][: len(operands)]
    with run.stage("split"):
        planes, first = backend.empty((sum(map(sum, counts)) * parts, length), np.complex128), 0
        for v_digits, w_digits in counts:
            rows = slice(first, first := first + (v_digits + w_digits) * parts)
            backend.launch(
                spec.planes.split_digits,
                DigitPlanes(planes[rows], roots, digits.bits, v_digits),
                operands.pop(0).argument,
                Divisor.of(tiles_in(length)),
            )
    with run.stage("fft"):
        planes = backend.fft(planes, inverse=False).reshape(-1, parts * length)
    with run.stage("multiply"):
        (v_digits, w_digits), of_a, of_b = digits.of_product, counts[0], counts[-1]
        products = backend.empty((v_digits + w_digits, parts * length), np.complex128)
        a, b = Spectra(planes[: sum(of_a)], of_a[0]), Spectra(planes[-sum(of_b) :], of_b[0])
        backend.launch(spec.spectra.multiply_spectra, Spectra(products, v_digits), a, b)
        del planes, a, b
    with run.stage("fft"):
        products = backend.fft(products.reshape(-1, length), inverse=True)
    with run.stage("wrap"):
        how = Wrapping(centre is not None, centre or 0, Divisor.of(tiles_in(max(target.primes))))
        planes = DigitPlanes(products, roots, digits.bits, v_digits)
        backend.launch(spec.planes.wrap_and_round, target.argument, target.tallies[:1], planes, how)


def measured_digits(run: Run, operands: list[Cells], attempt: int, is_varied: bool) -> Digits:
    """For the sizes of V and W in an average table. Any one row of a stack may hold nearly all of it."""

    def sizes(tables: Cells, found: Magnitudes) -> Sizes:
        count = len(tables.primes)
        return Sizes(found.l2 - math.log2(count) / 2, min(found.nonzero / count, max(tables.primes)))

    with run.stage("split"):
        transfer = Transfer(run.backend)
        queued = [
            (
                x,
                measure_later(transfer, x.cells, 0, x.v_limbs),
                measure_later(transfer, x.cells, x.v_limbs, x.w_limbs),
            )
            for x in operands
        ]
        found = [(sizes(tables, v()), sizes(tables, w())) for tables, v, w in queued]
        return plan_digits(found[0], found[-1], attempt, is_varied)
