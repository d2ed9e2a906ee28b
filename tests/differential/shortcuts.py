"""Calls shaped to reach the ways for wide values, short factors and plain small products."""

import math
from functools import reduce
from operator import mul

import numpy as np

from .cases import Case, draw_tolerances, draw_window
from .exact import Exact


def _integer(rng, bits):
    """Often all ones, or a power of two, where carries run furthest."""
    return rng.choice([-1, 1]) * rng.choice([rng.getrandbits(bits)] * 4 + [(1 << bits) - 1, 1 << bits])


def _terms(rng, count, span, bits):
    return {i: _integer(rng, bits) for i in sorted(rng.sample(range(span), count))}


def _many_digits(rng, options):
    options["method"] = method = rng.choice(["auto", "direct", "fft", "fft", "peel", "iterative"])
    most = 12_000 if method in ("auto", "direct", "fft") else 1500
    span = 40 if method == "fft" else rng.choice([12, 2**40])
    return "convolve", [_terms(rng, rng.randint(1, 9), span, rng.randint(300, most)) for _ in "ab"]


def _wide_outliers(rng, options):
    operands = [_terms(rng, 100, rng.choice([100, 300]), rng.choice([3, 60, 200])) for _ in "ab"]
    for terms in operands[: rng.randint(1, 2)]:
        terms |= {i: _integer(rng, rng.choice([900, 7000])) for i in rng.sample(list(terms), 3)}
    return "convolve", operands


def _gaps(rng, options):
    bits = rng.choice([1, 20, 45, 62])
    return "convolve", [_terms(rng, 200, rng.choice([200, 1500]), bits) for _ in "ab"]


def _short_power(rng, options):
    stride, first = rng.choice([1, 1, 7, 10**9]), rng.randint(-9, 9)
    base = _terms(rng, rng.randint(2, 5), 6, rng.choice([2, 9, 45]))
    return "power", [{first + i * stride: x for i, x in base.items()}, rng.randint(3, 60)]


def _low_threshold(rng, options):
    """Dense floats whose threshold needs more digits than plain sums have."""
    options["threshold"] = 10.0 ** -rng.randint(5, 12)
    signs, spread = rng.choice([[1], [1, -1]]), rng.choice([0, 0, 20])
    sizes = [rng.randint(1, rng.choice([9, 400])) for _ in "ab"]
    return "convolve", [
        {i: rng.choice(signs) * rng.random() / 10 ** rng.randint(0, spread) for i in range(size)}
        for size in sizes
    ]


def _coins(rng, options):
    coins = [{0: rng.randint(1, 8) / 8, 1: rng.randint(0, 5) / rng.choice([8, 1024])} for _ in range(260)]
    return "convolve_all", [coins]


def _plain(rng, options):
    options.clear()
    bits, unit = rng.choice([(5, 1), (30, 1), (40, 1), (20, 1 / 3)])
    sizes = [rng.randint(1, rng.choice([9, 300])) for _ in "ab"]
    return "convolve", [np.array([_integer(rng, bits) for _ in range(size)]) * unit for size in sizes]


_MAKERS = {
    _many_digits: 3,
    _wide_outliers: 1,
    _gaps: 2,
    _short_power: 3,
    _coins: 0.3,
    _plain: 4,
    _low_threshold: 2,
}


def make_shortcut_case(rng, seed, _):
    (make,) = rng.choices(list(_MAKERS), list(_MAKERS.values()))
    options = {"method": "auto", "backend": "numpy" if rng.random() < 0.1 else "cpu", "seed": seed}
    function, arguments = make(rng, options)
    if function == "convolve_all":
        factors = list(map(Exact.of, arguments[0]))
        scale = math.prod(x.l1 for x in factors)
    else:
        factors = (
            [Exact.of(arguments[0])] * arguments[1] if function == "power" else list(map(Exact.of, arguments))
        )
        scale = factors[0].l2 * factors[1].l2
    truth = reduce(mul, factors)
    if options and rng.random() < 0.2:
        options["window"] = draw_window(rng, truth)
        truth = truth.cropped(*options["window"])
    is_float = make in (_coins, _low_threshold) or (make is _plain and arguments[0].dtype.kind == "f")
    length = sum(map(len, arguments)) - 1 if make is _plain else None
    case = Case(
        function, "shortcuts", make.__name__[1:], tuple(arguments), options, truth,
        np.dtype(float) if is_float else None, length, scale, all(x.is_non_negative for x in factors),
    )  # fmt: skip
    if make is _coins:
        case.factors, case.growth = len(factors), math.prod(max(x.l1, 1) for x in factors)
    if options and make is not _low_threshold:
        options |= draw_tolerances(rng, case)
    return case
