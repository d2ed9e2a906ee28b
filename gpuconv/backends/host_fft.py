"""The `numpy` backend's batched FFTs, by SciPy.

A long row is transformed as a matrix: down its columns, then, after a multiplication by twiddle factors,
along its rows. Each step then fits in cache and splits across threads. The transposition that would sort the
frequencies is left out, as a convolution does not need it. Under a memory limit, shorter rows go the same
way.
"""

from functools import partial
from math import inf, isqrt
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .threads import run_tasks

_LONGEST_SINGLE_STEP = 100_000
# For each point of a step's length, SciPy keeps 16 bytes in each of its last 16 plans, with no way to
# drop them, and takes four rows of scratch a thread. Two steps are far shorter, and so need far less.
_PLAN_BYTES_PER_POINT = 16 * 16
_SCRATCH_BYTES_PER_POINT = 4 * 16
_SHARE_OF_LIMIT = 1 / 8  # for those plans and that scratch
_SECONDS_PER_POINT = 20e-9
_POINTS_PER_THREAD = 1 << 15
_POINTS_PER_CALL = 1 << 20  # for each thread; Ctrl-C is noticed between SciPy's calls


def _transform(matrix: NDArray[Any], inverse: bool, workers: int, stopped: Event | None = None) -> None:
    """Replace each row of the matrix by its unscaled FFT, or inverse FFT.

    Rows go to SciPy some at a time, and the rest are left as they are once `stopped` is set.
    """
    import scipy.fft

    transform = partial(scipy.fft.ifft, norm="forward") if inverse else scipy.fft.fft
    workers = min(workers, 1 + matrix.size // _POINTS_PER_THREAD)
    step = 2 * workers * (1 + _POINTS_PER_CALL // (2 * matrix.shape[1]))  # SciPy takes two rows at once
    for first in range(0, len(matrix), step):
        if stopped and stopped.is_set():
            return
        block = matrix[first : first + step]
        result = transform(block, overwrite_x=True, workers=workers)
        if not np.may_share_memory(result, block):
            block[...] = result


def _apply_twiddles(matrix: NDArray[Any], coarse: NDArray[Any], fine: NDArray[Any]) -> None:
    """Multiply the matrix in place by its twiddle factors.

    Those of row r are coarse[r // band] * fine[r % band], where band is the number of rows in `fine`.
    """
    for number, row in enumerate(coarse):
        block = matrix[number * len(fine) : (number + 1) * len(fine)]
        block *= fine[: len(block)]
        block *= row


def unit_roots(numerators: NDArray[Any], denominator: int) -> NDArray[np.complex128]:
    """Return exp(2πi n / denominator) for each numerator n >= 0.

    Whole quarter turns are taken out first, exactly, which keeps the angles and so their errors small.
    """
    quarters, rest = np.divmod(4 * numerators + denominator // 2, denominator)
    angles = (rest - denominator // 2) * (np.pi / 2 / denominator)
    roots: NDArray[np.complex128] = np.exp(1j * angles) * np.array([1, 1j, -1, -1j])[quarters % 4]
    return roots


class MatrixFft:
    """The FFT of one length, which has small prime factors only, as that of a height by width matrix."""

    def __init__(self, length: int) -> None:
        self.length = length
        tallest = min(isqrt(length), max(256, length >> 15))
        self.height = next(height for height in range(tallest, 0, -1) if length % height == 0)
        self.width = length // self.height
        # The twiddle factors of row r are coarse[r // band] * fine[r % band].
        self.band = isqrt(self.height)
        self.fine = self._twiddles(np.arange(self.band))
        self.coarse = self._twiddles(np.arange(0, self.height, self.band))

    def _twiddles(self, rows: NDArray[Any]) -> NDArray[np.complex128]:
        """Return exp(-2πi r c / length) for each row number r in `rows` and each column c.

        Each is the product of two roots from short tables, which spares most of the exponentials.
        """
        step = isqrt(self.width)
        low = unit_roots(np.outer(rows, np.arange(step)), self.length).conj()
        high = unit_roots(np.outer(rows, np.arange(0, self.width, step)), self.length).conj()
        return (high[:, :, None] * low[:, None, :]).reshape(len(rows), -1)[:, : self.width].copy()

    def run(self, planes: NDArray[Any], inverse: bool, workers: int) -> None:
        """Transform each row of `planes` in place, unscaled, on up to `workers` threads.

        The forward transform leaves the frequencies in the transposed order that the inverse expects.
        """
        twiddles = (self.coarse.conj(), self.fine.conj()) if inverse else (self.coarse, self.fine)
        matrices = planes.reshape(-1, self.height, self.width)
        # A matrix that one thread has to itself stays in that core's cache between the steps.
        threads = max(workers // len(matrices), 1)

        stopped = Event()

        def transform(number: int) -> None:
            """Transform one matrix: columns, twiddle factors and rows, or the reverse for the inverse."""
            matrix = matrices[number]
            _transform(matrix if inverse else matrix.T, inverse, threads, stopped)
            if not stopped.is_set():
                _apply_twiddles(matrix, *twiddles)
            _transform(matrix.T if inverse else matrix, inverse, threads, stopped)

        try:
            run_tasks(transform, len(matrices), planes.size * _SECONDS_PER_POINT, workers)
        finally:
            stopped.set()  # after Ctrl-C, other threads are still at their matrices


class HostFft:
    """A backend's FFT, which gives each row to SciPy whole or transforms it in two steps, as a matrix.

    It keeps the twiddle factors of the last length, which the inverse needs again.
    """

    def __init__(self, memory_limit: int | None = None) -> None:
        self._room = inf if memory_limit is None else _SHARE_OF_LIMIT * memory_limit
        self._steps: MatrixFft | None = None

    def run(self, planes: NDArray[Any], inverse: bool, workers: int) -> None:
        """Transform each row of `planes` in place, unscaled. The order of frequencies is unspecified.

        Rows go as matrices if they are long, or if SciPy's plans and scratch would take too much of the
        memory limit.
        """
        length = planes.shape[1]
        # The choice sets the order of frequencies, so it must not depend on the number of planes.
        overhead = length * (_PLAN_BYTES_PER_POINT + workers * _SCRATCH_BYTES_PER_POINT)
        if length <= _LONGEST_SINGLE_STEP and overhead <= self._room:
            _transform(planes, inverse, workers)
            return
        if self._steps is None or self._steps.length != length:
            self._steps = MatrixFft(length)
        self._steps.run(planes, inverse, workers)
