"""The keyword options. Each is declared here once: its type, its default, its check and its help."""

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


def _real(name: str, given: Any) -> Fraction:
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


def _chance(name: str, given: Any) -> Fraction:
    if not 0 < (chance := _real(name, given)) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {brief(given)}")
    return chance


def _seed(name: str, given: Any) -> int:
    if isinstance(given, np.random.Generator):
        return int.from_bytes(given.bytes(32))
    if isinstance(given, np.random.RandomState | np.random.BitGenerator | np.random.SeedSequence | Random):
        raise TypeError(f"{name} must be an int or a numpy.random.Generator, not {type(given).__name__}")
    return whole_number(name, given, 0)


def _flag(name: str, given: Any) -> bool:
    if not isinstance(flag := plain_number(name, given), bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {given!r}")
    return bool(flag)


def _client(name: str, given: Any) -> Any:
    if not isinstance(given, getattr(sys.modules.get("distributed"), "Client", ())):
        raise TypeError(f"{name} must be a dask.distributed.Client, not {type(given).__name__}")
    return given


class Option(NamedTuple):
    help: str
    read: Callable[[str, Any], Any]  # from the name and what was given to the checked value
    default: Any = None


class WorkOptions(TypedDict, total=False):
    """How the work is done. Every function takes these."""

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
    delta: Annotated[float, Option("bound on the probability of a wrong result", _chance, DEFAULT_DELTA)]
    seed: Annotated[int | np.random.Generator | None, Option("the same seed repeats the same run", _seed)]
    workers: Annotated[
        int | None, Option("CPU threads; by default, all that may be used", partial(whole_number, least=1))
    ]
    memory_limit: Annotated[
        int | None,
        Option("bytes of working memory; by default, half of what is free", partial(whole_number, least=1)),
    ]
    progress: Annotated[bool, Option("show a progress bar", _flag, False)]
    client: Annotated[Any, Option("a dask.distributed.Client to run on", _client)]


class ValueOptions(WorkOptions, total=False):
    """Those of a function whose result has values."""

    threshold: Annotated[float | None, Option("return only entries of at least this magnitude", _real)]
    atol: Annotated[float | None, Option("bound on the error of every float entry", _real)]
    rtol: Annotated[
        float | None, Option("for non-negative floats, bound on each entry's error over its size", _real)
    ]
    modulus: Annotated[
        int | None, Option("reduce integer values into [0, modulus)", partial(whole_number, least=2))
    ]


class IndexOptions(WorkOptions, total=False):
    """Those of a function whose result has one axis."""

    window: Annotated[
        Window | range | None, Option("(lo, hi), to compute only the indices lo <= i < hi", index_range)
    ]


class Options(ValueOptions, IndexOptions, total=False):
    """All options."""


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Options, include_extras=True).items()
}


def read_options(given: Mapping[str, Any]) -> Settings:
    table = current_table.get()
    if not given and table is PATHS:
        return _DEFAULTS
    read = {name: OPTIONS[name].read(name, x) for name, x in given.items() if x is not OPTIONS[name].default}
    if "delta" in read:
        read["failure_bits"] = -log2(read.pop("delta"))
    if tolerances := {name: read.pop(name) for name in _TOLERANCES if name in read}:
        read["accuracy"] = _accuracy(tolerances, given.get("rtol"))
    if "k" in read:
        read["hint"] = read.pop("k")
    request = Request(**{name: read.pop(name) for name in Request._fields if name in read})
    return Settings(table, request, **read)


def _accuracy(tolerances: dict[str, Fraction], given_rtol: Any) -> Accuracy:
    """A tolerance of zero leaves the other one in charge."""
    threshold, atol, rtol = (tolerances.get(name) for name in _TOLERANCES)
    accuracy = Accuracy(threshold or None, atol or None, rtol or None)
    if "atol" in tolerances and not (accuracy.atol or accuracy.rtol):
        raise ValueError("atol must be positive unless rtol is given: float results are rounded")
    if rtol is not None and not LEAST_RTOL <= rtol < 1 and (rtol or not accuracy.atol):
        raise ValueError(f"rtol must be at least {LEAST_RTOL} and below 1, not {brief(given_rtol)}")
    return accuracy
