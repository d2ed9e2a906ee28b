"""How many threads the memory budget allows. Each holds scratch, which the allocator keeps for it."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...backends import Backend

# The least memory of a product counts so many, and is thus the same on any larger machine.
COUNTED_THREADS = 2
# Of the memory beyond that least, for further threads.
_SHARE = 1 / 4


def room_for_threads(backend: Backend, each: float) -> float:
    """The spare memory at which all of the backend's threads are used."""
    return max(backend.workers - COUNTED_THREADS, 0) * each / _SHARE


def further_threads(backend: Backend, each: float, spare: float, unused: float | None = None) -> int:
    """Beyond the counted ones. They take a share of `spare`, and no more than `unused`."""
    room = _SHARE * spare if unused is None else min(_SHARE * spare, unused)
    return int(max(min(backend.workers - COUNTED_THREADS, room / each), 0))


@contextmanager
def at_most(backend: Backend, threads: int | None) -> Iterator[None]:
    """A backend serves one call, so no other work sees the change."""
    before = backend.workers
    backend.workers = min(before, threads or before)
    try:
        yield
    finally:
        backend.workers = before
