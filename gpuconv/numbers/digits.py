"""How wide integers are cut into digits whose convolutions an FFT gets right.

An FFT's error is a few times 2^-53 ‖x‖₂ ‖y‖₂. These sizes only make a failure rare: rounding is
watched, and the final check decides.
"""

import math
from typing import NamedTuple

# log2 of the sum of ‖x‖₂ ‖y‖₂ that one plane of the product may reach, and its fall with each retry.
_NORM_BITS = 48
_NORM_BITS_PER_ATTEMPT = 3
_WIDEST_DIGIT = 50


class Sizes(NamedTuple):
    """Of one dense vector."""

    bits: float  # of its greatest magnitude
    l2: float  # log2 of its norm
    nonzero: float  # entries

    def digits(self, bits: int) -> int:
        return math.ceil((self.bits + 1) / bits) if self.nonzero else 0

    def digit_norm(self, bits: int) -> float:
        """log2 of a bound on the norm of any one of its digits."""
        return min(self.l2, math.log2(self.nonzero) / 2 + bits - 1)


class Digits(NamedTuple):
    bits: int
    of_a: tuple[int, int]  # the numbers of digits in V and in W
    of_b: tuple[int, int]

    @property
    def of_product(self) -> tuple[int, int]:
        (a_v, a_w), (b_v, b_w) = self.of_a, self.of_b
        return a_v + b_v - 1, max(a_w + b_v - 1, a_v + b_w - 1) if a_w or b_w else 0

    @property
    def transforms(self) -> int:
        return sum(self.of_a) + sum(self.of_b) + sum(self.of_product)

    @property
    def multiplications(self) -> int:
        (a_v, a_w), (b_v, b_w) = self.of_a, self.of_b
        return a_v * b_v + a_w * b_v + a_v * b_w


def plan_digits(a: tuple[Sizes, Sizes], b: tuple[Sizes, Sizes], length: int, attempt: int) -> Digits:
    """The fewest digits that are safe for V = Va * Vb and W = Wa * Vb + Va * Wb, evenly filled."""
    limit = _NORM_BITS - _NORM_BITS_PER_ATTEMPT * attempt

    def load(x: Sizes, y: Sizes, bits: int) -> float:
        if not (x.nonzero and y.nonzero):
            return 0
        return min(x.digits(bits), y.digits(bits)) * 2 ** (x.digit_norm(bits) + y.digit_norm(bits))

    def is_safe(bits: int) -> bool:
        return bool(max(load(a[0], b[0], bits), load(a[1], b[0], bits) + load(a[0], b[1], bits)) <= 2**limit)

    safe, unsafe = 2, _WIDEST_DIGIT + 1
    while unsafe - safe > 1:
        middle = (safe + unsafe) // 2
        safe, unsafe = (middle, unsafe) if is_safe(middle) else (safe, middle)
    bits = max([2] + [math.ceil((x.bits + 1) / x.digits(safe)) for x in (*a, *b) if x.nonzero])
    return Digits(bits, *((max(v.digits(bits), 1), w.digits(bits)) for v, w in (a, b)))
