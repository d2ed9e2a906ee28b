"""For coordinates so large that random weights overflow an index: the map is taken modulo a prime.

Sums of residues are not reduced, so a point may come out at several indices. copies.py adds those up.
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
    frame: Frame
    indices: list[Array]  # of each factor
    end: int  # of the window
    copies: int  # the most indices that one point can have


def draw_wrapped_map(frame: Frame, room: int, random: Random) -> WrappedMap:
    """The leading digit is a level rounded down, so the window holds a few terms of too high a degree."""
    grading, shift, levels = frame.grading, 0, 1
    count = max(sum(factor.power for factor in frame.factors if factor.points.coords.shape[1] > 1), 1)
    if grading:
        shift = max(grading.slack.bit_length() - _LEVEL_BITS, 0)
        levels = (grading.slack >> shift) + 1
    if grading and shift:
        check_range(grading.whole)
        factors = [x._replace(box=x.box._replace(extents=grading.whole.extents)) for x in frame.factors]
        frame = Frame(factors, grading.whole, grading)
    if (prime := room // (count * levels)) < _LEAST_PRIME:
        raise RangeError(f"a product of {brief(count)} factors over so large a box cannot be indexed")
    while not is_prime(prime):
        prime -= 1
    weights, indices = [random.randrange(prime) for _ in frame.box.extents], []
    for factor in frame.factors:
        own = factor.weighed_exactly(weights) % prime
        if grading:
            level = np.minimum((factor.weighed_exactly(grading.weights) - factor.lowest) >> shift, levels)
            own = own + level * (count * prime)
        with (backend := backend_at(factor.points.vector.device)).session():
            indices.append(factor.of_kept(backend.upload(own.astype(np.int64))))
    return WrappedMap(frame, indices, levels * count * prime, count * (count if shift else 1))
