"""Kernel sources as functions of the host, and the checks that a launch must pass."""

import ctypes
import re
from functools import cache
from typing import NamedTuple

import numpy as np

from . import build
from .arrays import ndarray
from .machine import Fault

MOST_BLOCKS, MOST_THREADS, WARP = 2**31 - 1, 1024, 32
_MARGIN = 64  # bytes
_TYPES = {
    "long long int": np.int64,
    "long long unsigned int": np.uint64,
    "unsigned char": np.uint8,
    "double": np.float64,
    "Complex": np.complex128,
}


class _Entry(ctypes.Structure):
    _fields_ = (
        ("run", ctypes.c_void_p),
        ("signature", ctypes.PYFUNCTYPE(ctypes.c_char_p)),
        ("most_threads", ctypes.c_uint),
    )


class Word(NamedTuple):
    """A number or a pointer, alone or in a struct."""

    dtype: np.dtype
    is_array: bool
    is_output: bool


@cache
def _runtime(name, flags):
    # Fibers change stacks behind a sanitizer's back, so only the kernels that they run are instrumented.
    flags = flags if name == "threads" else ("-O2", "-fcf-protection=none")
    path = build.shared_library((build.HERE / f"{name}.cpp").read_text(), (*flags, f"-I{build.HERE}"))
    launch = ctypes.PyDLL(str(path)).launch  # keeps the GIL, so launches do not overlap
    launch.restype = ctypes.c_char_p
    return path, launch


@cache
def _library(code, options, runtime, flags, copy):
    names = re.findall(r"^\w*KERNEL\((\w+)", code, re.MULTILINE)
    entries = "".join(f"SIMULATOR_ENTRY({name}, {number})\n" for number, name in enumerate(names))
    source = f'#include "cuda.h"\n#line 1\n{code}\n{entries}'
    path = build.shared_library(
        source,
        (*flags, f"-I{build.HERE}", *(option.replace("--std", "-std") for option in options)),
        (_runtime(runtime, flags)[0],),
        copy,
    )
    return ctypes.PyDLL(str(path))


class Kernel:
    def __init__(self, code, options, name, flags):
        self.code, self.options, self.name = code, options, name
        self._launch = _runtime("fibers", flags)[1]
        self._entry = self._find("fibers", flags)
        self.parameters = [
            [
                Word(np.dtype(_TYPES[kind]), bool(star), bool(star) and not const)
                for const, kind, star in re.findall(r"with T = (const )?(\w[\w ]*)(\*?)", line)
            ]
            for line in self._entry.signature().decode().splitlines()
        ]

    def _find(self, runtime, flags, copy=0):
        return _Entry.in_dll(_library(self.code, self.options, runtime, flags, copy), f"entry_of_{self.name}")

    def on_fibers(self, blocks, threads, words):
        return self._launch(ctypes.byref(self._entry), blocks, threads, words)

    def on_threads(self, blocks, threads, words):
        """Only for a process that has loaded ThreadSanitizer."""
        entries = [ctypes.byref(self._find("threads", build.THREAD, copy)) for copy in (0, 1)]
        return _runtime("threads", build.THREAD)[1](*entries, blocks, threads, words)

    def check_sizes(self, grid, block):
        for what, sizes, most in (("grid", grid, MOST_BLOCKS), ("block", block, MOST_THREADS)):
            if type(sizes) is not tuple or len(sizes) != 1 or type(sizes[0]) is not int:
                raise Fault(f"{self.name}: the {what} must be a tuple of one int, not {sizes!r}")
            if not 1 <= sizes[0] <= most:
                raise Fault(f"{self.name}: a {what} of {sizes[0]} is outside CUDA's limits")
        if block[0] % WARP:
            raise Fault(f"{self.name}: a block of {block[0]} is not made of whole warps")
        if block[0] > (bound := self._entry.most_threads):
            raise Fault(f"{self.name}: a block of {block[0]} is beyond its launch bounds of {bound}")

    def pack(self, arguments, exposed):
        """The words to launch with, and each array with whether it is written.

        `exposed` lists the arrays whose addresses were taken, in order, which a struct may hold. It is
        read from its end, as an address may also have been taken earlier, for another view.
        """
        if len(arguments) != len(self.parameters):
            raise Fault(f"{self.name} takes {len(self.parameters)} arguments, not {len(arguments)}")
        words, arrays = [], []
        for number in reversed(range(len(arguments))):
            parameter, given = self.parameters[number], arguments[number]
            what = f"{self.name}: argument {number}"
            fields = _fields(what, parameter, given, exposed) if _is_struct(given) else [given]
            if len(fields) != len(parameter):
                raise Fault(f"{what} must be a struct of {len(parameter)} words")
            pairs = list(zip(parameter, fields, strict=True))
            words[:0] = [_checked(what, word, field) for word, field in pairs]
            arrays += [(field, word.is_output) for word, field in pairs if word.is_array]
        return (ctypes.c_uint64 * len(words))(*words), arrays


class Margins:
    """The bytes beside a launch's outputs: guards, or the rest of the array that one is cut from."""

    def __init__(self, outputs):
        self._outputs, self._margins = [], []
        for array in outputs:
            begin, memory = array._data.ctypes.data, array._memory
            end = begin + array.nbytes
            self._outputs.append((begin, end))
            for address, margin in (memory.span(begin - _MARGIN, begin), memory.span(end, end + _MARGIN)):
                self._margins.append((address, margin, margin.tobytes()))

    def check(self, name):
        for address, margin, before in self._margins:
            if margin.tobytes() != before:
                for offset in np.flatnonzero(margin != np.frombuffer(before, np.uint8)).tolist():
                    if not any(begin <= address + offset < end for begin, end in self._outputs):
                        raise Fault(f"{name} wrote out of bounds")


def _is_struct(given):
    return isinstance(given, np.ndarray) and given.size == 1 and given.dtype.names


def _fields(what, parameter, struct, exposed):
    """With arrays in place of their addresses. A word has no sign, so either kind of integer will do."""
    fields = [struct[name][0] for name in struct.dtype.names]
    for position, (word, field) in reversed(list(enumerate(zip(parameter, fields, strict=False)))):
        if word.is_array:
            while exposed and exposed[-1]._address != field:
                del exposed[-1]
            if not exposed:
                raise Fault(f"{what} holds an address that is no device array's")
            fields[position] = array = exposed.pop()
            if int(fields[position + 1]) * int(fields[position + 2]) != array.size:
                raise Fault(f"{what} does not have its array's shape")
        elif word.dtype.kind in "iu" and field.dtype == np.uint64:
            fields[position] = field.view(word.dtype)
    return fields


def _checked(what, word, given):
    if not isinstance(given, ndarray if word.is_array else np.generic) or given.dtype != word.dtype:
        wanted = f"{'a device array' if word.is_array else 'a scalar'} of {word.dtype}"
        found = f"{type(given).__module__}.{type(given).__name__} {getattr(given, 'dtype', '')}"
        raise Fault(f"{what} must be {wanted}, not {found}")
    if not word.is_array:
        return int.from_bytes(given.tobytes(), "little")
    if not given._data.flags.c_contiguous:
        raise Fault(f"{what} is not contiguous")
    if given._address % given.dtype.itemsize:
        raise Fault(f"{what} is not aligned")
    return given._address


compiled = cache(Kernel)
