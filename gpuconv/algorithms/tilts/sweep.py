"""Which tilts to take: only the one of slope 0, or with `rtol` as many as leave no entry open.

An entry is open until its own error bound meets `rtol`, or it is sure to be too small to return. It is then
settled. `product` runs a `Sweep`, which calls `tilt.offer_tilt` for each slope.
"""

import math
from collections.abc import Sequence

from ...backends import Array, spec
from ...backends.spec.tilts import Estimates
from ...dispatch.context import Context
from ...ops.lists import flagged_positions
from ...ops.terms import search
from .profile import TiltedProduct
from .tilt import offer_tilt

_MOST_TILTS = 100
# Of the bits that the last tilt had to spare, the share by which the next may let its first entry fall.
_BOLDNESS = 0.8
# What an entry of the result costs in pairs of a dot product: in a tilt, and in wide integers.
_PAIRS_PER_TILT = 20
_PAIRS_IN_INTEGERS = 2000


class Sweep:
    """Takes tilts outward from the mean on each side, aiming each at the nearest entry that is still open.

    A valley between humps, or a gap, lies below the entries around it under every tilt. For two factors such
    entries are left to dot products.
    """

    def __init__(
        self,
        context: Context,
        factors: Sequence[Array],
        tilted: TiltedProduct,
        estimates: Estimates,
        first: int,
    ) -> None:
        """Take the dense factors and the estimates to fill, which begin at entry `first` of the product."""
        self._context = context
        self._factors = factors
        self._tilted = tilted
        self._estimates = estimates
        self._first = first
        self._tilts = 0
        self._rounding_error = 1.0  # of the last tilt, over its greatest entry
        self._open: Array  # the sorted positions of the open estimates
        # What one entry costs as a dot product, as a share of the result's entries.
        self._dot_product_share = min(map(len, factors)) / tilted.length if tilted.factors == 2 else math.inf

    def settle(self) -> bool:
        """Fill the estimates by tilts and dot products, and return whether every entry is settled.

        An entry is settled once its error bound meets `rtol`, or it is sure to be too small to return.
        Without `rtol`, one tilt does, and the answer is always True. Raise `TablesTooLarge` if a tilt does
        not fit, and `AttemptFailed` if one fails its check.
        """
        self._take_tilt(0.0)
        if not self._estimates.rtol:
            return True
        mean = round(self._tilted.moments(0.0).mean)
        if not (self._sweep_side(mean, 1) and self._sweep_side(mean - 1, -1)):
            return False
        if len(self._open) and len(self._open) * self._dot_product_share <= _PAIRS_IN_INTEGERS:
            with self._context.stage("pairs"):
                backend = self._context.backend
                a, b = self._factors[0], self._factors[-1]
                backend.launch(spec.tilts.offer_dot_products, self._estimates, self._open, a, b, self._first)
                self._open = flagged_positions(backend, self._estimates.is_open)
        return not len(self._open)

    def _sweep_side(self, start: int, side: int) -> bool:
        """Take tilts for the open entries from index `start` outward: rightward if `side` is 1, left if -1.

        Return False if the product must be given up. True may leave entries of two factors open, for dot
        products.
        """
        slope = 0.0
        index = self._next_open(start, side)
        while index is not None and len(self._open) * self._dot_product_share > _PAIRS_PER_TILT:
            spare = math.log2(self._estimates.rtol / self._rounding_error)
            if self._tilts > _MOST_TILTS or spare < 1:
                return self._tilted.factors == 2
            # Aim past the entry, to settle many more with it. If it stays open, aim right at it.
            for bits in (_BOLDNESS * spare, 0):
                slope = self._tilted.slope_beyond(index, side, bits, slope)
                self._take_tilt(slope)
                following = self._next_open(index, side)
                if following != index:
                    break
            else:  # no tilt settles it, so it lies in a valley or a gap
                if self._tilted.factors > 2:
                    return False
                leap = math.ceil(2 * self._tilted.moments(slope).deviation) + 1
                following = self._next_open(index + side * leap, side)
            index = following
        return True

    def _take_tilt(self, slope: float) -> None:
        """Improve the estimates by the tilt of this slope, count it, and list the entries that stay open."""
        self._rounding_error = offer_tilt(
            self._context, self._factors, self._tilted, slope, self._estimates, self._first
        )
        self._tilts += 1
        self._context.record.parts += 1
        self._context.advance(1 / (self._tilts + 1) / (self._tilts + 2))
        if self._estimates.rtol:
            self._open = flagged_positions(self._context.backend, self._estimates.is_open)

    def _next_open(self, index: int, side: int) -> int | None:
        """Return the nearest open index from `index` on, in the direction `side`, or None if none is."""
        backend = self._context.backend
        position = index - self._first
        if side > 0:
            place = search(backend, self._open, [position])[0]
        else:
            place = search(backend, self._open, [position + 1])[0] - 1
        if not 0 <= place < len(self._open):
            return None
        return int(backend.download(self._open[place : place + 1])[0]) + self._first
