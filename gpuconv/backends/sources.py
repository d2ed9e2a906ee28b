"""The kernel sources, and the signatures that are read from them."""

import re
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the sources inside the package, a checkout beside it.
KERNEL_DIRECTORY = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

_TYPES: dict[str, type[np.generic]] = {
    "i64": np.int64,
    "u64": np.uint64,
    "u8": np.uint8,
    "double": np.float64,
    "Complex": np.complex128,
}


@dataclass(frozen=True)
class Parameter:
    name: str
    type: type[np.generic]
    is_array: bool
    is_output: bool


@dataclass(frozen=True)
class Signature:
    source: Path
    is_tiled: bool
    parameters: tuple[Parameter, ...]  # those after the number of items


def source_checksum() -> int:
    """Of all kernel sources. setup.py compiles it into the host build."""
    paths = sorted(
        path for path in KERNEL_DIRECTORY.rglob("*") if path.suffix in (".cu", ".cuh", ".cpp", ".hpp")
    )
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def parse_parameters(text: str) -> tuple[Parameter, ...]:
    return tuple(
        Parameter(name, _TYPES[kind], bool(star), bool(star) and not const)
        for const, kind, star, name in re.findall(r"(const )?(\w+)(\*?)\s+(\w+)", text)
    )


@cache
def kernel_signatures() -> dict[str, Signature]:
    """Every kernel in kernels/*.cu, by name."""
    return {
        name: Signature(source, bool(tiled), parse_parameters(parameters))
        for source in sorted(KERNEL_DIRECTORY.glob("*.cu"))
        for tiled, name, parameters in re.findall(
            r"^(TILE_)?KERNEL\((\w+),([^)]*)\)", source.read_text(encoding="utf-8"), re.MULTILINE
        )
    }
