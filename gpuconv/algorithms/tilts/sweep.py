"""Which tilts to take: none but the level one, or with `rtol` as many as leave no entry open."""

import math
from collections.abc import Sequence

from ...backends import Array, spec
from ...backends.spec.tilts import Estimates
from ...dispatch.context import Context
from ...ops.lists import flagged
from ...ops.terms import search
from .profile import TiltedProduct
from .tilt import offer_tilt

_MOST_TILTS = 100
# Of the bits that the last tilt had to spare, the share by which the next may let its first entry fall.
_BOLDNESS = 0.8
# What an entry of the result costs in pairs of a dot product: in a tilt, and in wide integers.
_PAIRS_PER_TILT, _PAIRS_IN_INTEGERS = 20, 2000


class Sweep:
    """Moves outward from the mean on each side, always to the nearest entry that is still open.

    A valley between humps, or a gap, lies below the entries around it under every tilt. For two factors
    such entries are left to dot products.
    """

    def __init__(
        self,
        context: Context,
        factors: Sequence[Array],
        tilted: TiltedProduct,
        estimates: Estimates,
        first: int,
    ) -> None:
        self._context, self._factors, self._shape, self._estimates, self._first = (
            context,
            factors,
            tilted,
            estimates,
            first,
        )
        self._tilts, self._rounding_error = 0, 1.0
        self._open: Array
        # What one entry costs as a dot product, as a share of the result's entries.
        self._dot = min(map(len, factors)) / tilted.length if tilted.factors == 2 else math.inf

    def settle(self) -> bool:
        """Whether every entry could be settled."""
        self._tilt(0.0)
        if not self._estimates.rtol:
            return True
        mean = round(self._shape.moments(0.0).mean)
        if not (self._sweep(mean, 1) and self._sweep(mean - 1, -1)):
            return False
        if len(self._open) and len(self._open) * self._dot <= _PAIRS_IN_INTEGERS:
            with self._context.stage("pairs"):
                a, b, backend = self._factors[0], self._factors[-1], self._context.backend
                backend.launch(spec.tilts.offer_dot_products, self._estimates, self._open, a, b, self._first)
                self._open = flagged(backend, self._estimates.is_open)
        return not len(self._open)

    def _sweep(self, start: int, side: int) -> bool:
        slope, index = 0.0, self._next_open(start, side)
        while index is not None and len(self._open) * self._dot > _PAIRS_PER_TILT:
            spare = math.log2(self._estimates.rtol / self._rounding_error)
            if self._tilts > _MOST_TILTS or spare < 1:
                return self._shape.factors == 2
            for bits in (_BOLDNESS * spare, 0):
                slope = self._shape.slope_beyond(index, side, bits, slope)
                self._tilt(slope)
                if (following := self._next_open(index, side)) != index:
                    break
            else:
                if self._shape.factors > 2:
                    return False
                leap = math.ceil(2 * self._shape.moments(slope).deviation) + 1
                following = self._next_open(index + side * leap, side)
            index = following
        return True

    def _tilt(self, slope: float) -> None:
        self._rounding_error = offer_tilt(
            self._context, self._factors, self._shape, slope, self._estimates, self._first
        )
        self._tilts += 1
        self._context.record.parts += 1
        self._context.advance(1 / (self._tilts + 1) / (self._tilts + 2))
        if self._estimates.rtol:
            self._open = flagged(self._context.backend, self._estimates.is_open)

    def _next_open(self, index: int, side: int) -> int | None:
        """The nearest open entry from this one on, to that side."""
        backend = self._context.backend
        place = search(backend, self._open, [index - self._first + (side < 0)])[0] - (side < 0)
        if not 0 <= place < len(self._open):
            return None
        return int(backend.download(self._open[place : place + 1])[0]) + self._first
