"""Loading the kernels as the host compiler built them, for the `cpu` backend.

kernels/host/binding.hpp makes them the functions of an extension module.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module

from ..errors import BackendError
from .sources import source_checksum

Functions = dict[str, Callable[..., int]]

# Each build, and the x86-64 level that it needs.
BUILDS = {"_host": 0, "_host_avx2": 3}


def open_build(name: str) -> Functions:
    """Import the named build of the kernels, and return its functions by name.

    Raises `ImportError` if it is missing, or was compiled from other sources than the present ones.
    """
    try:
        functions = vars(import_module(f"{__package__}.{name}"))
    except ImportError as error:
        raise ImportError("its kernels were not compiled when gpuconv was installed") from error
    # An editable install keeps its build when the sources change.
    if functions["source_checksum"]() != source_checksum():
        raise ImportError("its kernels have changed since they were compiled")
    return functions


@cache
def _load() -> Functions | str:
    """Return the functions of the fastest build that this CPU can run, or as a string why there is none.

    The reason is returned and not raised, so that it is cached too.
    """
    try:
        portable = open_build("_host")
    except ImportError as error:
        return str(error)
    for name, level in reversed(BUILDS.items()):
        if level <= portable["instruction_level"]():
            with suppress(ImportError):
                return open_build(name)
    return portable


def host_functions() -> Functions:
    """Return the compiled kernels by name, or raise `BackendError` if there is no usable build."""
    functions = _load()
    if isinstance(functions, str):
        raise BackendError(
            f"backend 'cpu' cannot run: {functions}. Install a C++17 compiler (g++ or clang++) and Python's "
            "headers, and reinstall gpuconv; or use backend='numpy'"
        )
    return functions
