"""Other libraries' arrays as NumPy's or CuPy's, of any shape and type."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array
from ..backends.cuda import as_device_array
from .meaning import advice_for, declared, is_modular, lost_meaning, refuse_masks
from .pytorch import is_tensor, resolved


class Unwrapped(NamedTuple):
    array: Array
    device: int | None
    loss: str | None  # what the array no longer says


def is_array(given: Any) -> bool:
    return any(hasattr(given, way) for way in ("__array__", "__dlpack__", "__cuda_array_interface__"))


def is_arrow(given: Any) -> bool:
    return hasattr(given, "__arrow_c_array__") and not hasattr(given, "__cuda_array_interface__")


def with_numpy_type(array: Array) -> Array:
    """A type that a package adds to NumPy, such as bfloat16 or int4, as one of its own that holds it."""
    if array.dtype.isbuiltin == 2:
        for dtype in np.int8, np.float32, np.complex64, np.float64:
            if np.can_cast(array.dtype, dtype):
                return array.astype(dtype)
    return array


def _content(given: Any) -> Any:
    """The array within one of pint, xarray or Dask, whose own conversion would drop its mask."""
    if (magnitude := declared(given, "magnitude")) is not None and not isinstance(given, np.ndarray):
        return magnitude
    if hasattr(type(given), "dims") and hasattr(type(given), "get_axis_num"):
        return given.data
    if hasattr(type(given), "__dask_graph__") and hasattr(type(given), "__array__"):
        return given.compute()
    return None


def unwrap(name: str, given: Any) -> Unwrapped:
    """Refuses masks, and leaves it to the caller whether to warn of a loss or to refuse it."""
    refuse_masks(name, given)
    loss = lost_meaning(name, given)
    if loss and is_modular(given):
        raise TypeError(loss)
    if (content := _content(given)) is not None:
        inner = unwrap(name, content)
        return inner._replace(loss=loss or inner.loss)
    if is_tensor(given):
        given = resolved(name, given)
    # Arrow offers DLPack, but raises for all types but a few.
    has_dlpack = hasattr(given, "__dlpack__") and not (is_arrow(given) or isinstance(given, np.ndarray))
    if not is_arrow(given) and (found := as_device_array(given)):
        return Unwrapped(*found, loss)
    array = _on_host(name, given, [np.from_dlpack] * has_dlpack + [np.asanyarray, _from_list])
    if array is not given and type(array) is not np.ndarray:
        refuse_masks(name, array)
        loss = loss or lost_meaning(name, array)
    return Unwrapped(with_numpy_type(np.asarray(array)), None, loss)


def _from_list(given: Any) -> Array:
    """For values that NumPy has no type for, such as polars' 128-bit integers."""
    return np.array(given.to_list(), object)


def _on_host(name: str, given: Any, ways: list[Callable[[Any], Array]]) -> Array:
    failures = []
    for way in ways:
        try:
            return way(given)
        except (MemoryError, OSError):
            raise
        except Exception as error:  # each library has errors of its own
            failures.append(error)
    kind = ValueError if isinstance(failures[0], ValueError) else TypeError
    raise kind(
        f"{name} must be an array of numbers, and this {type(given).__name__} cannot be read as one "
        f"({failures[0]}){advice_for(name, given)}"
    ) from failures[0]
