"""Dense convolution by FFT, in the planes that kernels/planes.cu describes."""

import math

import numpy as np

from ..backends import TILE, Array, Backend, tiles_in
from ..errors import AttemptFailed
from .digits import Digits, Sizes, plan_digits
from .limbs import measure_integers
from .run import Run
from .tables import Tables

_FREQUENCIES_PER_TEAM = 256


def fast_length(least: int) -> int:
    """The next number with no prime factor above 5, which every FFT library handles well."""
    from scipy.fft import next_fast_len

    return int(next_fast_len(max(least, 1), real=True))


def float_fft_error(length: int) -> float:
    """Bound on an entry's error in `add_float_product`, over ‖a‖₂·‖b‖₂. docs/accuracy.md derives it."""
    return (24 * math.log2(length) + 96) * 2.0**-53


def _roots(backend: Backend, length: int) -> Array:
    # Wrapping reads up to one position past the plane's last.
    exponents = np.concatenate([np.arange(TILE), np.arange(0, length + 1, TILE)])
    return backend.upload(np.exp(exponents * (0.5j * np.pi / length)))


def _multiply(
    backend: Backend, products: Array, first: int, count: int, spectra: Array, a: range, b: range, size: int,
    add: bool = False,
) -> None:  # fmt: skip
    backend.launch(
        "multiply_spectra", tiles_in(size, _FREQUENCIES_PER_TEAM), products, first, count, spectra,
        a.start, len(a), b.start, len(b), size, int(add), cost=_FREQUENCIES_PER_TEAM * (2 + len(a) * len(b)),
    )  # fmt: skip


def add_float_product(run: Run, sums: Array, a: Array, b: Array) -> None:
    """Add the convolution of two dense vectors of floats to `sums`."""
    backend, count = run.backend, len(a) + len(b) - 1
    length = fast_length(tiles_in(count, 2))
    roots, operands = _roots(backend, length), [a] if b is a else [a, b]
    with run.stage("split"):
        planes = backend.empty((len(operands), length), np.complex128)
        for number, values in enumerate(operands):
            backend.launch("load_floats", length, planes, number, values, len(values), length, roots, cost=3)
    with run.stage("fft"):
        planes = backend.fft(planes, inverse=False)
    with run.stage("multiply"):
        product = backend.empty((1, length), np.complex128)
        _multiply(backend, product, 0, 1, planes, range(1), range(len(planes) - 1, len(planes)), length)
        del planes
    with run.stage("fft"):
        product = backend.fft(product, inverse=True)
    with run.stage("wrap"):
        backend.launch("unload_floats", count, sums, product, length, roots, cost=3)


def add_integer_products(
    run: Run, target: Tables, operands: list[Tables], attempt: int, is_varied: bool, centre: int | None = None
) -> None:
    """Add the exact convolution of each pair of tables to the target's: V = Va * Vb, W = Wa * Vb + Va * Wb.

    `operands` holds two sets of tables, or one for a square. It is emptied, to free them early.
    Without `centre` they are dense vectors. With it the convolution is cyclic, and the target's W
    then gains `centre` times its V.
    """
    backend, tables = run.backend, len(target.primes)
    entries = max(operands[0].primes) + max(operands[-1].primes)
    length = fast_length(tiles_in(entries, 2))
    roots, size = _roots(backend, length), tables * length
    with run.stage("split"):
        sizes = [_measure(operand) for operand in operands]
        digits = plan_digits(sizes[0], sizes[-1], attempt, is_varied)
        planes, ranges = _split(backend, operands, digits, length, roots)
        operands.clear()
    with run.stage("fft"):
        planes = backend.fft(planes, inverse=False)
    with run.stage("multiply"):
        (a_v, a_w), (b_v, b_w) = ranges[0], ranges[-1]
        v_digits, w_digits = digits.of_product
        products = backend.empty(((v_digits + w_digits) * tables, length), np.complex128)
        _multiply(backend, products, 0, v_digits, planes, a_v, b_v, size)
        if w_digits:
            _multiply(backend, products, v_digits, w_digits, planes, a_w, b_v, size)
            _multiply(backend, products, v_digits, w_digits, planes, a_v, b_w, size, add=True)
        del planes
    with run.stage("fft"):
        products = backend.fft(products, inverse=True)
    with run.stage("wrap"):
        doubtful, tiles = backend.zeros(1, np.uint64), tiles_in(max(target.primes))
        backend.launch(
            "wrap_and_round", tables * tiles, target.cells, doubtful, target.v_limbs, target.w_limbs,
            products, v_digits, w_digits, digits.bits, target.layout, tables, tiles, length, roots,
            int(centre is not None), centre or 0,
            cost=TILE * (v_digits + w_digits) * (3 + target.words),
        )  # fmt: skip
        if backend.download(doubtful)[0]:
            raise AttemptFailed("the FFT's results were too far from integers to round")


def _measure(tables: Tables) -> tuple[Sizes, Sizes]:
    """The sizes of V and W in an average table."""

    def sizes(offset: int, limbs: int) -> Sizes:
        found = measure_integers(tables.backend, tables.cells, offset, limbs)
        count = len(tables.primes)
        return Sizes(found.l2 - math.log2(count) / 2, found.nonzero / count)

    return sizes(0, tables.v_limbs), sizes(tables.v_limbs, tables.w_limbs)


def _split(
    backend: Backend, operands: list[Tables], digits: Digits, length: int, roots: Array
) -> tuple[Array, list[list[range]]]:
    """The planes of all digits, and for each operand the numbers of its V's and its W's."""
    counts, tables = [digits.of_a, digits.of_b][: len(operands)], len(operands[0].primes)
    planes = backend.empty((sum(map(sum, counts)) * tables, length), np.complex128)
    ranges: list[list[range]] = []
    first = 0
    for operand, (v_digits, w_digits) in zip(operands, counts, strict=True):
        ranges.append([])
        for count, offset, limbs in (
            (v_digits, 0, operand.v_limbs),
            (w_digits, operand.v_limbs, operand.w_limbs),
        ):
            backend.launch(
                "split_digits", tables * tiles_in(length) if count else 0, planes, first, count, digits.bits,
                operand.cells, operand.words, offset, limbs, operand.layout, tables, length, roots,
                cost=TILE * count * 4,
            )  # fmt: skip
            ranges[-1].append(range(first, first + count))
            first += count
    return planes, ranges
