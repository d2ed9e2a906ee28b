"""Setting the calling thread's floating-point environment, by the bits of its control register."""

import ctypes
import platform
import sys
from contextlib import contextmanager

import pytest

# The word of fenv_t that holds the register; its bits for flushing; those for rounding up, down and to zero.
_LAYOUTS = {"x86_64": (7, 0x8040, 0x4000, 0x2000, 0x6000), "aarch64": (0, 1 << 24, 1 << 22, 2 << 22, 3 << 22)}
_WORD, FLUSHING, UPWARD, DOWNWARD, TO_ZERO = _LAYOUTS.get(platform.machine(), (0,) * 5)
_MASK = FLUSHING | TO_ZERO


def is_settable():
    return sys.platform == "linux" and platform.machine() in _LAYOUTS


def _read():
    words = (ctypes.c_uint32 * 64)()
    ctypes.CDLL(None).fegetenv(words)
    return words


def get_environment():
    return _read()[_WORD] & _MASK


def set_environment(bits):
    words = _read()
    words[_WORD] = words[_WORD] & ~_MASK | bits
    ctypes.CDLL(None).fesetenv(words)


@contextmanager
def environment(bits):
    if not is_settable():
        pytest.skip("needs the layout of fenv_t")
    set_environment(bits)
    try:
        yield
    finally:
        set_environment(0)
