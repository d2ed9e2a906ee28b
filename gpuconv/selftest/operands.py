"""Seeded operands for the cases."""

import random
from collections.abc import Iterable
from typing import Any

Polynomial = dict[int, Any]


def random_indices(seed: int, count: int, span: int) -> list[int]:
    return random.Random(seed).sample(range(-span // 3, span - span // 3), count)


def random_integers(seed: int, indices: Iterable[int], bits: int, signed: bool = True) -> Polynomial:
    rng = random.Random(seed)
    return {i: rng.randrange(1, 1 << bits) * (rng.choice((-1, 1)) if signed else 1) for i in indices}


def random_floats(seed: int, indices: Iterable[int], signed: bool = True) -> Polynomial:
    return {i: x / 2**50 for i, x in random_integers(seed, indices, 53, signed).items()}


def span_for(method: str) -> int:
    return 150 if method == "fft" else 1 << 44
