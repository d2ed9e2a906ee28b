"""The keyword options, checked."""

import math
import os
import sys
from collections.abc import Collection, Mapping, Set
from fractions import Fraction
from numbers import Rational, Real
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic.floats import Accuracy
from ..backends import BACKENDS
from ..containers.scalars import whole_number
from ..errors import brief
from ..methods import METHODS
from ..primitives.problem import Window
from ..primitives.reals import log2

DEFAULT_DELTA = 1e-9
LEAST_RTOL = 1e-15
DEFAULT_ACCURACY = Accuracy()
_DEFAULT_SECURITY = -math.log2(DEFAULT_DELTA)
_METHODS = ("auto", *METHODS)
_BACKENDS = ("auto", *BACKENDS)

Seed = int | np.random.Generator | None


class Options(NamedTuple):
    method: str
    backend: str
    accuracy: Accuracy
    k: int | None
    security: float  # -log2(delta)
    entropy: int
    window: Window | None
    modulus: int | None
    workers: int | None
    memory_limit: int | None
    progress: bool
    client: Any


def read_options(
    *, method: Any, backend: Any, delta: Any, seed: Any, workers: Any, memory_limit: Any, progress: Any,
    client: Any, threshold: Any = None, atol: Any = None, rtol: Any = None, k: Any = None, window: Any = None,
    modulus: Any = None,
) -> Options:  # fmt: skip
    if not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True or False, not {progress!r}")
    if client is not None and not isinstance(client, getattr(sys.modules.get("distributed"), "Client", ())):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    return Options(
        one_of("method", method, _METHODS),
        one_of("backend", backend, _BACKENDS),
        _accuracy(threshold, atol, rtol),
        None if k is None else whole_number("k", k, 0),
        _DEFAULT_SECURITY if delta is DEFAULT_DELTA else _security(delta),
        _entropy(seed),
        None if window is None else _window(window),
        None if modulus is None else whole_number("modulus", modulus, 2),
        None if workers is None else whole_number("workers", workers, 1),
        None if memory_limit is None else whole_number("memory_limit", memory_limit, 1),
        bool(progress),
        client,
    )


def one_of(name: str, given: Any, choices: Collection[str]) -> str:
    if not isinstance(given, str) or given not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {given!r}")
    return given


def _real(name: str, given: Any) -> Fraction:
    if isinstance(given, bool) or not isinstance(given, Real):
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


def _security(delta: Any) -> float:
    if not 0 < (chance := _real("delta", delta)) < 1:
        raise ValueError(f"delta must lie strictly between 0 and 1, not {brief(delta)}")
    return -log2(chance)


def _accuracy(threshold: Any, atol: Any, rtol: Any) -> Accuracy:
    if threshold is None and atol is None and rtol is None:
        return DEFAULT_ACCURACY
    named = {"threshold": threshold, "atol": atol, "rtol": rtol}
    accuracy = Accuracy(*(None if x is None else _real(name, x) or None for name, x in named.items()))
    if atol is not None and not (accuracy.atol or accuracy.rtol):
        raise ValueError("atol must be positive unless rtol is given: float results are rounded")
    if rtol is not None and not LEAST_RTOL <= rtol < 1 and (accuracy.rtol or not accuracy.atol):
        raise ValueError(f"rtol must be at least {LEAST_RTOL} and below 1, not {brief(rtol)}")
    return accuracy


def _entropy(seed: Any) -> int:
    if seed is None:
        return int.from_bytes(os.urandom(32))
    if isinstance(seed, np.random.Generator):
        return int.from_bytes(seed.bytes(32))
    if not isinstance(seed, int | np.integer):
        raise TypeError(f"seed must be an int or a numpy.random.Generator, not {type(seed).__name__}")
    return whole_number("seed", seed, 0)


def _window(window: Any) -> Window:
    try:
        low, high = iter(() if isinstance(window, Set | Mapping) else window)  # a set has no order
    except (TypeError, ValueError):
        raise TypeError(f"window must be a pair (lo, hi), not {window!r}") from None
    low, high = whole_number("window's lo", low), whole_number("window's hi", high)
    if low > high:
        raise ValueError(
            f"window=({brief(low)}, {brief(high)}) is reversed: it is (lo, hi), for the indices lo <= i < hi"
        )
    return low, high
