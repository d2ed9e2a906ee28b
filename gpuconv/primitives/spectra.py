"""Dense convolution by FFT, in the planes that kernels/planes.cu describes."""

import math

import numpy as np

from ..backends import TILE, Array, Backend, spec, tiles_in
from ..backends.spec.arguments import Limbs
from ..backends.spec.planes import DigitPlanes, Wrapping
from ..errors import AttemptFailed
from .cells import Cells
from .digits import Digits, Sizes, plan_digits
from .lengths import fast_length, table_length
from .limbs import measure_integers
from .run import Run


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
            backend.launch(spec.planes.load_floats, planes[number * rows :][:rows], values, roots)
    with run.stage("fft"):
        planes = backend.fft(planes, inverse=False).reshape(len(operands), -1)
    with run.stage("multiply"):
        product = backend.empty((rows, length), np.complex128)
        backend.launch(spec.planes.multiply_spectra, product.reshape(1, -1), planes[:1], planes[-1:], False)
        del planes
    with run.stage("fft"):
        product = backend.fft(product, inverse=True)
    with run.stage("wrap"):
        backend.launch(spec.planes.unload_floats, sums, product, roots, count)


def add_integer_products(
    run: Run, target: Cells, operands: list[Cells], attempt: int, is_varied: bool, centre: int | None = None
) -> None:
    """Add the exact convolution of each pair of tables to the target's: V = Va * Vb, W = Wa * Vb + Va * Wb.

    `operands` holds two sets of tables, or one for a square. It is emptied, to free them early.
    Without `centre` they are dense vectors. With it the convolution is cyclic, and the target's W
    then gains `centre` times its V.
    """
    backend, parts = run.backend, len(target.primes) * target.stack.rows
    entries = max(operands[0].primes) + max(operands[-1].primes)
    length = (fast_length if centre is None else table_length)(tiles_in(entries, 2))
    roots = _roots(backend, length)
    with run.stage("split"):
        sizes = [_measure(operand) for operand in operands]
        digits = plan_digits(sizes[0], sizes[-1], attempt, is_varied)
        planes, ranges = _split(operands, digits, length, roots)
        operands.clear()
    with run.stage("fft"):
        planes = backend.fft(planes, inverse=False).reshape(-1, parts * length)
    with run.stage("multiply"):
        (a_v, a_w), (b_v, b_w) = ranges[0], ranges[-1]
        v_digits, w_digits = digits.of_product
        products = backend.empty((v_digits + w_digits, parts * length), np.complex128)
        multiply = spec.planes.multiply_spectra
        backend.launch(multiply, products[:v_digits], planes[a_v], planes[b_v], False)
        if w_digits:
            backend.launch(multiply, products[v_digits:], planes[a_w], planes[b_v], False)
            backend.launch(multiply, products[v_digits:], planes[a_v], planes[b_w], True)
        del planes
    with run.stage("fft"):
        products = backend.fft(products.reshape(-1, length), inverse=True)
    with run.stage("wrap"):
        doubtful, planes = backend.zeros(1, np.uint64), DigitPlanes(products, roots, digits.bits)
        how = Wrapping(v_digits, centre is not None, centre or 0, tiles_in(max(target.primes)))
        backend.launch(spec.planes.wrap_and_round, target.argument, doubtful, planes, how)
        if backend.download(doubtful)[0]:
            raise AttemptFailed("the FFT's results were too far from integers to round")


def _measure(tables: Cells) -> tuple[Sizes, Sizes]:
    """The sizes of V and W in an average table. Any one row of a stack may hold nearly all of it."""

    def sizes(offset: int, limbs: int) -> Sizes:
        found = measure_integers(tables.backend, tables.cells, offset, limbs)
        count = len(tables.primes)
        return Sizes(found.l2 - math.log2(count) / 2, min(found.nonzero / count, max(tables.primes)))

    return sizes(0, tables.v_limbs), sizes(tables.v_limbs, tables.w_limbs)


def _split(
    operands: list[Cells], digits: Digits, length: int, roots: Array
) -> tuple[Array, list[list[slice]]]:
    """The planes of all digits, and for each operand which digits are its V's and which its W's."""
    backend, counts = operands[0].backend, [digits.of_a, digits.of_b][: len(operands)]
    parts = len(operands[0].primes) * operands[0].stack.rows
    planes = backend.empty((sum(map(sum, counts)) * parts, length), np.complex128)
    ranges: list[list[slice]] = []
    first = 0
    for operand, of_operand in zip(operands, counts, strict=True):
        ranges.append([])
        integers = Limbs(0, operand.v_limbs), Limbs(operand.v_limbs, operand.w_limbs)
        for count, integer in zip(of_operand, integers, strict=True):
            out = DigitPlanes(planes[first * parts : (first + count) * parts], roots, digits.bits)
            backend.launch(spec.planes.split_digits, out, operand.argument, integer)
            ranges[-1].append(slice(first, first + count))
            first += count
    return planes, ranges
