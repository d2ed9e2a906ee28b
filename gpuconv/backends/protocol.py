"""What the engine needs from a backend."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .kernel import Array, Kernel, P
from .spec.arguments import Terms

ShapeLike: TypeAlias = int | tuple[int, ...]
PlaneCounts: TypeAlias = tuple[int, int]  # those of V and of W


class Merger(Protocol):
    def __call__(
        self, a: Terms, b: Terms, bounds: list[int], room: Terms, advance: Callable[[float], None]
    ) -> Terms:
        """The sums of the pairs between the bounds, in `room`, which is grown or cut to fit them."""


class Convolver(Protocol):
    def room(self, planes: int, length: int) -> Array:
        """A row for each plane, with padding."""

    def convolve(
        self, points: Array, length: int, parts: int, operands: list[PlaneCounts], product: PlaneCounts
    ) -> None:
        """Replace the planes of two operands, or of one to be squared, by those of their product."""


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

    @property
    def convolve_in_cache(self) -> Convolver | None:
        """A way to convolve planes that beats `fft`, if this backend has one."""

    def session(self, finishes: bool = True) -> AbstractContextManager[None]:
        """Surrounds all work: selects the device, and turns its failures into Python's.

        It ends by waiting for the work. Only one that another follows in the same call may decline to.
        """

    def free_memory(self) -> int: ...

    def empty(self, shape: ShapeLike, dtype: DTypeLike) -> Array: ...

    def zeros(self, shape: ShapeLike, dtype: DTypeLike) -> Array: ...

    def upload(self, array: NDArray[Any]) -> Array: ...

    def download(self, array: Array | np.generic) -> NDArray[Any]: ...

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        """Run a kernel on contiguous arrays. Its arguments are positional."""

    def fft(self, planes: Array, inverse: bool) -> Array:
        """Transform each row, unscaled, using up `planes`. The order of frequencies is unspecified."""

    def argsort(self, keys: Array, span: int | None = None) -> Array:
        """The stable order of int64 keys. It may be found faster for knowing that they lie in [0, span)."""

    def cumsum(self, array: Array) -> Array: ...

    def concatenate(self, arrays: Sequence[Array]) -> Array: ...
