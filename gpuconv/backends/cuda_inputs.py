"""Other libraries' device arrays as CuPy's, ordered before the current stream's next work.

The readers of inputs call `as_device_array` to learn whether an operand is on a GPU.
"""

from typing import Any

from .cuda_driver import usable_cupy
from .cuda_streams import finish
from .kernel import Array, UserArray

_DLPACK_ON_GPU = (2, 13)  # kDLCUDA and kDLCUDAManaged


def as_device_array(given: Any) -> tuple[Array, int] | None:
    """Return an array that is on a GPU as a CuPy array that shares its memory, with its device's number.

    Return None for anything else. Raises `TypeError` if its library refuses to export it, `ValueError` if it
    is misaligned, and `BackendError` if CuPy or the GPU cannot be used.
    """
    if hasattr(given, "__dlpack_device__"):
        kind, device = given.__dlpack_device__()
        if kind not in _DLPACK_ON_GPU:
            return None
        cupy, _ = usable_cupy()
        array = given if isinstance(given, cupy.ndarray) else _from_dlpack(cupy, given, device)
    elif hasattr(given, "__cuda_array_interface__"):
        array = _from_interface(usable_cupy()[0], given)
    else:
        return None
    _require_alignment(array)
    return array, array.device.id


def _from_dlpack(cupy: Any, given: Any, device: int) -> UserArray:
    """Return a CuPy view of an array that DLPack places on `device`, ordered after its producer's work.

    Raises `TypeError` if the producer refuses, as PyTorch does for a tensor that needs gradients.
    """
    try:
        array = cupy.from_dlpack(given)  # the producer makes the current stream of `device` wait for it
    except BufferError as error:
        raise TypeError(
            f"a {type(given).__name__} on GPU {device} refuses to be read through DLPack ({error}). "
            "gpuconv takes plain dense arrays and computes no gradients: for PyTorch, pass "
            "tensor.detach().to_dense().resolve_conj()"
        ) from error
    if array.device.id != device:  # for managed memory, DLPack may name device 0 wherever it is
        with cupy.cuda.Device(device):
            finish(cupy.cuda.get_current_stream())
    return array


def _from_interface(cupy: Any, given: Any) -> UserArray:
    """Return a CuPy view of an object with `__cuda_array_interface__`, on the device that holds it."""
    address, *_ = given.__cuda_array_interface__["data"]
    device = cupy.cuda.runtime.pointerGetAttributes(address).device if address else None
    with cupy.cuda.Device(device):  # or CuPy would copy it to the current device
        return cupy.asarray(given)  # waits for the stream that the interface names


def _require_alignment(array: UserArray) -> None:
    """Raise `ValueError` unless every element of a device array is aligned to its own size.

    A misaligned load would end all use of CUDA in the process.
    """
    size = array.dtype.itemsize
    steps = (stride for stride, extent in zip(array.strides, array.shape, strict=True) if extent > 1)
    if array.size and any(offset % size for offset in (array.data.ptr, *steps)):
        raise ValueError(
            f"a device array of {array.dtype} is not aligned to {size} bytes, so a GPU cannot read it. "
            "Copy its bytes to a new array"
        )
