"""For coordinates so large that random weights overflow an index: the map is taken modulo a prime.

Sums of residues are not reduced, so a point may come out at several indices, whose values are then added.
"""

from dataclasses import replace
from fractions import Fraction
from functools import reduce
from random import Random
from typing import NamedTuple

import numpy as np

from ...arithmetic.accuracy import Accuracy, Error, cut_offs, settle
from ...backends import Array, backend_at
from ...containers.algebra import Stored
from ...containers.cells import Packed
from ...containers.entries import from_coords, moved_cells
from ...containers.operands import read_operand
from ...containers.vector import SparseVector, from_stored
from ...engine.request import Batch
from ...engine.settings import Settings
from ...errors import RangeError
from ...primitives.coordinates import unpack
from ...primitives.primality import is_prime
from ...primitives.terms import Terms, moved
from ..calls import convolve_operands
from .frame import Frame, Multiply, check_range

_LEVEL_BITS = 6  # finer levels would take their room from the prime
_LEAST_PRIME = 1 << 16


class WrappedMap(NamedTuple):
    frame: Frame
    indices: list[Array]  # of each factor
    end: int  # of the window
    copies: int  # the most indices that one point can have


def draw_wrapped_map(frame: Frame, room: int, random: Random) -> WrappedMap:
    """The leading digit is a level rounded down, so the window holds a few terms of too high a degree."""
    grading, shift, levels = frame.grading, 0, 1
    count = max(sum(factor.power for factor in frame.factors if factor.points.coords.shape[1] > 1), 1)
    if grading:
        shift = max(grading.slack.bit_length() - _LEVEL_BITS, 0)
        levels = (grading.slack >> shift) + 1
    if grading and shift:
        check_range(grading.whole)
        factors = [x._replace(box=x.box._replace(extents=grading.whole.extents)) for x in frame.factors]
        frame = Frame(factors, grading.whole, grading)
    if (prime := room // (count * levels)) < _LEAST_PRIME:
        raise RangeError(f"a product of {count} factors over so large a box cannot be indexed")
    while not is_prime(prime):
        prime -= 1
    weights, indices = [random.randrange(prime) for _ in frame.box.extents], []
    for factor in frame.factors:
        own = factor.weighed_exactly(weights) % prime
        if grading:
            level = np.minimum((factor.weighed_exactly(grading.weights) - factor.lowest) >> shift, levels)
            own = own + level * (count * prime)
        with (backend := backend_at(factor.points.vector.device)).session():
            indices.append(factor.of_kept(backend.upload(own.astype(np.int64))))
    return WrappedMap(frame, indices, levels * count * prime, count * (count if shift else 1))


def with_wrapping(wrapped: WrappedMap, multiply: Multiply, settings: Settings) -> tuple[Multiply, Settings]:
    """Until the copies are added there is no threshold, floats are not narrowed, and errors are shared."""

    def in_float64(vectors: list[Batch], settings: Settings) -> SparseVector:
        wide = [
            x._replace(dtype=np.promote_types(x.dtype, float)) if x.dtype.kind in "fc" else x for x in vectors
        ]
        vector = multiply(wide, settings)
        if target or rtol or not (vector.report and vector.report.error_bound):
            return vector
        # That bound is within the default tolerance, and the copies together must stay so.
        aim = Fraction(vector.report.error_bound) / (4 * wrapped.copies)
        return multiply(wide, settings._replace(accuracy=Accuracy(atol=aim, is_strict=False)))

    target, rtol = settings.accuracy.target, settings.accuracy.rtol
    accuracy = Accuracy(None, target and target / (4 * wrapped.copies), rtol and rtol / 2)
    return in_float64, settings._replace(accuracy=accuracy)


def merge_copies(product: Packed, wrapped: WrappedMap, settings: Settings) -> Packed:
    """On the host, with the options that had to wait."""
    vector, grading, device = product.vector.to_host(), wrapped.frame.grading, product.vector._device
    assert product.find_keys and vector.report
    with (backend := backend_at(device)).session():
        coords = backend.download(unpack(backend, product.find_keys(backend), product.cells.box))
    values, report = vector.values, vector.report
    if grading:
        is_kept = coords.astype(object).sum(axis=0) <= grading.least_degree + grading.stride * grading.slack
        coords, values = np.ascontiguousarray(coords[:, is_kept]), values[is_kept]
    merged, cells, _ = from_coords("the result", coords, None, values, None)
    if values.dtype.kind in "fc":
        dtype = reduce(np.promote_types, (x.points.vector.dtype for x in wrapped.frame.factors))
        error = wrapped.copies * Fraction(report.error_bound)
        is_signed = values.dtype.kind == "c" or bool((values < 0).any())
        stored, bound = _settled(
            merged.rows.terms,
            dtype if dtype.kind in "fc" else values.dtype,
            error,
            is_signed,
            settings.accuracy,
        )
        report = replace(report, error_bound=bound)
    else:
        one = read_operand("1", {0: 1 if vector._fractions is None else Fraction(1)})
        stored = convolve_operands(
            merged, one, Settings(accuracy=settings.accuracy, modulus=settings.modulus)
        )._stored()
    with backend.session():
        stored = stored._replace(terms=moved(stored.terms, backend_at(None), backend), device=device)
    return Packed(from_stored(stored, None, report), moved_cells(cells, None, device))


def _settled(
    terms: Terms, dtype: np.dtype[np.generic], total: Fraction, is_signed: bool, accuracy: Accuracy
) -> tuple[Stored, float]:
    error = Error(rounding=total, relative=accuracy.rtol / 2) if accuracy.rtol else Error(total)
    least, bound = cut_offs(error, total * is_signed, is_signed, accuracy)
    terms, reported = settle(
        backend_at(None), Terms(terms.indices, terms.values.copy()), least, bound, dtype, accuracy
    )
    return Stored(terms, dtype, None), reported
