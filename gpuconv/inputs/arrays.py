"""Reading the arrays that people hold into the rows that kernels take. Results may share their memory."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, backend_at, spec
from ..errors import RangeError, brief
from ..numbers.operand import INT64
from ..numbers.rationals import Fractions, look_up, tabulate
from ..ops.limbs import require_memory, resize, to_limbs, to_python_ints
from ..ops.terms import INDEX_LIMIT, Terms
from .foreign import unwrap, warn_of_losses, with_numpy_type
from .meaning import advice_for
from .scalars import FLOAT_TYPES, as_integer
from .sequences import from_objects, from_sequence, is_sequence, remainders

_OBJECT = np.dtype(object)


class Values(NamedTuple):
    rows: Array  # as `Terms` describes them
    dtype: np.dtype[np.generic]  # for promotion; int64 stands for Python ints too
    device: int | None
    remainders: tuple[Terms, ...] = ()  # by position, what rounding left of integers among floats
    fractions: Fractions | None = None  # as in an `Operand`


def as_array(name: str, given: Any, takes_fractions: bool = False) -> tuple[Array, int | None]:
    """A 1-D array of numbers, and the GPU that it is on. An object array holds Python ints, or Fractions."""
    device = loss = None
    if type(given) is np.ndarray:
        array = given if given.dtype.isbuiltin == 1 else with_numpy_type(given)
    elif type(given) is list or is_sequence(given):
        array = from_sequence(name, given)
    else:
        array, device, loss = unwrap(name, given)
    kind = array.dtype.kind
    if kind not in "biufcO" or (kind == "O" and array.ndim == 0):
        what = f"values of type {array.dtype}" if array.ndim else type(given).__name__
        raise TypeError(f"{name} must be an array of numbers, not {what}{advice_for(name, given)}")
    if array.ndim != 1:
        advice = ". For more dimensions use convolve_nd" if array.ndim else ""
        raise ValueError(f"{name} must be 1-D, but has shape {array.shape}{advice}")
    warn_of_losses(name, given, loss)
    return from_objects(name, array.tolist(), takes_fractions) if kind == "O" else array, device


def _contiguous(array: Array, dtype: type[np.generic]) -> Array:
    array = array.astype(dtype, order="C", copy=False)
    return array.copy() if isinstance(array, np.ndarray) and not array.flags.aligned else array


def read_values(name: str, given: Any) -> Values:
    array, device = as_array(name, given, takes_fractions=True)
    if array.dtype.kind == "O" and type(array[0]) is Fraction:
        places, table = tabulate(array)
        return Values(places, INT64, None, (), table)
    if device is None:
        is_of_objects = array.dtype.kind in "fc" and (
            is_sequence(given) or getattr(given, "dtype", None) is _OBJECT
        )
        return Values(*_rows(name, array, device), device, remainders(given, array) if is_of_objects else ())
    with backend_at(device).session(finishes=array is not given):  # an import may be freed on return
        return Values(*_rows(name, array, device), device)


def _rows(name: str, array: Array, device: int | None) -> tuple[Array, np.dtype[np.generic]]:
    dtype = array.dtype if array.dtype.isnative else array.dtype.newbyteorder()
    if dtype.kind == "O":
        numbers = array.tolist()
        limbs = max(max(numbers), ~min(numbers)).bit_length() // 64 + 1
        require_memory(backend_at(None), 24 * limbs * len(numbers), f"holding {name} at its widest value")
        return to_limbs(numbers, limbs), INT64
    if dtype.kind in "biu":
        rows = _contiguous(array, np.int64).view(np.uint64).reshape(len(array), 1)
        if dtype == np.uint64:
            rows = resize(backend_at(device), rows, 2, is_signed=False)
        return rows, dtype
    parts = 2 if dtype.kind == "c" else 1
    if dtype.itemsize == 4 * parts:
        backend, singles = backend_at(device), _contiguous(array, dtype.type).view(np.uint8)
        doubles = backend.empty(len(array) * parts, np.float64)
        backend.launch(spec.columns.widen_singles, doubles, singles)
    elif dtype.itemsize <= 8 * parts:
        doubles = _contiguous(array, np.complex128 if parts == 2 else np.float64)
    else:
        with np.errstate(all="ignore"):
            doubles = array.astype(np.complex128 if parts == 2 else np.float64)
        if not np.array_equal(doubles, array, equal_nan=True):
            raise TypeError(f"{name} has {dtype} values that float64 cannot hold. Round them with astype")
    return doubles.view(np.float64).reshape(len(array), parts), dtype


def read_indices(name: str, given: Any, are_keys: bool = False) -> tuple[Array, int | None]:
    """Indices as int64, in the order given, and the GPU that they are on.

    As keys, False and True are 0 and 1. An array of them is more likely a mask, and is refused.
    """
    array, device = as_array(name, given)
    if array.dtype.kind == "f":
        array = _unrounded(name, given, array)
    elif are_keys and array.dtype.kind == "b":
        array = array.astype(np.int64)
    if device is None:
        return _checked_indices(name, array, device), device
    with backend_at(device).session():
        return _checked_indices(name, array, device), device


def _unrounded(name: str, given: Any, array: Array) -> Array:
    """Indices that were read as floats, without what that conversion lost or hid."""
    dtype = getattr(given, "dtype", None)
    if is_sequence(given) or (isinstance(dtype, np.dtype) and dtype.kind == "O"):
        # Beside one float, NumPy rounds large integers.
        integers = [None if isinstance(x, FLOAT_TYPES) else as_integer(x) for x in given]
        _check_whole(name, array[[x is None for x in integers]], None)
        return np.array(
            [int(y) if x is None else x for x, y in zip(integers, array.tolist(), strict=True)], object
        )
    if getattr(dtype, "itemsize", 4) < 4 <= array.dtype.itemsize:
        raise TypeError(f"{name} must be integers, not {dtype}, which may have rounded them")
    return array


def _extremes(array: Array, device: int | None) -> tuple[Any, Any]:
    if device is None:
        return (array[array.argmin()], array[array.argmax()]) if len(array) else (0, 0)
    download = backend_at(device).download
    return (download(array.min())[()], download(array.max())[()]) if len(array) else (0, 0)


def _check_whole(name: str, array: Array, device: int | None) -> None:
    exact = 2.0 ** (np.finfo(array.dtype).nmant + 1)
    for extreme in _extremes(array, device):
        if not abs(float(extreme)) <= exact:
            raise ValueError(
                f"{name} holds {extreme}; as {array.dtype}, an index must be a whole number of "
                f"magnitude up to {exact:.0f}, beyond which it may have been rounded. Pass integers"
            )
    if not backend_at(device).download((array.astype(np.int64) == array).all()):
        raise ValueError(f"{name} must be integers, but some have a fractional part")


def _checked_indices(name: str, array: Array, device: int | None) -> Array:
    if array.dtype.kind in "bc":
        advice = ". For the places of True, pass np.flatnonzero of it" * (array.dtype.kind == "b")
        raise TypeError(f"{name} must be integers, not {array.dtype}{advice}")
    if array.dtype.kind == "f":
        _check_whole(name, array, device)
    for extreme in _extremes(array, device):
        if abs(int(extreme)) >= INDEX_LIMIT:
            raise RangeError(
                f"{name} holds the index {brief(int(extreme))}, out of the range |index| < 2**62"
            )
    return _contiguous(array, np.int64)


def as_numbers(rows: Array, dtype: np.dtype[np.generic], fractions: Fractions | None = None) -> Array:
    """Rows as a 1-D array of numbers. Rows of several limbs must be on the host."""
    if fractions is not None:
        return look_up(fractions, rows)
    if dtype.kind in "fc":
        return (
            rows.reshape(-1)
            .view(np.complex128 if dtype.kind == "c" else np.float64)
            .astype(dtype, copy=False)
        )
    return rows.reshape(-1).view(np.int64) if rows.shape[1] == 1 else to_python_ints(rows)
