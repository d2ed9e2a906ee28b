"""How much memory this process can still get, and giving back what it has freed."""

import ctypes
import mmap
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

# For control groups of version 2 and 1: the limit, the use, and the statistic of reclaimable cache.
_CONTROL_GROUPS = (
    ("/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def free_host_memory() -> int:
    """The least of what the machine, a container's limit and the address-space limit leave."""
    import psutil

    free = psutil.virtual_memory().available
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            free = min(free, limit - psutil.Process().memory_info().vms)
        for folder, limit_file, use_file, reclaimable in _CONTROL_GROUPS:
            with suppress(OSError, ValueError, KeyError):  # no such group, or no limit
                statistics = dict(map(str.split, Path(folder, "memory.stat").read_text().splitlines()))
                used = int(Path(folder, use_file).read_text()) - int(statistics[reclaimable])
                free = min(free, int(Path(folder, limit_file).read_text()) - used)
    return max(free, 0)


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
