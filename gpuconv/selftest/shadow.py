"""A backend that repeats each launch through the kernel's NumPy specification, and compares.

runner.py runs the cases under it, so that a wrong answer is traced to the kernel that caused it.
"""

import inspect
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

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


class _Watched(NamedTuple):
    """An array that a kernel is given, and the host's copy that its specification is given."""

    name: str
    given: Array
    copy: NDArray[Any]


class Shadow:
    """A stand-in for `backend` that checks each launch against the kernel's specification.

    It counts in `launches` those that agreed, by kernel. All else but `empty` is passed on to the backend.
    """

    merge_in_cache = convolve_in_cache = None  # they would leave the kernels that multiply unused

    def __init__(self, backend: Backend, launches: Counter[str]) -> None:
        self._backend, self._launches = backend, launches

    def __getattr__(self, name: str) -> Any:
        """Return the wrapped backend's attribute, for whatever this class does not define."""
        return getattr(self._backend, name)

    def empty(self, shape: ShapeLike, dtype: DTypeLike) -> Array:
        """Allocate an array on the wrapped backend, filled with NaNs or, for integers, a junk pattern.

        Reused memory might otherwise hold the very values that a kernel fails to write.
        """
        array = np.empty(shape, dtype)
        array.reshape(-1).view(np.uint8)[:] = 0xFF if array.dtype.kind in "fc" else 0xA5
        return self._backend.upload(array)

    def launch(self, kernel: Kernel[...], *arguments: Any) -> None:
        """Run the kernel, and its specification on host copies of the arguments, and count the launch.

        Raises `KernelMismatch` if any array but the scratch then differs: integers at all, or floats beyond
        `TOLERANCE`. A launch with no items is neither run nor counted.
        """
        work = kernel.work(*arguments)
        if not work.items:
            return
        # By identity, so that an array which is passed twice is still one array.
        arrays: dict[int, _Watched] = {}

        def copied(name: str, given: Any) -> Any:
            """Return an argument with its arrays replaced by host copies, and note those in `arrays`.

            Scratch arrays are neither copied nor compared.
            """
            if isinstance(given, tuple):
                fields = cast(Any, given)._asdict()
                return type(given)(*(copied(f"{name}.{field}", x) for field, x in fields.items()))
            if name.endswith(".scratch") or not getattr(given, "ndim", 0):
                return given
            watched = _Watched(name, given, self._backend.download(given).copy())
            return arrays.setdefault(id(given), watched).copy

        copies = list(map(copied, inspect.signature(kernel.specification).parameters, arguments))
        self._backend.launch(kernel, *arguments)
        kernel.run_specification(*copies)
        for name, given, expected in arrays.values():
            fault = difference(name, self._backend.download(given), expected, by_row=name == "partials")
            if fault:
                raise KernelMismatch(f"kernel {kernel.name}(items={work.items}): {fault}")
        self._launches[kernel.name] += 1


def difference(name: str, found: NDArray[Any], expected: NDArray[Any], by_row: bool) -> str | None:
    """Return a message on where a kernel's array `name` departs from its specification's; None if nowhere.

    Integers must be equal. Floats may differ by `TOLERANCE` times the greatest finite magnitude that is
    expected in the array, or with `by_row` in their own row.
    """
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
    """Check each launch on the named backend against the kernel's specification, within a `with` block.

    It applies to backends that this thread makes in the block, whose launches raise `KernelMismatch` on a
    difference. Yields a counter of each kernel's launches that have agreed.
    """
    launches: Counter[str] = Counter()
    token = wrapper.set(lambda real: cast(Backend, Shadow(real, launches)) if real.name == name else real)
    try:
        with forcing():  # forces no path, but makes the cache of small products stand aside
            yield launches
    finally:
        wrapper.reset(token)
