"""Timing, and the description of the machine."""

import gc
import platform
import statistics
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from gpuconv.backends import backend_at
from gpuconv.backends.threads import usable_cpus

T = TypeVar("T")
Row = dict[str, Any]


class WrongResult(Exception):
    """A benchmark's result differs from its reference."""


def require(agrees: bool, what: str) -> None:
    if not agrees:
        raise WrongResult(what)


def host_backend() -> str:
    return backend_at(None).name


def timed(work: Callable[[], T]) -> tuple[float, T]:
    gc.collect(0)
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def median_time(work: Callable[[], object], repeats: int) -> float:
    return statistics.median(timed(work)[0] for _ in range(repeats))


def machine() -> Row:
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(": ")[2] if names else processor
    versions = {name: version(name) for name in ("gpuconv", "numpy", "scipy", "python-flint")}
    return {
        "processor": processor,
        "cores": usable_cpus(),
        "backend": host_backend(),
        "python": platform.python_version(),
        **versions,
    }
