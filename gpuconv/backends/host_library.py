"""The kernels as the host compiler built them, loaded through ctypes, which releases the GIL."""

import ctypes
import re
import struct
from collections.abc import Callable, Sequence
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import BackendError
from .sources import KERNEL_DIRECTORY, Parameter, kernel_signatures, parse_parameters, source_checksum

_SCALARS: dict[type, type] = {
    np.int64: ctypes.c_int64,
    np.uint64: ctypes.c_uint64,
    np.float64: ctypes.c_double,
}
_FORMATS: dict[type, str] = {np.int64: "q", np.uint64: "Q", np.float64: "d"}
_read_pointer = ctypes.c_void_p.from_address


def _open(name: str) -> ctypes.CDLL:
    for suffix in EXTENSION_SUFFIXES:
        path = Path(__file__).with_name(name + suffix)
        if path.exists():
            library = ctypes.CDLL(str(path))
            # An editable install keeps its build when the sources change, and would get wrong arguments.
            if ctypes.c_uint32.in_dll(library, "source_checksum").value != source_checksum():
                raise OSError("its kernels have changed since they were compiled")
            return library
    raise OSError("its kernels were not compiled when gpuconv was installed")


def _c_types(parameters: Sequence[Parameter]) -> list[type]:
    return [ctypes.c_void_p if parameter.is_array else _SCALARS[parameter.type] for parameter in parameters]


def declare_functions(library: ctypes.CDLL) -> dict[str, Callable[..., int]]:
    """The kernels, which take what `kernel_packer` makes, and the functions of kernels/host."""
    types: dict[str, list[type]] = {name: [ctypes.c_char_p] for name in kernel_signatures()}
    for source in KERNEL_DIRECTORY.glob("host/*.cpp"):
        for name, parameters in re.findall(
            r"EXPORT \w+ (\w+)\(([^)]*)\)", source.read_text(encoding="utf-8")
        ):
            types[name] = _c_types(parse_parameters(parameters))
    functions: dict[str, Callable[..., int]] = {}
    for name, argument_types in types.items():
        function: Any = library[name]
        function.argtypes, function.restype = argument_types, ctypes.c_int64
        functions[name] = function
    return functions


@cache
def kernel_packer(kernel: str) -> Callable[..., bytes]:
    """Packs the words that kernels/host/entry.hpp describes."""
    parameters = kernel_signatures()[kernel].parameters
    return struct.Struct("=4q" + "".join("Q" if p.is_array else _FORMATS[p.type] for p in parameters)).pack


@cache
def _load() -> dict[str, Callable[..., int]] | str:
    try:
        library = _open("_host")
    except OSError as error:
        return str(error)
    try:
        return declare_functions(_open("_host_avx2") if library.supports_avx2() else library)
    except OSError:
        return declare_functions(library)


def host_functions() -> dict[str, Callable[..., int]]:
    functions = _load()
    if isinstance(functions, str):
        raise BackendError(
            f"backend 'cpu' cannot run: {functions}. Install a C++17 compiler (g++ or clang++) and reinstall "
            "gpuconv, or use backend='numpy'"
        )
    return functions


def address(array: NDArray[Any]) -> int:
    """`array.ctypes.data` in a tenth of the time: NumPy's ABI puts it right after the object's header."""
    return _read_pointer(id(array) + object.__basicsize__).value or 0


def addresses(arguments: Sequence[Any]) -> list[Any]:
    """The arguments with each array replaced by its address. The caller keeps the arrays alive."""
    return [address(argument) if isinstance(argument, np.ndarray) else argument for argument in arguments]
