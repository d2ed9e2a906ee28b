"""The `cuda` backend: the kernel sources as CuPy raw kernels, and cuFFT.

All work is queued on the stream that was current when the backend was made. Only `download` and
the end of a session wait.
"""

import hashlib
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import BackendError, in_bytes
from .cuda_arguments import packed
from .cuda_driver import ALLOCATION_FAILED, read_attributes, usable_cupy
from .cuda_inputs import as_device_array
from .cuda_memory import free_bytes, is_out_of_memory, release_unused
from .cuda_plans import Plans, kept
from .cuda_streams import finish, finishing, queueing_on
from .device import BLOCK_THREADS, DeviceAttributes
from .kernel import Array, Kernel, P, UserArray, tiles_in
from .protocol import Convolver, Merger, ShapeLike
from .sources import KERNEL_DIRECTORY
from .spec.indices import count_up

__all__ = ["BLOCK_THREADS", "CudaBackend", "as_device_array", "compile_options"]

MOST_BLOCKS = 1 << 15  # kernels stride over the rest


@cache
def compile_options() -> tuple[str, ...]:
    """Return NVRTC's options for the kernels. They include a digest of the headers."""
    # CuPy's disk cache is keyed by source and options, not by included files, so the options name them.
    headers = b"".join(path.read_bytes() for path in sorted(KERNEL_DIRECTORY.glob("*.cuh")))
    digest = hashlib.sha256(headers).hexdigest()[:16]
    return ("--std=c++17", f"-I{KERNEL_DIRECTORY}", f"-DGPUCONV_HEADERS=0x{digest}")


@cache
def _module(cupy: Any, source: Path) -> Any:
    """Return the CuPy module of one kernel file. CuPy compiles it on first use, once for each device."""
    return cupy.RawModule(code=source.read_text(encoding="utf-8"), options=compile_options())


@cache
def _kernel(cupy: Any, kernel: Kernel[...], device: int) -> Any:
    """Return the compiled function of a kernel. `device` keys the cache, and must be the current one."""
    return _module(cupy, KERNEL_DIRECTORY / kernel.source).get_function(kernel.name)


@cache
def _toolkit_fault(cupy: Any, device: int) -> str | None:
    """Return why CuPy cannot compile or transform on this device, or None if it can.

    CuPy loads NVRTC and cuFFT lazily, so this tries both. A fault of the device may pass, so it is raised, as
    `MemoryError` or `BackendError`, and not remembered.
    """
    try:
        with cupy.cuda.Device(device):
            _kernel(cupy, count_up, device)
            # Only the attribute, not an import, finds a cuFFT that was installed as a wheel.
            _ = cupy.cuda.cufft
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        if error.status == ALLOCATION_FAILED:
            raise MemoryError(f"GPU {device} has no memory left to load a kernel") from error
        raise BackendError(
            f"backend 'cuda' cannot load a kernel on GPU {device} ({error}). Check in nvidia-smi that the "
            "GPU is free and that the driver suits the CUDA toolkit, or use backend='cpu'"
        ) from error
    except (ImportError, OSError, RuntimeError, cupy.cuda.compiler.CompileException) as error:
        return str(error)
    return None


@cache
def _attributes(cupy: Any, device: int) -> DeviceAttributes:
    """Return the attributes of a device, which are asked for once."""
    return read_attributes(cupy, device)


def _drop_frames(error: BaseException) -> None:
    """Replace the error's traceback by a note with its text.

    The frames would otherwise keep their arrays on the GPU for as long as the caller holds the error.
    """
    error.add_note("".join(traceback.format_tb(error.__traceback__)))
    entry = error.__traceback__
    while entry is not None:  # link by link, as each enclosing `with` holds a part of the chain
        entry.tb_next, entry = None, entry.tb_next


class CudaBackend:
    """The `Backend` of one GPU, by default the current one, whose arrays are CuPy's.

    It queues its work on the stream that was current when it was made, and only `download` and the end of a
    session wait. Making one raises `BackendError` if CuPy, the driver or the CUDA toolkit cannot be used, and
    `MemoryError` if the GPU is too full to load a kernel.
    """

    name = "cuda"
    workers = 1
    fft_workspace = 2.0
    most_memory = float(1 << 34)  # keeps a batch below cuFFT's 2^31 elements

    def __init__(self, device: int | None = None) -> None:
        self._cupy, current = usable_cupy()
        self._id = current if device is None else device
        self.device: int | None = self._id
        self._stream = self._cupy.cuda.get_current_stream(self._id)
        if fault := _toolkit_fault(self._cupy, self._id):
            raise BackendError(
                f"backend 'cuda' cannot use the CUDA toolkit ({fault}). Install the toolkit, or CuPy's "
                "[ctk] extra, or use backend='cpu'"
            )
        self._attributes = _attributes(self._cupy, self._id)
        self.attributes: DeviceAttributes | None = self._attributes

    @property
    def convolve_in_cache(self) -> Convolver | None:
        """Return None, as a GPU convolves planes by cuFFT and a separate kernel that multiplies spectra."""
        return None

    @property
    def merge_in_cache(self) -> Merger | None:
        """Return None, as a GPU sums pairs by listing and sorting them."""
        return None

    @contextmanager
    def session(self, finishes: bool = True) -> Iterator[None]:
        """Make this backend's device and stream current, and wait for the stream at the end if `finishes`.

        If the GPU runs out of memory, release the cached plans and blocks, and raise a `MemoryError` with
        advice.
        """
        cupy = self._cupy
        with cupy.cuda.Device(self._id), queueing_on(cupy, self._stream):
            try:
                with finishing(self._stream) if finishes else nullcontext():
                    yield
            except Exception as error:
                if not is_out_of_memory(cupy, error):
                    raise
                _drop_frames(error)
                self._plans().clear()
                release_unused(cupy)
                raise MemoryError(
                    f"GPU {self._id} ran out of memory ({error}). Pass a memory_limit well below the "
                    f"{in_bytes(self.free_memory())} now free, or use convolve_pieces"
                ) from error
            finally:
                if self._id in kept.by_device:
                    self._plans().trim()

    def free_memory(self) -> int:
        """Estimate the bytes that CuPy can still allocate on this GPU, counting its pool's cached blocks."""
        with self._cupy.cuda.Device(self._id):
            return free_bytes(self._cupy)

    def empty(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        """Allocate an uninitialised CuPy array on the current device, which in a session is this one."""
        return cast(Array, self._cupy.empty(shape, dtype))

    def zeros(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        """Allocate a CuPy array on the current device, and queue its filling with zeros."""
        return cast(Array, self._cupy.zeros(shape, dtype))

    def upload(self, array: NDArray[Any]) -> Array:
        """Copy a host array to the current device, which in a session is this one."""
        return cast(Array, self._cupy.asarray(array))

    def download(self, array: UserArray) -> NDArray[Any]:
        """Wait for the work on the current stream, and return a copy of a device array on the host."""
        # `get` would make this copy in a `with` block, which forgets a stream that was chosen by `use`.
        return np.asarray((array if array.flags.c_contiguous else array.copy()).get())

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        """Queue a kernel, with a thread block for each item if it is tiled, and else a thread for each.

        A launch with no items does nothing. The first use of a kernel compiles its file, unless CuPy has that
        cached. Work that is modelled to last over half a second goes as several launches, with a wait between
        them in which Ctrl-C is seen.
        """
        work = kernel.work(*arguments, **keywords)
        if not work.items:
            return
        function = _kernel(self._cupy, kernel, self._id)
        step = self._attributes.items_per_launch(work)
        for first in range(0, work.items, step):
            if first:
                finish(self._stream)
            end = min(first + step, work.items)
            blocks = min(end - first if work.is_tiled else tiles_in(end - first, BLOCK_THREADS), MOST_BLOCKS)
            function(
                (blocks,), (BLOCK_THREADS,), (np.int64(first), np.int64(end), *packed(kernel, arguments))
            )

    def fft(self, planes: Array, inverse: bool) -> Array:
        """Queue cuFFT's unscaled transform of each row of complex doubles, in place, and return `planes`."""
        self._plans().transform(planes, inverse)
        return planes

    def _plans(self) -> Plans:
        """Return the calling thread's cache of cuFFT plans for this device, which is made on first use."""
        if self._id not in kept.by_device:
            kept.by_device[self._id] = Plans(self._cupy)
        return kept.by_device[self._id]

    def argsort(self, keys: Array, span: int | None = None) -> Array:
        """Return the stable permutation that sorts int64 keys, by CuPy's sort.

        With a `span` of at most 2^32 the keys are first cut to 16 or 32 bits, so they must lie in [0, span).
        """
        if span is not None and span <= 1 << 32:  # each pass of the sort then moves fewer bytes
            keys = keys.astype(np.uint16 if span <= 1 << 16 else np.uint32)
        return cast(Array, self._cupy.argsort(keys, kind="stable"))

    def cumsum(self, array: Array) -> Array:
        """Queue CuPy's scan of a 1-D array, and return the inclusive running totals."""
        return cast(Array, self._cupy.cumsum(array))

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        """Queue the copying of the rows of all the arrays in turn into a new CuPy array, and return that."""
        return cast(Array, self._cupy.concatenate(arrays))
