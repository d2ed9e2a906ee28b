"""Random calls of `convolve_batch` and `convolve_all`, with their exact answers."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from operator import mul

import numpy as np

import gpuconv

from .cases import Case, draw_operand, draw_setting, draw_tolerances, draw_window, in_mode, validate_case
from .exact import Exact
from .operands import supports, values
from .validate import require


@dataclass
class BatchCase(Case):
    rows: tuple = ()  # a `Case` for each


def _vectors(rng, kind, family, sizes, reach, largest_exponent, has_length):
    """For each size: what is passed, its exact value, its type and its length."""
    kinds = [rng.choice(["small", "int64", "normal", "complex"]) if kind == "mixed" else kind for _ in sizes]
    numbers = [values(rng, of, size, largest_exponent) for of, size in zip(kinds, sizes, strict=True)]
    return [
        draw_operand(rng, indices, x[: len(indices)], reach, has_length)
        for indices, x in zip(supports(rng, family, sizes, max(reach, 1 << 20)), numbers, strict=True)
    ]


def _is_typed(vectors):
    """Whether each has a term, and so a type that does not hang on the form it is passed in."""
    return all(exact.support for _, exact, _, _ in vectors)


def make_batch_case(rng, seed, function):
    options, kind, family = draw_setting(rng, seed)
    is_slow = options["method"] in ("median", "iterative") or options["backend"] == "numpy"
    count, has_length = rng.choice([1, 2, 3, 6, 6 if is_slow else 20]), rng.random() < 0.5
    most = rng.choice(
        [3, 8, 8 if is_slow else 30, 12 if is_slow or family not in ("dense", "gappy") else 330]
    )
    reach = rng.choice([0, 2**20, 2**60 - 1])
    while True:
        sizes = [rng.randint(1 if rng.random() < 0.3 else most // 2, most) for _ in range(2 * count)]
        vectors = _vectors(rng, kind, family, sizes, reach, 480, has_length)
        if _is_typed(vectors):
            break
    left, right = vectors[:count], vectors[count:]
    types = [np.result_type(*(vector[2] for vector in side)) for side in (left, right)]
    if count > 2 and rng.random() < 0.3:
        left[-1] = ([] if has_length else {}, Exact({}, {}), None, 0 if has_length else None)
        types[0] = np.result_type(*(vector[2] for vector in left[:-1]))
    arguments = [[vector[0] for vector in side] for side in (left, right)]
    if rng.random() < 0.2:
        right, arguments[1], types[1] = [right[0]] * count, right[0][0], right[0][2]
    if kind != "mixed" and rng.random() < 0.3:  # a SparseBatch holds wide integers among floats rounded
        arguments[0] = gpuconv.SparseBatch(arguments[0])
    is_float = any(dtype is not None and dtype.kind in "fc" for _, _, dtype, _ in left + right)
    if has_length:
        options["mode"] = rng.choice(["full", "same", "valid"])
    rows = []
    for (_, x, _, a_length), (_, y, _, b_length) in zip(left, right, strict=True):
        truth, length = in_mode(x * y, options["mode"], a_length, b_length) if has_length else (x * y, None)
        dtype, non_negative = (
            np.result_type(*types) if is_float else None,
            x.is_non_negative and y.is_non_negative,
        )
        rows.append(
            Case(function, kind, family, (), options, truth, dtype, length, x.l2 * y.l2, non_negative)
        )
    if rng.random() < 0.3:
        options["window"] = draw_window(rng, rng.choice(rows).truth)
        rows = [replace(row, truth=row.truth.cropped(*options["window"])) for row in rows]
    if rng.random() < 0.05:
        options["memory_limit"] = 1
    # The tolerances suit the largest row, and then float64 can meet them in all.
    leader = replace(max(rows, key=lambda row: row.scale), non_negative=all(row.non_negative for row in rows))
    options |= draw_tolerances(rng, leader)
    return BatchCase(**vars(leader) | {"arguments": tuple(arguments)}, rows=tuple(rows))


def validate_batch(case, result):
    require(len(result) == len(case.rows), f"there are {len(result)} rows")
    for row, vector in zip(case.rows, result, strict=True):
        validate_case(row, vector)
    require(
        result.report.error_bound == max(row.report.error_bound for row in result), "the bound is no row's"
    )
    require(
        result.indices.tolist() == [i for row in result for i in row.indices.tolist()], "the indices differ"
    )


def make_chain_case(rng, seed, function):
    options, kind, family = draw_setting(rng, seed)
    is_line = family in ("dense", "gappy") and options["method"] != "median" and options["backend"] == "cpu"
    count = rng.choice([1, 2, 3, 5, 12, 33] if is_line else [1, 2, 3, 4])
    powers = [
        rng.choice([1, 1, 1, 0, 2, 3 if is_line else 1, 6 if is_line and count < 6 else 1])
        for _ in range(count)
    ]
    total, has_length = max(sum(powers), 2), rng.random() < 0.5
    while True:
        sizes = [
            rng.randint(1, rng.choice([3, 3, 40 if count < 6 else 6]) if is_line else 3) for _ in range(count)
        ]
        vectors = _vectors(
            rng, kind, family, sizes, rng.choice([0, (2**60 - 1) // total]), 900 // total, has_length
        )
        if _is_typed(vectors):
            break
    exact = [vector[1] for vector in vectors]
    truth = reduce(mul, (x**n for x, n in zip(exact, powers, strict=True)))
    scale = math.prod(x.l1**n for x, n in zip(exact, powers, strict=True))
    length = (
        1 + sum(n * (vector[3] - 1) for vector, n in zip(vectors, powers, strict=True))
        if has_length
        else None
    )
    if rng.random() < 0.3:
        options["window"] = draw_window(rng, truth)
        truth = truth.cropped(*options["window"])
    types = [vector[2] for vector in vectors]
    dtype = np.result_type(*types) if any(x.kind in "fc" for x in types) else None
    growth = math.prod(max(x.l1, 1) ** n for x, n in zip(exact, powers, strict=True))
    arguments = [vector[0] for vector in vectors], powers
    non_negative = all(x.is_non_negative for x in exact)
    case = Case(
        function, kind, family, arguments, options, truth, dtype, length, scale, non_negative, total, growth
    )
    options |= draw_tolerances(rng, case)
    return case
