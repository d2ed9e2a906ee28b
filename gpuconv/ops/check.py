"""The final check of a finished product, on whose failure the caller retries.

Integers are checked by evaluating both sides of a * b = c at a random point of the field of x + iy modulo a
random prime; docs/internals/algorithms.md proves the bound. Products that use no randomness only get a
checksum against faults. The kernels are in kernels/check.cu, check_band.cu and checksum.cu.
"""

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

Element = tuple[int, int]  # of the field: its real and its imaginary part

_MOST_WINDOW_BITS = 11  # a row of powers then fits in the first-level cache
# As in kernels/host/evaluation.hpp: the coefficients that it evaluates at a time, and the size of its prime.
_RUN = 128
_CHECK_PRIME_BITS = 56
_ONE: Element = (1, 0)
_TOTAL_WORDS = 5  # that an evaluation adds to; `_element` names them


def bits_per_round(limbs: int) -> float:
    """Return -log2 of the chance that a wrong result of `limbs` words a value passes at one random point.

    More than 2^54 primes can be drawn. A wrong entry's error is below 2^(64 limbs + 1), so at most 2 * limbs
    of them divide it. Under any other the error is a non-zero polynomial of degree below 2^63, and so
    vanishes at less than a 2^-59 share of the field's 2^122 or more points.
    """
    return 54 - math.log2(2 * limbs + 1)


def integers_agree(context: KernelContext, problem: Problem, product: Terms) -> bool:
    """Return whether the integer terms `product` equal the problem's sum of a * b within its window.

    Both sides are evaluated at random points. A wrong product passes with probability below 2^-failure_bits,
    and a right one always does. Its indices must be the problem's own, not yet restored: any that do not
    increase within [0, span) give False.
    """
    return all(_agree_at_a_point(context, problem, product) for _ in range(_rounds(context, product)))


def power_agrees(context: KernelContext, base: Terms, n: int, power: Terms, span: int) -> bool:
    """Return whether the integer terms `power` are the n-th convolution power of `base`.

    All indices must lie in [0, span). Both are evaluated at random points by the kernel `evaluate`, and a
    wrong power passes with probability below 2^-failure_bits. The power's indices must also increase, or the
    answer is False.
    """

    def agrees_at_a_point() -> bool:
        """Return whether base(x)^n = power(x) at a new random x, and the power's indices increase."""
        powers = draw_powers(context, power.size, span)
        totals = context.backend.zeros((2, _TOTAL_WORDS), np.uint64)
        for row, terms in enumerate((base, power)):
            context.backend.launch(spec.check.evaluate, totals[row], terms, span, powers)
        of_base, of_power = context.backend.download(totals).tolist()
        *_, bad_indices = of_power
        expected = _raised(_element(of_base, base.words, powers.prime), n, powers.prime)
        return not bad_indices and _element(of_power, power.words, powers.prime) == expected

    return all(agrees_at_a_point() for _ in range(_rounds(context, power)))


def _rounds(context: KernelContext, product: Terms) -> int:
    """Return how many random points bring the chance of passing a wrong product below 2^-failure_bits."""
    return math.ceil(context.failure_bits / bits_per_round(product.words))


def moments_agree(backend: Backend, a: Terms, b: Terms, product: Terms) -> bool:
    """Return whether the product's value at 1 is right modulo 2^128, and its derivative modulo 2^64.

    Its indices must also increase from zero or above. This checksum, by the kernel `add_moments`, only guards
    against faults in an integer product that is exact by construction.
    """
    totals = backend.zeros((3, 4), np.uint64)
    for row, terms in enumerate((a, b, product)):
        backend.launch(spec.checksum.add_moments, totals[row], terms)
    of_a, of_b, of_product = backend.download(totals).tolist()
    *_, bad_indices = of_product
    # Each polynomial's value and derivative at 1.
    (x, dx), (y, dy), (z, dz) = (
        (low + (high << 64), moment) for low, high, moment, _ in (of_a, of_b, of_product)
    )
    return not bad_indices and (x * y - z) % 2**128 == 0 and (dx * y + x * dy - dz) % 2**64 == 0


@cache
def transform_check_point() -> CheckPoint:
    """Return a random 56-bit prime and a point's first powers modulo it, to check the host's integer FFTs.

    They are drawn once for the process, as finding a prime takes longer than such a product. No result
    depends on them unless it is wrong, so later inputs stay independent of them.
    """
    random = SystemRandom()
    top_bit = 1 << (_CHECK_PRIME_BITS - 1)
    while True:
        prime = top_bit | random.getrandbits(_CHECK_PRIME_BITS - 1) | 1
        if is_prime(prime):
            break
    point = random.randrange(prime)
    powers = [(pow(point, exponent, prime) << 64) % prime for exponent in range(_RUN + 1)]
    return CheckPoint(np.array(powers, np.uint64), prime)


def draw_powers(context: KernelContext, terms: int, span: int) -> Powers:
    """Draw a random field and a point in it, and return a table of the point's powers.

    The table, which `tabulate_powers` fills, has a row for each group of bits of an index below `span`. Its
    rows are longer the more `terms` are to be evaluated with it.
    """
    prime = draw_field_prime(context.random)
    bits = max(min(terms.bit_length() - 3, _MOST_WINDOW_BITS), 3)
    table = context.backend.empty((tiles_in(span.bit_length(), bits) << bits, 2), np.uint64)
    real, imag = context.random.randrange(prime), context.random.randrange(prime)
    point = Point(prime, real, imag, one=(1 << 64) % prime)  # in Montgomery form
    context.backend.launch(spec.check.tabulate_powers, table, bits, point)
    return Powers(table, bits, prime)


def _agree_at_a_point(context: KernelContext, problem: Problem, product: Terms) -> bool:
    """Return whether the product and the problem's sum of a * b are equal at one new random point.

    Indices that are out of order or out of range give False too. Each evaluation adds to its own row of
    one array, so that all are read with a single wait.
    """
    backend, factors = context.backend, problem.factors
    powers = draw_powers(context, product.size + sum(a.size + b.size for a, b in factors), problem.span)
    totals = backend.zeros((1 + 2 * len(factors), _TOTAL_WORDS), np.uint64)
    shortfalls: list[int] = []  # for each row in use: its total is too small by 2^64 to this power

    def evaluate(terms: Terms) -> int:
        """Queue the evaluation of the terms into the next free row of `totals`, and return its number."""
        row = len(shortfalls)
        backend.launch(spec.check.evaluate, totals[row], terms, problem.span, powers)
        shortfalls.append(terms.words)
        return row

    def evaluate_pair(a: Terms, b: Terms) -> list[int]:
        """Queue the evaluation of a * b in the window, and return the rows whose elements multiply to it."""
        if problem.is_windowed:
            row = len(shortfalls)
            _evaluate_band(totals[row], Band(backend, a, b, *problem.window), powers)
            shortfalls.append(a.words + b.words + 2)
            return [row]
        row = evaluate(a)
        return [row, row if b is a else evaluate(b)]

    product_row = evaluate(product)
    rows_of_pairs = [evaluate_pair(a, b) for a, b in factors]
    downloaded = backend.download(totals).tolist()
    if any(bad_indices for *_, bad_indices in downloaded):
        return False
    prime = powers.prime
    elements = [
        _element(total, shortfall, prime) for total, shortfall in zip(downloaded, shortfalls, strict=False)
    ]
    of_pairs = [reduce(_times, (elements[row] for row in rows)) for rows in rows_of_pairs]
    expected = sum(real for real, _ in of_pairs) % prime, sum(imag for _, imag in of_pairs) % prime
    return elements[product_row] == expected


def _element(total: list[int], shortfall: int, prime: int) -> Element:
    """Return the field element that a kernel's five-word total stands for.

    The total holds the sums of the 32-bit halves of each part, and then a count of bad indices. Montgomery
    reduction has divided it by 2^64 `shortfall` times, which is undone here.
    """
    real_low, real_high, imag_low, imag_high, _ = total
    scale = pow(2, 64 * shortfall, prime)
    return (real_low + (real_high << 32)) * scale % prime, (imag_low + (imag_high << 32)) * scale % prime


def _times(x: Element, y: Element) -> Element:
    """Return the complex product of two field elements, not yet reduced modulo the prime."""
    (x_real, x_imag), (y_real, y_imag) = x, y
    return x_real * y_real - x_imag * y_imag, x_real * y_imag + x_imag * y_real


def _raised(x: Element, n: int, prime: int) -> Element:
    """Return the field element x^n, by squaring and multiplying."""
    power = _ONE
    for bit in f"{n:b}":
        real, imag = _times(_times(power, power), x if bit == "1" else _ONE)
        power = real % prime, imag % prime
    return power


def _evaluate_band(total: Array, band: Band, powers: Powers) -> None:
    """Add to `total` the value of a * b, cut to the band's window, at the point whose `powers` are given.

    No pair is visited: `evaluate_terms` evaluates each term of `b`, and `evaluate_band` multiplies each term
    of `a` by a difference of their running totals.
    """
    backend, partners = band.backend, band.partners
    quarters = backend.zeros((4, band.b.size + 1), np.uint64)
    backend.launch(spec.check_band.evaluate_terms, quarters, band.b, powers)
    running = backend.cumsum(quarters.reshape(-1)).reshape(4, -1)
    backend.launch(spec.check_band.evaluate_band, total, band.a, partners, running, powers)


def floats_agree(context: KernelContext, problem: Problem, product: Terms, fft_error: float) -> bool:
    """Return whether the entries of a floating-point product add up to what its operands say they must.

    Such a product uses no randomness, and its error bound is proven. This only guards against faults, and
    allows for all rounding. `fft_error` is an FFT's bound on the error of each entry, over ‖a‖₂ ‖b‖₂. A NaN
    or an infinity in the product gives False, and one in an operand raises `NotFinite`.
    """
    transfer = Transfer(context.backend)
    surveys = [[_queue_norms(transfer, x.values) for x in pair] for pair in problem.factors]
    bands = []
    if problem.is_windowed:
        bands = [_queue_norms(transfer, _band_sums(context, problem, a, b)) for a, b in problem.factors]
    of_product = _queue_norms(transfer, product.values)
    expected = sum((band().total for band in bands), Fraction(0))
    tolerance = Fraction(0)
    for (a, b), (of_a, of_b) in zip(problem.factors, surveys, strict=True):
        x, y = of_a(), of_b()
        if not problem.is_windowed:
            expected += x.total * y.total
        additions = 4 * (a.size + b.size + product.size + len(problem.factors))
        tolerance += additions * UNIT * x.l1 * y.l1 + x.l2 * y.l2 * problem.span * Fraction(fft_error)
        # A window or a part may hold subnormal numbers alone, whose roundings are not relative to them.
        tolerance += (1 + x.l1 + y.l1) * (a.size + b.size + problem.span) ** 2 * 64 * SMALLEST
    try:
        return abs(of_product().total - expected) <= tolerance
    except NotFinite:
        return False


def _queue_norms(transfer: Transfer, values: Array) -> Deferred[Norms]:
    """Queue the measurement of the floats' sum, 1-norm, 2-norm and extremes, all zero for an empty array.

    The `Deferred` raises `NotFinite` for a NaN or an infinity.
    """
    if not len(values):
        return lambda: NO_NORMS
    survey = queue_survey(transfer, values)

    def norms() -> Norms:
        """Wait for the survey, and return its norms without the statistics of its tiles."""
        found, _ = survey()
        return found

    return norms


def _band_sums(context: KernelContext, problem: Problem, a: Terms, b: Terms) -> Array:
    """Return each float of `a` times the sum of those of `b` that it pairs with in the problem's window.

    These add up to the sum of the product's entries in the window. Launches `sum_float_band`.
    """
    backend = context.backend
    band, sums = Band(backend, a, b, *problem.window), backend.empty((a.size, 1), np.float64)
    running = backend.cumsum(b.values.reshape(-1))
    backend.launch(spec.float_pairs.sum_float_band, sums, a.values, running, band.partners)
    return sums
