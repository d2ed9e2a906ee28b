"""The `cuda` backend: the kernel sources as CuPy raw kernels, and cuFFT.

All work is queued on the calling thread's current stream. Only `download` and `flatnonzero` wait.
"""

import hashlib
import threading
import traceback
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import BackendError, in_bytes
from .cuda_arguments import packed
from .kernel import Array, Kernel, P, tiles_in
from .protocol import Merger, Shape
from .sources import KERNEL_DIRECTORY
from .spec.indices import count_up

LANES = 256  # threads in a block, as in kernels/launch.cuh
MOST_BLOCKS = 1 << 15  # kernels stride over the rest
MOST_PLANS = 8
MOST_PLAN_BYTES = 256 << 20  # of work areas kept between calls, by one thread

_DLPACK_ON_GPU = (2, 13)  # kDLCUDA and kDLCUDAManaged
_CUFFT_ALLOC_FAILED, _CUFFT_INTERNAL_ERROR = 2, 5
_CUDA_ALLOCATION_FAILED, _CUDA_INSUFFICIENT_DRIVER, _CUDA_NO_DEVICE = 2, 35, 100


@cache
def compile_options() -> tuple[str, ...]:
    # CuPy's disk cache is keyed by source and options, not by included files, so the options name them.
    headers = b"".join(path.read_bytes() for path in sorted(KERNEL_DIRECTORY.glob("*.cuh")))
    digest = hashlib.sha256(headers).hexdigest()[:16]
    return ("--std=c++17", f"-I{KERNEL_DIRECTORY}", f"-DGPUCONV_HEADERS=0x{digest}")


def _usable_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise BackendError(
            f"backend 'cuda' needs CuPy, which could not be imported ({error}). "
            "Install gpuconv with its cuda12 or cuda13 extra, to match the CUDA toolkit"
        ) from error
    no_gpu = "backend 'cuda' found no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES, or use backend='cpu'"
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status == _CUDA_NO_DEVICE:
            raise BackendError(no_gpu) from error
        cause = "is missing or too old" if error.status == _CUDA_INSUFFICIENT_DRIVER else "cannot be used"
        raise BackendError(
            f"backend 'cuda' cannot run: the NVIDIA driver {cause} ({error}). "
            "Install a driver for CuPy's CUDA version, or use backend='cpu'"
        ) from error
    if count == 0:
        raise BackendError(no_gpu)
    return cupy


def as_device_array(given: Any) -> tuple[Array, int] | None:
    """What is on a GPU as a CuPy array that shares its memory, and its device; None for anything else."""
    if hasattr(given, "__dlpack_device__"):
        if given.__dlpack_device__()[0] not in _DLPACK_ON_GPU:
            return None
        cupy = _usable_cupy()
        # A DLPack producer makes its device's current stream wait for it.
        array = given if isinstance(given, cupy.ndarray) else cupy.from_dlpack(given)
    elif hasattr(given, "__cuda_array_interface__"):
        cupy, address = _usable_cupy(), given.__cuda_array_interface__["data"][0]
        device = cupy.cuda.runtime.pointerGetAttributes(address).device if address else None
        with cupy.cuda.Device(device):  # or CuPy would copy it to the current device
            array = cupy.asarray(given)
    else:
        return None
    return array, array.device.id  # for managed memory, DLPack may name device 0 wherever it is


@cache
def _module(cupy: Any, source: Path) -> Any:
    """CuPy compiles a module on first use, once for each device."""
    return cupy.RawModule(code=source.read_text(encoding="utf-8"), options=compile_options())


@cache
def _kernel(cupy: Any, kernel: Kernel[...], device: int) -> Any:
    return _module(cupy, KERNEL_DIRECTORY / kernel.source).get_function(kernel.name)


@cache
def _toolkit_fault(cupy: Any, device: int) -> str | None:
    """Why CuPy cannot compile or transform here, if it cannot: it loads NVRTC and cuFFT lazily.

    A fault of the device may pass, so it is raised, and not remembered.
    """
    try:
        with cupy.cuda.Device(device):
            _kernel(cupy, count_up, device)
            # Only the attribute, not an import, finds a cuFFT that was installed as a wheel.
            _ = cupy.cuda.cufft
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        if error.status == _CUDA_ALLOCATION_FAILED:
            raise MemoryError(f"GPU {device} has no memory left to load a kernel") from error
        raise BackendError(
            f"backend 'cuda' cannot load a kernel on GPU {device} ({error}). Check in nvidia-smi that the "
            "GPU is free and that the driver suits the CUDA toolkit, or use backend='cpu'"
        ) from error
    except (ImportError, OSError, RuntimeError, cupy.cuda.compiler.CompileException) as error:
        return str(error)
    return None


def _drop_frames(error: BaseException) -> None:
    """Turn the traceback into text. Its frames would hold the tables while the caller holds the error."""
    error.add_note("".join(traceback.format_tb(error.__traceback__)))
    entry = error.__traceback__
    while entry is not None:  # link by link, as each enclosing `with` holds a part of the chain
        entry.tb_next, entry = None, entry.tb_next


class _Plans(threading.local):
    """cuFFT plans, least recently used first. A plan's work area may serve one thread and stream."""

    def __init__(self) -> None:
        self.cache: OrderedDict[tuple[int, ...], Any] = OrderedDict()

    def trim(self, most_bytes: float) -> None:
        while len(self.cache) > MOST_PLANS or self._bytes() > most_bytes:
            self.cache.popitem(last=False)

    def _bytes(self) -> int:
        return sum(plan.work_area.mem.size for plan in self.cache.values() if plan.work_area is not None)


_plans = _Plans()


class CudaBackend:
    name = "cuda"
    workers = 1
    fft_workspace = 2.0
    most_memory = float(1 << 34)  # keeps a batch below cuFFT's 2^31 elements

    def __init__(self, device: int | None = None) -> None:
        self._cupy = _usable_cupy()
        self._id: int = self._cupy.cuda.runtime.getDevice() if device is None else device
        self.device: int | None = self._id
        self._most_transformed = 0  # bytes, at once
        if fault := _toolkit_fault(self._cupy, self._id):
            raise BackendError(
                f"backend 'cuda' cannot use the CUDA toolkit ({fault}). Install the toolkit, or CuPy's "
                "[ctk] extra, or use backend='cpu'"
            )

    @property
    def merge_in_cache(self) -> Merger | None:
        return None

    @contextmanager
    def session(self) -> Iterator[None]:
        with self._cupy.cuda.Device(self._id):
            try:
                yield
            except Exception as error:
                if not self._ran_out_of_memory(error):
                    raise
                _drop_frames(error)
                self._release_memory()
                raise MemoryError(
                    f"GPU {self._id} ran out of memory ({error}). Pass a memory_limit well below the "
                    f"{in_bytes(self.free_memory())} now free, or use convolve_pieces"
                ) from error
            finally:
                _plans.trim(MOST_PLAN_BYTES)

    def _ran_out_of_memory(self, error: Exception) -> bool:
        cuda = self._cupy.cuda
        if isinstance(error, cuda.cufft.CuFFTError):
            # Planning reports some failed allocations as internal errors.
            return error.result in (_CUFFT_ALLOC_FAILED, _CUFFT_INTERNAL_ERROR)
        if isinstance(error, cuda.runtime.CUDARuntimeError | cuda.driver.CUDADriverError):
            return bool(error.status == _CUDA_ALLOCATION_FAILED)
        # Thrust, which sorts, throws C++'s exception.
        return isinstance(error, cuda.memory.OutOfMemoryError) or (
            isinstance(error, MemoryError) and "bad_alloc" in str(error)
        )

    def _release_memory(self) -> None:
        _plans.cache.clear()
        self._cupy.get_default_memory_pool().free_all_blocks()

    def free_memory(self) -> int:
        pool = self._cupy.get_default_memory_pool()
        free = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        limit = pool.get_limit()
        return int(min(free, limit - pool.used_bytes()) if limit else free)

    def empty(self, shape: Shape, dtype: DTypeLike) -> Array:
        return self._cupy.empty(shape, dtype)

    def zeros(self, shape: Shape, dtype: DTypeLike) -> Array:
        return self._cupy.zeros(shape, dtype)

    def upload(self, array: NDArray[Any]) -> Array:
        return self._cupy.asarray(array)

    def download(self, array: Array) -> NDArray[Any]:
        return np.asarray(array.get())

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        items, _, _, is_tiled = kernel.work(*arguments, **keywords)
        if items:
            blocks = min(items if is_tiled else tiles_in(items, LANES), MOST_BLOCKS)
            function = _kernel(self._cupy, kernel, self._id)
            function((blocks,), (LANES,), (np.int64(items), *packed(kernel, arguments)))

    def fft(self, planes: Array, inverse: bool) -> Array:
        # Not through cupyx.scipy.fft, which refuses a plan while the caller has one of its own in a
        # `with` block, or has set `use_multi_gpus`.
        cufft = self._cupy.cuda.cufft
        self._plan(planes).fft(planes, planes, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)
        return planes

    def _plan(self, planes: Array) -> Any:
        cufft = self._cupy.cuda.cufft
        batch, length = planes.shape
        key = (self._id, self._cupy.cuda.get_current_stream().ptr, batch, length)
        self._most_transformed = max(self._most_transformed, planes.nbytes)
        if key not in _plans.cache:
            # Old work areas may take what this call's budget allows for them, so that the plan of an
            # inverse transform does not evict that of the larger forward one.
            _plans.trim(min(MOST_PLAN_BYTES, self.fft_workspace * self._most_transformed))
            try:
                _plans.cache[key] = cufft.Plan1d(length, cufft.CUFFT_Z2Z, batch)
            except Exception as error:
                if not self._ran_out_of_memory(error):
                    raise
        if key not in _plans.cache:
            self._release_memory()  # cuFFT allocates outside CuPy's pool, and cannot reclaim it
            _plans.cache[key] = cufft.Plan1d(length, cufft.CUFFT_Z2Z, batch)
        _plans.cache.move_to_end(key)
        return _plans.cache[key]

    def argsort(self, keys: Array) -> Array:
        return self._cupy.argsort(keys, kind="stable")

    def flatnonzero(self, flags: Array) -> Array:
        return self._cupy.flatnonzero(flags.view(np.bool_))  # spares a pass that compares with zero

    def cumsum(self, array: Array) -> Array:
        return self._cupy.cumsum(array)

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        return self._cupy.concatenate(arrays)
