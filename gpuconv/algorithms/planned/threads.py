"""How many host threads the memory budget allows. Each holds scratch, which the allocator keeps for it.

fitting.py puts that number in a plan, and parts.py and sample.py hold the backend to it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ...backends import Backend

# The least memory of a product counts so many threads, and is thus the same on any larger machine.
COUNTED_THREADS = 2
# The share of the memory beyond that least that further threads may take.
_SHARE_FOR_THREADS = 1 / 4


def room_for_threads(backend: Backend, thread_bytes: float) -> float:
    """Return the spare bytes at which `further_threads` allows all threads, if each holds `thread_bytes`."""
    return max(backend.workers - COUNTED_THREADS, 0) * thread_bytes / _SHARE_FOR_THREADS


def further_threads(backend: Backend, thread_bytes: float, spare: float, unused: float | None = None) -> int:
    """Return how many threads may run beyond `COUNTED_THREADS`, if each holds `thread_bytes`.

    Together they take a share of the `spare` bytes, and no more than `unused` bytes if that is given.
    """
    room = _SHARE_FOR_THREADS * spare
    if unused is not None:
        room = min(room, unused)
    return int(max(min(backend.workers - COUNTED_THREADS, room / thread_bytes), 0))


@contextmanager
def limit_threads(backend: Backend, threads: int | None) -> Iterator[None]:
    """Hold the backend to at most so many threads within the `with` block. None sets no limit.

    A backend serves one call, so no other work sees the change.
    """
    before = backend.workers
    backend.workers = min(before, threads or before)
    try:
        yield
    finally:
        backend.workers = before
