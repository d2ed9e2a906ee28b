"""What the layers above need from a backend. cuda.py, cpu.py and numpy.py implement it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .device import DeviceAttributes
from .kernel import Array, Kernel, P
from .spec.arguments import Terms

ShapeLike: TypeAlias = int | tuple[int, ...]
PlaneCounts: TypeAlias = tuple[int, int]  # the numbers of planes that hold a table's V and its W


class Merger(Protocol):
    """A backend's own routine for the `direct` method, which sums pairs in cache without listing them all."""

    def __call__(
        self, a: Terms, b: Terms, bounds: list[int], room: Terms, advance: Callable[[float], None]
    ) -> Terms:
        """Return the sorted terms of a * b with indices from the first of `bounds` up to the last.

        Neighbouring bounds enclose a piece that fits in cache. The terms are written to `room`, which is
        grown or cut to fit them. `advance` is told each further share of the work that is done.
        """


class Convolver(Protocol):
    """A backend's own routine for convolving planes, which joins the transforms and the multiplication."""

    def room(self, planes: int, length: int) -> Array:
        """Allocate the array for `convolve`: a row for each plane, of `length` complex points and padding."""

    def convolve(
        self, points: Array, length: int, parts: int, operands: list[PlaneCounts], product: PlaneCounts
    ) -> None:
        """Replace the planes of two operands, or of one to be squared, by those of their product.

        `points` comes from `room`, and holds `parts` independent products. `operands` and `product` give the
        numbers of planes of one of those. Each is a pair, for V and for W. The product's planes are left
        unscaled, as by an inverse FFT.
        """


class Backend(Protocol):
    """Memory, kernel launches and a few library calls. An instance serves one call, on one device."""

    name: str
    device: int | None  # None for the host
    attributes: DeviceAttributes | None  # of that device
    workers: int
    fft_workspace: float  # as a multiple of the data transformed
    most_memory: float  # a cap on working memory, whatever is free

    @property
    def merge_in_cache(self) -> Merger | None:
        """Return a routine that sums all pairs faster than sorting them does, or None if there is none."""

    @property
    def convolve_in_cache(self) -> Convolver | None:
        """Return a routine that convolves planes faster than `fft` does, or None if there is none."""

    def session(self, finishes: bool = True) -> AbstractContextManager[None]:
        """Return the context manager that must surround all work on this backend.

        It selects the device, turns its failures into Python's, and ends by waiting for the work. `finishes`
        may be False, to skip that wait, only if another session follows in the same call.
        """

    def free_memory(self) -> int:
        """Return an estimate of the bytes that can still be allocated on this backend's device."""

    def empty(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        """Allocate an uninitialised array on this backend's device."""

    def zeros(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        """Allocate an array of zeros on this backend's device."""

    def upload(self, array: NDArray[Any]) -> Array:
        """Return a host array as one on this backend's device. A host backend does not copy it."""

    def download(self, array: Array | np.generic) -> NDArray[Any]:
        """Return an array on the host, after waiting for queued work. A host backend does not copy it."""

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        """Run a kernel on contiguous arrays, or on a GPU queue it. Its arguments must be positional.

        Nothing is done if the arguments leave the kernel no items to work on.
        """

    def fft(self, planes: Array, inverse: bool) -> Array:
        """Return the unscaled FFT, or inverse FFT, of each row, using up `planes`.

        The order of the frequencies is unspecified, but is the one that the inverse expects.
        """

    def argsort(self, keys: Array, span: int | None = None) -> Array:
        """Return the stable permutation that sorts int64 keys.

        A `span` promises that all keys lie in [0, span), which may speed the sort. It is not checked.
        """

    def cumsum(self, array: Array) -> Array:
        """Return the inclusive running totals of a 1-D array."""

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        """Return a new array with the rows of all the arrays in turn."""
