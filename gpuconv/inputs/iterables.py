"""Ranges and iterators, which do not hold their entries, and so may stand for more than memory could."""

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
    """Whether this is a range that is read as an array, and never entry by entry."""
    return type(given) is range and bool(given[_ENTRIES_AT_ONCE:])


def range_as_array(name: str, given: range) -> Array:
    """Return the entries as int64, or as Python ints where a word might not hold them."""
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
    """Return the entries in a new list. Ctrl-C stops an endless iterator, and so does a lack of memory."""
    entries: list[Any] = []
    source, next_look = iter(given), _ENTRIES_AT_ONCE
    while stretch := list(islice(source, _ENTRIES_AT_ONCE)):
        entries += stretch
        if len(entries) >= next_look:
            what = f"reading {name} beyond its first {len(entries):,} entries"
            require_memory(backend_at(None), _BYTES_PER_OBJECT * len(entries), what)
            next_look *= 2
    return entries
