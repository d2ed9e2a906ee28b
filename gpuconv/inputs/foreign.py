"""Unwrapping other libraries' arrays, of any shape and type, into NumPy's or CuPy's.

Every argument of every public function that is such an array passes through `unwrap`, so masks, nulls, units
and labels mean the same everywhere. meaning.py recognises those.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array
from ..backends.cuda import as_device_array
from ..backends.notices import warn
from .iterables import is_long_range, range_as_array
from .meaning import advice_for, declared, is_modular, labels_of, lost_meaning, refuse_masks, warn_of_labels
from .pytorch import is_tensor, materialize_tensor


class Unwrapped(NamedTuple):
    """The NumPy or CuPy array within another library's object, and the GPU that it is on."""

    array: Array
    device: int | None
    loss: str | None  # a message about meaning that the bare array lacks, such as a unit


def is_array(given: Any) -> bool:
    """Return whether this offers an array protocol, or is a memoryview or a long range."""
    protocols = "__array__", "__dlpack__", "__cuda_array_interface__"
    return any(hasattr(given, x) for x in protocols) or type(given) is memoryview or is_long_range(given)


def count_axes(given: Any) -> int:
    """Return the number of axes of a dense or sparse array, converting it only if no attribute tells."""
    if getattr(given, "shape", None) is not None:
        return len(given.shape)
    if isinstance(ndim := getattr(given, "ndim", None), int):
        return ndim
    return 1 if hasattr(given, "__len__") else int(unwrap("an array", given).array.ndim)


def is_arrow(given: Any) -> bool:
    """Return whether this offers Arrow's array interface and no CUDA one, and so is read on the host."""
    return hasattr(given, "__arrow_c_array__") and not hasattr(given, "__cuda_array_interface__")


def with_numpy_type(array: Array) -> Array:
    """Cast an array of a type that a package adds to NumPy, such as bfloat16 or int4, to one of NumPy's own.

    The new type holds every value. Any other array is returned as it is.
    """
    if array.dtype.isbuiltin == 2:
        for dtype in np.int8, np.float32, np.complex64, np.float64:
            if np.can_cast(array.dtype, dtype):
                return array.astype(dtype)
    return array


def _inner_array(given: Any) -> Any:
    """Return the array within an object of pint, xarray or Dask, or within pandas' times; None for the rest.

    These objects' own conversions to NumPy are lossy. A Dask array is computed.
    """
    if (magnitude := declared(given, "magnitude")) is not None and not isinstance(given, np.ndarray):
        return magnitude  # pint
    if hasattr(type(given), "dims") and hasattr(type(given), "get_axis_num"):
        return given.data  # xarray
    if hasattr(type(given), "__dask_graph__") and hasattr(type(given), "__array__"):
        return given.compute()
    # pandas would turn times that have a zone, or that Arrow holds, into one object each. These are in UTC.
    dtype = declared(given, "dtype")
    if not isinstance(dtype, np.dtype) and getattr(dtype, "kind", None) in ("M", "m"):
        if hasattr(dtype, "pyarrow_dtype"):
            return getattr(given, "array", given).__arrow_array__()
        return np.asarray(given, getattr(dtype, "base", None))
    return None


def _table_columns(given: Any) -> list[Any]:
    """Return the columns of a table of pandas, polars or Arrow, so that each can be read exactly.

    The table's own conversion would round integers beside floats, and turn nulls into NaN. The list is empty
    for what is no table, and for a pandas table of one NumPy type, which converts exactly.
    """
    if hasattr(type(given), "iterrows") and hasattr(type(given), "dtypes"):  # pandas
        dtypes = set(given.dtypes)
        is_plain = len(dtypes) == 1 and isinstance(dtypes.pop(), np.dtype)
        return [] if is_plain else [column for _, column in given.items()]
    if hasattr(type(given), "get_columns"):  # polars
        return list(given.get_columns())
    return list(given.columns) if hasattr(type(given), "column_names") else []  # Arrow


def stack_exactly(arrays: Sequence[Array], axis: int = 0) -> Array:
    """Stack host arrays of one shape exactly: as objects, where NumPy's common type would change a value."""
    dtypes = {array.dtype for array in arrays}
    if len(dtypes) == 1:
        return np.stack(arrays, axis)
    kinds = {dtype.kind for dtype in dtypes}
    if kinds <= set("biufc"):
        integers = [array for array in arrays if array.dtype.kind in "iu" and array.size]
        are_small = all(max(-int(array.min()), int(array.max())) <= 2**53 for array in integers)
        if np.result_type(*dtypes).kind in "iu" or (are_small and kinds & set("fc")):
            return np.stack(arrays, axis)
    return np.stack([np.fromiter(x.flat, object, x.size).reshape(x.shape) for x in arrays], axis)


def unwrap(name: str, given: Any) -> Unwrapped:
    """Return any library's array as NumPy's or CuPy's, with its GPU and a message about any meaning it loses.

    The message is None if nothing, such as a unit, is lost. Otherwise the caller warns with it, or raises it.
    Masked arrays, nulls, modular values and objects that cannot be converted are refused here, with TypeError
    or ValueError.
    """
    if is_long_range(given):
        return Unwrapped(range_as_array(name, given), None, None)
    refuse_masks(name, given)
    loss = lost_meaning(name, given)
    if loss and is_modular(given):
        raise TypeError(loss)
    if (content := _inner_array(given)) is not None:
        inner = unwrap(name, content)
        return inner._replace(loss=loss or inner.loss)
    if columns := _table_columns(given):
        arrays, devices, losses = zip(
            *(unwrap(f"column {number} of {name}", x) for number, x in enumerate(columns)), strict=True
        )
        for number, array in enumerate(arrays):
            if array.ndim != 1:
                raise TypeError(f"column {number} of {name} must hold one number in each row, not an array")
        if set(devices) == {None}:
            return Unwrapped(stack_exactly(arrays, 1), None, loss or next(filter(None, losses), None))
    if is_tensor(given):
        given = materialize_tensor(name, given)
    # Arrow offers DLPack, but raises for all types but a few.
    has_dlpack = hasattr(given, "__dlpack__") and not (is_arrow(given) or isinstance(given, np.ndarray))
    if not is_arrow(given) and (found := as_device_array(given)):
        return Unwrapped(*found, loss)
    converters: list[Callable[[Any], Array]] = [np.asanyarray, _from_list]
    if has_dlpack:
        converters.insert(0, np.from_dlpack)
    array = _convert_to_numpy(name, given, converters)
    if array is not given and type(array) is not np.ndarray:
        refuse_masks(name, array)
        loss = loss or lost_meaning(name, array)
    return Unwrapped(with_numpy_type(np.asarray(array)), None, loss)


def warn_of_losses(name: str, given: Any, loss: str | None, *partners: Any) -> None:
    """Warn that reading only the numbers drops labels, or the meaning that `unwrap` described in `loss`.

    Nothing is said if `loss` is None and no labels are lost. `partners` are the call's other arguments, which
    may account for the labels: see `warn_of_labels`.
    """
    if loss:
        warn(loss)
    warn_of_labels(name, given, *partners)


def read_array(name: str, given: Any, *partners: Any) -> tuple[Array, int | None]:
    """Return any library's array, of any shape, as NumPy's or CuPy's, and its GPU. Warn of what that drops.

    `partners` are the call's other arguments, which may account for labels: see `warn_of_labels`.
    """
    array, device, loss = unwrap(name, given)
    warn_of_losses(name, given, loss, *partners)
    return array, device


def without_labels(name: str, given: Any, *partners: Any) -> Any:
    """Return a labelled argument, such as a pandas Series, as a bare array, and any other as it is.

    Warn that the labels are dropped, unless the constructor's other arguments, the `partners`, carry them
    too.
    """
    return read_array(name, given, *partners)[0] if labels_of(given) else given


def _from_list(given: Any) -> Array:
    """Convert by `to_list` to an object array, for types that NumPy lacks, such as polars' 128-bit ints."""
    return np.array(given.to_list(), object)


def _convert_to_numpy(name: str, given: Any, converters: list[Callable[[Any], Array]]) -> Array:
    """Return the NumPy array from the first of the converters that succeeds.

    If all fail, raise a ValueError or a TypeError that quotes the first failure.
    """
    failures = []
    for convert in converters:
        try:
            return convert(given)
        except (MemoryError, OSError):
            raise
        except Exception as error:  # each library has errors of its own
            failures.append(error)
    error_type = ValueError if isinstance(failures[0], ValueError) else TypeError
    raise error_type(
        f"{name} must be an array of numbers, and this {type(given).__name__} cannot be read as one "
        f"({failures[0]}){advice_for(name, given)}"
    ) from failures[0]
