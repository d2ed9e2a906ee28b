"""The context of one call: its backend, randomness, budgets, and the record of what it did."""

import logging
import math
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from ..backends import Backend
from ..backends.control_groups import Room
from ..backends.host_memory import host_room, resident_bytes, trim_heap
from ..report import Report

try:
    import nvtx
except ImportError:  # it has no wheel for some platforms
    nvtx = None

log = logging.getLogger("gpuconv")

# So little is taken to be free without asking the system.
_SURELY_FREE = 32 << 20
# Trimming costs page faults, so it waits until the process has grown by this share of the limit.
_TRIM_FROM = 1 / 2


@contextmanager
def named_range(name: str) -> Iterator[None]:
    """Shows in Nsight Systems, in the domain "gpuconv"."""
    if nvtx is None:
        yield
        return
    nvtx.push_range(name, domain="gpuconv")
    try:
        yield
    finally:
        nvtx.pop_range(domain="gpuconv")


@dataclass
class Record:
    """A `Report` in the making."""

    backend: str
    method: str
    path_order: tuple[str, ...] = ()  # the names that a report shows, outermost first
    primes: list[tuple[int, ...]] = field(default_factory=list)
    times: dict[str, float] = field(default_factory=dict)
    parts: int = 0
    retries: int = 0
    paths: set[str] = field(default_factory=set)  # whose work is in the result

    def absorb(self, other: "Record") -> None:
        self.backend, self.method = other.backend, other.method
        self.primes += other.primes
        self.parts += other.parts
        self.retries += other.retries
        self.paths |= other.paths
        for stage, seconds in other.times.items():
            self.times[stage] = self.times.get(stage, 0) + seconds

    def report(self, error_bound: float) -> Report:
        primes, times = tuple(self.primes), dict(self.times)
        path = tuple(filter(self.paths.__contains__, self.path_order))
        return Report(self.method, self.backend, error_bound, primes, times, self.parts, self.retries, path)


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


class Progress:
    """A bar from 0 to 100%, fed with estimates of the share of work done, from any thread."""

    def __init__(self) -> None:
        from tqdm.auto import tqdm

        self._bar = tqdm(total=1.0, desc="gpuconv", bar_format="{l_bar}{bar}| {elapsed}<{remaining}")
        self._lock = threading.Lock()

    def advance(self, share: float) -> None:
        with self._lock:
            self._bar.update(max(min(share, 0.99 - self._bar.n), 0))

    def close(self, finished: bool) -> None:
        if finished:
            self._bar.n = 1.0
        self._bar.close()


@dataclass(frozen=True)
class Run:
    backend: Backend
    random: random.Random
    memory: Memory
    record: Record
    security: float  # this share of the work may be wrong with probability 2^-security
    on_progress: Callable[[float], None] | None = None
    weight: float = 1.0  # this share of the work, on the progress bar

    def share(self, count: int) -> "Run":
        """The context for each of `count` parts, so that their chances of error add up to this one's."""
        return replace(self, security=self.security + math.log2(count), weight=self.weight / count)

    def unseen(self) -> "Run":
        """The context for side work, which does not move the progress bar."""
        return replace(self, on_progress=None)

    def aside(self) -> "Run":
        """The context for a product that may come to nothing: its own record, and half of the limit."""
        limit = self.memory.limit
        memory = self.memory if limit is None else Memory(self.backend, limit // 2 or 1)
        return replace(self.unseen(), memory=memory, record=Record(self.record.backend, self.record.method))

    def budget(self, wanted: float) -> float:
        return self.memory.budget(wanted)

    def advance(self, share: float) -> None:
        if self.on_progress:
            self.on_progress(share * self.weight)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Times a stage. Stages do not nest."""
        self.advance(0)  # keeps the bar's clock going, and lets a cancelled task stop
        start, times = time.perf_counter(), self.record.times
        self.memory.trim_near_limit()
        with named_range(name):
            yield
        times[name] = times.get(name, 0) + time.perf_counter() - start
