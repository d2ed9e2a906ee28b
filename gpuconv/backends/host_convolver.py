"""The `cpu` backend's way to convolve planes, by the kernel in kernels/host/transform.hpp."""

from collections.abc import Callable

import numpy as np

from .host_library import host_functions
from .kernel import Array
from .protocol import PlaneCounts

_POINTS_PER_LINE = 4  # of the cache
_PADDING = 9 * _POINTS_PER_LINE  # puts the same point of different planes into different sets of the cache
_NANOSECONDS_PER_POINT = 2


class HostConvolver:
    def __init__(self, threads: Callable[[float], int]) -> None:
        self._threads = threads

    def room(self, planes: int, length: int) -> Array:
        pitch = length + _PADDING * (length > 4 * _PADDING)
        doubles = np.empty(2 * (planes * pitch + _POINTS_PER_LINE))
        aligned = doubles[-doubles.ctypes.data // 8 % (2 * _POINTS_PER_LINE) :][: 2 * planes * pitch]
        return aligned.view(np.complex128).reshape(planes, pitch)

    def convolve(
        self, points: Array, length: int, parts: int, operands: list[PlaneCounts], product: PlaneCounts
    ) -> None:
        a, b, *_ = *operands, (0, 0)
        threads = self._threads(2 * points.size * _NANOSECONDS_PER_POINT)
        host_functions()["convolve_planes"](points, length, parts, a, b, product, threads)
