"""cuFFT plans that are kept between calls, and the work areas that they share.

Not CuPy's cache, which has no bound on bytes and is unsafe between streams; nor cupyx.scipy.fft, which
refuses a plan while the caller has one of its own in a `with` block, or has set `use_multi_gpus`.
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
    """One thread's on one device. Its transforms run one after another, whatever their streams."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._plans: OrderedDict[tuple[int, int], Any] = OrderedDict()  # least recently used first
        self._areas: dict[int, Any] = {}  # by size
        self._last = cupy.cuda.Event(disable_timing=True)  # follows the latest transform
        weakref.finalize(self, _outlive, self._last, self._plans)

    def transform(self, planes: Array, inverse: bool) -> None:
        cufft, stream = self._cupy.cuda.cufft, self._cupy.cuda.get_current_stream()
        plan = self._find(*planes.shape)
        stream.wait_event(self._last)
        try:
            plan.fft(planes, planes, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)
        finally:
            stream.record(self._last)

    def trim(self) -> None:
        if sum(self._areas) > MOST_PLAN_BYTES:
            self.clear()

    def clear(self) -> None:
        finish(self._last)  # a queued transform reads its plan's tables
        self._plans.clear()
        self._areas.clear()

    def _find(self, batch: int, length: int) -> Any:
        key = batch, length
        if key not in self._plans:
            if len(self._plans) >= MOST_PLANS:
                finish(self._last)
                self._plans.popitem(last=False)
            if (plan := self._try_to_make(batch, length)) is None:
                self.clear()
                release_unused(self._cupy)  # cuFFT allocates its tables outside CuPy's pool
                if (plan := self._try_to_make(batch, length)) is None:
                    raise self._cupy.cuda.cufft.CuFFTError(CUFFT_ALLOC_FAILED)
            self._plans[key] = plan
        self._plans.move_to_end(key)
        return self._plans[key]

    def _try_to_make(self, batch: int, length: int) -> Any | None:
        """None if memory ran out."""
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
        """The smallest that fits. A new one doubles the last, so all add up to under four times `size`."""
        if fitting := [held for held in self._areas if held >= size]:
            return self._areas[min(fitting)]
        room = MOST_PLAN_BYTES - sum(self._areas)
        if size > room:
            self.clear()
        size = max(size, min(2 * max(self._areas, default=0), room))
        self._areas[size] = allocate(size)
        return self._areas[size]


def _outlive(last: Any, plans: object) -> None:
    """Holds the plans of a thread that ends until its transforms have."""
    with suppress(RuntimeError):  # CUDA is gone in a forked child, and after a fatal error
        finish(last)


class _Kept(threading.local):
    def __init__(self) -> None:
        self.by_device: dict[int, Plans] = {}


kept = _Kept()
