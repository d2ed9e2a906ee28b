"""Flattening nested lists into the entries of one dense N-D array, for entries.py.

Their rows may be arrays of any library, each of which is read as it would be on its own.
"""

from itertools import chain
from typing import Any

import numpy as np

from ..backends import Array, backend_at
from ..ops.lists import on_host
from .canonical import common_device
from .foreign import is_array, read_array, stack_exactly
from .sequences import is_dense_array, is_sequence, one_of_each_type

_MOST_AXES = 64  # as in NumPy; a list that holds itself would have no end


def flatten_nested(name: str, given: Any) -> tuple[Any, tuple[int, ...], int | None]:
    """Return the entries of an array or of nested lists in row-major order, the shape, and their GPU.

    The entries are a 1-D array or a list, and have not yet been checked to be numbers. Raise ValueError if
    the rows differ in size.
    """
    if not is_sequence(given):
        array, device = read_array(name, given)
        with backend_at(device).session():
            return array.reshape(-1), array.shape, device
    shape: list[int] = []
    entries = [given]
    # Take off one level of lists at a time.
    while entries and all(map(is_sequence, one_of_each_type(entries))):
        shape.append(_shared_by_rows(name, set(map(len, entries))))
        entries = list(chain.from_iterable(entries))
        if len(shape) > _MOST_AXES:
            raise ValueError(f"{name} is nested more than {_MOST_AXES} deep")
    may_hold_rows = any(
        hasattr(x, "__len__") or hasattr(x, "shape") or is_array(x) for x in one_of_each_type(entries)
    )
    if not (may_hold_rows and _shared_by_rows(name, set(map(is_dense_array, entries)))):
        return entries, tuple(shape), None
    # What is left are arrays, which supply the remaining axes.
    values, shapes, devices = zip(
        *(flatten_nested(f"row {number} of {name}", row) for number, row in enumerate(entries)), strict=True
    )
    whole_shape = (*shape, *_shared_by_rows(name, set(shapes)))
    device = common_device(*((f"row {number} of {name}", at) for number, at in enumerate(devices)))
    joined = stack_exactly(list(map(_as_host_array, values, devices))).reshape(-1)
    if joined.dtype.kind not in "biufc":
        return joined, whole_shape, None
    backend = backend_at(device)
    with backend.session():
        return backend.upload(joined), whole_shape, device


def _shared_by_rows(name: str, forms: set[Any]) -> Any:
    """Return the one size, shape or other trait in `forms`, or raise ValueError if the rows differ in it."""
    if len(forms) > 1:
        raise ValueError(f"the rows of {name} differ in size")
    return forms.pop()


def _as_host_array(values: Any, device: int | None) -> Array:
    """Return entries from `flatten_nested` as a NumPy array. A list becomes objects, unrounded."""
    return np.fromiter(values, object, len(values)) if type(values) is list else on_host(values, device)
