"""Builds the kernels for the host. The build may fail: gpuconv then runs on its numpy backend."""

import platform
import zlib
from pathlib import Path

from setuptools import Extension, setup

FLAGS = ["-std=c++17", "-g0", "-fopenmp-simd", "-ffp-contract=off", "-fno-math-errno"]
FLAGS += ["-fno-strict-aliasing", "-fvisibility=hidden", "-Wno-psabi", "-DGPUCONV_HOST"]
# These come after the user's own flags, and undo any that give up IEEE arithmetic. When linking, those
# would add code that makes the whole process flush subnormal numbers to zero.
STRICT = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations", "-pthread"]
BUILDS = {"_host": []}
if platform.machine() == "x86_64":
    # Chosen at run time, so a wheel still runs on processors without these instructions.
    BUILDS["_host_avx2"] = ["-mavx2", "-mfma", "-mbmi", "-mbmi2"]

KERNELS = Path("kernels")
SOURCES = sorted([*KERNELS.glob("*.cu"), *KERNELS.glob("host/*.cpp")])
# As gpuconv.backends.sources.source_checksum computes it; that cannot be imported before the install.
FILES = sorted(path for path in KERNELS.rglob("*") if path.suffix in (".cu", ".cuh", ".cpp", ".hpp"))
CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in FILES))


def host_library(name: str, flags: list[str]) -> Extension:
    # setuptools compiles only suffixes that it knows, so one C++ file includes all the sources.
    unit = Path("build", f"{name}.cpp")
    unit.parent.mkdir(exist_ok=True)
    includes = "".join(f'#include "{source.relative_to(KERNELS).as_posix()}"\n' for source in SOURCES)
    unit.write_text(f"#define GPUCONV_MODULE {name}\n#define GPUCONV_CHECKSUM {CHECKSUM}\n{includes}")
    return Extension(
        f"gpuconv.backends.{name}",
        [str(unit)],
        include_dirs=[str(KERNELS)],
        depends=[str(path) for path in FILES],
        extra_compile_args=STRICT + FLAGS + flags,
        extra_link_args=STRICT,
        language="c++",
        optional=True,
    )


setup(
    ext_modules=[host_library(name, flags) for name, flags in BUILDS.items()],
    options={"build_ext": {"parallel": len(BUILDS)}},
)
