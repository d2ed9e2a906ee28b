"""Random products of dense N-D arrays, with their exact answers."""

import math
from dataclasses import dataclass, replace

import numpy as np

import gpuconv
from gpuconv.containers.vector import vector_from_stored

from .cases import Case, draw_setting, draw_tolerances, validate_case
from .exact import Exact
from .operands import values
from .validate import require


@dataclass
class ArrayCase(Case):
    called: str = "convolve_nd"


def _flat(array, shape):
    """The array's entries as an exact vector, indexed by the cells of a box of this shape."""
    cells = np.ravel_multi_index(np.indices(array.shape).reshape(array.ndim, -1), shape)
    return Exact.of(dict(zip(cells.tolist(), array.ravel().tolist(), strict=True)))


def _draw_array(rng, kind, shape):
    array = values(rng, kind, math.prod(shape), 200)
    if rng.random() < 0.3:
        array[rng.sample(range(len(array)), rng.randint(0, len(array)))] = 0
    return array.reshape(shape) if rng.random() < 0.7 else array.reshape(shape[::-1]).T


def _cropped(truth, full, starts, shape):
    cells = np.ravel_multi_index(np.indices(shape).reshape(len(shape), -1) + np.c_[starts], full).tolist()
    real, imag = (
        {place: part[cell] for place, cell in enumerate(cells) if cell in part}
        for part in (truth.real, truth.imag)
    )
    return Exact(real, imag, truth.shift)


def make_array_case(rng, seed, function):
    options, kind, _ = draw_setting(rng, seed)
    kind, ndim = "normal" if kind == "mixed" else kind, rng.choice([1, 2, 2, 2, 3, 4])
    longest = (60, 14, 6, 3)[ndim - 1] // (
        2 if options["method"] == "median" or options["backend"] == "numpy" else 1
    )
    shapes = [
        [rng.randint(1, max(most, 1)) for _ in range(ndim)] for most in (longest, rng.choice([longest, 3]))
    ]
    options["mode"] = mode = rng.choice(["full", "same", "valid"])
    if mode == "valid":
        shapes = list(zip(*map(sorted, zip(*shapes, strict=True)), strict=True))
    rng.shuffle(shapes)
    a, b = (_draw_array(rng, kind, tuple(shape)) for shape in shapes)
    b = a if rng.random() < 0.1 else b
    full = [m + n - 1 for m, n in zip(a.shape, b.shape, strict=True)]
    valid = [abs(m - n) + 1 for m, n in zip(a.shape, b.shape, strict=True)]
    shape = tuple({"full": full, "same": a.shape, "valid": valid}[mode])
    x, y = _flat(a, full), _flat(b, full)
    truth = _cropped(whole := x * y, full, [(m - n) // 2 for m, n in zip(full, shape, strict=True)], shape)
    dtype = np.result_type(a, b) if a.dtype.kind in "fc" else None
    if b is not a and rng.random() < 0.2:
        b = gpuconv.SparseTensor(np.indices(b.shape).reshape(ndim, -1), b.ravel(), b.shape)
    non_negative = x.is_non_negative and y.is_non_negative
    case = ArrayCase(
        function, kind, "dense arrays", (a, b), options, truth, dtype, shape, x.l2 * y.l2, non_negative
    )
    if dtype is not None and mode != "full":
        case.cropped_peak = whole.peak
    options |= draw_tolerances(rng, case)
    return case


def validate_array_product(case, result):
    """The case has the result's shape as its length."""
    require(result.shape == case.length, f"the shape is {result.shape}, not {case.length}")
    cells = np.ravel_multi_index(result.coords, result.shape)
    dense = result.to_dense().ravel()
    is_same = np.array_equal(dense.nonzero()[0], cells) and np.array_equal(dense[cells], result.values)
    require(is_same, "the dense form is not that of the terms")
    vector = vector_from_stored(result._at(cells)._stored(), None, result.report)
    validate_case(replace(case, length=None), vector)
