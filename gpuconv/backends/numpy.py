"""The `numpy` backend, which runs each kernel's specification.

It is the fallback where no kernels were compiled, and the base class of the `cpu` backend.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import in_bytes
from .device import DeviceAttributes
from .host_fft import HostFft
from .host_memory import free_host_memory
from .host_threads import affordable_threads
from .kernel import Array, Kernel, P
from .protocol import Convolver, Merger, ShapeLike
from .threads import interruptibly, usable_cpus

# How NumPy, and SciPy's C++, begin to say that an allocation failed. Python itself says nothing.
_FAILED_ALLOCATION = ("Unable to allocate", "cannot allocate", "std::bad_alloc")


class _Session(AbstractContextManager[None]):
    """The host's session, which gives a failed allocation a message with advice.

    It is a class because a generator would cost a twentieth of a small product.
    """

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Replace a `MemoryError` from Python, NumPy or SciPy by one with advice. Let other errors pass."""
        if isinstance(error, MemoryError) and (not str(error) or str(error).startswith(_FAILED_ALLOCATION)):
            raise MemoryError(
                f"the host ran out of memory during this product, with {in_bytes(free_host_memory())} free. "
                "Set memory_limit lower, or use a window or convolve_pieces"
            ) from error


_SESSION = _Session()


class NumpyBackend:
    """The `Backend` that needs no compiler: host arrays, the kernels' specifications and SciPy's FFT.

    `workers` is the most threads to use, by default one for each usable CPU. `memory_limit` may lower that,
    and bounds the FFT's scratch.
    """

    name = "numpy"
    device: int | None = None
    attributes: DeviceAttributes | None = None
    fft_workspace = 0.1
    most_memory = math.inf

    def __init__(self, workers: int | None = None, memory_limit: int | None = None) -> None:
        self._asked = workers
        self._workers = 0  # until it is first needed
        self._memory_limit = memory_limit

    @property
    def workers(self) -> int:
        """Return the number of threads to use: those asked for, as far as memory allows.

        It is found on first use, as a small product needs no threads and would notice the system calls.
        """
        self._workers = self._workers or affordable_threads(self._asked or usable_cpus(), self._memory_limit)
        return self._workers

    @workers.setter
    def workers(self, count: int) -> None:
        """Set the number of threads, without the cap that memory would put on it. 0 has it found anew."""
        self._workers = count

    @cached_property
    def _fft(self) -> HostFft:
        """Return this backend's FFT, which is made on first use and keeps its twiddle factors."""
        return HostFft(self._memory_limit)

    @property
    def merge_in_cache(self) -> Merger | None:
        """Return None, as this backend sums pairs only by listing and sorting them."""
        return None

    @property
    def convolve_in_cache(self) -> Convolver | None:
        """Return None, as this backend convolves planes only by `fft` and a separate multiplication."""
        return None

    def session(self, finishes: bool = True) -> AbstractContextManager[None]:
        """Return a context manager that only adds advice to a failed allocation's `MemoryError`.

        `finishes` is ignored, as the host queues no work.
        """
        return _SESSION

    def free_memory(self) -> int:
        """Estimate the bytes of RAM that the process can still get. `memory_limit` is not counted."""
        return free_host_memory()

    def empty(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        """Allocate an uninitialised NumPy array."""
        return np.empty(shape, dtype)

    def zeros(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        """Allocate a NumPy array of zeros."""
        return np.zeros(shape, dtype)

    def upload(self, array: NDArray[Any]) -> Array:
        """Return the array itself, not a copy, as it is on the host already."""
        return array

    def download(self, array: Array | np.generic) -> NDArray[Any]:
        """Return the array itself, not a copy, or a NumPy scalar as an array of no dimensions."""
        return np.asarray(array)

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        """Compute the kernel's outputs by its NumPy specification, unless the launch has no items."""
        # On the calling thread. Python's integers look for Ctrl-C there; elsewhere they would keep the GIL.
        if kernel.work(*arguments, **keywords).items:
            kernel.run_specification(*arguments, **keywords)

    def fft(self, planes: Array, inverse: bool) -> Array:
        """Transform each row in place by SciPy, unscaled, and return `planes`.

        The frequencies of long rows, or of shorter ones under a tight memory limit, are left in a transposed
        order that the inverse expects.
        """
        self._fft.run(planes, inverse, self.workers)
        return planes

    def argsort(self, keys: Array, span: int | None = None) -> Array:
        """Return NumPy's stable argsort of the keys, ignoring `span`. Ctrl-C can break off a long wait."""
        return interruptibly(lambda: np.argsort(keys, kind="stable"), 100 * len(keys))

    def cumsum(self, array: Array) -> Array:
        """Return the inclusive running totals of a 1-D array, by NumPy on one thread."""
        return np.cumsum(array)

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        """Copy the rows of all the arrays in turn into a new NumPy array."""
        return np.concatenate(arrays)
