"""sumset."""

from collections.abc import Iterator, Set
from typing import Any

import numpy as np

from ..arithmetic.base import Operand
from ..backends import Array, backend_at
from ..containers.arrays import INT64, read_indices
from ..methods.peel import WEIGHT_BITS
from ..primitives.terms import WORD_MASK, coalesce, with_random_weights
from .convolve import convolve_operands
from .options import DEFAULT_DELTA, Seed, read_options


def sumset(
    x: Any, y: Any, *,
    method: str = "auto", backend: str = "auto", k: int | None = None, delta: float = DEFAULT_DELTA,
    seed: Seed = None, window: tuple[int, int] | None = None, workers: int | None = None,
    memory_limit: int | None = None, progress: bool = False, client: Any = None,
) -> Array:  # fmt: skip
    """The sorted int64 array of all sums of a member of `x` and a member of `y`.

    Each is a set, an array or an iterator of integers; repeats are ignored. The options are `convolve`'s.
    """
    options = read_options(
        method=method, backend=backend, k=k, delta=delta, seed=seed, window=window, workers=workers,
        memory_limit=memory_limit, progress=progress, client=client,
    )  # fmt: skip
    a = _weighted("x", x, options.entropy)
    sums = convolve_operands(a, a if y is x else _weighted("y", y, options.entropy + 1), options)
    if isinstance(sums.indices, np.ndarray):
        sums.indices.setflags(write=True)  # the vector is dropped, so they are the caller's
    return sums.indices


def _weighted(name: str, members: Any, seed: int) -> Operand:
    """Positive weights cannot cancel. Small, random ones let `peel` find the sums in a single pass."""
    indices, device = read_indices(name, list(members) if isinstance(members, Set | Iterator) else members)
    backend = backend_at(device)
    with backend.session():
        terms = coalesce(backend, with_random_weights(backend, indices, seed & WORD_MASK, WEIGHT_BITS))
    return Operand(name, *terms, INT64, None, device)
