"""The default floating-point environment, which every error bound assumes.

A library built with -ffast-math, or `torch.set_flush_denormal`, makes a thread take subnormals for zero,
and interval arithmetic changes how it rounds. Threads inherit the environment in which they are started.
"""

import ctypes
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import ParamSpec, TypeVar, cast

from .notices import warn

P = ParamSpec("P")
T = TypeVar("T")

# From their bits, as this file may itself be compiled in another environment: 2^-1074, and 1/4 and 3/4 ulp.
_BITS = struct.pack("3Q", 1, 0x3C9 << 52, 0x3CA8 << 48)
_SUBNORMAL, _BELOW_HALF, _ABOVE_HALF = cast(tuple[float, ...], struct.unpack("3d", _BITS))
_ENVIRONMENT_BYTES = 256  # more than any platform's fenv_t


def is_default_environment() -> bool:
    """Return whether this thread keeps subnormal numbers and rounds to nearest."""
    # Only rounding to nearest takes the last two sums to different floats.
    return _SUBNORMAL + _SUBNORMAL > 0.0 and 1.0 + _ABOVE_HALF > 1.0 + _BELOW_HALF


@cache
def _c_library() -> tuple[ctypes.CDLL, ctypes.c_void_p] | None:
    """Return the C library that Python has loaded, and the value of its macro FE_DFL_ENV.

    None means that this platform offers no way to set the floating-point environment.
    """
    with suppress(OSError, TypeError, AttributeError, ValueError):
        library = ctypes.CDLL(None)
        _ = library.fegetenv, library.fesetenv
        if sys.platform == "linux":
            return library, ctypes.c_void_p(-1)
        symbol = "_FE_DFL_ENV" if sys.platform == "darwin" else "__fe_dfl_env"
        return library, ctypes.c_void_p(ctypes.addressof(ctypes.c_char.in_dll(library, symbol)))
    return None


def in_default_environment(function: Callable[P, T]) -> Callable[P, T]:
    """Wrap a function so that it computes in the default floating-point environment.

    The caller's is restored afterwards. Where the environment cannot be set, the wrapper warns and goes on.
    """

    @wraps(function)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> T:
        """Call the function, switching to the default environment around it if that is needed."""
        if is_default_environment():
            return function(*arguments, **keywords)
        found = _c_library()
        if found is None:
            warn(
                "this thread flushes subnormals to zero or does not round to nearest, which gpuconv cannot "
                "undo on this platform. Error bounds of floats may not hold; turn that off around the call"
            )
            return function(*arguments, **keywords)
        library, default = found
        saved = (ctypes.c_uint64 * (_ENVIRONMENT_BYTES // 8))()
        library.fegetenv(saved)
        try:
            library.fesetenv(default)
            return function(*arguments, **keywords)
        finally:
            library.fesetenv(saved)

    return wrapped
