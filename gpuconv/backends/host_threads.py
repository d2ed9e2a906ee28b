"""How many threads the process can afford to start at all, which caps a host backend's `workers`.

Only the cost of an idle thread is counted here. The planner counts their scratch.
"""

import os
import sys

from .host_memory import free_host_memory

# Under a memory limit, a thread for so many bytes. An idle one holds about a twentieth of that.
_LIMIT_PER_THREAD = 2 << 20
_THREADS_UNDER_ANY_LIMIT = 2
# A thread reserves address space for its stack, and glibc reserves a heap for it. A worker may have a
# thread in each of three pools: the kernels', Python's and SciPy's, which starts one for each core.
_USUAL_STACK_BYTES = 8 << 20
_HEAP_BYTES = 64 << 20
_POOLS = 3
_SHARE_OF_ADDRESS_SPACE = 1 / 4


def affordable_threads(wanted: int, memory_limit: int | None) -> int:
    """Return `wanted`, or fewer if so many threads would take too much memory merely by existing.

    The call's `memory_limit` counts unless it is None, and on Linux so do the process's limits on address
    space and data. At least one thread is always allowed.
    """
    if memory_limit is not None:
        wanted = min(wanted, _THREADS_UNDER_ANY_LIMIT + memory_limit // _LIMIT_PER_THREAD)
    if wanted == 1 or sys.platform != "linux":
        return wanted
    import resource

    # The soft limits, with 0 for none, which the system gives as a negative number.
    space, data, stack = (
        max(resource.getrlimit(kind)[0], 0)
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_STACK)
    )
    if not (space or data):
        return wanted
    stack = stack or _USUAL_STACK_BYTES
    room = _SHARE_OF_ADDRESS_SPACE * free_host_memory() - (os.cpu_count() or 1) * stack
    each = _POOLS * (stack + (_HEAP_BYTES if space else 0))  # an unused heap is not data
    return min(wanted, 1 + max(int(room / each), 0))
