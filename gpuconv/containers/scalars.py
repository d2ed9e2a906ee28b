"""Reading single numbers."""

import operator
from typing import Any

import numpy as np

from ..errors import brief


def whole_number(name: str, given: Any, least: int | None = None) -> int:
    """An integer, or a float such as 1e9 that is small enough to be an exact one."""
    if isinstance(given, float | np.floating) and abs(float(given)) <= 2**53 and float(given).is_integer():
        given = int(given)
    try:
        number = None if isinstance(given, bool | np.bool_) else operator.index(given)
    except TypeError:
        number = None
    if number is None:
        raise TypeError(f"{name} must be an integer, not {given!r}")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, not {brief(number)}")
    return number
