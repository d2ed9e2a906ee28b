"""What a call has done so far: its report in the making, its log, and its ranges for a profiler."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..report import Report

try:
    import nvtx
except ImportError:  # it has no wheel for some platforms
    nvtx = None

log = logging.getLogger("gpuconv")


@contextmanager
def named_range(name: str) -> Iterator[None]:
    """Show a `with` block as a range in Nsight Systems, in the domain "gpuconv"."""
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
    """What the paths of a call have noted so far, from which its `Report` is made at the end."""

    backend: str
    method: str
    path_order: tuple[str, ...] = ()  # the names that a report shows, outermost first
    primes: list[tuple[int, ...]] = field(default_factory=list)
    times: dict[str, float] = field(default_factory=dict)
    parts: int = 0
    retries: int = 0
    paths: set[str] = field(default_factory=set)  # whose work is in the result

    def absorb(self, other: "Record") -> None:
        """Add the record of work that was done aside or on a cluster, and take over its backend and
        method.
        """
        self.backend, self.method = other.backend, other.method
        self.primes += other.primes
        self.parts += other.parts
        self.retries += other.retries
        self.paths |= other.paths
        for stage, seconds in other.times.items():
            self.times[stage] = self.times.get(stage, 0) + seconds

    def report(self, error_bound: float) -> Report:
        """Return the report for a result with this error bound."""
        primes, times = tuple(self.primes), dict(self.times)
        path = tuple(filter(self.paths.__contains__, self.path_order))
        return Report(self.method, self.backend, error_bound, primes, times, self.parts, self.retries, path)


class Stage:
    """A context manager that adds its block's time to a stage of the report, and shows it to a profiler."""

    __slots__ = ("_name", "_start", "_times")

    def __init__(self, record: Record, name: str) -> None:
        self._times, self._name = record.times, name

    def __enter__(self) -> None:
        self._start = time.perf_counter()
        if nvtx is not None:
            nvtx.push_range(self._name, domain="gpuconv")

    def __exit__(self, failure: object, *_: object) -> None:
        if nvtx is not None:
            nvtx.pop_range(domain="gpuconv")
        if failure is None:
            self._times[self._name] = self._times.get(self._name, 0) + time.perf_counter() - self._start
