"""Where the kernel sources are."""

import zlib
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the sources inside the package, a checkout beside it.
KERNEL_DIRECTORY = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def source_checksum() -> int:
    """Of all kernel sources. setup.py compiles it into the host build."""
    paths = sorted(
        path for path in KERNEL_DIRECTORY.rglob("*") if path.suffix in (".cu", ".cuh", ".cpp", ".hpp")
    )
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))
