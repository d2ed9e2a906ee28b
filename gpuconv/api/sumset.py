"""sumset."""

from collections.abc import Iterator, Mapping, Set, ValuesView
from random import Random
from typing import Any, Unpack

import numpy as np

from ..backends import Array, backend_at
from ..containers.arrays import read_indices
from ..containers.canonical import as_batch
from ..containers.meaning import warn_of_labels
from ..containers.operands import is_sparse
from ..containers.vector import SparseVector, as_operand
from ..engine.request import INT64, Batch
from ..methods.peel import WEIGHT_BITS
from ..primitives.terms import coalesce, with_random_weights
from .calls import convolve_operands
from .options import IndexOptions, read_options
from .public import public


@public
def sumset(x: Any, y: Any, **options: Unpack[IndexOptions]) -> Array:
    """The sorted int64 array of all sums of a member of `x` and a member of `y`.

    Each is a set, an array or an iterator of integers; repeats are ignored. The members of a
    SparseVector are its indices.
    """
    settings = read_options(options)
    random = Random(settings.seed)
    a = _weighted("x", x, random)
    sums = convolve_operands(a, a if y is x else _weighted("y", y, random), settings)
    if isinstance(indices := sums.indices, np.ndarray):
        indices.setflags(write=True)  # the vector is dropped, so they are the caller's
    return indices


def _members(name: str, given: Any) -> tuple[Array, int | None]:
    if isinstance(given, SparseVector):
        return given.indices, as_operand(name, given).device
    if is_sparse(given) or isinstance(given, Mapping):
        # As a vector it stands for the places of its non-zero values; as a collection, for keys or values.
        advice = "the indices of its non-zero entries" if is_sparse(given) else f"{name}.keys()"
        raise TypeError(
            f"{name} must be an array of numbers or a set, not {type(given).__name__}, whose members are "
            f"ambiguous. Pass {advice}, or a SparseVector"
        )
    is_collection = isinstance(given, Set | Iterator | ValuesView)
    members = read_indices(name, list(given) if is_collection else given, are_keys=isinstance(given, Set))
    warn_of_labels(name, given)
    return members


def _weighted(name: str, members: Any, random: Random) -> Batch:
    """Positive weights cannot cancel. Small, random ones let `peel` find the sums in a single pass."""
    indices, device = _members(name, members)
    backend = backend_at(device)
    with backend.session():
        terms = coalesce(backend, with_random_weights(backend, indices, random.getrandbits(64), WEIGHT_BITS))
        return as_batch(name, terms, INT64, device)
