"""Reading a 1-D input, in any of its forms, as an `Operand` of one row.

The public functions on vectors call `read_operands` or `read_operand` first. Dense inputs go on to arrays.py,
and sparse ones to canonical.py.
"""

import sys
from collections.abc import ItemsView, Mapping
from typing import Any

import numpy as np

from ..backends import backend_at
from ..execution.settings import Settings
from ..numbers.operand import Operand
from ..ops.rows import one_row
from ..ops.terms import INDEX_LIMIT, Terms
from .arrays import read_values
from .canonical import FEW_TERMS, read_terms
from .native import NativeTerms
from .pytorch import is_torch_sparse, torch_entries
from .thinning import Thinned, thin_operands

NO_INDICES = np.empty(0, np.int64)
FLOAT64 = np.dtype(np.float64)


def _is_like_scipy(given: Any) -> bool:
    """Return whether this is a sparse array or matrix of SciPy or CuPy, going by its attributes."""
    return hasattr(given, "tocoo") and hasattr(given, "nnz") and not hasattr(given, "fill_value")


def _is_pydata(given: Any) -> bool:
    """Return whether this is an array of the pydata `sparse` package, without importing that."""
    pydata = sys.modules.get("sparse")  # whoever holds such an array has imported it
    return issubclass(type(given), getattr(pydata, "SparseArray", ()))


def is_sparse(given: Any) -> bool:
    """Return whether this is a sparse array of SciPy, CuPy, pydata or PyTorch. Our own containers are not."""
    return _is_like_scipy(given) or _is_pydata(given) or is_torch_sparse(given)


def sparse_entries(name: str, given: Any) -> tuple[list[Any], Any, tuple[int, ...]] | None:
    """Return the coordinates (an array for each axis), the values and the shape of a sparse array.

    It may be of SciPy, CuPy or pydata; for anything else return None. A point may occur more than once. Raise
    ValueError for a pydata array whose fill value is not zero.
    """
    if _is_like_scipy(given):
        coo = given.tocoo()
        if coo.data.dtype.kind == "b":  # True twice is True. The copy is made as `coo` may be the caller's
            coo = coo.copy()
            coo.has_canonical_format = False
            coo.sum_duplicates()
        return list(coo.coords if hasattr(coo, "coords") else (coo.row, coo.col)), coo.data, coo.shape
    if _is_pydata(given):
        if given.fill_value != 0:
            raise ValueError(f"{name} has the fill value {given.fill_value}; it must be zero")
        coo = given.asformat("coo")
        return list(coo.coords), coo.data, coo.shape
    return None


def _read_small_dict(name: str, given: dict[Any, Any]) -> Operand | None:
    """Read a small dict in pure Python, which is done sooner than NumPy's calls would start.

    Return None, for the general reader to take over, unless there are at most `FEW_TERMS` int keys, and the
    values are all ints or all floats, are non-zero, and sum in magnitude to less than 2^62.
    """
    if len(given) > FEW_TERMS or set(map(type, given)) != {int}:
        return None
    indices = sorted(given)
    values = [given[index] for index in indices]
    if set(map(type, values)) not in ({int}, {float}) or not all(values):
        return None
    first, last = indices[0], indices[-1]
    if not (sum(map(abs, values)) < 2.0**62 and max(-first, last) < INDEX_LIMIT):
        return None
    numbers = np.array(values)[:, None]
    rows = numbers if type(values[0]) is float else numbers.view(np.uint64)
    return Operand(name, one_row(Terms(np.array(indices), rows), first, last), numbers.dtype, None)


def _read_mapping(name: str, given: Mapping[Any, Any]) -> Operand:
    """Read a mapping from index to value as a sparse vector that has no length."""
    return read_terms(name, list(given), list(given.values()), None, are_keys=True)


def pairs_advice(name: str, given: Any) -> str:
    """Return advice to append to an error if the argument looks like (index, value) pairs, and else ""."""
    are_pairs = isinstance(given, ItemsView | zip | enumerate) or (
        isinstance(given, list | tuple | set | frozenset)
        and all(isinstance(x, list | tuple) and len(x) == 2 for x in given)
        and len(given) > 0
    )
    return f". If these are (index, value) pairs, pass dict({name})" if are_pairs else ""


def no_indices(device: int | None) -> Any:
    """Return an empty int64 array on the device, which is what dense rows have as their indices."""
    if device is None:
        return NO_INDICES
    backend = backend_at(device)
    with backend.session(finishes=False):
        return backend.empty(0, np.int64)


def _read_dense(name: str, given: Any) -> Operand:
    """Read a 1-D array or list as a dense vector that starts at index 0 and keeps its zeros."""
    try:
        rows, dtype, device, remainders, fractions = read_values(name, given)
    except (TypeError, ValueError) as error:
        if advice := pairs_advice(name, given):
            raise type(error)(f"{error}{advice}") from None
        raise
    vector = one_row(Terms(no_indices(device), rows), 0, len(rows) - 1)
    return Operand(name, vector, dtype, device, len(rows), {0: remainders} if remainders else None, fractions)


def read_operand(name: str, given: Any) -> Operand:
    """Read one vector: a dense array or a list, a mapping, another library's sparse array, or a SparseVector.

    The result holds its terms in the kernels' layout, with their type, device and length, and may share
    memory with the argument. Sparse forms come out sorted, distinct and non-zero. Dense ones keep their
    zeros, and are not yet checked for NaN and infinity. A sparse array may also be 1 by n or n by 1; any
    other shape that is not 1-D raises ValueError.
    """
    if type(given) is np.ndarray and given.dtype is FLOAT64 and given.ndim == 1 and given.flags.carray:
        vector = one_row(Terms(NO_INDICES, given[:, None]), 0, len(given) - 1)  # as the kernels take it
        return Operand(name, vector, FLOAT64, None, len(given))
    if type(given) is np.ndarray or type(given) is list:
        return _read_dense(name, given)
    if isinstance(given, NativeTerms):
        return given._as_operand(name)
    if isinstance(given, Thinned):
        return read_terms(name, given.indices, given.values, given.length)
    if type(given) is dict:
        return _read_small_dict(name, given) or _read_mapping(name, given)
    # Sparse arrays come before mappings, as SciPy's DOK format is both.
    entries = torch_entries(name, given) if is_torch_sparse(given) else sparse_entries(name, given)
    if entries:
        coordinates, values, shape = entries
        if len(shape) != 1 and not (len(shape) == 2 and 1 in shape):
            raise ValueError(f"{name} must be 1-D, 1 by n or n by 1, but has shape {shape}. Use convolve_nd")
        axis = 1 if len(shape) == 2 and shape[0] == 1 else 0
        return read_terms(name, coordinates[axis], values, int(shape[axis]))
    if isinstance(given, Mapping):
        return _read_mapping(name, given)
    return _read_dense(name, given)


def read_operands(a: Any, b: Any, settings: Settings) -> tuple[Operand, Operand]:
    """Read both vectors of a product. Under a memory limit, long dense arrays may lose their zeros first.

    If `a` is `b`, it is read once and the same `Operand` is returned twice, by which paths know a square.
    Raise MemoryError if such an array has too many non-zero entries to read under the limit.
    """
    if settings.memory_limit:
        a, b = thin_operands({"a": a, "b": b}, settings)
    x = read_operand("a", a)
    return x, x if b is a else read_operand("b", b)
