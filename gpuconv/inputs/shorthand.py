"""Short ways to name many entries: a range of indices, and one value for all."""

from collections.abc import Mapping, Set
from numbers import Number
from typing import Any

import numpy as np

from ..errors import brief
from ..ops.problem import Window
from .arrays import as_array, read_indices
from .scalars import as_fraction, plain_number, whole_number


def index_range(name: str, given: Any) -> Window:
    if type(given) is not tuple and hasattr(given, "step") and hasattr(given, "__len__"):  # or a RangeIndex
        if given.step != 1:
            raise ValueError(f"{name} must be a range with step 1 or a pair (lo, hi), not {given!r}")
        given = given.start, given.stop
    try:
        low, high = iter(() if isinstance(given, Set | Mapping | bytes) else given)  # a set has no order
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (lo, hi) or a range, not {given!r}") from None
    low, high = whole_number(f"{name}'s lo", low), whole_number(f"{name}'s hi", high)
    if low > high:
        raise ValueError(
            f"{name}=({brief(low)}, {brief(high)}) is reversed: it is (lo, hi), for the indices lo <= i < hi"
        )
    return low, high


def for_each_index(indices: Any, values: Any) -> Any:
    """A scalar as an array that has it for every index. Anything else is unchanged."""
    if not isinstance(values, Number) and getattr(values, "ndim", None) != 0 and as_fraction(values) is None:
        return values
    one, _ = as_array("values", [plain_number("values", values)], takes_fractions=True)
    return np.repeat(one, len(read_indices("indices", indices)[0]))
