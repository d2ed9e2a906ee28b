"""Finding the points of a product again, when its indices are a many-to-one function of them."""

from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, spec
from ..backends.spec.coordinates import Keyed as Keyed
from ..errors import AttemptFailed
from .pairs import Band
from .terms import Terms, new_flags

# A thread visits every term of the shorter operand, and should find so many pairs for each.
_PAIRS_PER_VISIT = 4
_LEAST_BLOCK = 64


class Witnessed(NamedTuple):
    """Increasing indices, and for each a pair of terms whose indices add up to it."""

    indices: Array
    witnesses: Array
    a: Keyed
    b: Keyed

    def keyed(self, backend: Backend) -> Keyed:
        keys = backend.empty((len(self.indices), self.a.keys.shape[1]), np.int64)
        backend.launch(spec.coordinates.add_keys, keys, self.witnesses, self.a.keys, self.b.keys)
        return Keyed(self.indices, keys)


def count_pairs(backend: Backend, a: Keyed, b: Keyed, end: int) -> int:
    """Those whose indices add up to less than `end`."""
    return Band(backend, Terms(*a), Terms(*b), 0, end).pairs


def find_witnesses(backend: Backend, sums: Array, a: Keyed, b: Keyed, end: int) -> Witnessed | None:
    """None unless `sums` are all sums of indices below `end`.

    Every such pair is looked at, so a result proves that no two points share an index.
    """
    a, b = (a, b) if len(a.indices) <= len(b.indices) else (b, a)
    pairs = count_pairs(backend, a, b, end)
    block = max(_PAIRS_PER_VISIT * len(a.indices) * len(sums) // max(pairs, 1), _LEAST_BLOCK)
    witnesses, faults = backend.empty(len(sums), np.int64), new_flags(backend, 2)
    backend.launch(spec.coordinates.find_witnesses, witnesses, faults, sums, a, b, end, block)
    is_missing, collides = backend.download(faults)[:2]
    if collides:
        raise AttemptFailed("two points of the result share an index")
    return None if is_missing else Witnessed(sums, witnesses, a, b)
