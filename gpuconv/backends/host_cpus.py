"""How many threads this process can keep busy, which is the host backends' default for `workers`."""

import math
import os
import time
from functools import lru_cache

from .control_groups import group_cpus


@lru_cache(maxsize=1)
def _quota(_second: int) -> float:
    """Return the control groups' quota in CPUs, or infinity if there is none.

    The answer is cached for as long as the clock's `_second` is the same. A quota may change while a job
    runs, but reading it takes longer than a small product does.
    """
    return group_cpus()


def usable_cpus() -> int:
    """Return the number of CPUs that this process may run on.

    A control group's quota of CPU time, rounded up, caps it, as more threads would only be throttled.
    """
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _quota(int(time.monotonic()))
    return cpus if cpus <= quota else max(math.ceil(quota), 1)
