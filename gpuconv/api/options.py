"""The keyword options. Each is declared here once, with its type, its default, its check and its help.

Every public function passes its `**options` to `read_options`, and hands the `Settings` to the layers below.
"""

import math
import sys
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from numbers import Rational, Real
from random import Random
from typing import Annotated, Any, NamedTuple, TypedDict, get_type_hints

import numpy as np

from ..algorithms.methods import METHODS
from ..backends import BACKENDS
from ..dispatch.request import DEFAULT_DELTA, Request
from ..errors import brief
from ..execution.settings import Settings
from ..inputs.scalars import one_of, plain_number, whole_number
from ..inputs.shorthand import index_range
from ..numbers.accuracy import Accuracy
from ..ops.problem import Window
from ..ops.reals import log2
from ..paths import PATHS, current_table

LEAST_RTOL = 1e-15
_DEFAULTS = Settings(PATHS)
_TOLERANCES = ["threshold", "atol", "rtol"]


def _read_non_negative(name: str, given: Any) -> Fraction:
    """Return an option as an exact Fraction, or raise unless it is a finite, non-negative real number."""
    given = plain_number(name, given)
    if isinstance(given, bool | np.timedelta64) or not isinstance(given, Real):
        raise TypeError(f"{name} must be a real number, not {given!r}")
    if isinstance(given, Rational):
        number = Fraction(int(given.numerator), int(given.denominator))
    elif math.isfinite(given):
        number = Fraction(float(given))
    else:
        raise ValueError(f"{name} must be finite, not {given}")
    if number < 0:
        raise ValueError(f"{name} must not be negative, but is {brief(given)}")
    return number


def _read_probability(name: str, given: Any) -> Fraction:
    """Return an option as an exact Fraction, or raise unless it lies strictly between 0 and 1."""
    probability = _read_non_negative(name, given)
    if not 0 < probability < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {brief(given)}")
    return probability


def _read_seed(name: str, given: Any) -> int:
    """Return the seed as a non-negative int. A NumPy `Generator` is advanced by drawing 256 bits from it.

    Raise `TypeError` for any other source of randomness.
    """
    if isinstance(given, np.random.Generator):
        return int.from_bytes(given.bytes(32))
    if isinstance(given, np.random.RandomState | np.random.BitGenerator | np.random.SeedSequence | Random):
        raise TypeError(f"{name} must be an int or a numpy.random.Generator, not {type(given).__name__}")
    return whole_number(name, given, 0)


def _read_flag(name: str, given: Any) -> bool:
    """Return an option as a bool, or raise `TypeError` unless it is Python's or NumPy's True or False."""
    flag = plain_number(name, given)
    if not isinstance(flag, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {given!r}")
    return bool(flag)


def _read_client(name: str, given: Any) -> Any:
    """Return the option as it is, or raise `TypeError` unless it is a Dask `Client`.

    Dask is not imported for this: whoever has a client has imported it already.
    """
    client_class = getattr(sys.modules.get("distributed"), "Client", None)
    if client_class is None or not isinstance(given, client_class):
        raise TypeError(f"{name} must be a dask.distributed.Client, not {type(given).__name__}")
    return given


class Option(NamedTuple):
    """The declaration of one option. It is attached to the option's type by `Annotated`."""

    help: str  # its line in `help()`
    read: Callable[[str, Any], Any]  # takes the name and what was given; returns the checked value, or raises
    default: Any = None


class WorkOptions(TypedDict, total=False):
    """The options that say how the work is done. Every function but `correlogram` takes them all."""

    method: Annotated[
        str,
        Option(
            '"median", "iterative", "peel", "direct", "fft", or "auto" for the cheapest',
            partial(one_of, choices=("auto", *METHODS)),
            "auto",
        ),
    ]
    backend: Annotated[
        str,
        Option(
            '"cuda", "cpu", "numpy", or "auto" for the best that can run',
            partial(one_of, choices=("auto", *BACKENDS)),
            "auto",
        ),
    ]
    k: Annotated[
        int | None,
        Option("a hint at the result's terms; a wrong one only costs time", partial(whole_number, least=0)),
    ]
    delta: Annotated[
        float, Option("bound on the probability of a wrong result", _read_probability, DEFAULT_DELTA)
    ]
    seed: Annotated[
        int | np.random.Generator | None, Option("the same seed repeats the same run", _read_seed)
    ]
    workers: Annotated[
        int | None, Option("CPU threads; by default, all that may be used", partial(whole_number, least=1))
    ]
    memory_limit: Annotated[
        int | None,
        Option("bytes of working memory; by default, half of what is free", partial(whole_number, least=1)),
    ]
    progress: Annotated[bool, Option("show a progress bar", _read_flag, False)]
    client: Annotated[Any, Option("a dask.distributed.Client to run on", _read_client)]


class ValueOptions(WorkOptions, total=False):
    """The options of a function whose result has values, and not only indices."""

    threshold: Annotated[
        float | None, Option("return only entries of at least this magnitude", _read_non_negative)
    ]
    atol: Annotated[float | None, Option("bound on the error of every float entry", _read_non_negative)]
    rtol: Annotated[
        float | None,
        Option("for non-negative floats, bound on each entry's error over its size", _read_non_negative),
    ]
    modulus: Annotated[
        int | None, Option("reduce integer values into [0, modulus)", partial(whole_number, least=2))
    ]


class IndexOptions(WorkOptions, total=False):
    """The options of a function whose result has one axis, from which a window can be cut."""

    window: Annotated[
        Window | range | None, Option("(lo, hi), to compute only the indices lo <= i < hi", index_range)
    ]


class Options(ValueOptions, IndexOptions, total=False):
    """All options, for a function whose result has values and one axis."""


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Options, include_extras=True).items()
}


def read_options(given: Mapping[str, Any]) -> Settings:
    """Check a call's keyword options, and return what they ask for and where it runs, with defaults.

    Raise `TypeError` or `ValueError` for a bad value. `public` has already refused unknown names.
    """
    table = current_table.get()
    if not given and table is PATHS:
        return _DEFAULTS
    checked = {
        name: OPTIONS[name].read(name, value)
        for name, value in given.items()
        if value is not OPTIONS[name].default
    }
    # Some options have another name or form in a `Request`.
    if "delta" in checked:
        checked["failure_bits"] = -log2(checked.pop("delta"))
    tolerances = {name: checked.pop(name) for name in _TOLERANCES if name in checked}
    if tolerances:
        checked["accuracy"] = _read_accuracy(tolerances, given.get("rtol"))
    if "k" in checked:
        checked["hint"] = checked.pop("k")
    request = Request(**{name: checked.pop(name) for name in Request._fields if name in checked})
    return Settings(table, request, **checked)


def _read_accuracy(tolerances: dict[str, Fraction], given_rtol: Any) -> Accuracy:
    """Combine those of `threshold`, `atol` and `rtol` that were given, or raise `ValueError` if they are bad.

    Zero counts as not given, but `atol` or `rtol` may be zero only if the other is positive. `given_rtol` is
    the user's own value, for the message.
    """
    threshold, atol, rtol = (tolerances.get(name) for name in _TOLERANCES)
    accuracy = Accuracy(threshold or None, atol or None, rtol or None)
    if "atol" in tolerances and not (accuracy.atol or accuracy.rtol):
        raise ValueError("atol must be positive unless rtol is given: float results are rounded")
    if rtol is not None and not LEAST_RTOL <= rtol < 1 and (rtol or not accuracy.atol):
        raise ValueError(f"rtol must be at least {LEAST_RTOL} and below 1, not {brief(given_rtol)}")
    return accuracy
