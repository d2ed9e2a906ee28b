"""The final check. docs/internals/algorithms.md proves its bound."""

import math
from fractions import Fraction
from functools import cache, reduce
from random import SystemRandom

import numpy as np

from ..backends import Array, Backend, spec, tiles_in
from ..backends.spec.arguments import Powers
from ..backends.spec.check import Point
from ..backends.spec.row_products import CheckPoint
from .context import KernelContext
from .pairs import Band
from .primality import draw_field_prime, is_prime
from .problem import Problem
from .reals import NO_NORMS, SMALLEST, UNIT, Norms, NotFinite, queue_survey
from .terms import Terms
from .transfer import Deferred, Transfer

Element = tuple[int, int]

_MOST_WINDOW_BITS = 11  # a row of powers then fits in the first-level cache
_RUN, _CHECK_PRIME_BITS = 128, 56  # as in kernels/host/evaluation.hpp


def bits_per_round(limbs: int) -> float:
    """-log2 of the chance that a wrong result with values of this width passes one round.

    More than 2^54 primes can be drawn. A wrong entry's error is below 2^(64 limbs + 1), so at most
    2 * limbs of them divide it. Under any other the error is a non-zero polynomial of degree below
    2^63, and so vanishes at less than a 2^-59 share of the field's 2^122 or more points.
    """
    return 54 - math.log2(2 * limbs + 1)


def integers_agree(context: KernelContext, problem: Problem, product: Terms) -> bool:
    """Whether `product` is the problem's window. A wrong one passes with probability below 2^-failure_bits."""
    return all(_agree_at_a_point(context, problem, product) for _ in range(_rounds(context, product)))


def power_agrees(context: KernelContext, base: Terms, n: int, power: Terms, span: int) -> bool:
    """Likewise for the n-th power of `base`. All indices lie in [0, span)."""

    def agrees_at_a_point() -> bool:
        powers, totals = draw_powers(context, power.size, span), context.backend.zeros((2, 5), np.uint64)
        for row, terms in enumerate((base, power)):
            context.backend.launch(spec.check.evaluate, totals[row], terms, span, powers)
        of_base, of_power = context.backend.download(totals).tolist()
        x, expected = _element(of_base, base.words, powers.prime), (1, 0)
        for bit in f"{n:b}":
            real, imag = _times(_times(expected, expected), x if bit == "1" else (1, 0))
            expected = real % powers.prime, imag % powers.prime
        return not of_power[-1] and _element(of_power, power.words, powers.prime) == expected

    return all(agrees_at_a_point() for _ in range(_rounds(context, power)))


def _rounds(context: KernelContext, product: Terms) -> int:
    return math.ceil(context.failure_bits / bits_per_round(product.words))


def moments_agree(backend: Backend, a: Terms, b: Terms, product: Terms) -> bool:
    """Whether the product's value at 1 is right modulo 2^128, and its derivative modulo 2^64.

    This only guards against faults in a product that is exact by construction.
    """
    totals = backend.zeros((3, 4), np.uint64)
    for row, terms in enumerate((a, b, product)):
        backend.launch(spec.checksum.add_moments, totals[row], terms)
    rows = backend.download(totals).tolist()
    (x, dx), (y, dy), (z, dz) = ((low + (high << 64), moment) for low, high, moment, _ in rows)
    return not (rows[-1][-1] or (x * y - z) % 2**128 or (dx * y + x * dy - dz) % 2**64)


@cache
def transform_check_point() -> CheckPoint:
    """Draw the prime and the point at which the host checks the rows of integers that it transforms.

    They are drawn once for the process, as finding a prime takes longer than such a product. No result
    depends on them unless it is wrong, so later inputs stay independent of them.
    """
    random = SystemRandom()
    while not is_prime(prime := 1 << _CHECK_PRIME_BITS - 1 | random.getrandbits(_CHECK_PRIME_BITS - 1) | 1):
        pass
    point = random.randrange(prime)
    powers = [(pow(point, exponent, prime) << 64) % prime for exponent in range(_RUN + 1)]
    return CheckPoint(np.array(powers, np.uint64), prime)


def draw_powers(context: KernelContext, terms: int, span: int) -> Powers:
    """The powers of a random point of a random field, for evaluating so many terms below `span`."""
    prime = draw_field_prime(context.random)
    bits = max(min(terms.bit_length() - 3, _MOST_WINDOW_BITS), 3)
    table = context.backend.empty((tiles_in(span.bit_length(), bits) << bits, 2), np.uint64)
    point = Point(prime, context.random.randrange(prime), context.random.randrange(prime), (1 << 64) % prime)
    context.backend.launch(spec.check.tabulate_powers, table, bits, point)
    return Powers(table, bits, prime)


def _agree_at_a_point(context: KernelContext, problem: Problem, product: Terms) -> bool:
    """One round. Each evaluation adds to a row of `totals`, and all are read at once."""
    backend, factors = context.backend, problem.factors
    powers = draw_powers(context, product.size + sum(a.size + b.size for a, b in factors), problem.span)
    totals = backend.zeros((1 + 2 * len(factors), 5), np.uint64)
    shortfalls: list[int] = []  # a total is too small by a factor of 2^64 to this power

    def evaluate(terms: Terms) -> int:
        backend.launch(spec.check.evaluate, totals[len(shortfalls)], terms, problem.span, powers)
        shortfalls.append(terms.words)
        return len(shortfalls) - 1

    def rows_for(a: Terms, b: Terms) -> list[int]:
        """The rows whose elements multiply to this pair's share."""
        if problem.is_windowed:
            _evaluate_band(totals[len(shortfalls)], Band(backend, a, b, *problem.window), powers)
            shortfalls.append(a.words + b.words + 2)
            return [len(shortfalls) - 1]
        row = evaluate(a)
        return [row, row if b is a else evaluate(b)]

    claimed, shares = evaluate(product), [rows_for(a, b) for a, b in factors]
    rows = backend.download(totals).tolist()
    if any(faults for *_, faults in rows):  # indices out of order or out of range
        return False
    elements = [
        _element(row, shortfall, powers.prime) for row, shortfall in zip(rows, shortfalls, strict=False)
    ]
    parts = zip(*(reduce(_times, (elements[row] for row in share)) for share in shares), strict=True)
    return elements[claimed] == tuple(sum(part) % powers.prime for part in parts)


def _element(total: list[int], shortfall: int, prime: int) -> Element:
    real_low, real_high, imag_low, imag_high, _ = total
    scale = pow(2, 64 * shortfall, prime)
    return (real_low + (real_high << 32)) * scale % prime, (imag_low + (imag_high << 32)) * scale % prime


def _times(x: Element, y: Element) -> Element:
    return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]


def _evaluate_band(total: Array, band: Band, powers: Powers) -> None:
    """The window of a * b: each term of `a` times a difference of running totals over `b`."""
    backend, partners = band.backend, band.partners
    quarters = backend.zeros((4, band.b.size + 1), np.uint64)
    backend.launch(spec.check_band.evaluate_terms, quarters, band.b, powers)
    running = backend.cumsum(quarters.reshape(-1)).reshape(4, -1)
    backend.launch(spec.check_band.evaluate_band, total, band.a, partners, running, powers)


def floats_agree(context: KernelContext, problem: Problem, product: Terms, fft_error: float) -> bool:
    """Whether the entries of a floating-point product add up to what its operands say they must.

    Such a product uses no randomness, and its error bound is proven. This only guards against
    faults. `fft_error` is an FFT's bound on each entry, over ‖a‖₂ ‖b‖₂.
    """
    transfer = Transfer(context.backend)
    surveys = [[_norms(transfer, x.values) for x in pair] for pair in problem.factors]
    bands = [
        _norms(transfer, _band_sums(context, problem, *pair))
        for pair in problem.factors
        if problem.is_windowed
    ]
    of_product = _norms(transfer, product.values)
    expected = sum((band().total for band in bands), Fraction(0))
    tolerance = Fraction(0)
    for (a, b), (of_a, of_b) in zip(problem.factors, surveys, strict=True):
        x, y = of_a(), of_b()
        expected += 0 if bands else x.total * y.total
        additions = 4 * (a.size + b.size + product.size + len(problem.factors))
        tolerance += additions * UNIT * x.l1 * y.l1 + x.l2 * y.l2 * problem.span * Fraction(fft_error)
        # A window or a part may hold subnormal numbers alone, whose roundings are not relative to them.
        tolerance += (1 + x.l1 + y.l1) * (a.size + b.size + problem.span) ** 2 * 64 * SMALLEST
    try:
        return abs(of_product().total - expected) <= tolerance
    except NotFinite:
        return False


def _norms(transfer: Transfer, values: Array) -> Deferred[Norms]:
    survey = queue_survey(transfer, values) if len(values) else None
    return lambda: survey()[0] if survey else NO_NORMS


def _band_sums(context: KernelContext, problem: Problem, a: Terms, b: Terms) -> Array:
    """Each term of `a` times the sum of its partners."""
    backend = context.backend
    band, sums = Band(backend, a, b, *problem.window), backend.empty((a.size, 1), np.float64)
    running = backend.cumsum(b.values.reshape(-1))
    backend.launch(spec.float_pairs.sum_float_band, sums, a.values, running, band.partners)
    return sums
