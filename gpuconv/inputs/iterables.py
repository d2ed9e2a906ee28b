"""Listing the entries of ranges and iterators, which may stand for more than memory could hold.

The other readers use these in place of `list` and `np.array`, so that a huge or endless argument ends in
MemoryError or answers Ctrl-C.
"""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from ..backends import Array, backend_at
from ..errors import brief
from ..ops.limbs import require_memory

_ENTRIES_AT_ONCE = 1 << 16  # between two chances for Ctrl-C
_BYTES_PER_OBJECT = 64  # a small Python object and its place in a list


def is_long_range(given: Any) -> bool:
    """Return whether this is a range of over 65,536 entries, which is read in bulk as an array."""
    return type(given) is range and bool(given[_ENTRIES_AT_ONCE:])


def range_as_array(name: str, given: range) -> Array:
    """Return the entries of a non-empty range as int64, or as Python ints if any reaches 2^62 in magnitude.

    Raise MemoryError beforehand if they would not fit in memory.
    """
    count = (given[-1] - given[0]) // given.step + 1  # len() ends at 2^63
    fits_words = max(abs(given[0]), abs(given[-1])) < 2**62
    size = min(count, 2**100) * (8 if fits_words else _BYTES_PER_OBJECT)
    require_memory(backend_at(None), size, f"listing the {brief(count)} entries of {name}")
    if not fits_words:
        return np.array(as_list(name, given), object)
    entries = np.arange(count, dtype=np.int64)
    entries *= given.step
    entries += given.start
    return entries


def as_list(name: str, given: Iterable[Any]) -> list[Any]:
    """Return the entries in a new list. An endless iterator is stopped by Ctrl-C, or by a MemoryError."""
    entries: list[Any] = []
    source = iter(given)
    next_memory_check = _ENTRIES_AT_ONCE
    while stretch := list(islice(source, _ENTRIES_AT_ONCE)):
        entries += stretch
        if len(entries) >= next_memory_check:
            what = f"reading {name} beyond its first {len(entries):,} entries"
            require_memory(backend_at(None), _BYTES_PER_OBJECT * len(entries), what)
            next_memory_check *= 2
    return entries
