"""sumset."""

from collections.abc import Iterator, Set
from random import Random
from typing import Any, Unpack

import numpy as np

from ..arithmetic.base import Operand
from ..backends import Array, backend_at
from ..containers.arrays import INT64, read_indices
from ..methods.peel import WEIGHT_BITS
from ..primitives.terms import coalesce, with_random_weights
from .convolve import convolve_operands
from .options import IndexOptions, read_options
from .public import public


@public
def sumset(x: Any, y: Any, **options: Unpack[IndexOptions]) -> Array:
    """The sorted int64 array of all sums of a member of `x` and a member of `y`.

    Each is a set, an array or an iterator of integers; repeats are ignored.
    """
    settings = read_options(options)
    random = Random(settings.seed)
    a = _weighted("x", x, random)
    sums = convolve_operands(a, a if y is x else _weighted("y", y, random), settings)
    if isinstance(sums.indices, np.ndarray):
        sums.indices.setflags(write=True)  # the vector is dropped, so they are the caller's
    return sums.indices


def _weighted(name: str, members: Any, random: Random) -> Operand:
    """Positive weights cannot cancel. Small, random ones let `peel` find the sums in a single pass."""
    indices, device = read_indices(name, list(members) if isinstance(members, Set | Iterator) else members)
    backend = backend_at(device)
    with backend.session():
        terms = coalesce(backend, with_random_weights(backend, indices, random.getrandbits(64), WEIGHT_BITS))
    return Operand(name, *terms, INT64, None, device)
