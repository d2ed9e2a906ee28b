"""Every kernel, driven by real products, under the sanitizers; and faults that they must catch."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from gpuconv.backends.kernel import KERNELS
from gpuconv.backends.sources import KERNEL_DIRECTORY

from ..simulator.build import compiler
from ..simulator.host_routines import ROUTINES

pytestmark = pytest.mark.slow

RUNTIMES = {"address": "libasan.so", "thread": "libtsan.so"}


def run_sanitized(job, sanitizer, *arguments):
    # The C++ library is loaded with the runtime, which intercepts its exceptions.
    libraries = [
        compiler(f"-print-file-name={name}").strip() for name in (RUNTIMES[sanitizer], "libstdc++.so")
    ]
    environment = os.environ | {
        "LD_PRELOAD": " ".join(libraries),
        # Python leaks by design. Fibers share one host thread, so they cannot have its fake stack.
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0:malloc_context_size=0",
        "TSAN_OPTIONS": "halt_on_error=1:atexit_sleep_ms=0",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-m", "tests.simulator.sanitized", job, sanitizer, *arguments]
    if sanitizer == "thread":
        # ThreadSanitizer's fixed layout collides with the wide randomisation of some kernels.
        fixed_layout = ["setarch", "-R"]
        if subprocess.run([*fixed_layout, "true"], capture_output=True).returncode == 0:
            command = [*fixed_layout, "env", f"LD_PRELOAD={environment.pop('LD_PRELOAD')}", *command]
    root = Path(__file__).parents[2]
    return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True, timeout=900)


def output_of(job, sanitizer):
    done = run_sanitized(job, sanitizer)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("sanitizer", RUNTIMES)
def test_every_kernel_is_clean_in_its_device_form(sanitizer):
    ran = output_of("device", sanitizer)
    assert {name for name, _ in ran} == set(KERNELS)
    # A tile is one block's, so two tiles can race only if there are several.
    sources = "".join(path.read_text() for path in KERNEL_DIRECTORY.glob("*.cu"))
    tiled = set(re.findall(r"^TILE_KERNEL\((\w+)", sources, re.MULTILINE))
    assert tiled - {name for name, has_several_blocks in ran if has_several_blocks} == set()


@pytest.mark.parametrize("sanitizer", RUNTIMES)
def test_every_function_and_way_of_the_host_build_is_clean(sanitizer):
    ran, exported, routines = output_of("host", sanitizer)
    assert set(ran) == set(exported)
    assert set(KERNELS) < set(ran)
    assert set(routines) == ROUTINES


@pytest.mark.parametrize(
    ("sanitizer", "kernel", "report"),
    [
        ("address", "write_out_of_bounds", "WRITE of size 8"),
        ("address", "read_out_of_bounds", "READ of size 8"),
        ("address", "signed_overflow", "signed integer overflow"),
        ("thread", "missing_atomic_in_block", "data race"),
        ("thread", "missing_atomic_between_blocks", "data race"),
        ("thread", "missing_barrier", "data race"),
    ],
)
def test_a_planted_fault_is_caught_and_its_correction_passes(sanitizer, kernel, report):
    done = run_sanitized("planted", sanitizer, kernel)
    assert done.returncode != 0
    assert done.stdout == "fault=0 passed\n", done.stderr
    assert report in done.stderr
