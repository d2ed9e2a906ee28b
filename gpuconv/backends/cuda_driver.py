"""Finding CuPy and a GPU for the `cuda` backend and for device inputs, or saying why there is none."""

import ctypes
import sys
from typing import Any

from ..errors import BackendError
from .device import DeviceAttributes

# Status codes of the CUDA runtime.
ALLOCATION_FAILED = 2
NOT_INITIALISED = 3
INSUFFICIENT_DRIVER = 35
NO_DEVICE = 100

_NO_GPU = "backend 'cuda' found no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES, or use backend='cpu'"


def may_have_driver() -> bool:
    """Return False if NVIDIA's driver is surely missing. CuPy, which could tell too, is slow to import."""
    if "cupy" in sys.modules:
        return True
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def usable_cupy() -> tuple[Any, int]:
    """Return the `cupy` module and the calling thread's current device.

    Raises `BackendError`, with advice, if CuPy cannot be imported or finds no GPU that it can use.
    """
    try:
        import cupy
    except ImportError as error:
        raise BackendError(
            f"backend 'cuda' needs CuPy, which could not be imported ({error}). "
            "Install gpuconv with its cuda12 or cuda13 extra, to match the CUDA toolkit"
        ) from error
    runtime = cupy.cuda.runtime
    try:
        if runtime.getDeviceCount() == 0:
            raise BackendError(_NO_GPU)
        return cupy, runtime.getDevice()  # which can fail in a forked child that still counts its GPUs
    except runtime.CUDARuntimeError as error:
        raise BackendError(_explained(error)) from error


def read_attributes(cupy: Any, device: int) -> DeviceAttributes:
    """Return the attributes of a GPU. One that its driver does not tell gets the value of a typical card."""
    runtime, typical = cupy.cuda.runtime, DeviceAttributes()

    def read(attribute: int) -> int:
        """Return one attribute, or 0 if the driver has none such, as for the memory of some small GPUs."""
        try:
            return int(runtime.deviceGetAttribute(attribute, device))
        except runtime.CUDARuntimeError:
            return 0

    # Clocks are in kilohertz, and the bus is in bits. Memory moves data on both edges of its clock.
    bits_per_nanosecond = 2e-6 * read(runtime.cudaDevAttrMemoryClockRate)
    bits_per_nanosecond *= read(runtime.cudaDevAttrGlobalMemoryBusWidth)
    return DeviceAttributes(
        multiprocessors=read(runtime.cudaDevAttrMultiProcessorCount) or typical.multiprocessors,
        gigahertz=1e-6 * read(runtime.cudaDevAttrClockRate) or typical.gigahertz,
        bytes_per_nanosecond=bits_per_nanosecond / 8 or typical.bytes_per_nanosecond,
        double_ratio=read(runtime.cudaDevAttrSingleToDoublePrecisionPerfRatio) or typical.double_ratio,
    )


def _explained(error: Any) -> str:
    """Return the message for a CUDA runtime error that was met in looking for a GPU, with what to do."""
    if error.status == NO_DEVICE:
        return _NO_GPU
    if error.status == NOT_INITIALISED:
        return (
            f"backend 'cuda' cannot start CUDA in this process ({error}). If it was forked from one that "
            "had used CUDA, start it by multiprocessing's 'spawn' instead, or use backend='cpu'"
        )
    cause = "is missing or too old" if error.status == INSUFFICIENT_DRIVER else "cannot be used"
    return (
        f"backend 'cuda' cannot run: the NVIDIA driver {cause} ({error}). "
        "Install a driver for CuPy's CUDA version, or use backend='cpu'"
    )
