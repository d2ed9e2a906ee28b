"""Refusing a chain that cannot fit, from how its first steps grow."""

import math

import numpy as np

from ...dispatch.context import Context
from ...dispatch.request import Request
from ...errors import in_bytes
from ...ops.limbs import measure_integers
from ...ops.problem import Window
from ...ops.reals import from_fixed_point
from ...ops.rows import Rows, Table, listed, survey_rows
from ...ops.terms import Terms

# Until a partial product is this large it costs next to nothing, and may yet collapse.
_TELLING_BYTES = 16 << 10
_MOST_DOUBLINGS = 100
_TRIAL_DIVISORS = 1 << 14


class Growth:
    def __init__(
        self, context: Context, leaves: Rows, powers: Table, request: Request, whole: Window
    ) -> None:
        self._context, self._factors = context, int(powers.sum())
        window, self._modulus = request.window, request.modulus
        self._power = int(powers[leaves.extents.size > 1].max(initial=0))
        self._is_whole_and_exact = not (window or self._modulus or leaves.terms.is_float)
        low, high = window or (whole[0], whole[1] + 1)
        # The half power needs the indices between the window and the nearer end.
        self._is_near_first = high - whole[0] <= whole[1] + 1 - low
        self._width = max(min(high - whole[0], whole[1] + 1 - low, whole[1] - whole[0] + 1), 1)

    def refuse_tree(self, level: Rows) -> None:
        """Raises if the product of these rows must outgrow memory. Only without cancellation is that sure."""
        if not self._is_whole_and_exact or level.terms.values.nbytes < _TELLING_BYTES:
            return
        backend = self._context.backend
        with self._context.stage("prepare"):
            if measure_integers(backend, (terms := listed(backend, level)).values).is_signed:
                return
            edges = np.cumsum(level.extents.size)
            floats = Terms(terms.indices, from_fixed_point(backend, terms.values, 0))
            norms = survey_rows(
                backend, Rows(floats, level.extents._replace(begin=edges - level.extents.size))
            )
        # The entries add up to the product of the rows' sums, and each row of several terms adds one.
        bits = np.log2(np.nan_to_num(norms.l1, nan=2.0**1023).clip(1)).sum() - math.log2(self._width)
        self._require(int((norms.l1 > norms.peak * 1.01).sum()) + 1, max(bits, 64))

    def refuse_runaway(self, power: Rows, squarings: int) -> None:
        """Raises if the partial product, squared so many times, must outgrow memory."""
        (indices, values), (_, count, first, last) = power.pick(0).alone()
        if values.nbytes < _TELLING_BYTES:
            return
        backend, modulus, times = (
            self._context.backend,
            self._modulus,
            1 << min(squarings, _MOST_DOUBLINGS),
        )
        # Terms are sure to multiply only until they span the window, which holds so many steps.
        spreads = min(times, self._width // max(last - first, 1) + 1)
        edge = backend.download(indices[:2] if self._is_near_first else indices[-2:]).tolist()
        steps = self._width // (edge[1] - edge[0] if len(edge) == 2 else 1)
        bits = 64.0 * values.shape[1]
        if power.terms.is_float:  # the entries that count spread as a square root
            terms = count * min(math.isqrt(times), spreads)
        elif modulus:
            terms = min(_binomial_terms(self._power, squarings, modulus), count * spreads)
        else:
            sizes = measure_integers(backend, values)
            # Near an end, values are that end's times polynomials in the power.
            end = measure_integers(backend, values[:1] if self._is_near_first else values[-1:]).l1
            near_end = times * max(end - 1e-3, 0) + min(steps, 2**100) * (
                self._factors.bit_length() + sizes.peak
            )
            terms, bits = (sizes.nonzero - 1) * spreads + 1, max(min(times * sizes.l2, near_end), 64)
        self._require(min(terms, self._width), bits)

    def _require(self, terms: int, bits: float) -> None:
        if not self._context.memory.has_free(size := terms * (8 + bits / 8)):
            raise MemoryError(
                f"this power or product would reach about {terms:.3g} terms of {bits:.3g} bits, which need "
                f"{in_bytes(size)}, and {in_bytes(self._context.memory.free)} are free"
            )


def _binomial_terms(power: int, squarings: int, modulus: int) -> int:
    """The most terms that a binomial has on its way to this power, modulo any prime power in the modulus.

    Modulo p that is the product of one more than each digit of the exponent, by Lucas's theorem.
    """
    primes, rest = [], modulus
    for divisor in range(2, _TRIAL_DIVISORS):
        part = 1
        while rest % divisor == 0:
            rest, part = rest // divisor, part * divisor
        primes += [(divisor, part)] * (part > 1)
    most = 1
    for prime, part in primes + [(rest, rest)] * (rest > 1):
        for exponent in (power >> shift for shift in range(max(squarings - _MOST_DOUBLINGS, 0), squarings)):
            terms, most = 1, max(most, min(exponent, part) // prime)
            while exponent and terms < 2**100:
                exponent, digit = divmod(exponent, prime)
                terms *= digit + 1
            most = max(most, terms)
    return most
