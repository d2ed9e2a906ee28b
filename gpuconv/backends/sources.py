"""Where the kernel sources are, for NVRTC to compile and for checking that the host's build is current."""

import zlib
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the sources inside the package, a checkout beside it.
KERNEL_DIRECTORY = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def source_checksum() -> int:
    """Return the CRC-32 of all kernel sources.

    setup.py compiles the same number into the host's build, so a difference shows that the build is stale.
    """
    paths = sorted(
        path for path in KERNEL_DIRECTORY.rglob("*") if path.suffix in (".cu", ".cuh", ".cpp", ".hpp")
    )
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))
