"""The stand-in for the `cupy` package: the calls that gpuconv makes, and no others."""

from types import ModuleType, SimpleNamespace

import numpy as np

from . import machine
from .allocators import allocators
from .arrays import allocate, filled, ndarray, routine
from .build import CompileException
from .interchange import from_capsule, from_interface, memory_at
from .kernels import Margins, compiled
from .machine import CUDADriverError, CUDARuntimeError, CuFFTError, Fault
from .streams import contexts

_INVALID_VALUE, _NOT_FOUND, _CUFFT_INVALID_SIZE = 1, 500, 8
ATTRIBUTES = {
    "ClockRate": 13,
    "MultiProcessorCount": 16,
    "MemoryClockRate": 36,
    "GlobalMemoryBusWidth": 37,
    "SingleToDoublePrecisionPerfRatio": 87,
}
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
        gpus.log("routine", "zeros")
        array._data[...] = 0
        return array

    def asarray(a, dtype=None):
        if not isinstance(a, ndarray) and hasattr(a, "__cuda_array_interface__"):
            a = from_interface(gpus, a.__cuda_array_interface__)
        if isinstance(a, ndarray):  # CuPy would quietly copy one from another device
            a._memory.require_device("asarray")
            return a.astype(dtype or a.dtype, copy=False)
        data = np.asarray(a, dtype)
        if data.flags.f_contiguous and not data.flags.c_contiguous:
            raise Fault("CuPy would keep this array's Fortran order")
        gpus.log("upload", size=data.nbytes)
        return filled(gpus, "asarray", data.astype(data.dtype.newbyteorder("="), copy=False))

    def from_dlpack(array):
        return from_capsule(gpus, array)

    def argsort(a, axis=-1, kind=None):
        if kind not in (None, "stable"):
            raise ValueError("kind can only be None or 'stable'")
        order = routine("argsort", lambda data: np.argsort(data, axis, "stable"), a)
        try:
            gpus.allocate(3 * a.nbytes)  # a copy of the keys, and Thrust's temporaries
        except MemoryError:
            raise MemoryError("std::bad_alloc") from None
        return order

    def flatnonzero(a):
        positions = routine("flatnonzero", np.flatnonzero, a)
        if a.dtype == bool and a._data.view(np.uint8).max(initial=0) > 1:
            raise Fault("flatnonzero: CuPy adds bools up, and one of these is neither 0 nor 1")
        gpus.log("download", "flatnonzero", 8)
        gpus.wait("flatnonzero")
        if positions.size:  # the wait is for their number, and they are written after it
            a._use("flatnonzero")
            positions._use("flatnonzero", writes=True)
        return positions

    def cumsum(a):
        return routine("cumsum", np.cumsum, a)

    def concatenate(tup):
        return routine("concatenate", lambda *data: np.concatenate(data, casting="no"), *tup, computes=False)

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
            for array, is_output in passed:
                array._memory.use(name, writes=is_output)
            margins = Margins([array for array, is_output in passed if is_output])
            gpus.log("launch", name, grid[0])
            if fault := gpus.run(kernel, grid[0], block[0], words):
                raise Fault(f"{name}: {fault.decode()}")
            margins.check(name)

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
            self._shape, self._queued = (batch, nx), {}
            area = gpus.allocate(16 * nx * batch)
            if area.mem.size < 16 * nx * batch:
                raise Fault("a plan's work area is too small")
            self.work_area = area
            gpus.plans += 1

        def __del__(self):
            if self.work_area is not None:
                gpus.plans -= 1
                if gpus.order.running(self._queued):
                    gpus.faults.append("a plan was destroyed while its FFT may be queued")

        def fft(self, a, out, direction):
            self.work_area.mem.use("a plan's work area", writes=True)
            for array in (a, out):
                if not isinstance(array, ndarray) or (array.shape, array.dtype) != (self._shape, complex):
                    raise Fault("an array does not match its plan")
                if not array._data.flags.c_contiguous:
                    raise Fault("cuFFT is given an array that is not contiguous")
                array._use("fft", writes=array is out)
            self._queued = gpus.order.mark(gpus.queue)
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
        gpus.log("query", "getDevice")
        return gpus.current.device

    def memGetInfo():
        gpus.log("query", "memGetInfo")
        return gpus.free, gpus.pool.capacity

    def pointerGetAttributes(ptr):
        return SimpleNamespace(device=memory_at(gpus, ptr).device_id)

    def deviceGetAttribute(attrib, device):
        names = {number: name for name, number in ATTRIBUTES.items()}
        if (value := gpus.attributes.get(names[attrib])) is None:
            raise CUDARuntimeError(_INVALID_VALUE)
        return value

    functions = getDeviceCount, getDevice, memGetInfo, pointerGetAttributes, deviceGetAttribute
    numbers = {f"cudaDevAttr{name}": number for name, number in ATTRIBUTES.items()}
    return _module("cupy.cuda.runtime", CUDARuntimeError, *functions, **numbers)


def make_cupy(gpus):
    (memory, default_pool), cufft = allocators(gpus), _cufft(gpus)

    def get_default_memory_pool():
        return default_pool

    def __getattr__(key):
        """CuPy finds cuFFT's library on this path alone; importing the module by name does not."""
        if key != "cufft":
            raise AttributeError(f"the simulator has no cupy.cuda.{key}")
        gpus.log("load", "cufft")
        cuda.cufft = cufft
        return cufft

    cuda = _module(
        "cupy.cuda", *memory, __getattr__, *contexts(gpus), runtime=_runtime(gpus),
        driver=_module("cupy.cuda.driver", CUDADriverError),
        memory=_module("cupy.cuda.memory", machine.OutOfMemoryError),
        compiler=_module("cupy.cuda.compiler", CompileException),
    )  # fmt: skip
    functions = ndarray, *_raw_module(gpus), get_default_memory_pool, *_array_functions(gpus)
    return _module("cupy", *functions, cuda=cuda, __version__="simulated")
