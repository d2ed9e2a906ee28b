"""A kernel as Python knows it: its NumPy specification, and how much work a launch of it is.

The modules in spec/ declare each kernel with `@kernel`, and a backend's `launch` takes the `Kernel` that
results.
"""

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
    """Return how many tiles of `size` elements cover `count` elements: count / size, rounded up."""
    return -(-count // size)


class Work(NamedTuple):
    """The size of one launch, from which a backend chooses its grid or its number of threads.

    It has `items` units of work, and with none the launch is skipped.
    """

    items: int
    nanoseconds: float  # for an item on the host, roughly
    grain: int = 1  # the host keeps so many items on one thread
    is_tiled: bool = False  # whether a whole thread block works on each item, and not one thread


def tiles(count: int, nanoseconds: float, size: int = TILE, times: int = 1) -> Work:
    """Return the size of a launch that has a thread block for each tile of `size` among `count` elements.

    There are `times` such arrays, and `nanoseconds` is the host's time for one element.
    """
    return Work(times * tiles_in(count, size), min(count, size) * nanoseconds, grain=1, is_tiled=True)


@dataclass(frozen=True, eq=False)
class Kernel(Generic[P]):
    """What a backend needs to launch one kernel.

    `specification` computes the same in NumPy, and `work` gives the size of a launch. Both take the kernel's
    own arguments.
    """

    name: str
    source: str  # its file in kernels/
    specification: Callable[P, None]
    work: Callable[..., Work]

    def run_specification(self, *arguments: P.args, **keywords: P.kwargs) -> None:
        """Compute the kernel's outputs in NumPy, on host arrays, with NumPy's warnings off."""
        with np.errstate(all="ignore"):  # kernels wrap and overflow in silence
            self.specification(*arguments, **keywords)


KERNELS: dict[str, Kernel[...]] = {}


def kernel(work: Callable[..., Work]) -> Callable[[Callable[P, None]], Kernel[P]]:
    """Return a decorator that turns a NumPy specification into a `Kernel`, and lists it in `KERNELS`.

    The kernel has the function's name, and lies in the file in kernels/ that the function's module is named
    after. `work` takes the kernel's arguments, and returns the size of that launch.
    """

    def declare(specification: Callable[P, None]) -> Kernel[P]:
        """Return the `Kernel` of this specification, and list it in `KERNELS`."""
        name = specification.__name__
        _, _, module = specification.__module__.rpartition(".")
        declared = Kernel(name, f"{module}.cu", specification, work)
        KERNELS[name] = declared
        return declared

    return declare
