"""Calls that a few MiB cannot hold: hashed products with large tables, and batches of many rows."""

from dataclasses import replace

import numpy as np

import gpuconv

from .cases import Case, draw_setting, draw_tolerances
from .exact import Exact
from .many import BatchCase
from .operands import values

_HASHING = ("peel", "peel", "iterative", "median", "auto")
_PITCH = 2**40 + 15  # between the lines of a lattice


def _setting(rng, seed):
    options, kind, _ = draw_setting(rng, seed)
    return options | {"method": rng.choice(_HASHING), "backend": "cpu"}, "normal" if kind == "mixed" else kind


def _float_type(*arrays):
    return np.result_type(*arrays) if arrays[0].dtype.kind in "fc" else None


def make_lattice_case(rng, seed, _):
    """A long strip by a short one, which has many terms and few enough pairs for the exact answer."""
    options, kind = _setting(rng, seed)
    lines = 500 if options["method"] == "median" else 3000
    vectors, exact, numbers = [], [], []
    for cells in np.arange(6 * lines), np.arange(6 * 3):
        indices = cells % 6 + cells // 6 * _PITCH
        numbers.append(values(rng, kind, len(cells), 200))
        vectors.append(gpuconv.SparseVector(indices, numbers[-1]))
        exact.append(Exact.of(dict(zip(indices.tolist(), numbers[-1].tolist(), strict=True))))
    x, y = exact
    case = Case(
        "convolve", kind, "large lattice", tuple(vectors), options, x * y, _float_type(*numbers), None,
        x.l2 * y.l2, x.is_non_negative and y.is_non_negative,
    )  # fmt: skip
    options |= draw_tolerances(rng, case)
    return case


def make_rows_case(rng, seed, _):
    """So many short rows that their smallest tables together outgrow a limit."""
    options, kind = _setting(rng, seed)
    count, size = rng.choice([20, 60, 200]), rng.choice([2, 5, 20])
    a, b = (values(rng, kind, count * size, 200).reshape(count, size) for _ in "ab")

    def row_of(x, y):
        non_negative = x.is_non_negative and y.is_non_negative
        return Case(
            "convolve_batch", kind, "many rows", (a, b), options, x * y, _float_type(a, b), 2 * size - 1,
            x.l2 * y.l2, non_negative,
        )  # fmt: skip

    rows = tuple(map(row_of, map(Exact.of, a), map(Exact.of, b)))
    leader = replace(max(rows, key=lambda row: row.scale), non_negative=all(row.non_negative for row in rows))
    options |= draw_tolerances(rng, leader)
    return BatchCase(**vars(leader), rows=rows)
