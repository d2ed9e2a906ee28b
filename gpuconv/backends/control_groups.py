"""The limits on memory and CPU time that Linux control groups, of versions 1 and 2, set for this process.

Those of every enclosing group apply too. host_memory.py and host_cpus.py combine them with the machine's.
"""

import math
import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

ROOT = Path("/")  # of the file system


class Room(NamedTuple):
    """How many bytes of memory are free under some limit, and how many it allows in all."""

    free: float  # an estimate
    capacity: float  # what cannot be exceeded, whatever others give up


def tightest(*rooms: Room) -> Room:
    """Return the least free memory and the least capacity of any of the rooms."""
    return Room(min(room.free for room in rooms), min(room.capacity for room in rooms))


def _read_text(path: Path) -> str:
    """Return the text of a file, or "" if it cannot be read."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:  # no such controller here
        return ""


def _number(text: str, default: float = math.inf) -> float:
    """Return the whole number in a control file's text, or `default` if it holds none.

    The absence of a limit is written "max" or -1, and so gives the default too.
    """
    return int(text) if text.strip().isdecimal() else default


def _unescaped(field: str) -> str:
    """Return a path from /proc/self/mountinfo with its octal escapes, as for a space, decoded."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _mounts(controller: str) -> Iterator[tuple[str, str]]:
    """Yield (group, mount point) for each mount of the controller's tree of groups.

    Version 1 has a tree for each controller. Version 2 has a single one, which the controller "" names.
    """
    yield "/", f"/sys/fs/cgroup/{controller}"  # the usual place, which a sandbox may not list
    for line in _read_text(ROOT / "proc/self/mountinfo").splitlines():
        mount, _, source = (part.split(" ") for part in line.partition(" - "))
        file_system, options = source[0], source[-1].split(",")
        if controller:
            is_wanted = file_system == "cgroup" and controller in options
        else:
            is_wanted = file_system == "cgroup2"
        if is_wanted:
            _mount_id, _parent_id, _device, group, mount_point, *_ = mount
            yield _unescaped(group), _unescaped(mount_point)


def _folders(controller: str) -> set[Path]:
    """Return the controller's folders for this process's group and the visible groups around it."""
    return _folders_of(controller, _read_text(ROOT / "proc/self/cgroup"), ROOT)


@lru_cache(4)
def _folders_of(controller: str, memberships: str, root: Path) -> set[Path]:
    """Return the controller's folders for the groups in `memberships`, and the visible groups around them.

    `memberships` is the text of /proc/self/cgroup. The answer is cached, as finding it takes as long as a
    mid-sized product, and mounts seldom change.
    """
    groups = {}  # by controller
    for line in memberships.splitlines():
        fields = line.split(":", 2)
        if len(fields) == 3:
            _, controllers, path = fields
            groups.update(dict.fromkeys(controllers.split(","), PurePosixPath(path)))
    folders = set()
    for name in controller, "":  # version 1, and version 2
        group = groups.get(name, PurePosixPath("/"))
        for top, place in _mounts(name):
            if group.is_relative_to(top) and ".." not in group.parts:
                steps = group.relative_to(top).parts
                folders |= {root.joinpath(place[1:], *steps[:depth]) for depth in range(len(steps) + 1)}
    return folders


def _memory_of(folder: Path) -> Room:
    """Return the free bytes and the limit of the group in this folder; both infinite if it sets no limit.

    Caches that the kernel would drop count as free. A group that is over its limit has a negative amount
    free.
    """

    def read(name: str, default: float = math.inf) -> float:
        """Return the number in the group's file memory.<name>, or `default` if there is none."""
        return _number(_read_text(folder / f"memory.{name}"), default)

    # Above memory.high a process is not killed, but throttled until it all but stands still.
    limit = min(read("max"), read("high"), read("limit_in_bytes"))
    if limit == math.inf:  # in version 2; the statistics take the kernel as long as a mid-sized product
        return Room(limit, limit)
    lines = (line.partition(" ") for line in _read_text(folder / "memory.stat").splitlines())
    statistics = {name: _number(amount, 0) for name, _, amount in lines}
    limit = min(limit, statistics.get("hierarchical_memory_limit", math.inf))
    # The kernel drops cached files, active or not, before it refuses memory. Shared memory is in neither
    # list. In version 1, only the totals include the groups below.
    cached = sum(
        statistics.get(f"total_{name}", statistics.get(name, 0))
        for name in ("active_file", "inactive_file", "slab_reclaimable")
    )
    used = read("current", 0) + read("usage_in_bytes", 0)  # each version has one of the two files
    return Room(limit - max(used - cached, 0), limit)


def group_memory() -> Room:
    """Return the least free bytes and the least limit of this process's control groups.

    Both are infinite if no group sets a limit.
    """
    return tightest(Room(math.inf, math.inf), *map(_memory_of, _folders("memory")))


def _cpus_of(folder: Path) -> float:
    """Return the quota of the group in this folder as a number of CPUs; infinite if it has none."""
    quota, _, period = _read_text(folder / "cpu.max").partition(" ")
    if not quota:
        quota, period = _read_text(folder / "cpu.cfs_quota_us"), _read_text(folder / "cpu.cfs_period_us")
    return _number(quota) / (_number(period, 0) or 100_000)  # the kernel's default, in microseconds


def group_cpus() -> float:
    """Return how many CPUs' worth of time the process may use; infinite where there is no quota."""
    return min(map(_cpus_of, _folders("cpu")), default=math.inf)
