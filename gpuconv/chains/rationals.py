"""The product of rows of Fractions, each to its power."""

import math
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from ..arithmetic.rationals import Polynomial, cleared, divided, related_denominator
from ..backends import backend_at
from ..engine.call import Call
from ..engine.polynomials import integer_batch, polynomials_of
from ..engine.rationals import multiply_polynomials
from ..engine.request import Batch, Request
from ..engine.settings import DEFAULT_ACCURACY
from ..paths import PathName
from ..primitives.limbs import require_memory
from ..primitives.rows import Table
from .product import multiply_all
from .stepwise import multiply_stepwise
from .tree import reaching


class _Partial(NamedTuple):
    terms: Polynomial
    first: int  # the indices that it would have if nothing were left out
    last: int


def multiply_all_fractions(call: Call, factors: Batch, powers: Table) -> Polynomial:
    """For a call with no threshold. If each factor's denominators are related, they are cleared once."""
    used = np.flatnonzero(powers)
    rows = polynomials_of(call.backend, factors.rows.repeated(1).pick(used), factors.fractions)
    exponents = powers[used].tolist()
    if not all(rows):
        return {}
    commons = [common for row in rows if (common := related_denominator(row.values()))]
    if len(commons) < len(rows):  # a lone factor still needs a product, to crop it
        return (
            _by_steps(call, rows, exponents) if exponents != [1] else _by_steps(call, [*rows, {0: 1}], [1, 1])
        )
    call.record.paths.add(PathName.COMMON_DENOMINATOR)
    numerators = call.local(integer_batch(factors.name, list(map(cleared, rows, commons))))
    (product,) = polynomials_of(call.backend, multiply_all(call, numerators, powers[used], False)[0])
    if not product:
        return {}
    bits = sum(n * (common - 1).bit_length() for n, common in zip(exponents, commons, strict=True))
    require_memory(
        backend_at(None), min(len(product) * bits // 8, 2**100), "the denominators of this product"
    )
    return divided(product, math.prod(map(pow, commons, exponents)))


def _by_steps(call: Call, rows: Sequence[Polynomial], powers: Sequence[int]) -> Polynomial:
    """Each product is reduced, and weighs its own common denominator."""
    call.record.paths.add(PathName.FRACTION_CHAIN)
    leaves, window, steps = (
        [_Partial(row, min(row), max(row)) for row in rows],
        call.settings.window,
        count(1),
    )
    first, last = (sum(n * end(row) for n, row in zip(powers, rows, strict=True)) for end in (min, max))
    if window is None:  # the nth power of several terms has more than n, most of them of n bits or more
        most = max((n for n, row in zip(powers, rows, strict=True) if len(row) > 1), default=0)
        require_memory(backend_at(None), min(most**2 // 8, 2**100), "this power")

    weight = 1 / (sum(n.bit_length() + n.bit_count() - 1 for n in powers) - 1)  # of a step, on the bar

    def times(x: _Partial, y: _Partial) -> _Partial:
        ends, step = np.array([[x.first + y.first], [x.last + y.last]], object), next(steps)
        reach = window and reaching(window, (first, last), *ends)
        security = call.settings.security + math.log2(step * (step + 1))
        request = Request(
            DEFAULT_ACCURACY, security, reach and (reach[0].item(), reach[1].item()), weight=weight
        )
        return _Partial(multiply_polynomials(call, [x.terms], [y.terms], request)[0], *ends.ravel())

    return multiply_stepwise(leaves, powers, times, lambda partial: len(partial.terms)).terms
