"""The memory that a call may use, from its limit and from what the system has free."""

import math

from ..backends import Backend
from ..backends.control_groups import Room
from ..backends.host_memory import host_room, resident_bytes, trim_heap

# So little is taken to be free without asking the system.
_SURELY_FREE = 32 << 20
# Trimming costs page faults, so it waits until the process has grown by this share of the limit.
_TRIM_FROM = 1 / 2


def room_on(backend: Backend) -> Room:
    """What is free on a GPU is no estimate, so no limit makes a call use more than its half of that."""
    free = backend.free_memory()
    return Room(free, host_room().capacity if backend.device is None else free / 2)


class Memory:
    """The memory that a call may use. What is free is asked once, and only for large work."""

    def __init__(self, backend: Backend, limit: int | None, room: Room | None = None) -> None:
        self._backend, self.limit, self._room = backend, limit, room
        self._trim_from: float | None = None
        if limit is not None and backend.device is None:
            self._trim_from = resident_bytes() + _TRIM_FROM * limit

    def _measured(self) -> tuple[float, int]:
        """The estimate of what is free, and what the caller vouches for, which overrides it.

        A limit beyond the machine's capacity only says that the caller sets none.
        """
        if self._room is None and self.limit is None:  # the capacity then plays no part
            self._room = Room(self._backend.free_memory(), 0)
        self._room = self._room or room_on(self._backend)
        limit = self.limit or 0
        return self._room.free, limit if limit <= self._room.capacity else 0

    @property
    def free(self) -> int:
        return int(max(self._measured()))

    def within(self, limit: int) -> "Memory":
        """Return the same memory under another limit."""
        return Memory(self._backend, limit, self._room)

    def trim(self) -> None:
        """Between parts, so that the gaps which one leaves in the heap do not count against the next."""
        if self._backend.device is None:
            trim_heap()

    def trim_near_limit(self) -> None:
        """Between stages: the next one's arrays may not fit the gaps that the last one left."""
        if self._trim_from is not None and resident_bytes() > self._trim_from:
            trim_heap()

    def has_free(self, size: float) -> bool:
        return size <= _SURELY_FREE or size <= self.free

    def budget(self, wanted: float = math.inf) -> float:
        """As much of `wanted` as may serve as working memory."""
        if self.limit is not None:
            wanted = min(wanted, self.limit)
        if wanted <= _SURELY_FREE and self._backend.device is None:
            return wanted
        free, vouched = self._measured()
        return min(wanted, vouched or free / 2, self._backend.most_memory)
