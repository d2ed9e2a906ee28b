"""How wide integers are cut into digits whose convolutions an FFT gets right.

An FFT's error is a few times 2^-53 of the largest entries that it produces. These sizes only make a
failure rare: rounding is watched, and the final check decides.
"""

import math
from typing import NamedTuple

# log2 of the entries that one plane of the product may reach, and its fall with each further retry.
_ENTRY_BITS = 48.5
_ENTRY_BITS_PER_ATTEMPT = 3
_WIDEST_DIGIT = 50
# With more digits in both operands than this, their products cost more than a second axis for the digit.
MOST_PLANES = 64
_FORESIGHT_BITS = 2  # by which operands that crowd to their ends, or collide, may exceed what was foreseen
_CHEAP_ENTRIES = 1 << 17  # in all planes; measuring takes longer than it could save on so few
# A sum of digits below 2^(bits-1), of random signs, times y stays below 2^(bits + this) ‖y‖₂: six deviations.
_RANDOM_SUM_BITS = 0.8
# Counting on random signs can cost a retry, so it must cut the transforms to this share.
_WORTH_THE_RISK = 0.88


class TableNorms(NamedTuple):
    """Of one dense vector."""

    l2: float  # log2 of its norm
    nonzero: float  # entries

    @property
    def width(self) -> float:
        """The signed bits of a typical entry. The highest digit takes the excess of larger ones."""
        return max(self.l2 - math.log2(self.nonzero) / 2, 0) + 1 if self.nonzero else 0

    def digits(self, bits: int) -> int:
        return math.ceil(self.width / bits)

    def digit_norm(self, bits: int, number: int = 0) -> float:
        """log2 of about the most that the norm of this digit, or a higher one, can be."""
        return min(self.l2 - number * bits, math.log2(self.nonzero) / 2 + bits - 1)


class Digits(NamedTuple):
    bits: int
    of_a: tuple[int, int]  # the numbers of digits in V and in W
    of_b: tuple[int, int]

    @property
    def of_product(self) -> tuple[int, int]:
        (a_v, a_w), (b_v, b_w) = self.of_a, self.of_b
        return a_v + b_v - 1, max(a_w + b_v - 1, a_v + b_w - 1) if a_w or b_w else 0

    @property
    def pitch(self) -> int:
        """The entries that a cell takes in a plane: one, or as many as a product has digits."""
        return max(self.of_product) if sum(self.of_a) + sum(self.of_b) > MOST_PLANES else 1

    def planes(self, digits: tuple[int, int]) -> tuple[int, int]:
        return digits if self.pitch == 1 else (1, min(digits[1], 1))

    @property
    def inputs(self) -> int:
        """The entries for each cell in the planes of both operands."""
        return self.pitch * sum(self.planes(self.of_a) + self.planes(self.of_b))

    @property
    def outputs(self) -> int:
        return self.pitch * sum(self.planes(self.of_product))

    @property
    def transforms(self) -> int:
        return self.inputs + self.outputs

    @property
    def multiplications(self) -> int:
        (a_v, a_w), (b_v, b_w) = self.planes(self.of_a), self.planes(self.of_b)
        return self.pitch * (a_v * b_v + a_w * b_v + a_v * b_w)


def _largest_entry(x: TableNorms, y: TableNorms, bits: int, random_signs: bool) -> float:
    """In a plane of x * y. With `random_signs`, all digits but the highest are taken to have them."""
    if not (x.nonzero and y.nonzero):
        return 0
    m, n = x.digits(bits), y.digits(bits)
    x_norm, y_norm = x.digit_norm(bits), y.digit_norm(bits)
    certain = min(m, n) * 2 ** (x_norm + y_norm)
    if not random_signs or m == n == 1:
        return certain
    partner = max(y_norm if m > 1 else 0, x_norm if n > 1 else 0)
    lower = math.sqrt(min(m, n)) * 2 ** (bits + _RANDOM_SUM_BITS + partner)
    return min(certain, max(lower, 2 ** (x.digit_norm(bits, m - 1) + y.digit_norm(bits, n - 1))))


def _fewest(
    a: tuple[TableNorms, TableNorms], b: tuple[TableNorms, TableNorms], limit: float, random_signs: bool
) -> Digits:
    def is_safe(bits: int) -> bool:
        v, *w = (
            _largest_entry(x, y, bits, random_signs) for x, y in ((a[0], b[0]), (a[1], b[0]), (a[0], b[1]))
        )
        return max(v, sum(w)) <= limit

    def evenly(bits: int) -> int:
        """The narrowest digits of which no more are needed."""
        return max([2] + [math.ceil(x.width / x.digits(bits)) for x in (*a, *b) if x.nonzero])

    # The product of two digits beyond this passes the limit, whatever their signs.
    hopeless = int(math.log2(limit / math.sqrt(max(min(a[0].nonzero, b[0].nonzero), 1))) / 2) + 2
    bits = evenly(hopeless if min(a[0].width, b[0].width) > hopeless > 2 else _WIDEST_DIGIT)
    while bits > 2 and not is_safe(bits):
        # Wider ones leave less in the highest digit.
        if random_signs and evenly(bits + 1) == bits and is_safe(bits + 1):
            bits += 1
            break
        bits = evenly(bits - 1)
    return Digits(bits, *((max(v.digits(bits), 1), w.digits(bits)) for v, w in (a, b)))


def plan_digits(
    a: tuple[TableNorms, TableNorms], b: tuple[TableNorms, TableNorms], attempt: int, is_varied: bool
) -> Digits:
    """The fewest digits for V = Va * Vb and W = Wa * Vb + Va * Wb. Only a first attempt takes a risk."""
    limit = 2.0 ** (_ENTRY_BITS - _ENTRY_BITS_PER_ATTEMPT * attempt)
    safe = _fewest(a, b, limit, random_signs=False)
    if attempt or not is_varied or safe.multiplications in (1, 3):
        return safe
    bold = _fewest(a, b, limit, random_signs=True)
    return bold if bold.transforms <= _WORTH_THE_RISK * safe.transforms else safe


def foreseen_digits(
    a: tuple[TableNorms, TableNorms], b: tuple[TableNorms, TableNorms], entries: int
) -> Digits | None:
    """Digits with room to spare for sizes that are only foreseen, unless measuring them could pay."""
    largest = max(a[0].l2 + b[0].l2, a[1].l2 + b[0].l2 + 1, a[0].l2 + b[1].l2 + 1)
    if largest <= _ENTRY_BITS - _FORESIGHT_BITS:
        return Digits(_WIDEST_DIGIT, (1, int(a[1].nonzero > 0)), (1, int(b[1].nonzero > 0)))
    digits = _fewest(a, b, 2.0 ** (_ENTRY_BITS - _FORESIGHT_BITS), random_signs=False)
    return digits if digits.transforms * entries <= _CHEAP_ENTRIES else None
