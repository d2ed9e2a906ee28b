"""What is free on the current device, and what running out looks like, under any of CuPy's allocators.

The `cuda` backend and its cache of cuFFT plans call this.
"""

from contextlib import suppress
from typing import Any

from .cuda_driver import ALLOCATION_FAILED

CUFFT_ALLOC_FAILED = 2
_LEAST_PROBE = 1 << 20


def _pool(cupy: Any) -> Any | None:
    """Return the memory pool that CuPy allocates from, or None if its allocator is not a CuPy pool."""
    owner = getattr(cupy.cuda.get_allocator(), "__self__", None)
    return owner if isinstance(owner, cupy.cuda.MemoryPool | cupy.cuda.MemoryAsyncPool) else None


def free_bytes(cupy: Any) -> int:
    """Return how many bytes CuPy could allocate on the current device.

    That is what the driver has free plus what CuPy's pool has cached, within the pool's limit. Another
    allocator is probed if the device looks nearly full.
    """
    free, total = cupy.cuda.runtime.memGetInfo()
    if (pool := _pool(cupy)) is None:
        return _probed(cupy, free, total) if free < total // 4 else int(free)
    free += pool.free_bytes()
    limit = pool.get_limit()
    return int(max(min(free, limit - pool.used_bytes()), 0) if limit else free)


def _probed(cupy: Any, free: int, total: int) -> int:
    """Return the first of total / 2, total / 4, ... above `free` that can be allocated, or else `free`.

    An allocator such as RMM's may itself hold what the driver counts as taken, and only trying tells. No try
    is small enough for the driver to grant, so none makes that allocator's pool grow.
    """
    size = total // 2
    while size > max(free, _LEAST_PROBE):
        with suppress(MemoryError, RuntimeError):
            if cupy.cuda.alloc(size).ptr:
                return size
        size //= 2
    return free


def release_unused(cupy: Any) -> None:
    """Give cached blocks back to the driver. The default pool may hold some while another is in use."""
    for pool in {cupy.get_default_memory_pool(), _pool(cupy)}:
        if pool is not None:
            pool.free_all_blocks()


def is_out_of_memory(cupy: Any, error: Exception) -> bool:
    """Return whether the error says that the device's memory ran out.

    Any other `MemoryError` is the host's, or a refusal by gpuconv.
    """
    cuda = cupy.cuda
    if isinstance(error, cuda.cufft.CuFFTError):
        return bool(error.result == CUFFT_ALLOC_FAILED)
    if isinstance(error, cuda.runtime.CUDARuntimeError | cuda.driver.CUDADriverError):
        return bool(error.status == ALLOCATION_FAILED)
    # CuPy and PyTorch each have a class of this name. Thrust, which sorts, and RMM throw C++'s exception.
    return type(error).__name__ == "OutOfMemoryError" or (
        isinstance(error, MemoryError) and "bad_alloc" in str(error)
    )
