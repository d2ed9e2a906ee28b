"""A backend that repeats each launch through the kernel's NumPy specification, and compares."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..backends import Array, Backend, wrapper
from ..backends.protocol import Shape
from ..backends.sources import Parameter, kernel_signatures
from ..backends.spec import run_specification
from .cases import Mismatch

# Integers must be equal. Floats differ by the order of sums and by fused multiply-adds, so they may
# be apart by this much of the greatest magnitude in their array. Tiled kernels write unlike
# statistics to the rows of one array, and for them it is the greatest in the row.
TOLERANCE = 1e-12


class KernelMismatch(Mismatch):
    """A kernel and its specification disagree."""


class Shadow:
    """Stands in for `backend`, and counts in `launches` those that agreed."""

    merge_in_cache = None  # it would leave the kernels that multiply pairs unused

    def __init__(self, backend: Backend, launches: Counter[str]) -> None:
        self._backend, self._launches = backend, launches

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def empty(self, shape: Shape, dtype: DTypeLike) -> Array:
        """Poisoned, as reused memory may hold the very values that a kernel fails to write."""
        array = np.empty(shape, dtype)
        array.reshape(-1).view(np.uint8)[:] = 0xFF if array.dtype.kind in "fc" else 0xA5
        return self._backend.upload(array)

    def launch(self, kernel: str, items: int, *arguments: Array | float, **hints: Any) -> None:
        if not items:
            return
        signature = kernel_signatures()[kernel]
        passed = list(zip(signature.parameters, arguments, strict=True))
        # By identity, so that an array which is passed twice is still one array.
        copies = {id(x): self._backend.download(x).copy() for parameter, x in passed if parameter.is_array}
        self._backend.launch(kernel, items, *arguments, **hints)
        run_specification(kernel, items, [copies[id(x)] if p.is_array else x for p, x in passed])
        for parameter, given in passed:
            if not parameter.is_output:
                continue
            found, expected = self._backend.download(given), copies[id(given)]
            if fault := difference(parameter, found, expected, by_row=signature.is_tiled):
                scalars = "".join(f", {p.name}={x}" for p, x in passed if not p.is_array)
                raise KernelMismatch(f"kernel {kernel}(items={items}{scalars}): {fault}")
        self._launches[kernel] += 1


def difference(parameter: Parameter, found: NDArray[Any], expected: NDArray[Any], by_row: bool) -> str | None:
    """Where a kernel's output departs from its specification's, if it does."""
    if found.tobytes() == expected.tobytes():
        return None
    found, expected = (np.atleast_1d(array).view(parameter.type) for array in (found, expected))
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
        f"{parameter.name}{list(first)} is {found[first]}, but its specification gives {expected[first]}; "
        f"{(~agree).sum()} of {agree.size} entries differ"
    )


@contextmanager
def shadowing(name: str) -> Iterator[Counter[str]]:
    """Shadow the named backend in this thread's calls. Yields the number of launches of each kernel."""
    launches: Counter[str] = Counter()
    token = wrapper.set(lambda real: cast(Backend, Shadow(real, launches)) if real.name == name else real)
    try:
        yield launches
    finally:
        wrapper.reset(token)
