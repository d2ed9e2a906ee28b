"""What the engine needs from a backend."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeAlias

from numpy.typing import DTypeLike, NDArray

# A NumPy or CuPy array. CuPy ships no type information.
Array: TypeAlias = Any
Shape: TypeAlias = int | tuple[int, ...]
Columns: TypeAlias = tuple[Array, Array]  # indices and values
# (a, b, bounds of the pieces, limbs or 0 for floats, progress callback) -> sorted runs of terms
Merger: TypeAlias = Callable[[Columns, Columns, list[int], int, Callable[[float], None]], list[Columns]]

# Elements in a tile, as in kernels/launch.cuh.
TILE = 2048


def tiles_in(count: int, size: int = TILE) -> int:
    return -(-count // size)


class Backend(Protocol):
    """Memory, kernel launches and a few library calls. An instance serves one call, on one device."""

    name: str
    device: int | None  # None for the host
    workers: int
    fft_workspace: float  # as a multiple of the data transformed
    most_memory: float  # a cap on working memory, whatever is free

    @property
    def merge_in_cache(self) -> Merger | None:
        """A way to sum all pairs that beats sorting them, if this backend has one."""

    def session(self) -> AbstractContextManager[None]:
        """Surrounds all work: selects the device, and turns its failures into Python's."""

    def free_memory(self) -> int: ...

    def empty(self, shape: Shape, dtype: DTypeLike) -> Array: ...

    def zeros(self, shape: Shape, dtype: DTypeLike) -> Array: ...

    def upload(self, array: NDArray[Any]) -> Array: ...

    def download(self, array: Array) -> NDArray[Any]: ...

    def launch(
        self, kernel: str, items: int, *arguments: Array | float, cost: float = 4, grain: int = 1
    ) -> None:
        """Run a kernel of kernels/ on contiguous arrays.

        `cost` is rough host nanoseconds per item. The host keeps each `grain` items on one thread.
        """

    def fft(self, planes: Array, inverse: bool) -> Array:
        """Transform each row, unscaled, using up `planes`. The order of frequencies is unspecified."""

    def argsort(self, keys: Array) -> Array:
        """The stable order of int64 keys."""

    def flatnonzero(self, flags: Array) -> Array:
        """The positions of the ones in an array of bytes that are zero or one."""

    def cumsum(self, array: Array) -> Array: ...

    def concatenate(self, arrays: Sequence[Array]) -> Array: ...
