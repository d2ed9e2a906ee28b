"""Exact sparse vectors of complex dyadic rationals, multiplied by Python or by FLINT."""

import math
from dataclasses import dataclass
from fractions import Fraction

import flint

from ..oracle import as_terms, product

_MOST_PYTHON_PAIRS = 600
_RING = flint.fmpz_mpoly_ctx.get(("x",), "lex")


def integer_product(a, b):
    """Of dicts of ints."""
    if len(a) * len(b) <= _MOST_PYTHON_PAIRS:
        return product(a, b)
    a_first, b_first = min(a), min(b)
    x = _RING.from_dict({(i - a_first,): value for i, value in a.items()})
    y = _RING.from_dict({(i - b_first,): value for i, value in b.items()})
    z = x * y
    origin = a_first + b_first
    return {int(i) + origin: int(value) for (i,), value in zip(z.monoms(), z.coeffs(), strict=True)}


def added(a, b, sign=1):
    if not b:
        return a
    sums = {i: a.get(i, 0) + sign * b.get(i, 0) for i in a.keys() | b.keys()}
    return {i: value for i, value in sums.items() if value}


def in_units(number, shift):
    """number * 2^shift, which must be whole."""
    numerator, denominator = number.as_integer_ratio()
    return numerator << shift - denominator.bit_length() + 1


@dataclass(frozen=True)
class Exact:
    """(real + i imag) / 2^shift, each a dict of non-zero ints."""

    real: dict
    imag: dict
    shift: int = 0

    @classmethod
    def of(cls, operand):
        terms = as_terms(operand.tolist() if hasattr(operand, "tolist") else operand)
        parts = [
            {i: x.real for i, x in terms.items() if x.real},
            {i: x.imag for i, x in terms.items() if x.imag},
        ]
        depths = (x.as_integer_ratio()[1].bit_length() - 1 for part in parts for x in part.values())
        shift = max(depths, default=0)
        return cls(*({i: in_units(x, shift) for i, x in part.items()} for part in parts), shift)

    def __mul__(self, other):
        real = added(integer_product(self.real, other.real), integer_product(self.imag, other.imag), -1)
        imag = added(integer_product(self.real, other.imag), integer_product(self.imag, other.real))
        return Exact(real, imag, self.shift + other.shift)

    def __pow__(self, n):
        if n < 2:
            return self if n else Exact({0: 1}, {})
        half = self ** (n // 2)
        return half * half * self if n % 2 else half * half

    def mirrored(self):
        """Reversed and conjugated."""
        return Exact(
            {-i: x for i, x in self.real.items()}, {-i: -x for i, x in self.imag.items()}, self.shift
        )

    def cropped(self, low, high, origin=0):
        """The indices in [low, high), counted from `origin`."""
        parts = self.real, self.imag
        kept = ({i - origin: x for i, x in part.items() if low <= i - origin < high} for part in parts)
        return Exact(*kept, self.shift)

    @property
    def support(self):
        return self.real.keys() | self.imag.keys()

    @property
    def is_non_negative(self):
        return not self.imag and all(x > 0 for x in self.real.values())

    def _parts(self):
        return [*self.real.values(), *self.imag.values()]

    @property
    def l1(self):
        """With a complex number's parts counted as two entries."""
        return Fraction(sum(map(abs, self._parts())), 1 << self.shift)

    @property
    def l2(self):
        """Rounded down, to 64 bits or more."""
        return Fraction(math.isqrt(sum(x * x for x in self._parts()) << 128), 1 << self.shift + 64)

    @property
    def peak(self):
        """Of any part."""
        return Fraction(max(map(abs, self._parts()), default=0), 1 << self.shift)
