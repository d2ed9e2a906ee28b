"""The final check. docs/algorithms.md proves its bound."""

import math
from fractions import Fraction

import numpy as np

from ..backends import Array, spec, tiles_in
from ..backends.spec.arguments import Powers
from ..backends.spec.check import Point
from .pairs import Band
from .primality import draw_field_prime
from .problem import Problem
from .reals import SMALLEST, UNIT, NotFinite, survey_floats
from .run import Run
from .terms import Terms

Element = tuple[int, int]

_MOST_WINDOW_BITS = 11  # a row of powers then fits in the first-level cache


def bits_per_round(limbs: int) -> float:
    """-log2 of the chance that a wrong result with values of this width passes one round.

    More than 2^54 primes can be drawn. A wrong entry's error is below 2^(64 limbs + 1), so at most
    2 * limbs of them divide it. Under any other the error is a non-zero polynomial of degree below
    2^63, and so vanishes at less than a 2^-59 share of the field's 2^122 or more points.
    """
    return 54 - math.log2(2 * limbs + 1)


def integers_agree(run: Run, problem: Problem, product: Terms) -> bool:
    """Whether `product` is the problem's window. A wrong one passes with probability below 2^-security."""
    rounds = math.ceil(run.security / bits_per_round(product.words))
    return all(_Point(run, problem, product.size).agrees(product) for _ in range(rounds))


def draw_powers(run: Run, terms: int, span: int) -> Powers:
    """The powers of a random point of a random field, for evaluating so many terms below `span`."""
    prime = draw_field_prime(run.random)
    bits = max(min(terms.bit_length() - 3, _MOST_WINDOW_BITS), 3)
    table = run.backend.empty((tiles_in(span.bit_length(), bits) << bits, 2), np.uint64)
    point = Point(prime, run.random.randrange(prime), run.random.randrange(prime), (1 << 64) % prime)
    run.backend.launch(spec.check.tabulate_powers, table, bits, point)
    return Powers(table, bits, prime)


class _Point:
    """A random point of a random field, and the evaluation of polynomials at it."""

    def __init__(self, run: Run, problem: Problem, terms: int) -> None:
        self.backend, self.problem = run.backend, problem
        terms += sum(a.size + b.size for a, b in problem.factors)
        self.powers = draw_powers(run, terms, problem.span)
        self.prime = self.powers.prime

    def agrees(self, product: Terms) -> bool:
        real = imag = 0
        for a, b in self.problem.factors:
            share = self._of_band(a, b) if self.problem.is_windowed else self._of_product(a, b)
            real, imag = real + share[0], imag + share[1]
        return self._evaluate(product) == (real % self.prime, imag % self.prime)

    def _evaluate(self, terms: Terms) -> Element | None:
        """None if the indices are out of order or out of range."""
        total = self.backend.zeros(5, np.uint64)
        self.backend.launch(spec.check.evaluate, total, terms, self.problem.span, self.powers)
        return self._read(total, terms.words)

    def _read(self, total: Array, shortfall: int) -> Element | None:
        """The element in a total that is too small by a factor of 2^64 to the power `shortfall`."""
        real_low, real_high, imag_low, imag_high, faults = self.backend.download(total).tolist()
        scale = pow(2, 64 * shortfall, self.prime)
        real, imag = real_low + (real_high << 32), imag_low + (imag_high << 32)
        return None if faults else (real * scale % self.prime, imag * scale % self.prime)

    def _of_product(self, a: Terms, b: Terms) -> Element:
        x = self._evaluate(a)
        y = x if b is a else self._evaluate(b)
        assert x is not None and y is not None
        return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]

    def _of_band(self, a: Terms, b: Terms) -> Element:
        """The window of a * b: each term of `a` times a difference of running totals over `b`."""
        backend = self.backend
        partners = Band(backend, a, b, *self.problem.window).partners
        quarters, total = backend.zeros((4, b.size + 1), np.uint64), backend.zeros(5, np.uint64)
        backend.launch(spec.check.evaluate_terms, quarters, b, self.powers)
        running = backend.cumsum(quarters.reshape(-1)).reshape(4, -1)
        backend.launch(spec.check.evaluate_band, total, a, partners, running, self.powers)
        element = self._read(total, a.words + b.words + 2)
        assert element is not None
        return element


def floats_agree(run: Run, problem: Problem, product: Terms, fft_error: float) -> bool:
    """Whether the entries of a floating-point product add up to what its operands say they must.

    Such a product uses no randomness, and its error bound is proven. This only guards against
    faults. `fft_error` is an FFT's bound on each entry, over ‖a‖₂ ‖b‖₂.
    """
    backend = run.backend
    expected = tolerance = Fraction(0)
    for a, b in problem.factors:
        x, y = survey_floats(backend, a.values)[0], survey_floats(backend, b.values)[0]
        if problem.is_windowed:
            band, sums = Band(backend, a, b, *problem.window), backend.empty((a.size, 1), np.float64)
            running = backend.cumsum(b.values.reshape(-1))
            backend.launch(spec.pairs.sum_float_band, sums, a.values, running, band.partners)
            expected += _total(run, sums)
        else:
            expected += x.total * y.total
        additions = 4 * (a.size + b.size + product.size + len(problem.factors))
        tolerance += additions * UNIT * x.l1 * y.l1 + x.l2 * y.l2 * problem.span * Fraction(fft_error)
        # A window or a part may hold subnormal numbers alone, whose roundings are not relative to them.
        tolerance += (1 + x.l1 + y.l1) * (a.size + b.size + problem.span) ** 2 * 64 * SMALLEST
    try:
        return abs(_total(run, product.values) - expected) <= tolerance
    except NotFinite:
        return False


def _total(run: Run, values: Array) -> Fraction:
    return survey_floats(run.backend, values)[0].total if len(values) else Fraction(0)
