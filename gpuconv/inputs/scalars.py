"""Reading single numbers of any library: the values of options, and the odd entries of lists.

api/options.py checks options with these functions, and sequences.py converts entries with them.
"""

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
    """Return the int that the object offers through `__index__`, or None if, like a float, it has none."""
    try:
        return operator.index(given)
    except TypeError:
        return None


def as_fraction(given: Any) -> Fraction | None:
    """Return any library's rational number, such as SymPy's or FLINT's, as a Fraction, and else None."""
    numerator = as_integer(getattr(given, "numerator", None))
    denominator = as_integer(getattr(given, "denominator", None))
    if numerator is None or denominator is None:
        return None
    return Fraction(numerator, denominator)


def plain_number(name: str, given: Any) -> Any:
    """Return any library's integer, scalar or 0-d array as a number of Python or NumPy.

    Anything else is returned as it is. If the conversion drops a unit or a modulus, warn for an integer, and
    raise TypeError for any other number.
    """
    if isinstance(given, int | float | complex):
        return given
    if isinstance(given, np.generic):
        return with_numpy_type(cast(Any, given))
    if hasattr(type(given), "as_py"):  # a scalar of Arrow
        return given.as_py()
    number = given
    loss = lost_meaning(name, given) if is_modular(given) else None
    if is_array(given) and not getattr(given, "ndim", 0):
        array, device, loss = unwrap(name, given)
        if not array.ndim:
            backend = backend_at(device)
            with backend.session():
                number = backend.download(array)[()]
    if loss:
        # What offers itself as an integer is one. Without its unit, any other number means something else.
        if as_integer(given) is None:
            raise TypeError(loss)
        warn(loss)
    integer = None if isinstance(number, np.generic | bool) else as_integer(number)
    return number if integer is None else integer


def whole_number(name: str, given: Any, least: int | None = None) -> int:
    """Return an integer argument as an int. A whole float up to 2^53, such as 1e9, is accepted too.

    Raise TypeError for anything else, even a bool, and ValueError if `least` is given and it is below that.
    """
    number = given
    if type(given) is not int:
        plain = plain_number(name, given)
        if (
            isinstance(plain, float | np.floating)
            and abs(float(plain)) <= 2**53
            and float(plain).is_integer()
        ):
            plain = int(plain)
        number = None if isinstance(plain, bool | np.bool_) else as_integer(plain)
        if number is None:
            raise TypeError(f"{name} must be an integer, not {given!r}")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, not {brief(number)}")
    return int(number)


def one_of(name: str, given: Any, choices: Collection[str]) -> str:
    """Return the argument if it is one of the strings in `choices`, or raise a ValueError that lists them."""
    if not isinstance(given, str) or given not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {given!r}")
    return given
