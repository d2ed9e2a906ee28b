"""Jobs for a Python that was started with a sanitizer's runtime loaded. Each prints what it ran, as JSON."""

import json
import sys
from collections import Counter

import numpy as np

from gpuconv.backends import host_library
from gpuconv.backends.cpu import CpuBackend
from gpuconv.backends.cuda import BLOCK_THREADS
from gpuconv.backends.sources import KERNEL_DIRECTORY
from gpuconv.paths import forcing
from gpuconv.selftest.cases import CASES

from . import Gpus, build, planted_kernel, simulate
from .host_routines import run_host_routines, ways_of

FLAGS = {"address": build.ADDRESS, "thread": build.THREAD}
# For each kernel, the first launches with one block and the first with several.
LAUNCHES_ON_THREADS = 3


class Threaded(Gpus):
    """Real threads are slow, so the other launches run on fibers."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def run(self, kernel, blocks, threads, words):
        if self.counts[kernel.name, blocks > 1] == LAUNCHES_ON_THREADS:
            return super().run(kernel, blocks, threads, words)
        self.counts[kernel.name, blocks > 1] += 1
        return kernel.on_threads(blocks, threads, words)


def _gpus(sanitizer):
    return Threaded() if sanitizer == "thread" else Gpus(flags=build.ADDRESS)


def device(sanitizer):
    """Each kernel that ran under the sanitizer, and whether it did with several blocks."""
    with simulate(_gpus(sanitizer)) as gpus:
        for case in CASES.values():
            case("cuda")
    if sanitizer == "thread":
        return sorted(key for key, count in gpus.counts.items() if count)
    return sorted({(event.name, event.size > 1) for event in gpus.logged("launch")})


def host(sanitizer):
    """The functions of the host build that ran, those that it has, and the ways that they took."""
    sources = sorted([*KERNEL_DIRECTORY.glob("*.cu"), *KERNEL_DIRECTORY.glob("host/*.cpp")])
    functions, ran, ways = build.host_module(KERNEL_DIRECTORY, sources, FLAGS[sanitizer]), set(), set()

    def counted(name):
        def call(*arguments):
            ran.add(name)
            result = functions[name](*arguments)
            ways.update(ways_of(name, arguments))
            return result

        return call

    counting = {name: counted(name) for name in functions}
    host_library._load = lambda: counting
    counting["instruction_level"](), counting["source_checksum"]()
    CpuBackend._threads = lambda self, nanoseconds: 3  # however little work there is
    for case in CASES.values():
        case("cpu")
    run_host_routines()
    # Without its own ways, the backend multiplies by the kernels that a GPU uses.
    CpuBackend.merge_in_cache = CpuBackend.convolve_in_cache = None
    for case in CASES.values():
        case("cpu")
    return sorted(ran), sorted(functions), sorted(ways)


def planted(sanitizer, name):
    """The correct form of a kernel of planted.cu, then the faulty one."""
    with simulate(_gpus(sanitizer)) as gpus:
        kernel, out = planted_kernel(gpus.cupy, name), gpus.cupy.zeros(2 * BLOCK_THREADS, np.int64)
        for fault in (0, 1):
            kernel((2,), (BLOCK_THREADS,), (np.int64(0), np.int64(len(out)), out, np.int64(fault)))
            print(f"fault={fault} passed", flush=True)


if __name__ == "__main__":
    job = {"device": device, "host": host, "planted": planted}[sys.argv[1]]
    with forcing():  # nothing, but every launch then goes through the backend
        print(json.dumps(job(*sys.argv[2:])))
