"""A backend that repeats each launch through the kernel's NumPy specification, and compares."""

import inspect
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..backends import Array, Backend, wrapper
from ..backends.kernel import Kernel
from ..backends.protocol import ShapeLike
from ..paths import forcing
from .reference import Mismatch

# Integers must be equal. Floats differ by the order of sums and by fused multiply-adds, so they may
# be apart by this much of the greatest magnitude in their array. The rows of `partials` are
# unlike statistics, and there it is the greatest in the row.
TOLERANCE = 1e-12


class KernelMismatch(Mismatch):
    """A kernel and its specification disagree."""


class Shadow:
    """Stands in for `backend`, and counts in `launches` those that agreed."""

    merge_in_cache = convolve_in_cache = None  # they would leave the kernels that multiply unused

    def __init__(self, backend: Backend, launches: Counter[str]) -> None:
        self._backend, self._launches = backend, launches

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def empty(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        """Poisoned, as reused memory may hold the very values that a kernel fails to write."""
        array = np.empty(shape, dtype)
        array.reshape(-1).view(np.uint8)[:] = 0xFF if array.dtype.kind in "fc" else 0xA5
        return self._backend.upload(array)

    def launch(self, kernel: Kernel[...], *arguments: Any) -> None:
        work = kernel.work(*arguments)
        if not work.items:
            return
        # By identity, so that an array which is passed twice is still one array.
        arrays: dict[int, tuple[str, Array, NDArray[Any]]] = {}

        def copied(name: str, given: Any) -> Any:
            if isinstance(given, tuple):
                return type(given)(*(copied(f"{name}.{f}", x) for f, x in cast(Any, given)._asdict().items()))
            if name.endswith(".scratch") or not getattr(given, "ndim", 0):
                return given
            return arrays.setdefault(id(given), (name, given, self._backend.download(given).copy()))[2]

        copies = list(map(copied, inspect.signature(kernel.specification).parameters, arguments))
        self._backend.launch(kernel, *arguments)
        kernel.run_specification(*copies)
        for name, given, expected in arrays.values():
            if fault := difference(name, self._backend.download(given), expected, by_row=name == "partials"):
                raise KernelMismatch(f"kernel {kernel.name}(items={work.items}): {fault}")
        self._launches[kernel.name] += 1


def difference(name: str, found: NDArray[Any], expected: NDArray[Any], by_row: bool) -> str | None:
    """Where an array that a kernel has left departs from its specification's, if it does."""
    if found.tobytes() == expected.tobytes():
        return None
    agree = found == expected
    if found.dtype.kind in "fc":
        with np.errstate(all="ignore"):
            scale = abs(expected).max(
                axis=-1 if by_row else None, where=np.isfinite(expected), initial=0, keepdims=True
            )
            agree |= (abs(found - expected) <= TOLERANCE * scale) | (np.isnan(found) & np.isnan(expected))
    if agree.all():
        return None
    first = tuple(np.argwhere(~agree)[0].tolist())
    return (
        f"{name}{list(first)} is {found[first]}, but its specification gives {expected[first]}; "
        f"{(~agree).sum()} of {agree.size} entries differ"
    )


@contextmanager
def shadowing(name: str) -> Iterator[Counter[str]]:
    """Shadow the named backend in this thread's calls. Yields the number of launches of each kernel."""
    launches: Counter[str] = Counter()
    token = wrapper.set(lambda real: cast(Backend, Shadow(real, launches)) if real.name == name else real)
    try:
        with forcing():  # nothing, but the cache of small products then stands aside
            yield launches
    finally:
        wrapper.reset(token)
