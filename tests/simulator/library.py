"""The stand-in for the `cupy` package: the calls that gpuconv makes, and no others."""

import itertools
from types import ModuleType, SimpleNamespace

import numpy as np

from . import machine
from .arrays import allocate, filled, ndarray, routine
from .build import CompileException
from .kernels import compiled
from .machine import CUDADriverError, CUDARuntimeError, CuFFTError, Fault, Memory

_INVALID_DEVICE, _NOT_FOUND, _CUFFT_INVALID_SIZE = 101, 500, 8
CUFFT_Z2Z, CUFFT_FORWARD, CUFFT_INVERSE = 0x69, -1, 1


def _module(name, *functions, **members):
    module = ModuleType(name)
    vars(module).update({function.__name__: function for function in functions}, **members)
    return module


def _array_functions(gpus):
    def empty(shape, dtype=float):
        return allocate(gpus, shape, dtype)

    def zeros(shape, dtype=float):
        array = allocate(gpus, shape, dtype)
        array._memory.use("zeros", writes=True)
        array._data[...] = 0
        return array

    def asarray(a, dtype=None):
        if hasattr(a, "__cuda_array_interface__"):
            a = gpus.exported[a.__cuda_array_interface__["data"][0]]
        if isinstance(a, ndarray):  # CuPy would quietly copy one from another device
            a._memory.use("asarray")
            return a.astype(dtype or a.dtype, copy=False)
        data = np.asarray(a, dtype)
        if data.flags.f_contiguous and not data.flags.c_contiguous:
            raise Fault("CuPy would keep this array's Fortran order")
        gpus.log("upload", size=data.nbytes)
        return filled(gpus, "asarray", data.astype(data.dtype.newbyteorder("="), copy=False))

    def from_dlpack(array):
        stream = gpus.current.streams.get(array.__dlpack_device__()[1], 0)
        tensor = array.__dlpack__(stream=stream or 1).tensor
        return ndarray(tensor._memory, tensor._data)

    def argsort(a, axis=-1, kind=None):
        if kind not in (None, "stable"):
            raise ValueError("kind can only be None or 'stable'")
        order = routine("argsort", lambda data: np.argsort(data, axis, "stable"), a)
        try:
            Memory(gpus, 3 * a.nbytes)  # a copy of the keys, and Thrust's temporaries
        except MemoryError:
            raise MemoryError("std::bad_alloc") from None
        return order

    def flatnonzero(a):
        positions = routine("flatnonzero", np.flatnonzero, a)
        if a.dtype == bool and a._data.view(np.uint8).max(initial=0) > 1:
            raise Fault("flatnonzero: CuPy adds bools up, and one of these is neither 0 nor 1")
        gpus.log("download", "flatnonzero", 8)
        gpus.wait("flatnonzero")
        return positions

    def cumsum(a):
        return routine("cumsum", np.cumsum, a)

    def concatenate(tup):
        return routine("concatenate", lambda *data: np.concatenate(data, casting="no"), *tup)

    return empty, zeros, asarray, from_dlpack, argsort, flatnonzero, cumsum, concatenate


def _raw_module(gpus):
    class RawModule:
        def __init__(self, code=None, *, options=()):
            if type(options) is not tuple:
                raise TypeError("options must be a tuple")
            self._code, self._options = code, options

        def get_function(self, name):
            gpus.log("load", name)
            try:
                return RawKernel(compiled(self._code, self._options, name, gpus.flags))
            except ValueError:
                raise CUDADriverError(_NOT_FOUND) from None

    class RawKernel:
        def __init__(self, kernel):
            self._kernel, self._device = kernel, gpus.current.device

        def __call__(self, grid, block, args):
            kernel, name = self._kernel, self._kernel.name
            if self._device != gpus.current.device:
                raise Fault(f"{name} was loaded on device {self._device}, which is not the current one")
            kernel.check_sizes(grid, block)
            exposed = [array for reference in gpus.current.exposed if (array := reference()) is not None]
            gpus.current.exposed.clear()
            words, passed = kernel.pack(args, exposed)
            arrays = [(array._memory, is_output) for array, is_output in passed]
            for memory, is_output in arrays:
                memory.use(name, writes=is_output)
            gpus.log("launch", name, grid[0])
            if fault := gpus.run(kernel, grid[0], block[0], words):
                raise Fault(f"{name}: {fault.decode()}")
            for memory, is_output in arrays:
                if is_output:
                    memory.check_guards(name)

    return RawModule, RawKernel


def _cufft(gpus):
    class Plan1d:
        work_area = None

        def __init__(self, nx, fft_type, batch):
            if fft_type != CUFFT_Z2Z or nx * batch >= 2**31:
                raise Fault(f"a plan of type {fft_type} for {batch} rows of {nx}")
            if nx < 1:
                raise CuFFTError(_CUFFT_INVALID_SIZE)
            gpus.log("plan", f"{batch} x {nx}")
            self._shape, self._queue = (batch, nx), gpus.queue
            self.work_area = SimpleNamespace(mem=Memory(gpus, 16 * nx * batch))
            gpus.plans += 1

        def __del__(self):
            gpus.plans -= self.work_area is not None

        def fft(self, a, out, direction):
            if gpus.queue != self._queue:
                raise Fault("a plan's work area is shared between streams or devices")
            for array in (a, out):
                if not isinstance(array, ndarray) or (array.shape, array.dtype) != (self._shape, complex):
                    raise Fault("an array does not match its plan")
                if not array._data.flags.c_contiguous:
                    raise Fault("cuFFT is given an array that is not contiguous")
                array._memory.use("fft", writes=array is out)
            gpus.log("fft", size=a.nbytes)
            transform, norm = {CUFFT_FORWARD: (np.fft.fft, None), CUFFT_INVERSE: (np.fft.ifft, "forward")}[
                direction
            ]
            with np.errstate(all="ignore"):
                out._data[...] = transform(a._data, norm=norm)

    constants = {"CUFFT_Z2Z": CUFFT_Z2Z, "CUFFT_FORWARD": CUFFT_FORWARD, "CUFFT_INVERSE": CUFFT_INVERSE}
    return _module("cupy.cuda.cufft", Plan1d, CuFFTError, **constants)


def _runtime(gpus):
    def getDeviceCount():
        gpus.log("query", "getDeviceCount")
        return len(gpus.pools)

    def getDevice():
        return gpus.current.device

    def memGetInfo():
        gpus.log("query", "memGetInfo")
        return gpus.pool.capacity - gpus.pool.held, gpus.pool.capacity

    def pointerGetAttributes(ptr):
        return SimpleNamespace(device=gpus.exported[ptr].device.id)

    functions = getDeviceCount, getDevice, memGetInfo, pointerGetAttributes
    return _module("cupy.cuda.runtime", CUDARuntimeError, *functions)


def _contexts(gpus):
    current, pointers = gpus.current, itertools.count(0x1000, 0x10)

    class Device:
        def __init__(self, device=None):
            self.id, self._before = current.device if device is None else device, []

        def __enter__(self):
            if not 0 <= self.id < len(gpus.pools):
                raise CUDARuntimeError(_INVALID_DEVICE)
            self._before.append(current.device)
            current.device = self.id
            return self

        def __exit__(self, *args):
            current.device = self._before.pop()

    class Stream:
        """For callers. It belongs to the device that is current when it is made."""

        def __init__(self, *, non_blocking=False):
            self.ptr, self._device, self._before = next(pointers), current.device, []

        def __enter__(self):
            self._before.append(current.streams.get(self._device, 0))
            current.streams[self._device] = self.ptr
            return self

        def __exit__(self, *args):
            current.streams[self._device] = self._before.pop()

        def synchronize(self):
            with Device(self._device), self:
                gpus.wait("synchronize")

    def get_current_stream():
        return SimpleNamespace(ptr=gpus.queue[1])

    return Device, Stream, get_current_stream


def _memory_pool(gpus):
    class MemoryPool:
        def used_bytes(self):
            return gpus.pool.used

        def free_bytes(self):
            return gpus.pool.held - gpus.pool.used

        def get_limit(self):
            return gpus.pool.limit

        def free_all_blocks(self):
            gpus.pool.held = gpus.pool.used

    return MemoryPool


def make_cupy(gpus):
    MemoryPool, cufft = _memory_pool(gpus), _cufft(gpus)

    def get_default_memory_pool():
        return MemoryPool()

    def __getattr__(key):
        """CuPy finds cuFFT's library on this path alone; importing the module by name does not."""
        if key != "cufft":
            raise AttributeError(f"the simulator has no cupy.cuda.{key}")
        gpus.log("load", "cufft")
        cuda.cufft = cufft
        return cufft

    cuda = _module(
        "cupy.cuda", MemoryPool, __getattr__, *_contexts(gpus), runtime=_runtime(gpus),
        driver=_module("cupy.cuda.driver", CUDADriverError),
        memory=_module("cupy.cuda.memory", machine.OutOfMemoryError),
        compiler=_module("cupy.cuda.compiler", CompileException),
    )  # fmt: skip
    functions = ndarray, *_raw_module(gpus), get_default_memory_pool, *_array_functions(gpus)
    return _module("cupy", *functions, cuda=cuda, __version__="simulated")
