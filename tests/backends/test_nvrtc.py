"""Real NVRTC compiles each kernel file for real GPUs. That needs no GPU, and runs nothing."""

import ctypes
import re
from functools import cache
from importlib import metadata

import pytest

from gpuconv.backends.cuda import compile_options
from gpuconv.backends.kernel import KERNELS
from gpuconv.backends.sources import KERNEL_DIRECTORY

pytestmark = pytest.mark.slow

DISTRIBUTIONS = {13: "nvidia-cuda-nvrtc", 12: "nvidia-cuda-nvrtc-cu12"}
ARCHITECTURES = ("sm_75", "sm_80", "sm_90", "sm_120")
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")

# More values are live at once than the 32 registers that these bounds leave a thread.
SPILLING = """
extern "C" __global__ void __launch_bounds__(1024, 2) hoard(volatile double* x) {
    double held[40];
    #pragma unroll
    for (int i = 0; i < 40; ++i) held[i] = x[i];
    #pragma unroll
    for (int i = 0; i < 40; ++i) x[i] = held[39 - i];
}
"""


class CompileError(Exception):
    pass


@cache
def nvrtc(major):
    files = {file.name: str(file.locate()) for file in metadata.files(DISTRIBUTIONS[major])}
    # NVRTC opens its builtins by name, and a wheel's folder is not on the loader's path.
    ctypes.CDLL(next(path for name, path in files.items() if name.startswith("libnvrtc-builtins.so")))
    library, found = ctypes.CDLL(files[f"libnvrtc.so.{major}"]), ctypes.c_int()
    library.nvrtcVersion(ctypes.byref(found), ctypes.byref(ctypes.c_int()))
    assert found.value == major
    return library


def compile_to_cubin(major, source, architecture):
    """The cubin and the compiler's log."""
    library, program = nvrtc(major), ctypes.c_void_p()
    options = [*compile_options(), *ADDED_BY_CUPY, f"-arch={architecture}", "--ptxas-options=-v"]

    def read(what):
        size = ctypes.c_size_t()
        assert library[f"nvrtcGet{what}Size"](program, ctypes.byref(size)) == 0
        buffer = ctypes.create_string_buffer(size.value)
        assert library[f"nvrtcGet{what}"](program, buffer) == 0
        return buffer.raw

    assert library.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"unit.cu", 0, None, None) == 0
    try:
        array = (ctypes.c_char_p * len(options))(*map(str.encode, options))
        failed = library.nvrtcCompileProgram(program, len(options), array)
        log = read("ProgramLog").decode()
        if failed:
            raise CompileError(log)
        return read("CUBIN"), log
    finally:
        library.nvrtcDestroyProgram(ctypes.byref(program))


def spilled_bytes(log):
    pattern = r"Function properties for (\w+)\n.* (\d+) bytes spill stores, (\d+) bytes spill loads"
    return {name: int(stores) + int(loads) for name, stores, loads in re.findall(pattern, log)}


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("source", sorted(KERNEL_DIRECTORY.glob("*.cu")), ids=lambda path: path.name)
@pytest.mark.parametrize("major", DISTRIBUTIONS)
def test_each_file_compiles_alone_without_spills(major, source, architecture):
    kernels = {name for name, kernel in KERNELS.items() if kernel.source == source.name}
    cubin, log = compile_to_cubin(major, source.read_text(encoding="utf-8"), architecture)
    assert kernels
    assert cubin.startswith(b"\x7fELF")
    assert all(f".text.{name}\0".encode() in cubin for name in kernels)
    # Both ways, so a kernel that has no specification fails too.
    assert set(re.findall(rf"Compiling entry function '(\w+)' for '{architecture}'", log)) == kernels
    spills = spilled_bytes(log)
    assert spills.keys() >= kernels
    assert spills == dict.fromkeys(spills, 0)
    assert "warning" not in log


@pytest.mark.parametrize("major", DISTRIBUTIONS)
def test_a_spill_is_seen(major):
    assert spilled_bytes(compile_to_cubin(major, SPILLING, "sm_80")[1])["hoard"] > 0


@pytest.mark.parametrize("major", DISTRIBUTIONS)
def test_code_that_only_the_host_accepts_is_refused(major):
    source = '#include "launch.cuh"\nKERNEL(wrong, u64* x) { __atomic_fetch_add(x, 1, __ATOMIC_RELAXED); }'
    with pytest.raises(CompileError, match="undefined"):
        compile_to_cubin(major, source, "sm_80")


def test_cupy_still_adds_these_options():
    (compiler,) = (f for f in metadata.files("cupy-cuda13x") if f.as_posix() == "cupy/cuda/compiler.py")
    assert all(f"options += ('{option}',)" in compiler.read_text() for option in ADDED_BY_CUPY)
