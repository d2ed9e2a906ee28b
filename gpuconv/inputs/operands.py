"""Every form of a 1-D input, as an `Operand` of one row."""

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
from .pytorch import is_sparse_tensor, tensor_entries
from .thinning import Thinned, thinned

NO_INDICES = np.empty(0, np.int64)
FLOAT64 = np.dtype(np.float64)


def _is_like_scipy(given: Any) -> bool:
    return hasattr(given, "tocoo") and hasattr(given, "nnz") and not hasattr(given, "fill_value")


def _is_pydata(given: Any) -> bool:
    pydata = sys.modules.get("sparse")  # whoever holds such an array has imported it
    return issubclass(type(given), getattr(pydata, "SparseArray", ()))


def is_sparse(given: Any) -> bool:
    return _is_like_scipy(given) or _is_pydata(given) or is_sparse_tensor(given)


def sparse_entries(name: str, given: Any) -> tuple[list[Any], Any, tuple[int, ...]] | None:
    """The coordinates, values and shape of a SciPy, CuPy or pydata sparse array; None for anything else."""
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


def _small_dict(name: str, given: dict[Any, Any]) -> Operand | None:
    """A few plain ints or floats that need only sorting, which Python does faster than NumPy starts."""
    if len(given) > FEW_TERMS or set(map(type, given)) != {int}:
        return None
    indices = sorted(given)
    values = [given[index] for index in indices]
    if set(map(type, values)) not in ({int}, {float}) or not all(values):
        return None
    if not (sum(map(abs, values)) < 2.0**62 and max(-indices[0], indices[-1]) < INDEX_LIMIT):
        return None
    numbers = np.array(values)[:, None]
    rows = numbers if type(values[0]) is float else numbers.view(np.uint64)
    return Operand(
        name, one_row(Terms(np.array(indices), rows), indices[0], indices[-1]), numbers.dtype, None
    )


def _mapping(name: str, given: Mapping[Any, Any]) -> Operand:
    return read_terms(name, list(given), list(given.values()), None, are_keys=True)


def pairs_advice(name: str, given: Any) -> str:
    """For the error about what may be a mapping's items."""
    are_pairs = isinstance(given, ItemsView | zip | enumerate) or (
        isinstance(given, list | tuple | set | frozenset)
        and all(isinstance(x, list | tuple) and len(x) == 2 for x in given)
        and len(given) > 0
    )
    return f". If these are (index, value) pairs, pass dict({name})" if are_pairs else ""


def no_indices(device: int | None) -> Any:
    """Those of dense rows."""
    if device is None:
        return NO_INDICES
    with (backend := backend_at(device)).session(finishes=False):
        return backend.empty(0, np.int64)


def _dense(name: str, given: Any) -> Operand:
    try:
        rows, dtype, device, remainders, fractions = read_values(name, given)
    except (TypeError, ValueError) as error:
        if advice := pairs_advice(name, given):
            raise type(error)(f"{error}{advice}") from None
        raise
    vector = one_row(Terms(no_indices(device), rows), 0, len(rows) - 1)
    return Operand(name, vector, dtype, device, len(rows), {0: remainders} if remainders else None, fractions)


def read_operand(name: str, given: Any) -> Operand:
    if type(given) is np.ndarray and given.dtype is FLOAT64 and given.ndim == 1 and given.flags.carray:
        vector = one_row(Terms(NO_INDICES, given[:, None]), 0, len(given) - 1)  # as the kernels take it
        return Operand(name, vector, FLOAT64, None, len(given))
    if type(given) is np.ndarray or type(given) is list:
        return _dense(name, given)
    if isinstance(given, NativeTerms):
        return given._as_operand(name)
    if isinstance(given, Thinned):
        return read_terms(name, given.indices, given.values, given.length)
    if type(given) is dict:
        return _small_dict(name, given) or _mapping(name, given)
    # Before mappings, as SciPy's DOK format is one.
    if entries := tensor_entries(name, given) if is_sparse_tensor(given) else sparse_entries(name, given):
        coordinates, values, shape = entries
        if len(shape) != 1 and not (len(shape) == 2 and 1 in shape):
            raise ValueError(f"{name} must be 1-D, 1 by n or n by 1, but has shape {shape}. Use convolve_nd")
        axis = int(len(shape) == 2 and shape[0] == 1)
        return read_terms(name, coordinates[axis], values, int(shape[axis]))
    if isinstance(given, Mapping):
        return _mapping(name, given)
    return _dense(name, given)


def read_operands(a: Any, b: Any, settings: Settings) -> tuple[Operand, Operand]:
    """One object on both sides is read once, and stays one."""
    if settings.memory_limit:
        a, b = thinned({"a": a, "b": b}, settings)
    x = read_operand("a", a)
    return x, x if b is a else read_operand("b", b)
