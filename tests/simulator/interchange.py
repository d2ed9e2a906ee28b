"""Taking in other libraries' arrays, by DLPack and by `__cuda_array_interface__`, as CuPy does."""

import numpy as np

from .arrays import LEGACY_STREAM, allocate, ndarray
from .machine import Fault


def from_capsule(gpus, producer):
    device = producer.__dlpack_device__()[1]
    before, gpus.current.device = gpus.current.device, device
    try:
        tensor = producer.__dlpack__(stream=gpus.queue[1] or LEGACY_STREAM).tensor
    finally:
        gpus.current.device = before
    return ndarray(tensor._memory, tensor._data)


def memory_at(gpus, address):
    for memory in gpus.exported:
        if 0 <= address - memory.address < memory.size:
            return memory
    raise Fault(f"{address:#x} is in no live allocation that was exported")


def from_interface(gpus, interface):
    shape, dtype, (address, _) = interface["shape"], np.dtype(interface["typestr"]), interface["data"]
    if type(shape) is not tuple or "version" not in interface or interface.get("stream") == 0:
        raise Fault("the interface needs a tuple for its shape, a version, and no stream 0")
    if dtype.byteorder == ">":
        raise ValueError("CuPy does not support the big-endian byte-order")
    if interface.get("mask") is not None:
        raise ValueError("CuPy currently does not support masked arrays.")
    if (stream := interface.get("stream")) is not None:
        queue = gpus.current.device, 0 if stream == LEGACY_STREAM else stream
        gpus.wait("interface", gpus.order.mark(queue), queue)
    if 0 in shape:
        return allocate(gpus, shape, dtype)
    memory = memory_at(gpus, address)
    try:
        data = np.ndarray(shape, dtype, memory.bytes, address - memory.address, interface.get("strides"))
    except (TypeError, ValueError):
        raise Fault("the interface reaches beyond its allocation") from None
    return ndarray(memory, data)
