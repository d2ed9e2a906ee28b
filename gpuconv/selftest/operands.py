"""Seeded operands for the self-test's cases, as dicts from index to value."""

import random
from collections.abc import Iterable
from typing import Any

Polynomial = dict[int, Any]


def random_indices(seed: int, count: int, span: int) -> list[int]:
    """Return `count` distinct indices, unsorted, from a range of `span` of which a third is negative."""
    return random.Random(seed).sample(range(-span // 3, span - span // 3), count)


def random_integers(seed: int, indices: Iterable[int], bits: int, signed: bool = True) -> Polynomial:
    """Return a random non-zero integer below 2^bits in magnitude for each index; positive unless `signed`."""
    rng = random.Random(seed)
    return {i: rng.randrange(1, 1 << bits) * (rng.choice((-1, 1)) if signed else 1) for i in indices}


def random_floats(seed: int, indices: Iterable[int], signed: bool = True) -> Polynomial:
    """Return a random non-zero float below 8 in magnitude for each index; positive unless `signed`.

    Each is a whole multiple of 2^-50.
    """
    return {i: x / 2**50 for i, x in random_integers(seed, indices, 53, signed).items()}


def span_for(method: str) -> int:
    """Return a range of indices that suits the method: short for the dense `fft`, and vast for the others."""
    return 150 if method == "fft" else 1 << 44
