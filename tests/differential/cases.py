"""One random call for each seed, with its exact answer."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

import gpuconv

from ..oracle import METHODS
from .exact import Exact
from .operands import COMPACT, FLOATS, INTEGERS, SPREAD, supports, values
from .spreading import convolve_in_pieces, with_client
from .validate import UNIT, power_scale, require, validate_floats, validate_integers

_MODULI = (2, 3, 256, 10**9 + 7, 2**32, 2**61 - 1, 2**63 - 1, 2**63, 2**64, 2**64 + 13, 10**40, 2**127 - 1)
# How often each size is drawn, the most terms of an operand, and about the most terms of the result.
_SIZES = {(8, 64): 40, (50, 400): 42, (400, 2500): 16, (3000, 12000): 1.7, (12000, 60000): 0.3}
_GROWTH = {
    "dense": 2,
    "gappy": 10,
    "progression": 3,
    "grid": 8,
    "lattice": 8,
    "clusters": 12,
}


@dataclass
class Case:
    function: str
    kind: str
    family: str
    arguments: tuple
    options: dict
    truth: Exact
    dtype: np.dtype | None  # None for integers
    length: int | None
    scale: Fraction  # bounds every entry of the result
    non_negative: bool
    factors: int = 0  # of a chain
    growth: Fraction = Fraction(0)  # the most that a chain can multiply an underflow by
    cropped_peak: Fraction = Fraction(0)  # the largest entry before a mode of N axes crops the result
    may_be_refused: bool = False  # its tolerance may be beyond float64; if it is not refused, it must hold
    is_in_pieces: bool = False
    forced: Sequence[str] = ()  # paths
    parts: int = 1  # of a split that is forced

    def __str__(self):
        pieces = ", in pieces" * self.is_in_pieces
        call = f"{self.function} of {self.kind} values on {self.family} supports{pieces}, with {self.options}"
        return f"{call}, forcing {self.forced} in {self.parts} parts" if self.forced else call


def draw_setting(rng, seed):
    """The options that say how a call runs, a kind of value, and a family of supports."""
    method = rng.choice([*METHODS, "peel", "auto", "auto", "auto"])
    backend = "numpy" if rng.random() < 0.12 else "cpu"
    options = {"method": method, "backend": backend, "seed": seed, "workers": rng.choice([1, 1, 2, 3])}
    return (
        options,
        rng.choice(rng.choice([INTEGERS, FLOATS])),
        rng.choice(COMPACT if method == "fft" else COMPACT + SPREAD),
    )


def make_case(rng, seed, function):
    options, kind, family = draw_setting(rng, seed)
    method, backend = options["method"], options["backend"]
    n = rng.choice([0, 1, 2, 3, 3, 4, 5, 6, 7, 11]) if function == "power" else 2
    sizes = _sizes(rng, method, backend, family, n)
    # At the limit, operands fill the whole range of indices, and only a window of their product is in it.
    is_at_limit = method != "fft" and n <= 2 and rng.random() < 0.08
    reach = 2**62 - 1 if is_at_limit else (2**61 - 1) // max(n, 2)
    kinds = [kind, kind]
    if kind == "mixed":
        kinds = rng.sample(
            [rng.choice(["small", "30-bit", "int64"]), rng.choice(["normal", "positive", "complex"])], 2
        )
    has_length = rng.random() < 0.4 and not is_at_limit
    operands = [
        draw_operand(
            rng,
            indices,
            values(rng, of, len(indices), 960 // max(n, 2)),
            reach * (not is_at_limit),
            has_length,
        )
        for indices, of in zip(supports(rng, family, sizes, reach, is_at_limit), kinds, strict=True)
    ]
    if function == "power" or rng.random() < 0.1:
        operands[1] = operands[0]
    (a, x, a_type, a_length), (b, y, b_type, b_length) = operands
    dtype = np.result_type(a_type, b_type) if {a_type.kind, b_type.kind} & set("fc") else None
    length, scale = None, x.l2 * y.l2
    if function == "power":
        truth, scale, length = x**n, power_scale(x, n), a_length and n * (a_length - 1) + 1
    elif function == "correlate":
        truth = x * y.mirrored()
    else:
        truth = x * y
        if has_length:
            options["mode"] = mode = rng.choice(["full", "same", "valid"])
            truth, length = in_mode(truth, mode, a_length, b_length)
    terms = len(truth.real)
    if rng.random() < 0.3 or is_at_limit:
        options["window"] = draw_window(rng, truth)
        truth = truth.cropped(*options["window"])
    if rng.random() < 0.15:
        options["k"] = rng.choice([0, 1, len(truth.real), 5 * len(truth.real)])
    # Only large products are split. The paper's methods have large tables, so they are spared the largest.
    is_spared = terms > 8000 and method in ("median", "iterative")
    if rng.random() < (0.5 if terms > 2000 else 0.04) and not is_spared:
        options["memory_limit"] = 1
    non_negative = x.is_non_negative and y.is_non_negative
    arguments = (a, n) if function == "power" else (a, b)
    case = Case(function, kind, family, arguments, options, truth, dtype, length, scale, non_negative)
    if function == "power":
        case.factors, case.growth = n, max(x.l1, 1) ** n
    options |= draw_tolerances(rng, case)
    return case


def in_mode(truth, mode, a_length, b_length):
    """The result in one of SciPy's modes, and its length."""
    short, long = sorted([a_length, b_length])
    start, length = {
        "full": (0, short + long - 1), "same": ((b_length - 1) // 2, a_length),
        "valid": (short - 1, long - short + 1),
    }[mode] if short else (0, 0)  # fmt: skip
    return truth.cropped(0, length, start), length


def draw_window(rng, truth):
    marks = sorted(index for index in truth.support if abs(index) < 2**62 - 2) or [0]
    marks = rng.choice([marks, marks, marks[:3], marks[-3:]])
    return tuple(sorted(rng.choice(marks) + rng.randint(-1, 2) for _ in range(2)))


def draw_tolerances(rng, case):
    return _integer_options(rng, case.truth) if case.dtype is None else _float_options(rng, case)


def _sizes(rng, method, backend, family, n):
    is_slow = method == "median" or backend == "numpy"
    choices = list(_SIZES)[: 2 if is_slow else None]
    most, terms = rng.choices(choices, [_SIZES[choice] for choice in choices])[0]
    if method == "median":
        terms //= 4 if backend == "numpy" else 2
    most = min(most, terms // _GROWTH[family] if family in _GROWTH else math.isqrt(terms))
    if n > 2:
        is_line = family in ("dense", "gappy", "progression")
        most = min(most // n, 300) if is_line else min(most, 6 if n < 6 else 4)
    most = max(most, 2)
    return [rng.randint(1 if rng.random() < 0.2 else most // 2, most) for _ in range(2)]


def draw_operand(rng, indices, numbers, reach, has_length):
    """What is passed, its exact value, its type and its length."""
    offset = reach and rng.choice(
        [0, 0, 1, reach] if has_length else [0, -3, reach, -reach, -indices[-1] // 2]
    )
    indices = [index + offset for index in indices]
    exact = Exact.of(dict(zip(indices, numbers.tolist(), strict=True)))
    length = indices[-1] + rng.choice([1, 1, 4]) if has_length else None
    if has_length and length <= 8 * len(indices) + 8:
        dense = np.zeros(length, numbers.dtype)
        dense[indices] = numbers
        return dense, exact, np.dtype(np.int64) if numbers.dtype == object else numbers.dtype, length
    dtype = numbers.dtype if numbers.dtype.kind in "fc" else np.dtype(np.int64)
    if not has_length and dtype.char not in "fF" and rng.random() < 0.3:
        return dict(zip(indices, numbers.tolist(), strict=True)), exact, dtype, None
    return gpuconv.SparseVector(indices[::-1], numbers[::-1], length), exact, dtype, length


def _integer_options(rng, truth):
    options = {"modulus": rng.choice(_MODULI)} if rng.random() < 0.25 else {}
    if truth.real and rng.random() < 0.15:
        entry = abs(rng.choice([*truth.real.values()]))
        options["threshold"] = entry % options["modulus"] if options else entry + rng.choice([0, 0, 1])
    return options


def _float_options(rng, case):
    """Often several together. What float64 may not be able to meet is marked so."""
    options, truth, is_chain = {}, case.truth, case.function in ("power", "convolve_all")
    if not 1e-290 < case.scale < 1e300:
        return options
    eagerness = rng.choice([0.25, 0.25, 0.8])
    if case.non_negative and case.dtype.kind == "f" and rng.random() < eagerness:
        options["rtol"] = rng.choice([0.5, 1e-3, 1e-9, 1e-12 if is_chain else 1e-15])
        case.may_be_refused = is_chain and case.kind in ("extreme", "subnormal")
    if rng.random() < eagerness:
        options["atol"] = float(case.scale) * rng.choice(
            [10, 1e-2, 1e-6, 1e-12, 1e-12 if is_chain else 1e-14]
        )
        if "window" in case.options and truth.peak > 1e-280 and rng.random() < 0.3:
            options["atol"], case.may_be_refused = float(truth.peak) * 1e-6, True
    if truth.real and rng.random() < (0.9 if case.kind == "floor" else eagerness):
        sizes = sorted(map(abs, truth.real.values()))
        entry = Fraction(rng.choice(sizes[-8:] if case.kind == "floor" else sizes), 2**truth.shift)
        # Rounded operands, and rounded partial products, obscure the small entries of a signed product.
        is_rounded = not case.non_negative and (is_chain or case.kind == "mixed")
        if entry > 1e-290:
            options["threshold"] = rng.choice([entry, float(entry)])
            case.may_be_refused |= is_rounded and entry < case.scale / 10**11
            case.may_be_refused |= is_chain and case.kind in ("extreme", "subnormal")
    return options


def run_case(case):
    """A memory limit that is refused rises to the one that the library names, which must do."""
    function = getattr(gpuconv, getattr(case, "called", case.function))
    function = partial(convolve_in_pieces, case) if case.is_in_pieces else function
    with with_client(case.options) as options:
        try:
            return function(*case.arguments, **options)
        except MemoryError as error:
            if not (least := re.search(r"would do is memory_limit=(\d+)", str(error))):
                raise
        options["memory_limit"] = case.options["memory_limit"] = int(least[1])
        return function(*case.arguments, **options)


def validate_case(case, result):
    options = case.options
    require(result.length == case.length, f"the length is {result.length}, not {case.length}")
    require(options.get("method", "auto") in ("auto", result.report.method), f"{result.report.method} ran")
    require(options.get("backend", "cpu") == result.report.backend, f"{result.report.backend} ran")
    if case.dtype is None:
        validate_integers(result, case.truth.real, options.get("modulus"), options.get("threshold"))
        return
    require(result.values.dtype == case.dtype, f"the type is {result.values.dtype}, not {case.dtype}")
    roundings = 32 * case.factors if case.factors else 3 * (case.kind == "mixed")
    accuracy = {name: options.get(name) for name in ("threshold", "atol", "rtol")}
    rounding = roundings * UNIT * case.scale + case.factors * case.growth / 2**1064
    validate_floats(
        result,
        case.truth,
        case.scale,
        non_negative=case.non_negative,
        rounding=rounding,
        cropped_peak=case.cropped_peak,
        **accuracy,
    )
