"""How much memory this process can still get, and giving back what it has freed."""

import ctypes
import mmap
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

from .control_groups import Room, group_memory, tightest


def host_room() -> Room:
    """The least of what the machine, the control groups and the process's own limits leave."""
    import psutil

    machine = psutil.virtual_memory()
    rooms = [Room(machine.available, machine.total)]
    if sys.platform == "linux":
        import resource

        rooms.append(group_memory())
        for kind, use in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = limit - getattr(psutil.Process().memory_info(), use)
                rooms.append(Room(left, left))
    return Room(*(max(size, 0) for size in tightest(*rooms)))


def free_host_memory() -> int:
    return int(host_room().free)


@cache
def _malloc_trim() -> Callable[[ctypes.c_size_t], int] | None:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def resident_bytes() -> int:
    """What this process holds, or 0 where the system has no quick way to tell."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0


def trim_heap() -> None:
    """glibc keeps freed blocks that lie below live ones, until it is asked for them."""
    if trim := _malloc_trim():
        trim(ctypes.c_size_t(0))
