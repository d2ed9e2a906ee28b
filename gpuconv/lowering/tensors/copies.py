"""Adding up the copies of a point, which a wrapped index map spreads over several indices.

The product of the vectors cannot apply the caller's threshold, and has only a share of the tolerance.
Both are applied here, to the sums. docs/internals/polynomials.md derives the bounds.
"""

import operator
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...backends import Array, backend_at
from ...containers.algebra import Stored
from ...containers.packed import Packed
from ...containers.tensor import Points
from ...containers.vector import SparseVector, from_stored
from ...execution.settings import Settings
from ...inputs.arrays import as_numbers
from ...inputs.entries import from_coords, moved_point_index
from ...inputs.operands import read_operand
from ...inputs.point_index import PointIndex, index_points
from ...numbers.accuracy import Accuracy, Error, cut_offs, settle
from ...numbers.operand import Operand
from ...ops.coordinates import unpack
from ...ops.lists import on_host
from ...ops.reals import SMALLEST, UNIT
from ...ops.terms import Terms, moved
from ..vectors import convolve_operands
from .frame import Multiply
from .wrapped import WrappedMap

# A chain of non-negative factors keeps each copy within this share of its size, so that a threshold may lie
# far below the rounding of the largest entry. That is a tenth of the error that a threshold allows.
_CHAIN_RTOL = Fraction(1, 10**7)
_LEAST_RELATIVE = Fraction(1e-280)  # down to which rtol holds


class _Shares(NamedTuple):
    """What the product of the vectors is asked for, and what follows for each copy."""

    accuracy: Accuracy
    is_signed: bool
    factors: list[Points] | None  # with repeats, if they are so few that each copy is rounded only once


def _numbers_of(points: Points) -> Array:
    vector = points.vector
    return as_numbers(on_host(vector.rows.terms.values, vector.device), vector.dtype, vector.fractions)


def _shares(wrapped: WrappedMap, asked: Accuracy) -> _Shares:
    factors = wrapped.frame.factors
    is_signed = any(x.points.vector.dtype.kind == "c" or (_numbers_of(x.points) < 0).any() for x in factors)
    is_chain = sum(x.power for x in factors) > 2
    rtol = asked.rtol and asked.rtol / 2
    if is_chain and asked.threshold and not is_signed:
        rtol = min(rtol or _CHAIN_RTOL, _CHAIN_RTOL)
    # The share is only an aim. Whether the caller's own `atol` is met shows once the copies are added.
    accuracy = Accuracy(None, asked.target and asked.target / (4 * wrapped.copies), rtol, is_strict=False)
    return _Shares(
        accuracy, is_signed, None if is_chain else [x.points for x in factors for _ in range(x.power)]
    )


def with_wrapping(wrapped: WrappedMap, multiply: Multiply, settings: Settings) -> tuple[Multiply, Settings]:
    """Return how to multiply the vectors: in float64, with no threshold and a share of the tolerance."""

    def in_float64(vectors: list[Operand], settings: Settings) -> SparseVector:
        wide = [
            x._replace(dtype=np.promote_types(x.dtype, float)) if x.dtype.kind in "fc" else x for x in vectors
        ]
        vector = multiply(wide, settings)
        if (
            settings.request.accuracy.atol
            or settings.request.accuracy.rtol
            or not (vector.report and vector.report.error_bound)
        ):
            return vector
        # That bound is within the default tolerance, and the copies together must stay so.
        aim = Fraction(vector.report.error_bound) / (4 * wrapped.copies)
        return multiply(wide, settings.asking(accuracy=Accuracy(atol=aim, is_strict=False)))

    return in_float64, settings.asking(accuracy=_shares(wrapped, settings.request.accuracy).accuracy)


def merge_copies(product: Packed, wrapped: WrappedMap, settings: Settings) -> Packed:
    """Add each point's copies on the host, and apply the options that had to wait."""
    vector, grading, device = product.vector.to_host(), wrapped.frame.grading, product.vector._device
    assert product.find_keys and vector.report
    with (backend := backend_at(device)).session():
        coords = backend.download(unpack(backend, product.find_keys(backend), product.cells.box))
    values, report = vector.values, vector.report
    if grading:
        is_kept = coords.astype(object).sum(axis=0) <= grading.least_degree + grading.stride * grading.slack
        coords, values = np.ascontiguousarray(coords[:, is_kept]), values[is_kept]
    if values.dtype.kind in "fc":
        stored, cells, bound = _merge_floats(
            coords, values, report.error_bound, wrapped, settings.request.accuracy
        )
        report = replace(report, error_bound=bound)
    else:
        merged, cells, _ = from_coords("the result", coords, None, values, None)
        one = read_operand("1", {0: 1 if vector._fractions is None else Fraction(1)})
        on_the_host = settings.asking(method="auto", hint=None)._replace(
            backend=backend_at(None).name, progress=False, client=None
        )
        stored = convolve_operands(merged, one, on_the_host)._stored()
    with backend.session():
        stored = stored._replace(terms=moved(stored.terms, backend_at(None), backend), device=device)
    return Packed(from_stored(stored, None, report), moved_point_index(cells, None, device))


def _merge_floats(
    coords: Array, values: Array, bound: float, wrapped: WrappedMap, asked: Accuracy
) -> tuple[Stored, PointIndex, float]:
    """Return the finished sums of copies that are each within `bound`, their cells, and their own bound."""
    shares, total = _shares(wrapped, asked), wrapped.copies * Fraction(bound)
    aim, rtol = shares.accuracy.atol, shares.accuracy.rtol
    may_cancel = False  # so that an entry's error does not follow its own size
    if rtol:
        error = Error(wrapped.copies * rtol * _LEAST_RELATIVE, total, rtol)
    elif aim and shares.factors and not any(x.vector.remainders for x in shares.factors):
        # Each copy is within the aim, but for its one rounding to float64.
        absolute = wrapped.copies * (min(aim, Fraction(bound)) + 2 * SMALLEST)
        coords, values, rounding = _without_cancellation(coords, values, shares.factors, absolute / 4)
        error = Error(absolute * Fraction(5, 4), rounding, 4 * UNIT)
    else:
        error, may_cancel = Error(total), shares.is_signed
    merged, cells, _ = from_coords("the result", coords, None, values, None)
    dtype = reduce(np.promote_types, (x.points.vector.dtype for x in wrapped.frame.factors))
    dtype = dtype if dtype.kind in "fc" else values.dtype
    least, final = cut_offs(error, error.absolute * shares.is_signed, may_cancel, asked)
    sums = Terms(merged.rows.terms.indices, merged.rows.terms.values.copy())
    terms, reported = settle(backend_at(None), sums, least, final, dtype, asked)
    return Stored(terms, dtype, None), cells, reported


def _without_cancellation(
    coords: Array, values: Array, factors: list[Points], negligible: Fraction
) -> tuple[Array, Array, Fraction]:
    """Where copies cancel so far that their roundings would show, put one exact entry in their place.

    Returns the coordinates, the values, and a bound on the summed roundings of any other point's copies.
    """
    _, firsts, point_of, copies = np.unique(
        index_points(backend_at(None), coords)[0], return_index=True, return_inverse=True, return_counts=True
    )
    scaled = values * 2.0**-10  # so that no sum overflows
    sums = np.zeros(len(firsts), values.dtype)
    np.add.at(sums, point_of, scaled)
    magnitudes = np.bincount(point_of, abs(scaled), len(firsts)) * (copies > 1)
    roundings = magnitudes * (1.01 * float(UNIT) * 2.0**10)
    is_cancelled = (magnitudes > 2 * abs(sums)) & (roundings > float(negligible))
    if is_cancelled.any():
        values = np.where(is_cancelled[point_of], 0, values)
        entries = _exact_entries(factors, coords[:, firsts[is_cancelled]].T.tolist())
        values[firsts[is_cancelled]] = entries if values.dtype.kind == "c" else entries.real
    return coords, values, Fraction(roundings[~is_cancelled].max(initial=0))


def _exact_entries(factors: list[Points], points: list[list[int]]) -> Array:
    """Return the product of two factors at these points, with each part of an entry rounded once."""

    def terms_of(factor: Points) -> dict[tuple[int, ...], tuple[Fraction, Fraction]]:
        keys = map(tuple, on_host(factor.coords, factor.vector.device).T.tolist())
        numbers: Any = _numbers_of(factor)
        if factor.vector.dtype.kind in "fc" or factor.vector.fractions is not None:
            numbers = numbers.astype(complex)  # beside floats, Fractions are rounded first
        parts = ((Fraction(x.real), Fraction(x.imag)) for x in numbers.tolist())
        return dict(zip(keys, parts, strict=True))

    def entry_at(point: list[int]) -> complex:
        real = imag = Fraction(0)
        for own, (x, y) in shorter.items():
            if partner := longer.get(tuple(map(operator.sub, point, own))):
                real, imag = real + x * partner[0] - y * partner[1], imag + x * partner[1] + y * partner[0]
        return complex(real, imag)

    shorter, longer = sorted(map(terms_of, factors), key=len)
    return np.array(list(map(entry_at, points)))
