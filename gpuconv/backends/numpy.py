"""The `numpy` backend: runs each kernel's specification."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import in_bytes
from .host_fft import HostFft
from .host_memory import free_host_memory
from .host_threads import affordable_threads
from .kernel import Array, Kernel, P
from .protocol import Convolver, Merger, ShapeLike
from .threads import interruptibly, usable_cpus

# How NumPy, and SciPy's C++, begin to say that an allocation failed. Python itself says nothing.
_FAILED_ALLOCATION = ("Unable to allocate", "cannot allocate", "std::bad_alloc")


class _Session(AbstractContextManager[None]):
    """Explains a failed allocation. A generator would cost a twentieth of a small product."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, MemoryError) and (not str(error) or str(error).startswith(_FAILED_ALLOCATION)):
            raise MemoryError(
                f"the host ran out of memory during this product, with {in_bytes(free_host_memory())} free. "
                "Set memory_limit lower, or use a window or convolve_pieces"
            ) from error


_SESSION = _Session()


class NumpyBackend:
    name = "numpy"
    device: int | None = None
    fft_workspace = 0.1
    most_memory = math.inf

    def __init__(self, workers: int | None = None, memory_limit: int | None = None) -> None:
        self._asked, self._workers, self._memory_limit = workers, 0, memory_limit

    @property
    def workers(self) -> int:
        """Found on first use, as a small product needs no threads and would notice the system calls."""
        self._workers = self._workers or affordable_threads(self._asked or usable_cpus(), self._memory_limit)
        return self._workers

    @workers.setter
    def workers(self, count: int) -> None:
        self._workers = count

    @cached_property
    def _fft(self) -> HostFft:
        return HostFft(self._memory_limit)

    @property
    def merge_in_cache(self) -> Merger | None:
        return None

    @property
    def convolve_in_cache(self) -> Convolver | None:
        return None

    def session(self, finishes: bool = True) -> AbstractContextManager[None]:
        return _SESSION

    def free_memory(self) -> int:
        return free_host_memory()

    def empty(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        return np.empty(shape, dtype)

    def zeros(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        return np.zeros(shape, dtype)

    def upload(self, array: NDArray[Any]) -> Array:
        return array

    def download(self, array: Array | np.generic) -> NDArray[Any]:
        return np.asarray(array)

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        # On the calling thread. Python's integers look for Ctrl-C there; elsewhere they would keep the GIL.
        if kernel.work(*arguments, **keywords).items:
            kernel.run_specification(*arguments, **keywords)

    def fft(self, planes: Array, inverse: bool) -> Array:
        self._fft.run(planes, inverse, self.workers)
        return planes

    def argsort(self, keys: Array, span: int | None = None) -> Array:
        return interruptibly(lambda: np.argsort(keys, kind="stable"), 100 * len(keys))

    def cumsum(self, array: Array) -> Array:
        return np.cumsum(array)

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        return np.concatenate(arrays)
