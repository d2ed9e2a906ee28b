"""What the machine allows, on fake trees of control groups; and what is missing from an installation."""

import math
import os
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

from gpuconv import backends, convolve, sumset
from gpuconv.backends import control_groups, host_cpus, host_library, make_backend
from gpuconv.backends.host_memory import free_host_memory
from gpuconv.dispatch.memory import Memory
from gpuconv.selftest.environment import describe_host

from ..execution.test_memory import MIB, run_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
V2 = "1 0 0:1 / /sys/fs/cgroup rw shared:9 - cgroup2 cgroup2 rw"
V1 = """1 0 0:1 {0} /cg/my\\040memory rw - cgroup cgroup rw,memory
2 0 0:2 {0} /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
3 0 0:3 {0} /cg/cpuset rw - cgroup cgroup rw,cpuset"""


@pytest.fixture
def tree(tmp_path, monkeypatch):
    def build(groups, mounts, top, files):
        files = {f"{top}/{name}": text for name, text in files.items()}
        for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        host_cpus._quota.cache_clear()

    monkeypatch.setattr(control_groups, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    yield build
    host_cpus._quota.cache_clear()


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({"job/step/memory.max": 90 * MIB, "job/step/memory.current": 10 * MIB}, 80),
        ({"job/step/memory.max": "max", "job/memory.max": 90 * MIB, "job/memory.current": 30 * MIB}, 60),
        ({"job/step/memory.max": 80 * MIB, "memory.max": 99 * MIB, "memory.current": 79 * MIB}, 20),
        ({"job/memory.max": 90 * MIB, "job/memory.high": 50 * MIB, "other/memory.max": MIB}, 50),
        ({"job/memory.high": 50 * MIB, "job/memory.current": 60 * MIB}, 0),
        ({"memory.max": 90 * MIB, "memory.current": 89 * MIB,
          "memory.stat": f"shmem {9 * MIB}\nactive_file {60 * MIB}\ninactive_file {10 * MIB}"}, 71),
    ],
)  # fmt: skip
def test_memory_in_version_2(tree, files, free):
    tree("0::/job/step", V2, "sys/fs/cgroup", files)
    assert free_host_memory() == free * MIB


@pytest.mark.parametrize(("mounted", "job"), [("/", "slurm/job/"), ("/slurm/job", "")])
def test_version_1_on_a_host_and_in_a_container(tree, mounted, job):
    files = {
        f"my memory/{job}step/memory.limit_in_bytes": 2**63 - 4096,
        f"my memory/{job}memory.limit_in_bytes": 90 * MIB,
        f"my memory/{job}memory.usage_in_bytes": 80 * MIB,
        f"my memory/{job}memory.stat": f"active_file 0\ntotal_active_file {50 * MIB}\ntotal_inactive_file 0",
        f"cpu,cpuacct/{job}step/cpu.cfs_quota_us": -1,
        f"cpu,cpuacct/{job}cpu.cfs_quota_us": 150_000,
        f"cpu,cpuacct/{job}cpu.cfs_period_us": 50_000,
    }
    groups = "5:cpuset:/\n4:memory:/slurm/job/step\n3:cpu,cpuacct:/slurm/job/step\n0::/"
    tree(groups, V1.format(mounted), "cg", files)
    assert (free_host_memory(), host_cpus.usable_cpus()) == (60 * MIB, 3)


@pytest.mark.parametrize(("quota", "cpus"), [("max", 16), (250_000, 3), (1000, 1), (9_900_000, 16)])
def test_a_cpu_quota_in_version_2(tree, quota, cpus):
    tree("0::/job/step", V2, "sys/fs/cgroup", {"job/cpu.max": f"{quota} 100000", "job/step/cpu.max": "max 9"})
    assert make_backend("numpy").workers == cpus


@pytest.mark.parametrize("groups", ["", "nonsense", "0::/../elsewhere"])
def test_groups_that_cannot_be_seen_set_no_limit(tree, groups):
    tree(groups, "nonsense", "sys/fs", {"elsewhere/memory.max": 1, "cgroup/memory.max": "?"})
    assert (*control_groups.group_memory(), control_groups.group_cpus()) == (math.inf,) * 3


def test_a_memory_limit_overrides_the_estimate_but_not_the_capacity(tree):
    tree("0::/", V2, "sys/fs/cgroup", {"memory.max": 500 * MIB, "memory.current": 498 * MIB})
    budgets = [Memory(make_backend("numpy"), limit).budget() for limit in (None, 300 * MIB, 600 * MIB)]
    assert budgets == [MIB, 300 * MIB, MIB]
    a = {0: 1.0, 1: 1.0, 4_500_000: 2.0}
    with pytest.raises(MemoryError):
        convolve(a, [3.0], method="fft", backend="cpu")
    result = convolve(a, [3.0], method="fft", backend="cpu", memory_limit=400 * MIB)
    assert result.to_dict() == pytest.approx({0: 3, 1: 3, 4_500_000: 6})


def test_rlimit_data_and_running_without_nvtx():
    script = """
import resource, sys, psutil
sys.modules["nvtx"] = None
from gpuconv import convolve
from gpuconv.backends.host_memory import free_host_memory
assert convolve([1, 2], [3], method="peel", backend="cpu").to_dict() == {0: 3, 1: 6}
resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + (100 << 20),) * 2)
print(free_host_memory())
"""
    assert 90 * MIB < int(run_python(script)) <= 100 * MIB


def test_the_self_test_names_a_missing_package(monkeypatch):
    real = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: real(name.replace("nvtx", "no-such-package")))
    assert f"numpy {np.__version__}" in describe_host()[0] and "nvtx not installed" in describe_host()[0]


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr(host_library, "_load", lambda: "not compiled")
    monkeypatch.setitem(sys.modules, "cupy", None)
    caches = backends.best_backend, backends.warn_of_fallback
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def test_the_fall_back_to_numpy_warns_once_unless_it_was_asked_for(no_compiler, recwarn):
    assert sumset([1], [2], backend="numpy").tolist() == [3] and not recwarn.list
    assert [convolve([1], [2]).report.backend for _ in range(2)] == ["numpy"] * 2
    (warning,) = recwarn.list
    assert "C++17 compiler" in str(warning.message) and Path(warning.filename) == Path(__file__)
