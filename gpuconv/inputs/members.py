"""Reading arguments that are collections of positions, and not vectors of values.

The sets of `sumset` and the event trains of `correlogram` pass through here before they are read as arrays.
"""

from collections.abc import Iterator, Mapping, Set, ValuesView
from typing import Any

from .iterables import as_list
from .native import NativeTerms
from .operands import is_sparse


def listed_members(name: str, given: Any) -> Any:
    """Return a set, an iterator or a mapping's values as a list, and anything else as it is."""
    return as_list(name, given) if isinstance(given, Set | Iterator | ValuesView) else given


def vector_of_members(name: str, given: Any) -> Any:
    """Return the SparseVector whose indices are the argument's members, if it is our vector or tensor.

    Return None for an array or a list, whose entries are the members. Other sparse arrays and mappings could
    be read either way, and raise TypeError. A tensor of several axes raises ValueError.
    """
    if isinstance(given, NativeTerms):
        return given._members(name)
    if is_sparse(given) or isinstance(given, Mapping):
        advice = "the indices of its non-zero entries" if is_sparse(given) else f"{name}.keys()"
        raise TypeError(
            f"{name} must be an array of numbers or a set, not {type(given).__name__}, whose members are "
            f"ambiguous. Pass {advice}, or a SparseVector"
        )
    return None
