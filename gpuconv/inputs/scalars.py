"""Reading single numbers."""

import operator
from collections.abc import Collection
from fractions import Fraction
from typing import Any, cast

import numpy as np

from ..backends import backend_at
from ..backends.notices import warn
from ..errors import brief
from .foreign import is_array, unwrap, with_numpy_type
from .meaning import is_modular, lost_meaning

FLOAT_TYPES = (float, complex, np.inexact)


def as_integer(given: Any) -> int | None:
    try:
        return operator.index(given)
    except TypeError:
        return None


def as_fraction(given: Any) -> Fraction | None:
    """Of any library's rational number, such as SymPy's and FLINT's."""
    parts = [as_integer(getattr(given, part, None)) for part in ("numerator", "denominator")]
    return None if parts[0] is None or parts[1] is None else Fraction(parts[0], parts[1])


def plain_number(name: str, given: Any) -> Any:
    """Any library's integer, scalar or 0-d array as a number of Python or NumPy. The rest is unchanged."""
    if isinstance(given, int | float | complex):
        return given
    if isinstance(given, np.generic):
        return with_numpy_type(cast(Any, given))
    if hasattr(type(given), "as_py"):  # a scalar of Arrow
        return given.as_py()
    number, loss = given, lost_meaning(name, given) if is_modular(given) else None
    if is_array(given) and not getattr(given, "ndim", 0):
        array, device, loss = unwrap(name, given)
        if not array.ndim:
            with (backend := backend_at(device)).session():
                number = backend.download(array)[()]
    if loss:
        # What offers itself as an integer is one. Without its unit, any other number means something else.
        if as_integer(given) is None:
            raise TypeError(loss)
        warn(loss)
    integer = None if isinstance(number, np.generic | bool) else as_integer(number)
    return number if integer is None else integer


def whole_number(name: str, given: Any, least: int | None = None) -> int:
    """An integer, or a float such as 1e9 that is small enough to be an exact one."""
    number = given
    if type(given) is not int:
        plain = plain_number(name, given)
        if (
            isinstance(plain, float | np.floating)
            and abs(float(plain)) <= 2**53
            and float(plain).is_integer()
        ):
            plain = int(plain)
        if isinstance(plain, bool | np.bool_) or (number := as_integer(plain)) is None:
            raise TypeError(f"{name} must be an integer, not {given!r}")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, not {brief(number)}")
    return int(number)


def one_of(name: str, given: Any, choices: Collection[str]) -> str:
    if not isinstance(given, str) or given not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {given!r}")
    return given
