"""Small seeded jobs that between them run every method and launch every kernel.

A case takes the name of a backend, and raises `Mismatch` unless the public API gives the answer
that Python's own arithmetic does.
"""

import math
import random
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from ..api.batch import convolve_batch
from ..api.convolve import convolve, convolve_pieces, correlate
from ..api.power import convolve_all, power
from ..api.sumset import sumset
from ..backends import TILE, make_backend
from ..containers.vector import SparseVector
from ..methods import METHODS
from ..primitives.check import moments_agree
from ..primitives.limbs import to_limbs
from ..primitives.terms import Terms
from ..report import Report
from .classes import product_by_classes
from .events import EVENT_CASES
from .tensors import tensor_products

Case = Callable[[str], None]
Polynomial = dict[int, Any]

_UNIT = 1 << 200  # every float of these cases is a whole multiple of its reciprocal


class Mismatch(Exception):
    """A backend gave a wrong answer."""


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise Mismatch(fault)


def _indices(seed: int, count: int, span: int) -> list[int]:
    return random.Random(seed).sample(range(-span // 3, span - span // 3), count)


def _integers(seed: int, indices: Iterable[int], bits: int, signed: bool = True) -> Polynomial:
    rng = random.Random(seed)
    return {i: rng.randrange(1, 1 << bits) * (rng.choice((-1, 1)) if signed else 1) for i in indices}


def _floats(seed: int, indices: Iterable[int], signed: bool = True) -> Polynomial:
    return {i: x / 2**50 for i, x in _integers(seed, indices, 53, signed).items()}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    sums: Polynomial = defaultdict(int)
    for i, x in a.items():
        for j, y in b.items():
            sums[i + j] += x * y
    return {index: value for index, value in sums.items() if value}


def _float_product(a: Polynomial, b: Polynomial) -> Polynomial:
    """Exact, as Fractions."""
    whole = ({i: int(x * _UNIT) for i, x in operand.items() if x} for operand in (a, b))
    return {index: Fraction(value, _UNIT**2) for index, value in _product(*whole).items()}


def _within(terms: Polynomial, window: tuple[int, int]) -> Polynomial:
    return {index: value for index, value in terms.items() if window[0] <= index < window[1]}


def _require_equal(found: dict[Any, Any], expected: dict[Any, Any]) -> None:
    for index in sorted(found.keys() | expected.keys()):
        if found.get(index) != expected.get(index):
            raise Mismatch(f"entry {index} is {found.get(index)}, not {expected.get(index)}")


def _require_outcome(case: Callable[[str], tuple[Polynomial, Polynomial]], backend: str) -> None:
    _require_equal(*case(backend))


def _require_close(result: SparseVector, expected: Polynomial, most_bound: float) -> None:
    found, bound = result.to_dict(), _report(result).error_bound
    _require(bound <= most_bound, f"the error bound is {bound}, above {most_bound}")
    _require(found.keys() <= expected.keys(), "an entry lies outside the true support")
    for index, value in expected.items():
        entry = found.get(index, 0)
        real, imag = value if isinstance(value, tuple) else (value, 0)
        error = math.hypot(Fraction(entry.real) - real, Fraction(entry.imag) - imag)
        _require(error <= bound, f"entry {index} is off by {error}, beyond the bound of {bound}")


def _report(result: SparseVector) -> Report:
    assert result.report is not None
    return result.report


def _default_atol(a: Polynomial, b: Polynomial) -> float:
    return 1e-12 * math.hypot(*map(abs, a.values())) * math.hypot(*map(abs, b.values()))


def _integer_product(backend: str, a: Polynomial, b: Polynomial, method: str, **options: Any) -> SparseVector:
    result = convolve(a, b, method=method, backend=backend, seed=1, **options)
    report = _report(result)
    _require((report.method, report.backend) == (method, backend), f"{report.method} ran on {report.backend}")
    expected = _product(a, b)
    if "modulus" in options:
        expected = {index: value % options["modulus"] for index, value in expected.items()}
    least = options.get("threshold", 1)
    _require_equal(result.to_dict(), {i: x for i, x in expected.items() if abs(x) >= least})
    return result


def _span_for(method: str) -> int:
    return 150 if method == "fft" else 1 << 44


def small_integers(backend: str, method: str) -> None:
    a, b = (_integers(seed, _indices(seed, 7, _span_for(method)), 4, signed=False) for seed in (1, 2))
    _integer_product(backend, a, b, method)


def wide_integers(backend: str, method: str) -> None:
    a = _integers(3, _indices(3, 5, _span_for(method)), 130)
    _integer_product(backend, a, _integers(4, _indices(4, 4, _span_for(method)), 70), method)


def many_digits(backend: str, method: str) -> None:
    a = _integers(3, _indices(3, 3, 30 if method == "fft" else 1 << 20), 1900)
    _integer_product(backend, a, _integers(4, _indices(4, 2, 30), 1500), method)


def wide_power(backend: str) -> None:
    base = {2: -(3**20), 4: 5**13, 6: -7}
    result = power(base, 6, backend=backend, seed=1)
    _require_equal(result.to_dict(), reduce(_product, [base] * 6))


def guard(backend: str) -> None:
    """Only the host relies on it, so it is called by itself."""
    device, count = make_backend(backend), 2 * TILE + 1
    with device.session():
        a, b, right, wrong = (
            Terms(device.upload(np.arange(len(values))), device.upload(to_limbs(values, 2)))
            for values in (range(-9, count), [-(2**62)], [x << 62 for x in range(9, -count, -1)], [1] * count)
        )
        _require(moments_agree(device, a, b, right), "the guard refused a right product")
        _require(not moments_agree(device, a, b, wrong), "the guard passed a wrong product")


def real_floats(backend: str, method: str) -> None:
    a, b = (_floats(seed, _indices(seed, 5, _span_for(method))) for seed in (5, 6))
    result = convolve(a, b, method=method, backend=backend, seed=2)
    _require_close(result, _float_product(a, b), _default_atol(a, b))


def many_tiles(backend: str, method: str) -> None:
    """More terms than a tile holds, in the first operand and in the result."""
    a = _integers(7, _indices(7, TILE + 50, 3 * TILE), 12)
    _integer_product(backend, a, {0: 3, 5: -2, 700: 1}, method, workers=2)


def dense_floats(backend: str) -> None:
    a, b = _floats(8, range(2 * TILE + 9)), _floats(9, range(3))
    result = convolve(list(a.values()), list(b.values()), method="fft", backend=backend, seed=3)
    _require_close(result, _float_product(a, b), _default_atol(a, b))


def two_word_values(backend: str) -> None:
    a, b = (_integers(seed, _indices(seed, 6, 1 << 20), 50) for seed in (10, 11))
    _integer_product(backend, a, b, "peel")


def common_stride(backend: str) -> None:
    a, b = (_integers(seed, range(seed, seed + 9 * 2310, 2310), 20) for seed in (12, 13))
    _integer_product(backend, a, b, "fft")


def cancellation(backend: str) -> None:
    _integer_product(backend, dict.fromkeys(range(40), 1), {0: 1, 1: -1, 1 << 30: 5}, "peel")


def narrow_result(backend: str) -> None:
    """Its bound needs two words, and its values one."""
    a = {i: (1 << 62) - i * i for i in range(300)}
    _require(_integer_product(backend, a, {0: 1, 1: -1}, "direct").values.dtype == "int64", "it is not int64")


def single_precision(backend: str) -> None:
    """Subnormal ones too, read where the backend keeps its arrays."""
    singles = np.ldexp(np.arange(1, 601) * (-1.0) ** np.arange(600), -149 + np.arange(600) // 20)
    result = convolve(make_backend(backend).upload(singles.astype(np.float32)), [2.0**100], backend=backend)
    _require_equal(result.to_dict(), dict(enumerate((singles * 2.0**100).tolist())))


def floats_in_fixed_point(backend: str) -> None:
    a, b = _floats(32, _indices(32, 260, 400)), _floats(33, (0, 3))
    result = convolve(a, b, method="peel", backend=backend, seed=12)
    _require_close(result, _float_product(a, b), _default_atol(a, b))


def complex_floats(backend: str) -> None:
    ar, ai, br, bi = (_floats(seed, _indices(seed // 2, 18, 4000)) for seed in range(14, 18))
    a, b = ({i: complex(real[i], imag[i]) for i in real} for real, imag in ((ar, ai), (br, bi)))
    mirrored = [{-i: x for i, x in part.items()} for part in (br, bi)]
    rr, ri, ir, ii = (_float_product(x, y) for x in (ar, ai) for y in mirrored)
    expected = {lag: (rr[lag] + ii[lag], ir[lag] - ri[lag]) for lag in rr}
    _require_close(correlate(a, b, method="direct", backend=backend, seed=4), expected, _default_atol(a, b))


def _by_engine(backend: str, a: Polynomial, b: Polynomial, **options: Any) -> SparseVector:
    """By `direct` itself: `convolve` would give so small a product to the kernel for rows."""
    (piece,) = convolve_pieces(a, b, method="direct", backend=backend, seed=13, **options)
    return piece


def long_runs(backend: str) -> None:
    """More pairs on one index than a tile holds."""
    count = 2 * TILE + 50
    a, b = _integers(34, range(count), 40), _integers(35, range(count), 40)
    sums = {k: sum(a[i] * b[k - i] for i in range(k + 1)) for k in (count - 2, count - 1)}
    _require_equal(_by_engine(backend, a, b, window=(count - 2, count)).to_dict(), sums)
    x, y = ({i: float(value) for i, value in operand.items()} for operand in (a, b))
    atol = 10 * _default_atol(x, y)  # loose enough for so long a sum in floating point
    _require_close(_by_engine(backend, x, y, window=(count - 2, count), atol=atol), sums, atol)


def many_pieces(backend: str) -> None:
    """More pairs than `direct` sorts at once under this limit."""
    a, b = _integers(36, range(700), 9), _integers(37, range(60), 9)
    _require_equal(_by_engine(backend, a, b, memory_limit=12 << 20, workers=1).to_dict(), _product(a, b))


def modulus(backend: str, value: int) -> None:
    a, b = (_integers(seed, _indices(seed, 18, 1 << 30), 140) for seed in (18, 19))
    _integer_product(backend, a, b, "direct", modulus=value)


def integer_window(backend: str) -> None:
    a, b = (_integers(seed, _indices(seed, TILE + 50, 1 << 14), 40) for seed in (20, 21))
    b = {-j: y for j, y in b.items()}
    sums = {index: sum(x * b.get(index - i, 0) for i, x in a.items()) for index in range(-3, 4)}
    found = convolve(a, b, method="direct", backend=backend, seed=1, window=(-3, 4)).to_dict()
    _require_equal(found, {index: value for index, value in sums.items() if value})


def float_window(backend: str) -> None:
    a, b = (_floats(seed, _indices(seed, 300, 1 << 20)) for seed in (22, 23))
    result = convolve(a, b, method="direct", backend=backend, seed=5, window=(-2000, 3000))
    _require_close(result, _within(_float_product(a, b), (-2000, 3000)), _default_atol(a, b))


def integer_threshold(backend: str) -> None:
    a, b = (_integers(seed, _indices(seed, 6, 30), 45) for seed in (24, 25))
    sizes = sorted(map(abs, _product(a, b).values()))
    _integer_product(backend, a, b, "direct", threshold=sizes[len(sizes) // 2])


def spikes_in_noise(backend: str) -> None:
    noise = _floats(26, range(2 * TILE + 100), signed=False)
    a = {i: x * 2.0**-60 for i, x in noise.items()} | {3: 1.0, 900: 2.5, 2 * TILE + 7: 0.25}
    b = {0: 1.0, 11: 4.0, 12: 2.0**-55, 500: 1.5}
    result = convolve(list(a.values()), b, method="peel", backend=backend, seed=6, threshold=1.0)
    _require_close(result, {i: x for i, x in _float_product(a, b).items() if x >= 1}, 1e-6)


def spikes_over_a_floor(backend: str, unit: complex, level: float) -> None:
    """Too high to drop. At the higher level, the product of the noise counts too."""
    a, b = (np.random.default_rng(seed).standard_normal(TILE + 300) * level for seed in (38, 39))
    a[[5, TILE + 9]], b[[40, 700]] = (2, -3), (1.5, 4)
    (result,) = convolve_pieces(unit * a, b, method="direct", backend=backend, seed=15, threshold=1.0)
    _require("noise" in _report(result).times, "the spikes were not parted from the floor")
    expected = {i: unit * x for i, x in enumerate(np.convolve(a, b).tolist()) if abs(x) >= 1}
    found = result.to_dict()
    _require(found.keys() == expected.keys(), "the entries at the threshold are wrong")
    _require(all(abs(found[i] - x) <= 1e-6 for i, x in expected.items()), "an entry is beyond atol")


def heavy_entries(backend: str) -> None:
    """Two copies of a pattern, whose other lags hold one pair or two."""
    pattern = _indices(41, 1100, 1 << 40)
    events = {i + lag: value for lag, value in ((7, 2), (1 << 50, -3)) for i in pattern}
    result = correlate(events, dict.fromkeys(pattern, 1), backend=backend, seed=16, threshold=2200)
    _require(_report(result).levels == 1, "no table of bounds was made")
    _require_equal(result.to_dict(), {7: 2200, 1 << 50: -3300})


def relative_accuracy(backend: str) -> None:
    a = {7 * i + i % 3: 2.0 ** (-12 * i) for i in range(8)}
    found = convolve(a, a, method="peel", backend=backend, seed=7, rtol=1e-12).to_dict()
    expected = _float_product(a, a)
    _require(found.keys() == expected.keys(), "the support is wrong")
    for index, value in expected.items():
        _require(abs(Fraction(found[index]) / value - 1) <= 1e-12, f"entry {index} is beyond rtol")


def splitting(backend: str, method: str, span: int, bits: int) -> None:
    """Under the least memory_limit, which the refusal of a lower one names."""
    for scale in (1, 2, 4):  # until the product outgrows the slack in that figure
        a, b = (_integers(seed, _indices(seed, 40, span * scale), bits * scale) for seed in (27, 28))
        in_pieces = partial(convolve_pieces, a, b, method=method, backend=backend, seed=8, workers=1)
        try:
            in_pieces(memory_limit=1)
        except MemoryError as refusal:
            pieces = list(in_pieces(memory_limit=int(re.findall(r"memory_limit=(\d+)", str(refusal))[-1])))
        else:
            raise Mismatch("memory_limit=1 was accepted")
        found = {index: value for piece in pieces for index, value in piece.to_dict().items()}
        _require(len(found) == sum(piece.nnz for piece in pieces), "two pieces share an index")
        _require_equal(found, _product(a, b))
        if len(pieces) > 1:
            return
    raise Mismatch("the product was never split")


def shared_classes(backend: str) -> None:
    """The steps of a transform that classes share. A product that memory splits so would take long."""
    a, b = (_integers(seed, _indices(seed, 12, 1 << 40), bits) for seed, bits in ((38, 70), (39, 9)))
    a, b = ({index + (1 << 40): value for index, value in x.items()} for x in (a, b))
    _require_equal(product_by_classes(backend, a, b), _product(a, b))


def fifth_power(backend: str) -> None:
    a = _integers(29, (0, 1, 1000), 20)
    square = _product(a, a)
    found = power(a, 5, method="direct", backend=backend, seed=9).to_dict()
    _require_equal(found, _product(_product(square, square), a))


def sums_of_sets(backend: str) -> None:
    x, y = _indices(30, 8, 1 << 60), _indices(31, 6, 1 << 60)
    found = sumset(x, y, method="peel", backend=backend, seed=10).tolist()
    _require(found == sorted({i + j for i in x for j in y}), "the sumset is wrong")


def tensors(backend: str) -> None:
    for found, expected in tensor_products(backend):
        _require_equal(found, expected)


def _rows(seed: int, make: Callable[[int, Iterable[int]], Polynomial]) -> list[Polynomial]:
    """Dense, gappy, scattered and empty, for each way of a row that needs no plan."""
    supports = [
        range(40),
        range(3, 11),
        _indices(seed, 9, 30),
        _indices(seed, 25, 1 << 40),
        _indices(seed, 20, 3000),
        [],
    ]
    return [make(seed + number, indices) for number, indices in enumerate(supports)]


def integer_rows(backend: str, method: str) -> None:
    a, b = (_rows(seed, partial(_integers, bits=20))[: 3 if method == "fft" else None] for seed in (40, 50))
    if method != "auto":  # two rows of a kind are stacked
        a, b = [*a[1:3], *a[1:3]], [*b[1:3], *b[1:3]]
    found = convolve_batch(a, b, method=method, backend=backend, seed=13, window=(4, 1 << 38))
    for row, x, y in zip(found, a, b, strict=True):
        _require_equal(row.to_dict(), _within(_product(x, y), (4, 1 << 38)))


def float_rows(backend: str, unit: complex) -> None:
    a, b = ([*_rows(seed, _floats), _floats(seed, range(size))] for seed, size in ((60, 300), (70, 270)))
    scaled = [{i: unit * x for i, x in row.items()} for row in a]
    for row, x, y in zip(convolve_batch(scaled, b, backend=backend, seed=14), a, b, strict=True):
        expected = {i: (z * int(unit.real), z * int(unit.imag)) for i, z in _float_product(x, y).items()}
        _require_close(row, expected, abs(unit) * _default_atol(x, y))


def many_factors(backend: str) -> None:
    factors = [_floats(80 + number, (0, 1 + number % 3), signed=False) for number in range(3)]
    expected = reduce(_product, [{i: Fraction(x) for i, x in factors[n].items()} for n in (0, 1, 1, 2)])
    most = 1e-12 * float(sum(expected.values()))
    _require_close(
        convolve_all(factors, [1, 2, 1], backend=backend, window=(1, 7)), _within(expected, (1, 7)), most
    )


def many_coins(backend: str) -> None:
    result = convolve_all(np.tile([0.25, 0.75], (256, 1)), backend=backend)
    _require_close(result, {k: Fraction(math.comb(256, k) * 3**k, 4**256) for k in range(257)}, 1e-12)


CASES: dict[str, Case] = {
    **{
        f"{case.__name__}-{method}": partial(case, method=method)
        for case in (small_integers, wide_integers, real_floats)
        for method in METHODS
    },
    **{f"many_tiles-{method}": partial(many_tiles, method=method) for method in ("direct", "fft", "peel")},
    **{f"integer_rows-{method}": partial(integer_rows, method=method) for method in ("auto", "fft", "peel")},
    **{f"many_digits-{method}": partial(many_digits, method=method) for method in ("fft", "iterative")},
    **{name: partial(_require_outcome, case) for name, case in EVENT_CASES.items()},
    "float_rows-real": partial(float_rows, unit=1.0),
    "float_rows-complex": partial(float_rows, unit=1 + 2j),
    "spikes_over_a_floor-real": partial(spikes_over_a_floor, unit=1.0, level=1e-4),
    "spikes_over_a_floor-complex": partial(spikes_over_a_floor, unit=1 + 1j, level=1e-7),
    "heavy_entries": heavy_entries,
    "modulus-word": partial(modulus, value=(1 << 61) - 2),
    "modulus-wide": partial(modulus, value=10**40 + 1),
    "splitting-by_range": partial(splitting, method="direct", span=1 << 30, bits=2000),
    "splitting-shared": shared_classes,
    "splitting-by_residue": partial(splitting, method="fft", span=25_000, bits=8),
    **{
        case.__name__: case
        for case in (
            dense_floats, two_word_values, common_stride, cancellation, complex_floats, integer_window,
            float_window, integer_threshold, spikes_in_noise, relative_accuracy, fifth_power, sums_of_sets,
            tensors, narrow_result, floats_in_fixed_point, single_precision, many_factors,
            long_runs, many_pieces, wide_power, guard, many_coins,
        )
    },
}  # fmt: skip
