"""Operands that are zero, of one term, constant, alternating, or at the ends of int64."""

import math
from dataclasses import replace
from functools import reduce
from operator import mul

import numpy as np

from .cases import Case, draw_setting, draw_tolerances
from .exact import Exact
from .many import BatchCase

LEAST, MOST = -(2**63), 2**63 - 1
# From a generator, a size and a value to the entries.
PATTERNS = {
    "zero": lambda rng, size, x: [0] * size,
    "one term": lambda rng, size, x: [x * (i == size // 3) for i in range(size)],
    "constant": lambda rng, size, x: [x] * size,
    "alternating": lambda rng, size, x: [min(x * (-1) ** i, MOST) for i in range(size)],
    "ends": lambda rng, size, x: [rng.choice([LEAST, MOST, LEAST + 1, -1, 0]) for _ in range(size)],
    "random": lambda rng, size, x: [rng.randint(LEAST, MOST) for _ in range(size)],
}
# Added to the bits of 1.5 * 2^52, which is how a small integer becomes a float, the last gives a NaN.
VALUES = (1, -1, 2**31, 2**53 + 1, LEAST, MOST, 0x3CC0 << 48)


def _operand(rng, size, unit):
    pattern = rng.choice([*PATTERNS, "zero", "zero", "constant", "random"])
    entries = np.array(PATTERNS[pattern](rng, size, rng.choice(VALUES)), np.int64)
    return entries if unit == 1 else entries * unit


def make_degenerate_case(rng, seed, name):
    options = draw_setting(rng, seed)[0]
    is_slow = options["method"] in ("median", "iterative") or options["backend"] == "numpy"
    sizes, unit = [1, 2, 33] if is_slow else [1, 2, 33, 300, 1024, 1025], rng.choice([1, 1, 1, 1, 0.5, 0.5j])
    function = (
        "convolve_batch"
        if name == "degenerate rows"
        else rng.choice(["convolve", "correlate", "convolve_all"])
    )

    def case_of(operands):
        exact = list(map(Exact.of, operands))
        length = None if function == "correlate" else sum(map(len, operands)) - len(operands) + 1
        truth = exact[0] * exact[1].mirrored() if function == "correlate" else reduce(mul, exact)
        scale = math.prod(x.l1 if function == "convolve_all" else x.l2 for x in exact)
        dtype, non_negative = None if unit == 1 else operands[0].dtype, all(x.is_non_negative for x in exact)
        return Case(
            function, "degenerate", "dense", operands, options, truth, dtype, length, scale, non_negative
        )

    def operands(count):
        if count == 2 and not is_slow and rng.random() < 0.5:  # their product fills its transform exactly
            half = 1 << rng.randint(9, 11)
            return _operand(rng, half + 1, unit), _operand(rng, half, unit)
        return tuple(_operand(rng, rng.choice(sizes), unit) for _ in range(count))

    if function == "convolve_batch":
        rows = tuple(case_of(operands(2)) for _ in range(3))
        leader = replace(max(rows, key=lambda row: row.scale), non_negative=all(x.non_negative for x in rows))
        arguments = tuple(map(list, zip(*(row.arguments for row in rows), strict=True)))
        case = BatchCase(**vars(leader) | {"arguments": arguments}, rows=rows)
    elif function == "convolve_all":
        case = case_of(operands(rng.choice([2, 3])))
        case.factors, case.growth, case.arguments = len(case.arguments), max(case.scale, 1), (case.arguments,)
    else:
        case = case_of(operands(2))
    options |= draw_tolerances(rng, case)
    return case
