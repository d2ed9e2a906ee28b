"""Compiling with g++, into a cache that concurrent test processes share."""

import fcntl
import hashlib
import os
import subprocess
import sysconfig
import zlib
from functools import cache
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = HERE.parent.parent / ".simulator_cache"

# Optimising would take longer than the runs do, and could remove a faulty access.
ADDRESS = ("-O0", "-g1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
THREAD = ("-O0", "-g1", "-fsanitize=thread")
# NVRTC fuses multiplications with additions too.
# A misaligned access, which x86 forgives, goes to the handler in cuda.h.
PLAIN = ("-O2", "-march=native", "-ffp-contract=fast", "-fsanitize=alignment", "-fno-sanitize-recover=all")
_HEADERS = (".h", ".hpp", ".cuh")


class CompileException(Exception):
    pass


def compiler(*arguments, source=""):
    # A sanitizer that this process runs under is not for the compiler.
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    done = subprocess.run(["g++", *arguments], input=source, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise CompileException(done.stderr)
    return done.stdout


@cache
def _contents(folder, is_host):
    """Only the host build reads the headers in subfolders."""
    paths = sorted(path for path in Path(folder).glob("**/*" if is_host else "*") if path.suffix in _HEADERS)
    return [path.read_bytes() for path in paths]


@cache
def _toolchain():
    """The compiler's version and the processor's features."""
    return sorted(compiler("-march=native", "-dM", "-E", "-xc++", "-").splitlines())


def shared_library(source, flags, libraries=(), copy=0):
    """The path of the compiled source. The loader takes each `copy` for a library of its own."""
    headers = [_contents(flag[2:], "-DGPUCONV_HOST" in flags) for flag in flags if flag.startswith("-I")]
    key = hashlib.sha256(repr((source, flags, libraries, headers, _toolchain())).encode()).hexdigest()[:24]
    path = CACHE / f"{key}-{copy}.so"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                partial = path.with_suffix(".partial")
                if copy:
                    partial.write_bytes(shared_library(source, flags, libraries).read_bytes())
                else:
                    inputs = "-xc++", "-", "-xnone", *libraries
                    compiler("-std=c++17", "-shared", "-fPIC", *flags, *inputs, "-o", partial, source=source)
                partial.replace(path)
    return path


def host_module(directory, sources, flags):
    """The functions of a host build of these files, which include their headers from `directory`."""
    # The checksums make the cache see a change.
    unit = "".join(f'#include "{path}"  // {zlib.crc32(path.read_bytes())}\n' for path in sources)
    flags += "-DGPUCONV_HOST", "-Wno-psabi", "-fopenmp-simd", "-ffp-contract=off", "-fno-strict-aliasing"
    flags += "-DGPUCONV_MODULE=built", "-DGPUCONV_CHECKSUM=0", "-isystem", sysconfig.get_path("include")
    path = shared_library(unit, (*flags, f"-I{directory}"))
    loader = ExtensionFileLoader("built", str(path))
    module = loader.create_module(ModuleSpec("built", loader, origin=str(path)))
    return {name: function for name, function in vars(module).items() if name[0] != "_"}
