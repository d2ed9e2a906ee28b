"""The index map for coordinates so large that random weights would overflow: it is taken modulo a prime.

`ModularMap` in hashed.py draws it. Sums of residues are not reduced, so a point of the product may come out
at several indices. copies.py adds those up.
"""

from random import Random
from typing import NamedTuple

import numpy as np

from ...backends import Array, backend_at
from ...errors import RangeError, brief
from ...ops.primality import is_prime
from .frame import Frame, check_range

_LEVEL_BITS = 6  # finer levels would take their room from the prime
_LEAST_PRIME = 1 << 16


class WrappedMap(NamedTuple):
    """A random linear map modulo a prime, as applied to the factors of one product."""

    frame: Frame  # whose box holds every point that the window lets through
    indices: list[Array]  # of each factor's kept terms
    end: int  # of the window that holds the wanted terms, which begins at 0
    copies: int  # the most indices that one point can have


def draw_wrapped_map(frame: Frame, room: int, random: Random) -> WrappedMap:
    """Draw random weights modulo the largest prime that keeps the wanted indices of the product below `room`.

    If the product is cut off at a degree, the level of that degree is the leading digit of an index. It may
    be rounded down to a few bits, and the window then holds some terms of too high a degree. Raise
    `RangeError` if the factors are so many that the prime would be too small.
    """
    grading = frame.grading
    # The residues that are summed in an index. A factor of one term adds the same to every index.
    summands = max(sum(factor.power for factor in frame.factors if factor.points.coords.shape[1] > 1), 1)
    shift = 0  # the low bits of a level that are dropped
    levels = 1
    if grading:
        shift = max(grading.slack.bit_length() - _LEVEL_BITS, 0)
        levels = (grading.slack >> shift) + 1
    if grading and shift:
        # Terms of too high a degree will come out, so the box must hold the whole product.
        check_range(grading.whole)
        factors = [x._replace(box=x.box._replace(extents=grading.whole.extents)) for x in frame.factors]
        frame = Frame(factors, grading.whole, grading)
    prime = room // (summands * levels)
    if prime < _LEAST_PRIME:
        raise RangeError(f"a product of {brief(summands)} factors over so large a box cannot be indexed")
    while not is_prime(prime):
        prime -= 1
    pitch = summands * prime  # the number of indices in one level
    weights = [random.randrange(prime) for _ in frame.box.extents]
    indices = []
    for factor in frame.factors:
        own = factor.weighed_exactly(weights) % prime
        if grading:
            level = np.minimum((factor.weighed_exactly(grading.weights) - factor.lowest) >> shift, levels)
            own = own + level * pitch
        backend = backend_at(factor.points.vector.device)
        with backend.session():
            indices.append(factor.of_kept(backend.upload(own.astype(np.int64))))
    # A point's residues can wrap around in `summands` ways, and its rounded levels add up in as many.
    copies = summands**2 if shift else summands
    return WrappedMap(frame, indices, levels * pitch, copies)
