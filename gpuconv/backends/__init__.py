"""The three backends, and the choice among them."""

import logging
from functools import cache

from ..errors import BackendError
from .cpu import CpuBackend
from .cuda import CudaBackend
from .numpy import NumpyBackend
from .protocol import TILE, Array, Backend, tiles_in

__all__ = ["BACKENDS", "TILE", "Array", "Backend", "backend_at", "best_backend", "make_backend", "tiles_in"]

BACKENDS = ("cuda", "cpu", "numpy")


def make_backend(name: str, workers: int | None = None, device: int | None = None) -> Backend:
    """The named backend, or `BackendError`. "auto" prefers the GPU `device`, if one is given."""
    if name == "auto":
        name = best_backend() if device is None else "cuda"
    if name == "cuda":
        return CudaBackend(device)
    return CpuBackend(workers) if name == "cpu" else NumpyBackend(workers)


@cache
def best_backend(candidates: tuple[str, ...] = BACKENDS) -> str:
    for name in candidates[:-1]:
        try:
            return make_backend(name).name
        except BackendError as error:
            logging.getLogger("gpuconv").info("falling back: %s", error)
    return candidates[-1]


def backend_at(device: int | None) -> Backend:
    """A backend for arrays that live on the given GPU, or on the host."""
    return make_backend(best_backend(("cpu", "numpy")) if device is None else "cuda", device=device)
