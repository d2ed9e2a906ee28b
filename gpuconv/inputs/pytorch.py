"""Preparing PyTorch's tensors for reading, as their memory need not hold their values as they stand.

foreign.py calls this for dense tensors, and the readers of sparse inputs for sparse ones. Tensors are
recognised by their methods, so that PyTorch is never imported.
"""

from typing import Any


def is_tensor(given: Any) -> bool:
    """Return whether this is a PyTorch tensor, dense or sparse."""
    return hasattr(type(given), "resolve_neg")


def is_torch_sparse(given: Any) -> bool:
    """Return whether this is a PyTorch tensor in any sparse layout. It does not mean our `SparseTensor`."""
    return is_tensor(given) and "sparse" in str(getattr(given, "layout", ""))


def _require_values(name: str, tensor: Any) -> None:
    """Raise TypeError for a tensor that requires gradients, or is on the meta device and has no values."""
    if getattr(tensor, "requires_grad", False):
        raise TypeError(f"{name} requires grad, and gpuconv computes no gradients. Pass its .detach()")
    if getattr(tensor, "is_meta", False):
        raise TypeError(f"{name} is on the meta device, and so has no values")


def materialize_tensor(name: str, tensor: Any) -> Any:
    """Return a dense tensor with the same values, in a type of NumPy's, that DLPack exports faithfully.

    Raise TypeError if it requires gradients, or is on the meta device.
    """
    _require_values(name, tensor)
    if is_torch_sparse(tensor):
        tensor = tensor.to_dense()
    if getattr(tensor, "is_quantized", False):
        tensor = tensor.dequantize()
    # Negation, conjugation and being all zero may be mere flags, of which DLPack knows nothing.
    is_zero = hasattr(tensor, "_is_zerotensor") and tensor._is_zerotensor()
    tensor = tensor.clone() if is_zero else tensor.resolve_conj().resolve_neg()
    # Single precision holds every value of the narrow types that NumPy lacks.
    dtype = str(getattr(tensor, "dtype", ""))
    if dtype.endswith("complex32"):
        return tensor.cfloat()
    return tensor.float() if "bfloat16" in dtype or "float8" in dtype else tensor


def torch_entries(name: str, tensor: Any) -> tuple[list[Any], Any, tuple[int, ...]]:
    """Return the coordinates (a tensor for each axis), values and shape of a sparse PyTorch tensor.

    Repeated points are summed. Raise TypeError if it requires gradients, or is on the meta device.
    """
    _require_values(name, tensor)
    coo = (tensor.to_dense() if tensor.dense_dim() else tensor).to_sparse_coo().coalesce()
    return list(coo.indices()), coo.values(), tuple(coo.shape)
