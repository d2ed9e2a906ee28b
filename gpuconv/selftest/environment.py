"""The versions and devices that a bug report should name, which the self-test prints first."""

import platform
from importlib import metadata

from .. import __version__
from ..backends.host_cpus import usable_cpus


def _version(package: str) -> str:
    """Return the installed version of a package, or "not installed"."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def describe_host() -> list[str]:
    """Return lines that name the versions of gpuconv, Python and the libraries, the platform and its CPUs."""
    libraries = ", ".join(f"{name} {_version(name)}" for name in ("numpy", "scipy", "nvtx"))
    return [
        f"gpuconv {__version__}, {platform.python_implementation()} {platform.python_version()}, {libraries}",
        f"{platform.platform()}, {usable_cpus()} CPUs",
    ]


def describe_gpus() -> list[str]:
    """Return lines that name the versions of CuPy and CUDA, and each GPU.

    An error becomes the last line and is not raised, as a broken installation is what this is most needed
    for.
    """
    lines = []
    try:
        import cupy

        lines.append(f"cupy {cupy.__version__}")
        runtime = cupy.cuda.runtime
        count = runtime.getDeviceCount()
        lines[0] += f", CUDA driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}"
        for device in range(count):
            about = runtime.getDeviceProperties(device)
            lines.append(
                f"GPU {device}: {about['name'].decode()}, sm_{about['major']}{about['minor']}, "
                f"{about['totalGlobalMem'] / 2**30:.1f} GiB"
            )
    except Exception as error:
        lines.append(f"GPUs cannot be listed: {type(error).__name__}: {error}")
    return lines
