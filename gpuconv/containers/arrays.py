"""Reading the arrays that people hold into the rows that kernels take. Results may share their memory."""

import operator
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, backend_at, spec
from ..backends.cuda import as_device_array
from ..errors import RangeError, brief
from ..primitives.limbs import require_memory, resize, to_limbs, to_python_ints
from ..primitives.terms import INDEX_LIMIT

INT64 = np.dtype(np.int64)
_FLOAT_TYPES = (float, complex, np.inexact)


class Values(NamedTuple):
    rows: Array  # as `Terms` describes them
    dtype: np.dtype[np.generic]  # for promotion; int64 stands for Python ints too
    device: int | None


def as_array(name: str, given: Any) -> tuple[Array, int | None]:
    """A 1-D array of numbers, and the GPU that it is on. An object array holds Python ints."""
    array, device = given, None
    if type(given) is not np.ndarray:
        if not isinstance(given, list | tuple) and (found := as_device_array(given)):
            array, device = found
        else:
            array = _host_array(name, given)
    if array.dtype.kind not in "biufcO" or (array.dtype.kind == "O" and array.ndim == 0):
        what = f"values of type {array.dtype}" if array.ndim else type(given).__name__
        raise TypeError(f"{name} must be an array of numbers, not {what}")
    if array.ndim != 1:
        advice = ". For more dimensions use convolve_nd" if array.ndim else ""
        raise ValueError(f"{name} must be 1-D, but has shape {array.shape}{advice}")
    return _from_objects(name, array) if array.dtype.kind == "O" else array, device


def _host_array(name: str, given: Any) -> Array:
    is_sequence = isinstance(given, list | Sequence)  # a list is told apart faster
    if not is_sequence:
        if isinstance(given, np.ma.MaskedArray):
            raise TypeError(f"{name} is a masked array, which is ambiguous. Pass {name}.filled(0) instead")
        if hasattr(given, "__dlpack__") and not isinstance(given, np.ndarray):
            return np.from_dlpack(given)
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{name} must be a 1-D array of numbers ({error})") from None
    # NumPy reads [] and [2**63, -1] as floats.
    if is_sequence and array.dtype.kind == "f" and all(isinstance(x, Integral | np.bool_) for x in given):
        return np.array(given, object)
    return array


def _from_objects(name: str, array: Array) -> Array:
    numbers: list[Any] = []
    for x in array.tolist():
        try:
            numbers.append(x if isinstance(x, _FLOAT_TYPES) else operator.index(x))
        except TypeError:
            if not isinstance(x, np.bool_):
                raise TypeError(
                    f"{name} holds a {type(x).__name__} at position {len(numbers)}; "
                    "only integers, floats and complex numbers are supported"
                ) from None
            numbers.append(int(x))
    kinds = set(map(type, numbers)) - {int}
    try:
        return np.array(numbers, np.result_type(*kinds, np.int64))
    except OverflowError:
        if kinds:
            raise RangeError(f"{name} mixes floats with an integer too large for one") from None
        return np.array(numbers, object)


def _contiguous(array: Array, dtype: type[np.generic]) -> Array:
    array = array.astype(dtype, order="C", copy=False)
    return array.copy() if isinstance(array, np.ndarray) and not array.flags.aligned else array


def read_values(name: str, given: Any) -> Values:
    array, device = as_array(name, given)
    if device is None:
        return Values(*_rows(name, array, device), device)
    with backend_at(device).session():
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
        backend.launch(spec.moves.widen_singles, doubles, singles)
    elif dtype.itemsize <= 8 * parts:
        doubles = _contiguous(array, np.complex128 if parts == 2 else np.float64)
    else:
        with np.errstate(all="ignore"):
            doubles = array.astype(np.complex128 if parts == 2 else np.float64)
        if not np.array_equal(doubles, array, equal_nan=True):
            raise TypeError(f"{name} has {dtype} values that float64 cannot hold. Round them with astype")
    return doubles.view(np.float64).reshape(len(array), parts), dtype


def read_indices(name: str, given: Any) -> tuple[Array, int | None]:
    """Indices as int64, in the order given, and the GPU that they are on."""
    array, device = as_array(name, given)
    if device is None:
        if array.dtype.kind == "f" and isinstance(given, list | tuple):
            # Beside one float, NumPy would round the large integers of a list.
            _check_whole(name, np.array([x for x in given if isinstance(x, _FLOAT_TYPES)], array.dtype), None)
            array = np.array([int(x) for x in given], object)
        return _checked_indices(name, array, device), device
    with backend_at(device).session():
        return _checked_indices(name, array, device), device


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
        raise TypeError(f"{name} must be integers, not {array.dtype}")
    if array.dtype.kind == "f":
        _check_whole(name, array, device)
    for extreme in _extremes(array, device):
        if abs(int(extreme)) >= INDEX_LIMIT:
            raise RangeError(
                f"{name} holds the index {brief(int(extreme))}, out of the range |index| < 2**62"
            )
    return _contiguous(array, np.int64)


def as_numbers(rows: Array, dtype: np.dtype[np.generic]) -> Array:
    """Rows as a 1-D array of numbers. Rows of several limbs must be on the host."""
    if dtype.kind in "fc":
        return (
            rows.reshape(-1)
            .view(np.complex128 if dtype.kind == "c" else np.float64)
            .astype(dtype, copy=False)
        )
    return rows.reshape(-1).view(np.int64) if rows.shape[1] == 1 else to_python_ints(rows)
