"""Reading two shorthands of the public interface: a range of indices, and one value for all indices.

Windows are read with the first, and the constructors of SparseVector and SparseTensor accept the second.
"""

from collections.abc import Mapping, Set
from numbers import Number
from typing import Any

import numpy as np

from ..errors import brief
from ..ops.problem import Window
from .arrays import as_array, read_indices
from .scalars import as_fraction, plain_number, whole_number


def index_range(name: str, given: Any) -> Window:
    """Read a pair (lo, hi) or a range with step 1 as two ints, which stand for the indices lo <= i < hi.

    Raise ValueError if lo > hi or the step is not 1, and TypeError for anything that is no pair of integers.
    """
    if type(given) is not tuple and hasattr(given, "step") and hasattr(given, "__len__"):  # or a RangeIndex
        if given.step != 1:
            raise ValueError(f"{name} must be a range with step 1 or a pair (lo, hi), not {given!r}")
        given = given.start, given.stop
    if isinstance(given, Set | Mapping | bytes):  # two entries of these would unpack, but are no ordered pair
        raise _not_a_range(name, given) from None
    try:
        low, high = given
    except (TypeError, ValueError):
        raise _not_a_range(name, given) from None
    low, high = whole_number(f"{name}'s lo", low), whole_number(f"{name}'s hi", high)
    if low > high:
        raise ValueError(
            f"{name}=({brief(low)}, {brief(high)}) is reversed: it is (lo, hi), for the indices lo <= i < hi"
        )
    return low, high


def _not_a_range(name: str, given: Any) -> TypeError:
    """Return the error for an argument that is neither a pair nor a range."""
    return TypeError(f"{name} must be a pair (lo, hi) or a range, not {given!r}")


def broadcast_scalar(indices: Any, values: Any) -> Any:
    """Return a single number as an array that repeats it for every index, and other `values` unchanged."""
    if not isinstance(values, Number) and getattr(values, "ndim", None) != 0 and as_fraction(values) is None:
        return values
    one, _ = as_array("values", [plain_number("values", values)], takes_fractions=True)
    count = len(read_indices("indices", indices)[0])
    return np.repeat(one, count)
