"""The cuFFT plans that the `cuda` backend keeps between calls, and the work areas that they share.

CuPy's own cache will not do, as it has no bound on bytes and is unsafe between streams. Nor will
cupyx.scipy.fft, which refuses a plan while the caller has one of its own in a `with` block, or has set
`use_multi_gpus`.
"""

import threading
import weakref
from collections import OrderedDict
from contextlib import suppress
from functools import partial
from typing import Any

from .cuda_memory import CUFFT_ALLOC_FAILED, is_out_of_memory, release_unused
from .cuda_streams import finish
from .kernel import Array

MOST_PLANS = 128
MOST_PLAN_BYTES = 256 << 20  # of work areas kept between calls

CUFFT_INTERNAL_ERROR = 5


class Plans:
    """One thread's cache of cuFFT plans on one device.

    The plans share work areas, so their transforms run one after another, whatever their streams.
    """

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._plans: OrderedDict[tuple[int, int], Any] = OrderedDict()  # least recently used first
        self._areas: dict[int, Any] = {}  # by size
        self._last = cupy.cuda.Event(disable_timing=True)  # follows the latest transform
        weakref.finalize(self, _outlive, self._last, self._plans)

    def transform(self, planes: Array, inverse: bool) -> None:
        """Queue the unscaled FFT, or inverse FFT, of each row of complex doubles, in place.

        It runs on the current stream, after this cache's previous transform. A new shape needs a new plan,
        and `CuFFTError` is raised if there is no memory for that.
        """
        cufft, stream = self._cupy.cuda.cufft, self._cupy.cuda.get_current_stream()
        plan = self._find(*planes.shape)
        stream.wait_event(self._last)
        try:
            plan.fft(planes, planes, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)
        finally:
            stream.record(self._last)

    def trim(self) -> None:
        """Drop all plans, after waiting for the last transform, if their work areas exceed 256 MiB."""
        if sum(self._areas) > MOST_PLAN_BYTES:
            self.clear()

    def clear(self) -> None:
        """Wait for the last transform, and then drop all plans and work areas."""
        finish(self._last)  # a queued transform reads its plan's tables
        self._plans.clear()
        self._areas.clear()

    def _find(self, batch: int, length: int) -> Any:
        """Return the plan for `batch` rows of `length` points, from the cache or newly made.

        A full cache drops its least recently used plan. If memory runs out, everything cached is released for
        a second try, and if that fails too, cuFFT's allocation error is raised.
        """
        key = batch, length
        if key not in self._plans:
            if len(self._plans) >= MOST_PLANS:
                finish(self._last)
                self._plans.popitem(last=False)
            plan = self._try_to_make(batch, length)
            if plan is None:
                self.clear()
                release_unused(self._cupy)  # cuFFT allocates its tables outside CuPy's pool
                plan = self._try_to_make(batch, length)
            if plan is None:
                raise self._cupy.cuda.cufft.CuFFTError(CUFFT_ALLOC_FAILED)
            self._plans[key] = plan
        self._plans.move_to_end(key)
        return self._plans[key]

    def _try_to_make(self, batch: int, length: int) -> Any | None:
        """Return a new plan for `batch` rows of `length` complex doubles, or None if memory ran out."""
        cuda = self._cupy.cuda
        try:
            # CuPy has no call that sets a work area, but a plan takes its own from the allocator.
            with cuda.using_allocator(partial(self._area, cuda.get_allocator())):
                return cuda.cufft.Plan1d(length, cuda.cufft.CUFFT_Z2Z, batch)
        except Exception as error:
            # Planning reports some failed allocations as internal errors.
            is_internal = isinstance(error, cuda.cufft.CuFFTError) and error.result == CUFFT_INTERNAL_ERROR
            if is_internal or isinstance(error, MemoryError) or is_out_of_memory(self._cupy, error):
                return None
            raise

    def _area(self, allocate: Any, size: int) -> Any:
        """Return the smallest kept work area of at least `size` bytes, or a new one from `allocate`.

        A new one doubles the last, so all add up to under four times `size`. If it would exceed what may be
        kept, the cache is cleared first.
        """
        if fitting := [held for held in self._areas if held >= size]:
            return self._areas[min(fitting)]
        room = MOST_PLAN_BYTES - sum(self._areas)
        if size > room:
            self.clear()
        size = max(size, min(2 * max(self._areas, default=0), room))
        self._areas[size] = allocate(size)
        return self._areas[size]


def _outlive(last: Any, plans: object) -> None:
    """Wait for the event `last`, which follows the final transform of a `Plans` that is being collected.

    `plans` is an argument only so that the plans of a thread that ends stay alive until then.
    """
    with suppress(RuntimeError):  # CUDA is gone in a forked child, and after a fatal error
        finish(last)


class _Kept(threading.local):
    """Each thread's own caches of cuFFT plans, by the number of the device."""

    def __init__(self) -> None:
        self.by_device: dict[int, Plans] = {}


kept = _Kept()
