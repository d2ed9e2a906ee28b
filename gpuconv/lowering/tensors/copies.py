"""Adding up the copies of a point, which an index map modulo a prime spreads over several indices.

`ModularMap` multiplies as `with_wrapping` says, and hands the product to `merge_copies`. The product of the
vectors cannot apply the caller's threshold, and has only a share of the tolerance, so both are applied here
to the sums. docs/internals/polynomials.md derives the bounds.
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
from ...containers.vector import SparseVector, vector_from_stored
from ...execution.settings import Settings
from ...inputs.arrays import as_numbers
from ...inputs.entries import from_coords, moved_point_index
from ...inputs.operands import read_operand
from ...inputs.point_index import PointIndex, index_points
from ...numbers.accuracy import Accuracy, Error, apply_cut_offs, cut_offs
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
    """The accuracy that each copy is asked for, and what else the error of their sum depends on."""

    accuracy: Accuracy
    is_signed: bool  # some factor is negative somewhere, or complex
    factors: list[Points] | None  # with repeats, if they are so few that each copy is rounded only once


def _numbers_of(points: Points) -> Array:
    """Return the values of a tensor's terms as an array of numbers on the host."""
    vector = points.vector
    return as_numbers(on_host(vector.rows.terms.values, vector.device), vector.dtype, vector.fractions)


def _share_tolerance(wrapped: WrappedMap, asked: Accuracy) -> _Shares:
    """Return the accuracy to ask of each copy of a point, so that their sum can have the `asked` one.

    That is a share of any `atol`, as an aim only, half of any `rtol`, and no threshold. A chain of
    non-negative factors under a threshold gets an `rtol` of at most 10⁻⁷. Beside it come the facts about the
    factors that the error of the sum depends on.
    """
    factors = wrapped.frame.factors
    is_signed = any(x.points.vector.dtype.kind == "c" or (_numbers_of(x.points) < 0).any() for x in factors)
    is_chain = sum(x.power for x in factors) > 2
    rtol = asked.rtol and asked.rtol / 2
    if is_chain and asked.threshold and not is_signed:
        rtol = min(rtol or _CHAIN_RTOL, _CHAIN_RTOL)
    # The share is only an aim. Whether the caller's own `atol` is met shows once the copies are added.
    aim = asked.target and asked.target / (4 * wrapped.copies)
    accuracy = Accuracy(atol=aim, rtol=rtol, is_strict=False)
    repeated = None if is_chain else [x.points for x in factors for _ in range(x.power)]
    return _Shares(accuracy, is_signed, repeated)


def with_wrapping(wrapped: WrappedMap, multiply: Multiply, settings: Settings) -> tuple[Multiply, Settings]:
    """Return the function and the settings with which to multiply vectors indexed modulo a prime.

    They keep floats in float64, apply no threshold, and give each copy of a point its share of the tolerance.
    """

    def in_float64(vectors: list[Operand], settings: Settings) -> SparseVector:
        """Multiply with floats widened to float64.

        If the settings have neither `atol` nor `rtol`, repeat an inexact product with a share of its error
        bound as the aim.
        """
        wide = [
            x._replace(dtype=np.promote_types(x.dtype, float)) if x.dtype.kind in "fc" else x for x in vectors
        ]
        vector = multiply(wide, settings)
        accuracy = settings.request.accuracy
        if accuracy.atol or accuracy.rtol or not (vector.report and vector.report.error_bound):
            return vector
        # That bound is within the default tolerance, and the copies together must stay so.
        aim = Fraction(vector.report.error_bound) / (4 * wrapped.copies)
        return multiply(wide, settings.asking(accuracy=Accuracy(atol=aim, is_strict=False)))

    return in_float64, settings.asking(accuracy=_share_tolerance(wrapped, settings.request.accuracy).accuracy)


def merge_copies(product: Packed, wrapped: WrappedMap, settings: Settings) -> Packed:
    """Return the product with each point's copies added up, on the host, and moved back to its device.

    The options that had to wait for those sums are applied too: the degree, threshold, tolerance and modulus.
    """
    vector = product.vector.to_host()
    device = product.vector._device
    grading = wrapped.frame.grading
    assert product.find_keys and vector.report
    with (backend := backend_at(device)).session():
        coords = backend.download(unpack(backend, product.find_keys(backend), product.cells.box))
    values, report = vector.values, vector.report
    if grading:
        highest_degree = grading.least_degree + grading.stride * grading.slack
        is_kept = coords.astype(object).sum(axis=0) <= highest_degree
        coords, values = np.ascontiguousarray(coords[:, is_kept]), values[is_kept]
    if values.dtype.kind in "fc":
        stored, cells, bound = _merge_floats(
            coords, values, report.error_bound, wrapped, settings.request.accuracy
        )
        report = replace(report, error_bound=bound)
    else:
        merged, cells, _ = from_coords("the result", coords, None, values, None)
        # A product with 1 applies the modulus and the threshold to the exact sums.
        one = read_operand("1", {0: 1 if vector._fractions is None else Fraction(1)})
        on_the_host = settings.asking(method="auto", hint=None)._replace(
            backend=backend_at(None).name, progress=False, client=None
        )
        stored = convolve_operands(merged, one, on_the_host)._stored()
    with backend.session():
        stored = stored._replace(terms=moved(stored.terms, backend_at(None), backend), device=device)
    return Packed(vector_from_stored(stored, None, report), moved_point_index(cells, None, device))


def _merge_floats(
    coords: Array, values: Array, bound: float, wrapped: WrappedMap, asked: Accuracy
) -> tuple[Stored, PointIndex, float]:
    """Add up the floats at equal coordinates, each within `bound`, and apply the `asked` accuracy.

    Return the finished terms on the host, the points that their indices stand for, and the error bound of the
    sums.
    """
    shares = _share_tolerance(wrapped, asked)
    total = wrapped.copies * Fraction(bound)
    aim, rtol = shares.accuracy.atol, shares.accuracy.rtol
    may_cancel = False  # whether an entry's error may be out of proportion to its own size
    if rtol:
        error = Error(wrapped.copies * rtol * _LEAST_RELATIVE, total, rtol)
    elif aim and shares.factors and not any(x.vector.remainders for x in shares.factors):
        # Each copy is within the aim, but for its one rounding to float64.
        absolute = wrapped.copies * (min(aim, Fraction(bound)) + 2 * SMALLEST)
        coords, values, rounding = _without_cancellation(coords, values, shares.factors, absolute / 4)
        error = Error(absolute * Fraction(5, 4), rounding, 4 * UNIT)
    else:
        error = Error(total)
        may_cancel = shares.is_signed
    merged, cells, _ = from_coords("the result", coords, None, values, None)
    dtype = reduce(np.promote_types, (x.points.vector.dtype for x in wrapped.frame.factors))
    dtype = dtype if dtype.kind in "fc" else values.dtype
    spurious = error.absolute if shares.is_signed else Fraction(0)
    least, final = cut_offs(error, spurious, may_cancel, asked)
    sums = Terms(merged.rows.terms.indices, merged.rows.terms.values.copy())
    terms, reported = apply_cut_offs(backend_at(None), sums, least, final, dtype, asked)
    return Stored(terms, dtype, None), cells, reported


def _without_cancellation(
    coords: Array, values: Array, factors: list[Points], negligible: Fraction
) -> tuple[Array, Array, Fraction]:
    """Replace a point's copies by one exact entry, where they cancel so far that their roundings would show.

    Roundings up to `negligible` are let pass. Return the coordinates, the new values, and a bound on the
    summed roundings of any other point's copies.
    """
    # For each point its first copy and its number of copies, and for each copy its point.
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
    """Return the complex entries of the product of two factors at these points.

    They are summed as Fractions, so each real and imaginary part is rounded only once.
    """

    def terms_of(factor: Points) -> dict[tuple[int, ...], tuple[Fraction, Fraction]]:
        """Return the exact real and imaginary part of the factor's value at each of its points."""
        keys = map(tuple, on_host(factor.coords, factor.vector.device).T.tolist())
        numbers: Any = _numbers_of(factor)
        if factor.vector.dtype.kind in "fc" or factor.vector.fractions is not None:
            numbers = numbers.astype(complex)  # beside floats, Fractions are rounded first
        parts = ((Fraction(x.real), Fraction(x.imag)) for x in numbers.tolist())
        return dict(zip(keys, parts, strict=True))

    def entry_at(point: list[int]) -> complex:
        """Return the product's entry at one point, from each term of the shorter factor and its partner."""
        real = imag = Fraction(0)
        for own, (a_real, a_imag) in shorter.items():
            partner = longer.get(tuple(map(operator.sub, point, own)))
            if partner:
                b_real, b_imag = partner
                real = real + a_real * b_real - a_imag * b_imag
                imag = imag + a_real * b_imag + a_imag * b_real
        return complex(real, imag)

    shorter, longer = sorted(map(terms_of, factors), key=len)
    return np.array(list(map(entry_at, points)))
