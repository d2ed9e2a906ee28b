"""The limits of Linux control groups, of versions 1 and 2. Those of every enclosing group apply too."""

import math
import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

ROOT = Path("/")  # of the file system


class Room(NamedTuple):
    """Bytes of memory."""

    free: float  # an estimate
    capacity: float  # what cannot be exceeded, whatever others give up


def tightest(*rooms: Room) -> Room:
    return Room(min(room.free for room in rooms), min(room.capacity for room in rooms))


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:  # no such controller here
        return ""


def _number(text: str, default: float = math.inf) -> float:
    """No limit is written "max" or -1."""
    return int(text) if text.strip().isdecimal() else default


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _mounts(controller: str) -> Iterator[tuple[str, str]]:
    """Each group that is mounted, and where. Version 2 has one tree, for the controller ""."""
    yield "/", f"/sys/fs/cgroup/{controller}"  # the usual place, which a sandbox may not list
    for line in _text(ROOT / "proc/self/mountinfo").splitlines():
        mount, _, source = (part.split(" ") for part in line.partition(" - "))
        is_version_1 = source[0] == "cgroup" and controller in source[-1].split(",")
        if is_version_1 if controller else source[0] == "cgroup2":
            yield _unescaped(mount[3]), _unescaped(mount[4])


def _folders(controller: str) -> set[Path]:
    """Those of this process's group and of the groups around it, as far as they can be seen."""
    return _folders_of(controller, _text(ROOT / "proc/self/cgroup"), ROOT)


@lru_cache(4)
def _folders_of(controller: str, memberships: str, root: Path) -> set[Path]:
    """Finding them takes as long as a mid-sized product, and mounts seldom change."""
    lines = (line.split(":", 2) for line in memberships.splitlines())
    groups = {name: PurePosixPath(line[2]) for line in lines if len(line) == 3 for name in line[1].split(",")}
    folders = set()
    for name in controller, "":
        group = groups.get(name, PurePosixPath("/"))
        for top, place in _mounts(name):
            if group.is_relative_to(top) and ".." not in group.parts:
                steps = group.relative_to(top).parts
                folders |= {root.joinpath(place[1:], *steps[:depth]) for depth in range(len(steps) + 1)}
    return folders


def _memory_of(folder: Path) -> Room:
    def read(name: str, default: float = math.inf) -> float:
        return _number(_text(folder / f"memory.{name}"), default)

    # Above memory.high a process is not killed, but throttled until it all but stands still.
    limit = min(read("max"), read("high"), read("limit_in_bytes"))
    if limit == math.inf:  # in version 2; the statistics take the kernel as long as a mid-sized product
        return Room(limit, limit)
    lines = (line.partition(" ") for line in _text(folder / "memory.stat").splitlines())
    statistics = {name: _number(amount, 0) for name, _, amount in lines}
    limit = min(limit, statistics.get("hierarchical_memory_limit", math.inf))
    # The kernel drops cached files, active or not, before it refuses memory. Shared memory is in neither
    # list. In version 1, only the totals include the groups below.
    cached = sum(
        statistics.get(f"total_{name}", statistics.get(name, 0))
        for name in ("active_file", "inactive_file", "slab_reclaimable")
    )
    return Room(limit - max(read("current", 0) + read("usage_in_bytes", 0) - cached, 0), limit)


def group_memory() -> Room:
    """Infinite where there is no limit."""
    return tightest(Room(math.inf, math.inf), *map(_memory_of, _folders("memory")))


def _cpus_of(folder: Path) -> float:
    quota, _, period = _text(folder / "cpu.max").partition(" ")
    if not quota:
        quota, period = _text(folder / "cpu.cfs_quota_us"), _text(folder / "cpu.cfs_period_us")
    return _number(quota) / (_number(period, 0) or 100_000)  # the kernel's default, in microseconds


def group_cpus() -> float:
    """How many CPUs' worth of time the process may use; infinite where there is no quota."""
    return min(map(_cpus_of, _folders("cpu")), default=math.inf)
