"""Batched FFTs on the host, by SciPy.

A long row is transformed as a matrix: down its columns, then, after a twist, along its rows. Each
step then fits in cache and splits across threads. The transposition that would sort the frequencies
is left out, as a convolution does not need it.
"""

from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .threads import run_ranges

_LONGEST_SINGLE_STEP = 1 << 18
_SECONDS_PER_POINT = 10e-9
_POINTS_PER_THREAD = 1 << 15
_POINTS_PER_CALL = 1 << 20


def _transform(block: NDArray[Any], axis: int, inverse: bool, workers: int = 1) -> None:
    import scipy.fft

    if inverse:
        result = scipy.fft.ifft(block, axis=axis, norm="forward", overwrite_x=True, workers=workers)
    else:
        result = scipy.fft.fft(block, axis=axis, overwrite_x=True, workers=workers)
    if not np.may_share_memory(result, block):
        block[...] = result


def unit_roots(numerators: NDArray[Any], denominator: int) -> NDArray[np.complex128]:
    """exp(2 pi i n / denominator) for n >= 0. Whole quarter turns are taken out first, exactly."""
    quarters, rest = np.divmod(4 * numerators + denominator // 2, denominator)
    angles = (rest - denominator // 2) * (np.pi / 2 / denominator)
    roots: NDArray[np.complex128] = np.exp(1j * angles) * np.array([1, 1j, -1, -1j])[quarters % 4]
    return roots


class MatrixFft:
    """The steps for one length, which has small prime factors only."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.height = next(h for h in range(min(isqrt(length), 512), 0, -1) if length % h == 0)
        self.width = length // self.height
        # The twist of row r is coarse[r // band] * fine[r % band].
        self.band = isqrt(self.height)
        self.fine = self._twists(np.arange(self.band))
        self.coarse = self._twists(np.arange(0, self.height, self.band))

    def _twists(self, rows: NDArray[Any]) -> NDArray[np.complex128]:
        step = isqrt(self.width)
        low = unit_roots(np.outer(rows, np.arange(step)), self.length).conj()
        high = unit_roots(np.outer(rows, np.arange(0, self.width, step)), self.length).conj()
        return (high[:, :, None] * low[:, None, :]).reshape(len(rows), -1)[:, : self.width]

    def run(self, planes: NDArray[Any], inverse: bool, workers: int) -> None:
        matrices = planes.reshape(-1, self.height, self.width)
        fine, coarse = (self.fine.conj(), self.coarse.conj()) if inverse else (self.fine, self.coarse)
        strip = 256
        strips, bands = -(-self.width // strip), len(coarse)

        def columns(begin: int, end: int) -> None:
            for number in range(begin, end):
                plane, first = divmod(number, strips)
                _transform(matrices[plane, :, first * strip : (first + 1) * strip], 0, inverse)

        def rows(begin: int, end: int) -> None:
            for number in range(begin, end):
                plane, band = divmod(number, bands)
                block = matrices[plane, band * self.band : (band + 1) * self.band]
                if inverse:
                    _transform(block, 1, inverse)
                block *= fine[: len(block)]
                block *= coarse[band]
                if not inverse:
                    _transform(block, 1, inverse)

        steps = [(columns, strips), (rows, bands)]
        for step, count in reversed(steps) if inverse else steps:
            run_ranges(step, len(matrices) * count, planes.size * _SECONDS_PER_POINT, workers)


class HostFft:
    """Transforms in place. Keeps the twists of the last length, which the inverse needs again."""

    def __init__(self) -> None:
        self._steps: MatrixFft | None = None

    def run(self, planes: NDArray[Any], inverse: bool, workers: int) -> None:
        length = planes.shape[1]
        if length <= _LONGEST_SINGLE_STEP:
            workers = min(workers, 1 + planes.size // _POINTS_PER_THREAD)
            # SciPy transforms two rows at once. Ctrl-C is noticed between its calls.
            step = 2 * workers * (1 + _POINTS_PER_CALL // length)
            for first in range(0, len(planes), step):
                _transform(planes[first : first + step], 1, inverse, workers)
            return
        if self._steps is None or self._steps.length != length:
            self._steps = MatrixFft(length)
        self._steps.run(planes, inverse, workers)
