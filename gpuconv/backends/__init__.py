"""The three backends, and the choice among them.

`cuda` runs the kernels on a GPU, `cpu` runs the same sources compiled for the host, and `numpy` runs their
specifications. A call gets its backend from `make_backend`, and the layers above use it only through the
protocol `Backend`.
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import NamedTuple

from ..errors import BackendError
from . import spec
from .cpu import CpuBackend
from .cuda import CudaBackend
from .cuda_driver import may_have_driver
from .kernel import TILE, Array, UserArray, tiles_in
from .notices import warn
from .numpy import NumpyBackend
from .protocol import Backend

__all__ = [
    "BACKENDS",
    "TILE",
    "Array",
    "Backend",
    "HostOptions",
    "UserArray",
    "backend_at",
    "best_backend",
    "host_options",
    "make_backend",
    "spec",
    "tiles_in",
    "under_host_options",
    "warn_of_fallback",
    "wrapper",
]

BACKENDS = ("cuda", "cpu", "numpy")  # in order of preference
_HOST_BACKENDS = ("cpu", "numpy")
# Applied to each backend that is made. The self-test sets it, to watch the launches.
wrapper: ContextVar[Callable[[Backend], Backend]] = ContextVar("wrapper", default=lambda backend: backend)


def make_backend(
    name: str,
    workers: int | None = None,
    device: int | None = None,
    memory_limit: int | None = None,
    on_host: bool = False,
) -> Backend:
    """Return a new backend of this name, or raise `BackendError` if it cannot run here.

    "auto" takes the GPU `device` if one is given. Otherwise it takes the best backend that can run, but no
    GPU if the work is better kept `on_host`. `workers` and `memory_limit` concern the host's backends only.
    If "auto" comes down to `numpy`, a warning says so once.
    """
    if name == "auto":
        name = "cuda" if device is not None else best_backend(_HOST_BACKENDS if on_host else BACKENDS)
        if name == "numpy":
            warn_of_fallback("its compiled kernels are missing or out of date")
    if name == "cuda":
        return wrapper.get()(CudaBackend(device))
    host_backend = CpuBackend if name == "cpu" else NumpyBackend
    return wrapper.get()(host_backend(workers, memory_limit))


@cache
def warn_of_fallback(cause: str) -> None:
    """Warn that the slow NumPy backend is used, and why. The cache makes this once for each cause."""
    warn(
        f"gpuconv falls back to its NumPy backend, which is far slower: {cause}. Install a C++17 compiler "
        "(g++ or clang++) and reinstall gpuconv, or pass backend='numpy' to silence this"
    )


@cache
def best_backend(candidates: tuple[str, ...] = BACKENDS) -> str:
    """Return the name of the first candidate that can run here, and log why those before it cannot.

    The last candidate is the fallback, and is not tried. The answer is cached until the process forks. A GPU
    that is too full to load a kernel counts as one that cannot run.
    """
    for name in candidates[:-1]:
        if name == "cuda" and not may_have_driver():
            logging.getLogger("gpuconv").info("falling back: there is no NVIDIA driver")
            continue
        try:
            return make_backend(name).name
        except (BackendError, MemoryError) as error:  # others may have filled the GPU
            logging.getLogger("gpuconv").info("falling back: %s", error)
    return candidates[-1]


if hasattr(os, "register_at_fork"):  # a child cannot use CUDA once its parent has
    os.register_at_fork(after_in_child=best_backend.cache_clear)


class HostOptions(NamedTuple):
    """The options of the call in progress that all its work on the host keeps, from reading its inputs on.

    `backend` is the name that the user asked for. `workers` caps the threads; None means one for each usable
    CPU.
    """

    backend: str = "auto"
    workers: int | None = None


_NO_OPTIONS = HostOptions()
host_options: ContextVar[HostOptions] = ContextVar("host_options", default=_NO_OPTIONS)


@contextmanager
def under_host_options(options: HostOptions) -> Iterator[None]:
    """Set the backend name and thread count that `backend_at` uses on the host, within a `with` block."""
    token = host_options.set(options)
    try:
        yield
    finally:
        host_options.reset(token)


def backend_at(device: int | None) -> Backend:
    """Return a backend for arrays that live on the GPU `device`, or on the host if that is None.

    On the host it is `numpy` if the call in progress asked for that or no kernels are compiled, and else
    `cpu`. It has that call's `workers`, but no memory limit.
    """
    if device is not None:
        return make_backend("cuda", device=device)
    name, workers = host_options.get()
    return make_backend(name if name == "numpy" else best_backend(_HOST_BACKENDS), workers)
