"""Builds the kernels for the host. The build may fail: gpuconv then runs on its numpy backend."""

import platform
from pathlib import Path

from setuptools import Extension, setup

FLAGS = ["-std=c++17", "-O3", "-g0", "-fopenmp-simd", "-ffp-contract=off", "-fno-math-errno"]
FLAGS += ["-fno-strict-aliasing", "-fvisibility=hidden", "-DGPUCONV_HOST"]
BUILDS = {"_host": []}
if platform.machine() == "x86_64":
    # Chosen at run time, so a wheel still runs on processors without these instructions.
    BUILDS["_host_avx2"] = ["-mavx2", "-mbmi", "-mbmi2"]

KERNELS = Path("kernels")
SOURCES = sorted([*KERNELS.glob("*.cu"), *KERNELS.glob("host/*.cpp")])


def host_library(name: str, flags: list[str]) -> Extension:
    # setuptools compiles only suffixes that it knows, so one C++ file includes all the sources.
    unit = Path("build", f"{name}.cpp")
    unit.parent.mkdir(exist_ok=True)
    unit.write_text("".join(f'#include "{source.relative_to(KERNELS).as_posix()}"\n' for source in SOURCES))
    return Extension(
        f"gpuconv.backends.{name}",
        [str(unit)],
        include_dirs=[str(KERNELS)],
        depends=[str(path) for path in KERNELS.rglob("*.*")],
        extra_compile_args=FLAGS + flags,
        language="c++",
        optional=True,
    )


setup(
    ext_modules=[host_library(name, flags) for name, flags in BUILDS.items()],
    options={"build_ext": {"parallel": len(BUILDS)}},
)
