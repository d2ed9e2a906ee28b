"""Device arrays. They offer what gpuconv needs of `cupy.ndarray`, and never mix with NumPy's."""

import math
import operator
import weakref
from types import SimpleNamespace

import numpy as np

from .machine import Fault, Memory

DLPACK_CUDA = 2


def allocate(gpus, shape, dtype):
    dtype = np.dtype(dtype)
    shape = tuple(map(operator.index, shape if isinstance(shape, tuple | list) else (shape,)))
    if dtype.char not in "?bhilqBHILQefdFD" or not dtype.isnative:
        raise Fault(f"a device array cannot hold {dtype}")
    if min(shape, default=0) < 0:
        raise ValueError("Negative dimensions are not allowed")
    memory = Memory(gpus, math.prod(shape) * dtype.itemsize)
    return ndarray(memory, memory.bytes.view(dtype).reshape(shape))


def filled(gpus, name, data):
    array = allocate(gpus, data.shape, data.dtype)
    array._memory.use(name, writes=True)
    array._data[...] = data
    return array


def routine(name, function, *arrays):
    """One of CuPy's own kernels: `function` of the arrays' data, as a new array."""
    for array in arrays:
        if not isinstance(array, ndarray):
            raise Fault(f"{name} mixes device arrays with {type(array).__module__}.{type(array).__name__}")
        array._memory.use(name)
    gpus = arrays[0]._memory.gpus
    gpus.log("routine", name)
    with np.errstate(all="ignore"):
        return filled(gpus, name, np.asarray(function(*(array._data for array in arrays))))


def _flushed(data):
    """CuPy compiles with -ftz=true, so conversions take subnormal float32 for zero."""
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
    device = property(lambda self: SimpleNamespace(id=self._memory.device_id))
    _address = property(lambda self: self._data.ctypes.data if self._memory.size else 0)

    @property
    def data(self):
        self._memory.gpus.current.exposed.append(weakref.ref(self))
        return SimpleNamespace(ptr=self._address)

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
            value._memory.use("assignment")
            value = value._data
        elif type(value) not in (int, float):
            raise Fault(f"assignment mixes a device array of {self.dtype} with {type(value).__name__}")
        self._memory.use("assignment", writes=True)
        self._memory.gpus.log("routine", "assignment")
        self._data[_basic(key)] = value

    def view(self, dtype=None):
        return ndarray(self._memory, self._data.view(dtype or self.dtype))

    def reshape(self, *shape):
        data = self._data.reshape(*shape)
        if data.size and not np.may_share_memory(data, self._data):
            return routine("reshape", lambda _: data, self)
        return ndarray(self._memory, data)

    def astype(self, dtype, order="K", *, copy=True):
        if not copy and self.dtype == dtype and (order == "K" or self._data.flags[order]):
            return self
        return routine("astype", lambda data: _converted(data, np.dtype(dtype)), self)

    def copy(self):
        return routine("copy", lambda data: data, self)

    def get(self):
        self._memory.use("get")
        self._memory.gpus.log("download", size=self.nbytes)
        self._memory.gpus.wait("get")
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
        """Makes the consumer's stream wait for the writer's. DLPack calls the default stream 1."""
        memory = self._memory
        queue = memory.device_id, 0 if stream in (None, 1) else stream
        memory.writer = queue, memory.gpus.waits.get(queue, 0)
        return SimpleNamespace(tensor=self)
