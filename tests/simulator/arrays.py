"""Device arrays. They offer what gpuconv needs of `cupy.ndarray`, and never mix with NumPy's."""

import math
import operator
import weakref
from types import SimpleNamespace

import numpy as np

from .machine import Fault

DLPACK_CUDA = 2
LEGACY_STREAM = 1  # what DLPack and the array interface call the default stream


def allocate(gpus, shape, dtype):
    dtype = np.dtype(dtype)
    shape = tuple(map(operator.index, shape if isinstance(shape, tuple | list) else (shape,)))
    if dtype.char not in "?bhilqBHILQefdFD" or not dtype.isnative:
        raise Fault(f"a device array cannot hold {dtype}")
    if min(shape, default=0) < 0:
        raise ValueError("Negative dimensions are not allowed")
    memory = gpus.allocate(math.prod(shape) * dtype.itemsize).mem
    return ndarray(memory, memory.bytes.view(dtype).reshape(shape))


def filled(gpus, name, data):
    array = allocate(gpus, data.shape, data.dtype)
    array._memory.use(name, writes=True)
    array._data[...] = data
    return array


def routine(name, function, *arrays, computes=True):
    """One of CuPy's own kernels: `function` of the arrays' data, as a new array.

    One that only moves data leaves subnormals alone.
    """
    for array in arrays:
        if not isinstance(array, ndarray):
            raise Fault(f"{name} mixes device arrays with {type(array).__module__}.{type(array).__name__}")
        array._use(name)
    gpus = arrays[0]._memory.gpus
    gpus.log("routine", name)
    seen = _flushed if computes else lambda data: data
    with np.errstate(all="ignore"):
        return filled(gpus, name, seen(np.asarray(function(*(seen(array._data) for array in arrays)))))


def _flushed(data):
    """CuPy compiles with -ftz=true, so conversions, comparisons and sums take subnormal float32 for zero."""
    if data.dtype.char not in "fF":
        return data
    parts = data.flatten().view(np.float32)
    parts[abs(parts) < np.finfo(np.float32).smallest_normal] *= 0
    return parts.view(data.dtype).reshape(data.shape)


def _converted(data, dtype):
    if data.dtype == dtype:
        return data
    if dtype == np.float16:  # by way of float32, so it rounds twice
        data = data.astype(np.float32)
    return _flushed(_flushed(data).astype(dtype))


def _comparison(function):
    def compare(self, other):
        if type(other) in (int, float):
            return routine(function.__name__, lambda data: function(data, other), self)
        return routine(function.__name__, function, self, other)

    return compare


def _basic(key):
    parts = key if isinstance(key, tuple) else (key,)
    if not all(part is None or isinstance(part, slice | int | np.integer) for part in parts):
        raise Fault("only slices and integers may index: CuPy wraps index arrays, and waits for masks")
    return (*parts, ...)  # so that a single element is an array too


class ndarray:
    __array_ufunc__ = __hash__ = __iter__ = None
    __slots__ = ("__weakref__", "_data", "_memory")

    def __init__(self, memory, data):
        self._memory, self._data = memory, data

    shape = property(lambda self: self._data.shape)
    dtype = property(lambda self: self._data.dtype)
    ndim = property(lambda self: self._data.ndim)
    size = property(lambda self: self._data.size)
    nbytes = property(lambda self: self._data.nbytes)
    strides = property(lambda self: self._data.strides)
    flags = property(lambda self: SimpleNamespace(c_contiguous=self._data.flags.c_contiguous))
    device = property(lambda self: SimpleNamespace(id=self._memory.device_id))
    _address = property(lambda self: self._data.ctypes.data if self._memory.size else 0)

    @property
    def data(self):
        self._memory.gpus.current.exposed.append(weakref.ref(self))
        return SimpleNamespace(ptr=self._address)

    def _use(self, name, writes=False):
        """By a kernel, which loads whole elements. CuPy lets `view` make an array that none can read."""
        data = self._data
        if not data.flags.aligned or (data.dtype.kind == "c" and data.size and self._address % data.itemsize):
            raise Fault(f"{name}: an array of {data.dtype} is not aligned")
        self._memory.use(name, writes)

    def __len__(self):
        return len(self._data)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise Fault("the truth of a device array hides a wait; download it")

    def __getitem__(self, key):
        return ndarray(self._memory, self._data[_basic(key)])

    def __setitem__(self, key, value):
        if isinstance(value, ndarray) and value.dtype == self.dtype:
            value._use("assignment")
            value = value._data
        elif type(value) not in (int, float):
            raise Fault(f"assignment mixes a device array of {self.dtype} with {type(value).__name__}")
        self._use("assignment", writes=True)
        self._memory.gpus.log("routine", "assignment")
        self._data[_basic(key)] = value

    def view(self, dtype=None):
        return ndarray(self._memory, self._data.view(dtype or self.dtype))

    def reshape(self, *shape):
        data = self._data.reshape(*shape)
        if data.size and not np.may_share_memory(data, self._data):
            return routine("reshape", lambda _: data, self, computes=False)
        return ndarray(self._memory, data)

    def astype(self, dtype, order="K", *, copy=True):
        if not copy and self.dtype == dtype and (order == "K" or self._data.flags[order]):
            return self
        return routine("astype", lambda data: _converted(data, np.dtype(dtype)), self, computes=False)

    def copy(self):
        return routine("copy", lambda data: data, self, computes=False)

    def get(self):
        gpus = self._memory.gpus
        queue = gpus.queue
        if self._data.flags.c_contiguous:
            self._memory.use("get")
        else:
            routine("get", lambda data: data, self, computes=False)
            gpus.current.restore_stream(queue[0])  # CuPy makes that copy in a `with stream` block
        gpus.log("download", size=self.nbytes, queue=queue)
        gpus.wait("get", gpus.order.mark(queue), queue)
        return self._data.copy()

    def sum(self, axis=None):
        return routine("sum", lambda data: data.sum(axis), self)

    def max(self, axis=None):
        return routine("max", lambda data: data.max(axis), self)

    def min(self, axis=None):
        return routine("min", lambda data: data.min(axis), self)

    def all(self):
        return routine("all", np.all, self)

    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def __dlpack_device__(self):
        return DLPACK_CUDA, self._memory.device_id

    def __dlpack__(self, *, stream=None):
        """Makes the consumer's stream wait for the current one, whichever wrote the array."""
        gpus = self._memory.gpus
        if stream != -1:
            consumer = gpus.current.device, 0 if stream in (None, LEGACY_STREAM) else stream
            gpus.order.follow(consumer, gpus.order.mark(gpus.queue))
        return SimpleNamespace(tensor=self)

    @property
    def __cuda_array_interface__(self):
        """It too names the current stream, whichever wrote the array."""
        gpus = self._memory.gpus
        gpus.exported.add(self._memory)
        return {
            "shape": self.shape,
            "typestr": self.dtype.str,
            "descr": self.dtype.descr,
            "stream": gpus.queue[1] or LEGACY_STREAM,
            "version": 3,
            "strides": None if self._data.flags.c_contiguous else self.strides,
            "data": (self._address if self.size else 0, False),
        }
