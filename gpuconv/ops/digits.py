"""How wide integers are cut into digits whose convolutions an FFT gets right.

This module only plans, and spectra.py runs the transforms. A cell of a table holds V, the sum of its terms'
values, and perhaps W, their sum weighted by the quotients of their indices. A plane is the input or output of
one transform.

An FFT's error is a few times 2^-53 of the largest entries that it produces. These sizes only make a failure
rare: rounding is watched, and the final check decides.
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
    """The 2-norm and the number of non-zero integers in one dense vector, the V or the W of a table."""

    l2: float  # log2 of its norm
    nonzero: float  # the number of its non-zero entries

    @property
    def width(self) -> float:
        """Return the bits of a typical non-zero entry with its sign, or 0 for a vector of zeros.

        Larger entries leave their excess in the highest digit.
        """
        return max(self.l2 - math.log2(self.nonzero) / 2, 0) + 1 if self.nonzero else 0

    def digits(self, bits: int) -> int:
        """Return how many digits of `bits` bits a typical entry needs, or 0 for a vector of zeros."""
        return math.ceil(self.width / bits)

    def digit_norm(self, bits: int, number: int = 0) -> float:
        """Return log2 of about the greatest 2-norm of the vector of each entry's digit `number`.

        Digits have `bits` bits, and are numbered from the lowest. The figure holds for any higher digit too.
        """
        return min(self.l2 - number * bits, math.log2(self.nonzero) / 2 + bits - 1)


class Digits(NamedTuple):
    """A plan for cutting two operands into digits: their width in bits, and how many each operand has."""

    bits: int
    of_a: tuple[int, int]  # the numbers of digits in V and in W
    of_b: tuple[int, int]

    @property
    def of_product(self) -> tuple[int, int]:
        """Return the numbers of digits in the product's V and in its W, before carrying.

        W has none if neither operand has a W.
        """
        (a_v, a_w), (b_v, b_w) = self.of_a, self.of_b
        return a_v + b_v - 1, max(a_w + b_v - 1, a_v + b_w - 1) if a_w or b_w else 0

    @property
    def pitch(self) -> int:
        """Return the entries that a table's cell takes in a plane, the array of one FFT.

        It is 1 while each digit has a plane of its own. If the operands have over `MOST_PLANES` digits
        together, those of a cell lie side by side, with room for as many as the product has.
        """
        return max(self.of_product) if sum(self.of_a) + sum(self.of_b) > MOST_PLANES else 1

    def planes(self, digits: tuple[int, int]) -> tuple[int, int]:
        """Return how many planes, or FFT arrays, hold a V and a W with these numbers of digits.

        Each digit has its own, unless `pitch` is above 1: then V has one, and so has W if it has any digits.
        """
        if self.pitch == 1:
            return digits
        _, w_digits = digits
        return 1, min(w_digits, 1)

    @property
    def inputs(self) -> int:
        """Return the entries that each cell takes in the planes of both operands."""
        return self.pitch * sum(self.planes(self.of_a) + self.planes(self.of_b))

    @property
    def outputs(self) -> int:
        """Return the entries that each cell takes in the planes of the product."""
        return self.pitch * sum(self.planes(self.of_product))

    @property
    def transforms(self) -> int:
        """Return the entries that are transformed for each cell, forward and back."""
        return self.inputs + self.outputs

    @property
    def multiplications(self) -> int:
        """Return the pointwise products of spectra that are formed for each cell."""
        (a_v, a_w), (b_v, b_w) = self.planes(self.of_a), self.planes(self.of_b)
        return self.pitch * (a_v * b_v + a_w * b_v + a_v * b_w)


def _largest_entry(x: TableNorms, y: TableNorms, bits: int, random_signs: bool) -> float:
    """Estimate the greatest magnitude in any plane of x * y, when both are cut into digits of `bits` bits.

    With `random_signs`, all digits but the highest are taken to have random signs, so that their sums partly
    cancel. Without it the estimate is the Cauchy-Schwarz bound. It is 0 if either vector is all zeros.
    """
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


def _fewest_digits(
    a: tuple[TableNorms, TableNorms], b: tuple[TableNorms, TableNorms], limit: float, random_signs: bool
) -> Digits:
    """Return the width and fewest digits with which no entry of the product's planes should pass `limit`.

    `a` and `b` are the norms of each operand's V and W, and `random_signs` is as in `_largest_entry`. Digits
    are never narrower than two bits, and those are returned even if they do not meet the limit.
    """
    (a_v, a_w), (b_v, b_w) = a, b

    def is_safe(bits: int) -> bool:
        """Return whether digits of this width keep the product's V and W within the limit."""
        v = _largest_entry(a_v, b_v, bits, random_signs)
        w = _largest_entry(a_w, b_v, bits, random_signs), _largest_entry(a_v, b_w, bits, random_signs)
        return max(v, sum(w)) <= limit

    def evenly(bits: int) -> int:
        """Return the least width that needs no more digits than `bits` does."""
        return max([2] + [math.ceil(x.width / x.digits(bits)) for x in (*a, *b) if x.nonzero])

    # The product of two digits beyond this passes the limit, whatever their signs.
    hopeless = int(math.log2(limit / math.sqrt(max(min(a_v.nonzero, b_v.nonzero), 1))) / 2) + 2
    bits = evenly(hopeless if min(a_v.width, b_v.width) > hopeless > 2 else _WIDEST_DIGIT)
    while bits > 2 and not is_safe(bits):
        # Wider ones leave less in the highest digit.
        if random_signs and evenly(bits + 1) == bits and is_safe(bits + 1):
            bits += 1
            break
        bits = evenly(bits - 1)
    of_a, of_b = ((max(v.digits(bits), 1), w.digits(bits)) for v, w in (a, b))
    return Digits(bits, of_a, of_b)


def plan_digits(
    a: tuple[TableNorms, TableNorms], b: tuple[TableNorms, TableNorms], attempt: int, is_varied: bool
) -> Digits:
    """Choose the width and the fewest digits with which an FFT's results should round to the right integers.

    The products are V = Va * Vb and W = Wa * Vb + Va * Wb, and `a` and `b` hold the norms of each V and W.
    Each further `attempt` leaves three more bits for rounding errors. Only attempt 0 counts on digits of
    random signs, and only if `is_varied` says that neither operand's values are all equal and that saves
    enough transforms.
    """
    limit = 2.0 ** (_ENTRY_BITS - _ENTRY_BITS_PER_ATTEMPT * attempt)
    safe = _fewest_digits(a, b, limit, random_signs=False)
    if attempt or not is_varied or safe.multiplications in (1, 3):  # one digit each, without W or with it
        return safe
    bold = _fewest_digits(a, b, limit, random_signs=True)
    return bold if bold.transforms <= _WORTH_THE_RISK * safe.transforms else safe


def foreseen_digits(
    a: tuple[TableNorms, TableNorms], b: tuple[TableNorms, TableNorms], entries: int
) -> Digits | None:
    """Choose the width and numbers of digits, with two bits to spare, from predicted norms of each V and W.

    Return None if the caller should measure the tables instead, which is when they need several digits and
    have many cells. `entries` is the number of those cells.
    """
    (a_v, a_w), (b_v, b_w) = a, b
    largest = max(a_v.l2 + b_v.l2, a_w.l2 + b_v.l2 + 1, a_v.l2 + b_w.l2 + 1)
    if largest <= _ENTRY_BITS - _FORESIGHT_BITS:
        return Digits(_WIDEST_DIGIT, (1, 1 if a_w.nonzero > 0 else 0), (1, 1 if b_w.nonzero > 0 else 0))
    digits = _fewest_digits(a, b, 2.0 ** (_ENTRY_BITS - _FORESIGHT_BITS), random_signs=False)
    return digits if digits.transforms * entries <= _CHEAP_ENTRIES else None
