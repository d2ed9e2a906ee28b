"""A kernel as Python knows it: its specification, and the work that a launch of it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, ParamSpec, TypeAlias

import numpy as np
from numpy.typing import NDArray

P = ParamSpec("P")

# An array on a backend. CuPy ships no type information, and its arrays have the part of NumPy's interface
# that the engine uses, so both are checked as NumPy's.
Array: TypeAlias = NDArray[Any]
# A NumPy or CuPy array that a user is given, and whose own library's methods they may call.
UserArray: TypeAlias = Any

# Elements in a tile, as in kernels/launch.cuh.
TILE = 2048
# Not a literal, which would be compiled to zero in a process that flushes subnormal numbers.
LEAST_FLOAT = math.nextafter(0, 1)


def tiles_in(count: int, size: int = TILE) -> int:
    return -(-count // size)


class Work(NamedTuple):
    items: int
    nanoseconds: float  # for an item on the host, roughly
    grain: int = 1  # the host keeps so many items on one thread
    is_tiled: bool = False  # an item is a thread block's, and else a thread's


def tiles(count: int, nanoseconds: float, size: int = TILE, times: int = 1) -> Work:
    """A thread block for each tile of `count` elements, `times` over. The time is an element's."""
    return Work(times * tiles_in(count, size), min(count, size) * nanoseconds, 1, True)


@dataclass(frozen=True, eq=False)
class Kernel(Generic[P]):
    name: str
    source: str  # its file in kernels/
    specification: Callable[P, None]
    work: Callable[..., Work]

    def run_specification(self, *arguments: P.args, **keywords: P.kwargs) -> None:
        with np.errstate(all="ignore"):  # kernels wrap and overflow in silence
            self.specification(*arguments, **keywords)


KERNELS: dict[str, Kernel[...]] = {}


def kernel(work: Callable[..., Work]) -> Callable[[Callable[P, None]], Kernel[P]]:
    """Declares a kernel of the file that the module is named after. `work` takes its arguments too."""

    def declare(specification: Callable[P, None]) -> Kernel[P]:
        name, module = specification.__name__, specification.__module__.rpartition(".")[2]
        declared = Kernel(name, f"{module}.cu", specification, work)
        KERNELS[name] = declared
        return declared

    return declare
