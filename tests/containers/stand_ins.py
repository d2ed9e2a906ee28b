"""Small likenesses of objects from libraries too heavy for the tests. Each keeps the trap of the real one."""

import numpy as np


class Quantity(np.ndarray):
    """Of astropy; unyt's says `units`."""

    unit = "m"


class Masked(np.ndarray):
    """Of astropy: no MaskedArray, and np.asarray drops the mask."""

    @property
    def mask(self):
        return np.ones(self.shape, bool)


class _Field(type):
    characteristic = order = property(lambda _: 7)


class GF7(np.ndarray, metaclass=_Field):
    """Of galois, where the class describes the field."""


class _Wrapper:
    def __init__(self, data):
        self.data = data

    shape = property(lambda self: np.shape(self.data))
    ndim = property(lambda self: np.ndim(self.data))

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.data, dtype)


class PintQuantity(_Wrapper):
    units = "meter"
    magnitude = property(lambda self: self.data)


class DataArray(_Wrapper):
    """Of xarray."""

    dims = ("x",)

    def __init__(self, data, attrs=None, **coords):
        self.data, self.attrs, self.coords = data, attrs or {}, coords

    def get_axis_num(self, dim):
        return self.dims.index(dim)


class Tensor:
    """Of PyTorch: DLPack exports the memory whatever the negative bit says, and NumPy lacks bfloat16."""

    def __init__(self, memory, is_neg=False, dtype=None, requires_grad=False):
        self._memory, self._is_neg, self.requires_grad = np.asarray(memory), is_neg, requires_grad
        self.dtype, self.ndim = dtype or f"torch.{self._memory.dtype}", self._memory.ndim
        self.shape = self._memory.shape

    def resolve_neg(self):
        return Tensor(-self._memory) if self._is_neg else self

    def resolve_conj(self):
        return self

    def float(self):
        return Tensor(self._memory.astype(np.float32))

    def __dlpack_device__(self):
        return self._memory.__dlpack_device__()

    def __dlpack__(self, **options):
        if self.requires_grad or "bfloat16" in self.dtype:
            raise BufferError("cannot export")
        return self._memory.__dlpack__(**options)


class CsrTensor(Tensor):
    """Of PyTorch, which raises when it is asked whether a sparse tensor is an array of CUDA's."""

    layout = "torch.sparse_csr"

    @property
    def __cuda_array_interface__(self):
        raise RuntimeError("Sparse CSR tensors do not have is_contiguous")

    def dense_dim(self):
        return 0

    def to_sparse_coo(self):
        return self

    def coalesce(self):
        return self

    def indices(self):
        return np.nonzero(self._memory)

    def values(self):
        return self._memory[self.indices()]
