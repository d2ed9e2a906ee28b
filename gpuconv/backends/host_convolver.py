"""The `cpu` backend's `Convolver`, by which ops/spectra.py reaches kernels/host/transform.hpp."""

from collections.abc import Callable

import numpy as np

from .host_library import host_functions
from .kernel import Array
from .protocol import PlaneCounts

_POINTS_PER_LINE = 4  # of the cache
_PADDING = 9 * _POINTS_PER_LINE  # puts the same point of different planes into different sets of the cache
_NANOSECONDS_PER_POINT = 2


class HostConvolver:
    """Convolves planes in one call of the host's kernel, which transforms and multiplies in cache.

    `threads` gives the number of threads for work of so many nanoseconds.
    """

    def __init__(self, threads: Callable[[float], int]) -> None:
        self._threads = threads

    def room(self, planes: int, length: int) -> Array:
        """Allocate a row of at least `length` complex points for each plane, from a cache line's start."""
        pitch = length + _PADDING if length > 4 * _PADDING else length
        doubles = np.empty(2 * (planes * pitch + _POINTS_PER_LINE))
        first = -doubles.ctypes.data // 8 % (2 * _POINTS_PER_LINE)  # the first double that begins a line
        aligned = doubles[first : first + 2 * planes * pitch]
        return aligned.view(np.complex128).reshape(planes, pitch)

    def convolve(
        self, points: Array, length: int, parts: int, operands: list[PlaneCounts], product: PlaneCounts
    ) -> None:
        """Replace the operands' planes by their product's, unscaled, in one call of the compiled kernel.

        `points` comes from `room`, and holds `parts` independent products in planes of `length` points.
        `operands` and `product` give the numbers of planes of V and W in one of those. A single operand is
        squared.
        """
        a = operands[0]
        b = operands[1] if len(operands) > 1 else (0, 0)  # a square has no second operand's planes
        threads = self._threads(2 * points.size * _NANOSECONDS_PER_POINT)
        host_functions()["convolve_planes"](points, length, parts, a, b, product, threads)
