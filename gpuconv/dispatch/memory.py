"""The memory that a call may use, from its limit and from what the system has free.

Every context has a `Memory`, which the dispatcher and the paths ask before they allocate much.
"""

import math

from ..backends import Backend
from ..backends.control_groups import Room
from ..backends.host_memory import host_room, resident_bytes, trim_heap

# So little is taken to be free without asking the system.
_SURELY_FREE = 32 << 20
# Trimming costs page faults, so it waits until the process has grown by this share of the limit.
_TRIM_FROM = 1 / 2


def room_on(backend: Backend) -> Room:
    """Return the bytes that are free on the backend, and the capacity above which a limit is ignored.

    On a GPU what is free is known exactly, so no limit lets a call use more than half of it.
    """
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
        """Return the bytes that the system seems to have free, and the caller's limit, which overrides
        that.

        The limit is given as 0 if there is none, or if it is beyond the machine's capacity.
        """
        if self._room is None and self.limit is None:  # the capacity then plays no part
            self._room = Room(self._backend.free_memory(), 0)
        self._room = self._room or room_on(self._backend)
        limit = self.limit or 0
        return self._room.free, limit if limit <= self._room.capacity else 0

    @property
    def free(self) -> int:
        """The bytes that are free: the system's estimate, or the caller's limit if that is larger."""
        return int(max(self._measured()))

    def within(self, limit: int) -> "Memory":
        """Return the same memory under another limit."""
        return Memory(self._backend, limit, self._room)

    def trim(self) -> None:
        """Give the heap's free pages back to the system, so that one part's gaps do not count against the
        next.
        """
        if self._backend.device is None:
            trim_heap()

    def trim_near_limit(self) -> None:
        """Trim the heap if the process has grown by half the limit.

        It is called between stages, as the next one's arrays may not fit the gaps that the last one left.
        """
        if self._trim_from is not None and resident_bytes() > self._trim_from:
            trim_heap()

    def has_free(self, size: float) -> bool:
        """Return whether so many bytes are free for a result, which the limit does not cover."""
        return size <= _SURELY_FREE or size <= self.free

    def budget(self, wanted: float = math.inf) -> float:
        """Return as many of the `wanted` bytes as may serve as working memory.

        That is at most the limit, or without one half of what is free.
        """
        if self.limit is not None:
            wanted = min(wanted, self.limit)
        if wanted <= _SURELY_FREE and self._backend.device is None:
            return wanted
        free, vouched = self._measured()
        return min(wanted, vouched or free / 2, self._backend.most_memory)
