"""How much memory this process can still get."""

import sys
from contextlib import suppress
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
        for folder, limit_file, use_file, cache in _CONTROL_GROUPS:
            with suppress(OSError, ValueError, KeyError):  # no such group, or no limit
                statistics = dict(map(str.split, Path(folder, "memory.stat").read_text().splitlines()))
                used = int(Path(folder, use_file).read_text()) - int(statistics[cache])
                free = min(free, int(Path(folder, limit_file).read_text()) - used)
    return max(free, 0)
