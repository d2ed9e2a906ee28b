"""Refusing a chain whose result cannot fit in memory, from how its first steps grow.

`tree.Tree` asks before it starts and before each squaring, so that a hopeless power fails early.
"""

import math

import numpy as np

from ...dispatch.context import Context
from ...dispatch.request import Request
from ...errors import in_bytes
from ...ops.limbs import measure_integers
from ...ops.problem import Window
from ...ops.reals import from_fixed_point
from ...ops.rows import Rows, Table, list_terms, survey_rows
from ...ops.terms import Terms

# Until a partial product is this large it costs next to nothing, and may yet collapse.
_TELLING_BYTES = 16 << 10
_MOST_DOUBLINGS = 100
_TRIAL_DIVISORS = 1 << 14


class Growth:
    """Predicts the size of a chain's later products, and raises `MemoryError` if they cannot fit."""

    def __init__(
        self, context: Context, leaves: Rows, powers: Table, request: Request, whole: Window
    ) -> None:
        """Take the factors and their powers. `whole` is the first and last index of their product."""
        window = request.window
        self._context = context
        self._factors = int(powers.sum())
        self._modulus = request.modulus
        self._power = int(powers[leaves.extents.size > 1].max(initial=0))  # of any factor of several terms
        self._is_whole_and_exact = not (window or self._modulus or leaves.terms.is_float)
        low, high = window or (whole[0], whole[1] + 1)
        # The half power needs the indices between the window and the nearer end.
        self._is_near_first = high - whole[0] <= whole[1] + 1 - low
        self._width = max(min(high - whole[0], whole[1] + 1 - low, whole[1] - whole[0] + 1), 1)

    def refuse_tree(self, level: Rows) -> None:
        """Raise `MemoryError` if the product of these rows must outgrow memory.

        That is sure only without cancellation, so only non-negative integers with no window or modulus are
        ever refused. Rows whose values take under 16 KiB in all are not tested.
        """
        if not self._is_whole_and_exact or level.terms.values.nbytes < _TELLING_BYTES:
            return
        backend = self._context.backend
        with self._context.stage("prepare"):
            terms = list_terms(backend, level)
            if measure_integers(backend, terms.values).is_signed:
                return
            edges = np.cumsum(level.extents.size)
            floats = Terms(terms.indices, from_fixed_point(backend, terms.values, 0))
            norms = survey_rows(
                backend, Rows(floats, level.extents._replace(begin=edges - level.extents.size))
            )
        # The entries add up to the product of the rows' sums, and each row of several terms adds one.
        bits = np.log2(np.nan_to_num(norms.l1, nan=2.0**1023).clip(1)).sum() - math.log2(self._width)
        self._require_memory(int((norms.l1 > norms.peak * 1.01).sum()) + 1, max(bits, 64))

    def refuse_runaway(self, power: Rows, squarings: int) -> None:
        """Raise `MemoryError` if the partial product, squared `squarings` times, must outgrow memory.

        One whose values take under 16 KiB is not tested, as it costs next to nothing and may yet collapse.
        """
        (indices, values), (_, count, first, last) = power.pick(0).alone()
        if values.nbytes < _TELLING_BYTES:
            return
        backend = self._context.backend
        exponent = 1 << min(squarings, _MOST_DOUBLINGS)
        # Terms are sure to multiply only until they span the window, which holds so many steps.
        spreads = min(exponent, self._width // max(last - first, 1) + 1)
        edge = backend.download(indices[:2] if self._is_near_first else indices[-2:]).tolist()
        step = edge[1] - edge[0] if len(edge) == 2 else 1
        steps = self._width // step
        bits = 64.0 * values.shape[1]
        if power.terms.is_float:  # the entries that count spread as a square root
            terms = count * min(math.isqrt(exponent), spreads)
        elif self._modulus:
            terms = min(_binomial_terms(self._power, squarings, self._modulus), count * spreads)
        else:
            sizes = measure_integers(backend, values)
            # Near an end, values are that end's times polynomials in the power.
            end_bits = measure_integers(backend, values[:1] if self._is_near_first else values[-1:]).l1
            bits_per_step = self._factors.bit_length() + sizes.peak
            bits_near_end = exponent * max(end_bits - 1e-3, 0) + min(steps, 2**100) * bits_per_step
            terms = (sizes.nonzero - 1) * spreads + 1
            bits = max(min(exponent * sizes.l2, bits_near_end), 64)
        self._require_memory(min(terms, self._width), bits)

    def _require_memory(self, terms: int, bits: float) -> None:
        """Raise `MemoryError` unless `terms` terms, with values of `bits` bits, fit in free memory."""
        size = terms * (8 + bits / 8)
        if not self._context.memory.has_free(size):
            raise MemoryError(
                f"this power or product would reach about {terms:.3g} terms of {bits:.3g} bits, which need "
                f"{in_bytes(size)}, and {in_bytes(self._context.memory.free)} are free"
            )


def _prime_powers(modulus: int) -> list[tuple[int, int]]:
    """Return each prime factor of the modulus, with its greatest power that divides it.

    What is left after trial division by small numbers counts as one prime.
    """
    factors = []
    rest = modulus
    for divisor in range(2, _TRIAL_DIVISORS):
        prime_power = 1
        while rest % divisor == 0:
            rest //= divisor
            prime_power *= divisor
        if prime_power > 1:
            factors.append((divisor, prime_power))
    if rest > 1:
        factors.append((rest, rest))
    return factors


def _binomial_terms(power: int, squarings: int, modulus: int) -> int:
    """Return the most terms that a binomial has in its last `squarings` steps to this power.

    The most over the prime powers in the modulus counts. Modulo a prime p, the number of terms is the
    product of one more than each base-p digit of the exponent, by Lucas's theorem.
    """
    most = 1
    for prime, prime_power in _prime_powers(modulus):
        for shift in range(max(squarings - _MOST_DOUBLINGS, 0), squarings):
            exponent = power >> shift
            most = max(most, min(exponent, prime_power) // prime)
            terms = 1
            while exponent and terms < 2**100:
                exponent, digit = divmod(exponent, prime)
                terms *= digit + 1
            most = max(most, terms)
    return most
