"""How much memory this process can still get, and giving back what it has freed.

The memory budget of a call on the host starts from these figures.
"""

import ctypes
import mmap
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

from .control_groups import Room, group_memory, tightest


def host_room() -> Room:
    """Return the bytes of memory that this process has free, and the most that it could ever have.

    Each is the least that the machine and, on Linux, the control groups and the process's limits on address
    space and data allow. Neither is negative.
    """
    import psutil

    machine = psutil.virtual_memory()
    rooms = [Room(machine.available, machine.total)]
    if sys.platform == "linux":
        import resource

        rooms.append(group_memory())
        for kind, use in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit != resource.RLIM_INFINITY:
                left = soft_limit - getattr(psutil.Process().memory_info(), use)
                rooms.append(Room(left, left))
    return Room(*(max(size, 0) for size in tightest(*rooms)))


def free_host_memory() -> int:
    """Return an estimate of the bytes that this process can still allocate, under all its limits."""
    return int(host_room().free)


@cache
def _malloc_trim() -> Callable[[ctypes.c_size_t], int] | None:
    """Return glibc's function `malloc_trim`, or None where the C library has none."""
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def resident_bytes() -> int:
    """Return the bytes of RAM that this process holds, or 0 where the system has no quick way to tell."""
    try:
        _, resident_pages, *_ = Path("/proc/self/statm").read_bytes().split()
        return int(resident_pages) * mmap.PAGESIZE
    except OSError:
        return 0


def trim_heap() -> None:
    """Give the heap's freed memory back to the system, where the C library can.

    glibc keeps freed blocks that lie below live ones, until it is asked for them.
    """
    if trim := _malloc_trim():
        trim(ctypes.c_size_t(0))
