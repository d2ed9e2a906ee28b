"""The `numpy` backend: runs each kernel's specification."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .host_fft import HostFft
from .host_memory import free_host_memory
from .kernel import Array, Kernel, P
from .protocol import Merger, Shape
from .threads import interruptibly, usable_cpus

# How much longer than its compiled kernel a specification may take.
_SLOWDOWN = 30


class NumpyBackend:
    name = "numpy"
    device: int | None = None
    fft_workspace = 0.1
    most_memory = math.inf

    def __init__(self, workers: int | None = None, memory_limit: int | None = None) -> None:
        self.workers = workers or usable_cpus()
        self._fft = HostFft(memory_limit=memory_limit)

    @property
    def merge_in_cache(self) -> Merger | None:
        return None

    def session(self, finishes: bool = True) -> AbstractContextManager[None]:
        return nullcontext()

    def free_memory(self) -> int:
        return free_host_memory()

    def empty(self, shape: Shape, dtype: DTypeLike) -> Array:
        return np.empty(shape, dtype)

    def zeros(self, shape: Shape, dtype: DTypeLike) -> Array:
        return np.zeros(shape, dtype)

    def upload(self, array: NDArray[Any]) -> Array:
        return array

    def download(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        items, nanoseconds, *_ = kernel.work(*arguments, **keywords)
        if items:
            run = partial(kernel.run_specification, *arguments, **keywords)
            interruptibly(run, items * nanoseconds * _SLOWDOWN)

    def fft(self, planes: Array, inverse: bool) -> Array:
        self._fft.run(planes, inverse, self.workers)
        return planes

    def argsort(self, keys: Array) -> Array:
        return interruptibly(lambda: np.argsort(keys, kind="stable"), 100 * len(keys))

    def flatnonzero(self, flags: Array) -> Array:
        return np.flatnonzero(flags.view(np.bool_))

    def cumsum(self, array: Array) -> Array:
        return np.cumsum(array)

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        return np.concatenate(arrays)
