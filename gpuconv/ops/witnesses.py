"""Finding the points of a tensor product again, when its indices are a many-to-one function of them.

A witness of an index is one pair of terms whose indices add up to it, and the sum of their keys is the key of
its point. lowering/tensors/hashed.py calls this. The kernels are in kernels/coordinates.cu.
"""

from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, spec
from ..backends.spec.coordinates import Keyed as Keyed
from ..errors import AttemptFailed
from .pairs import Band
from .terms import Terms, new_flags

# A thread visits every term of the shorter operand, and should find so many pairs for each.
_PAIRS_PER_VISIT = 4
_LEAST_SUMS_PER_THREAD = 64


class Witnessed(NamedTuple):
    """Increasing indices, and for each a pair of terms whose indices add up to it."""

    indices: Array
    witnesses: Array  # i * 2^32 + j, for term i of `a` and term j of `b`
    a: Keyed
    b: Keyed

    def keyed(self, backend: Backend) -> Keyed:
        """Return the indices with the key, or packed coordinates, of each one's point. Launches `add_keys`.

        A point's key is the sum of those of the two terms in its witness.
        """
        keys = backend.empty((len(self.indices), self.a.keys.shape[1]), np.int64)
        backend.launch(spec.coordinates.add_keys, keys, self.witnesses, self.a.keys, self.b.keys)
        return Keyed(self.indices, keys)


def count_pairs(backend: Backend, a: Keyed, b: Keyed, end: int) -> int:
    """Return the number of pairs of terms whose indices add up to a number in [0, end)."""
    return Band(backend, Terms(*a), Terms(*b), 0, end).pairs


def find_witnesses(backend: Backend, sums: Array, a: Keyed, b: Keyed, end: int) -> Witnessed | None:
    """Find for each of the increasing `sums` a witness: a term of `a` and one of `b` whose indices give it.

    Return None unless `sums` are exactly the sums of indices below `end`. Raises `AttemptFailed` if two
    points share an index. The kernel `find_witnesses` looks at every such pair, so a result proves that none
    do. In the result, `a` is the operand with fewer terms, so the two may be swapped.
    """
    if len(a.indices) > len(b.indices):
        a, b = b, a
    pairs = count_pairs(backend, a, b, end)
    per_thread = max(_PAIRS_PER_VISIT * len(a.indices) * len(sums) // max(pairs, 1), _LEAST_SUMS_PER_THREAD)
    witnesses, faults = backend.empty(len(sums), np.int64), new_flags(backend, 2)
    backend.launch(spec.coordinates.find_witnesses, witnesses, faults, sums, a, b, end, per_thread)
    is_missing, collides = backend.download(faults)[:2]
    if collides:
        raise AttemptFailed("two points of the result share an index")
    return None if is_missing else Witnessed(sums, witnesses, a, b)
