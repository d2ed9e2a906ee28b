"""Reading a 1-D array or list of any library as the values or the indices that kernels take.

Every reader of vectors, batches and tensors ends here. foreign.py unwraps other libraries' arrays, and
sequences.py converts lists. Results may share memory with the user's arrays.
"""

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
    """The values of a vector in the kernels' layout, with what is needed to give them their meaning back."""

    rows: Array  # a row for each value: one float64, two for a complex number, or an integer's uint64 limbs
    dtype: np.dtype[np.generic]  # for promotion; int64 stands for Python ints too
    device: int | None
    remainders: tuple[Terms, ...] = ()  # by position, what rounding to float64 lost of integers among floats
    fractions: Fractions | None = None  # if given, the rows hold positions in this table


def as_array(name: str, given: Any, takes_fractions: bool = False) -> tuple[Array, int | None]:
    """Return the argument as a 1-D NumPy or CuPy array of numbers, and the GPU that it is on.

    An object array in the result holds only Python ints or, if `takes_fractions`, only Fractions. Raise
    TypeError if the argument holds anything but numbers, and ValueError if it is not 1-D. Warn if a unit or
    labels are dropped.
    """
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
    if kind == "O":
        return from_objects(name, array.tolist(), takes_fractions), device
    return array, device


def _contiguous(array: Array, dtype: type[np.generic]) -> Array:
    """Return the array as a contiguous, aligned one of this type, copying only if it is not one already."""
    array = array.astype(dtype, order="C", copy=False)
    return array.copy() if isinstance(array, np.ndarray) and not array.flags.aligned else array


def read_values(name: str, given: Any) -> Values:
    """Read a 1-D array or list of numbers into the kernels' layout, on the device where it already is.

    That is a row of float64 or of 64-bit limbs for each value, and may share memory with the argument.
    Fractions become positions in a table on the host. What large integers among floats lose by rounding is
    returned as `remainders`. Order and zeros are kept, and NaN and infinity are not yet refused.
    """
    array, device = as_array(name, given, takes_fractions=True)
    if array.dtype.kind == "O" and type(array[0]) is Fraction:
        places, table = tabulate(array)
        return Values(places, INT64, None, fractions=table)
    if device is None:
        may_have_rounded_integers = array.dtype.kind in "fc" and (
            is_sequence(given) or getattr(given, "dtype", None) is _OBJECT
        )
        rows, dtype = _to_kernel_layout(name, array, device)
        return Values(rows, dtype, device, remainders(given, array) if may_have_rounded_integers else ())
    # An array that was imported from another library may be freed on return, so its readers must finish.
    with backend_at(device).session(finishes=array is not given):
        return Values(*_to_kernel_layout(name, array, device), device)


def _to_kernel_layout(name: str, array: Array, device: int | None) -> tuple[Array, np.dtype[np.generic]]:
    """Return a 1-D array converted exactly to a row of words for each value, and its type for promotion.

    Integers become two's complement limbs of 64 bits, and floats become float64. Raise TypeError for long
    doubles that float64 would round.
    """
    dtype = array.dtype if array.dtype.isnative else array.dtype.newbyteorder()
    if dtype.kind == "O":
        numbers = array.tolist()
        limbs = max(max(numbers), ~min(numbers)).bit_length() // 64 + 1
        require_memory(backend_at(None), 24 * limbs * len(numbers), f"holding {name} at its widest value")
        return to_limbs(numbers, limbs), INT64
    if dtype.kind in "biu":
        rows = _contiguous(array, np.int64).view(np.uint64).reshape(len(array), 1)
        if dtype == np.uint64:  # a second limb keeps the top bit from being read as a sign
            rows = resize(backend_at(device), rows, 2, is_signed=False)
        return rows, dtype
    parts = 2 if dtype.kind == "c" else 1
    double_type = np.complex128 if parts == 2 else np.float64
    if dtype.itemsize == 4 * parts:
        backend = backend_at(device)
        singles = _contiguous(array, dtype.type).view(np.uint8)
        doubles = backend.empty(len(array) * parts, np.float64)
        backend.launch(spec.columns.widen_singles, doubles, singles)
    elif dtype.itemsize <= 8 * parts:
        doubles = _contiguous(array, double_type)
    else:
        with np.errstate(all="ignore"):
            doubles = array.astype(double_type)
        if not np.array_equal(doubles, array, equal_nan=True):
            raise TypeError(f"{name} has {dtype} values that float64 cannot hold. Round them with astype")
    return doubles.view(np.float64).reshape(len(array), parts), dtype


def read_indices(name: str, given: Any, are_keys: bool = False) -> tuple[Array, int | None]:
    """Return indices as a contiguous int64 array, in the order given, and the GPU that they are on.

    Floats pass if they are whole and too small to have been rounded. If the indices `are_keys` of a mapping
    or a set, False and True are 0 and 1; otherwise an array of them is more likely a mask, and is refused.
    Raise RangeError unless |index| < 2^62.
    """
    array, device = as_array(name, given)
    if array.dtype.kind == "f":
        array = _undo_rounding(name, given, array)
    elif are_keys and array.dtype.kind == "b":
        array = array.astype(np.int64)
    if device is None:
        return _checked_indices(name, array, device), device
    with backend_at(device).session():
        return _checked_indices(name, array, device), device


def _undo_rounding(name: str, given: Any, array: Array) -> Array:
    """Return the indices that were read from `given` as the float `array`, with any rounding undone.

    A list or an object array is read again as Python ints, so that its large integers stay exact. Raise
    TypeError if `given` has a type such as bfloat16, whose rounding was hidden by widening it to float32.
    Raise ValueError for a float that has a fractional part, or is too large to be an exact index.
    """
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
    """Return the least and the greatest entry as host scalars, or (0, 0) for an empty array."""
    if device is None:
        return (array[array.argmin()], array[array.argmax()]) if len(array) else (0, 0)
    download = backend_at(device).download
    return (download(array.min())[()], download(array.max())[()]) if len(array) else (0, 0)


def _check_whole(name: str, array: Array, device: int | None) -> None:
    """Raise ValueError unless all these floats are whole, and small enough not to be rounded integers."""
    exact_limit = 2.0 ** (np.finfo(array.dtype).nmant + 1)
    for extreme in _extremes(array, device):
        if not abs(float(extreme)) <= exact_limit:
            raise ValueError(
                f"{name} holds {extreme}; as {array.dtype}, an index must be a whole number of "
                f"magnitude up to {exact_limit:.0f}, beyond which it may have been rounded. Pass integers"
            )
    if not backend_at(device).download((array.astype(np.int64) == array).all()):
        raise ValueError(f"{name} must be integers, but some have a fractional part")


def _checked_indices(name: str, array: Array, device: int | None) -> Array:
    """Return the array as contiguous int64. Raise unless it holds whole numbers of magnitude below 2^62."""
    if array.dtype.kind in "bc":
        advice = ". For the places of True, pass np.flatnonzero of it" if array.dtype.kind == "b" else ""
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
    """Convert values from the kernels' layout back to a 1-D array of numbers, undoing `read_values`.

    Floats get `dtype`. Integers become int64 if they have one limb, and otherwise Python ints, for which the
    rows must be on the host. With a table of `fractions`, the result holds the entries that the rows name.
    """
    if fractions is not None:
        return look_up(fractions, rows)
    if dtype.kind in "fc":
        double_type = np.complex128 if dtype.kind == "c" else np.float64
        return rows.reshape(-1).view(double_type).astype(dtype, copy=False)
    return rows.reshape(-1).view(np.int64) if rows.shape[1] == 1 else to_python_ints(rows)
