"""The product of rows of Fractions, each to its power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from ..algorithms.chains.product import multiply_all
from ..algorithms.chains.stepwise import multiply_stepwise
from ..algorithms.chains.tree import reaching
from ..algorithms.planned.enough import Largest, naming_enough
from ..backends import backend_at
from ..dispatch.context import Context
from ..dispatch.path import Chosen, Declined, Estimate, Job, Path
from ..dispatch.request import Request
from ..dispatch.select import dispatch
from ..inputs.polynomials import integer_batch, polynomials_of
from ..numbers.operand import Operand
from ..numbers.rationals import Polynomial, cleared, divided, numerator_bits, related_denominator
from ..ops.limbs import require_memory
from ..ops.rows import Table
from .fractions import multiply_polynomials


class _Partial(NamedTuple):
    terms: Polynomial
    first: int  # the indices that it would have if nothing were left out
    last: int


@dataclass(frozen=True, kw_only=True)
class FractionChain(Job):
    """Polynomials that are not empty, each to a positive power."""

    name: str
    rows: list[Polynomial]
    powers: Table


def multiply_all_fractions(context: Context, factors: Operand, powers: Table, request: Request) -> Polynomial:
    """Return the product, for a request with no threshold."""
    used = np.flatnonzero(powers)
    rows = polynomials_of(context.backend, factors.rows.repeated(1).pick(used), factors.fractions)
    if not all(rows):
        return {}
    job = FractionChain(name=factors.name, rows=rows, powers=powers[used], request=request)
    product: Polynomial = dispatch(job, context)
    return product


class NumeratorChain(Path[FractionChain, Context, Polynomial]):
    """Each factor's denominators are cleared once, and only the result is reduced."""

    name, job_types = "numerator-chain", (FractionChain,)

    def estimate(self, job: FractionChain, context: Context) -> Estimate | Declined:
        commons = [common for row in job.rows if (common := related_denominator(row.values()))]
        if len(commons) < len(job.rows):
            return Declined("a factor's denominators are unrelated")
        return Estimate({"fraction_pair": sum(map(len, job.rows))}, plan=commons)

    def run(self, job: FractionChain, chosen: Chosen, context: Context) -> Polynomial:
        commons, exponents = chosen.estimate.plan, job.powers.tolist()
        numerators = context.local(integer_batch(job.name, list(map(cleared, job.rows, commons))))
        (product,) = polynomials_of(
            context.backend, multiply_all(context, numerators, job.powers, job.request, False).rows
        )
        if not product:
            return {}
        bits = sum(n * (common - 1).bit_length() for n, common in zip(exponents, commons, strict=True))
        require_memory(
            backend_at(None), min(len(product) * bits // 8, 2**100), "the denominators of this product"
        )
        return divided(product, math.prod(map(pow, commons, exponents)))


class ReducedSteps(Path[FractionChain, Context, Polynomial]):
    """Each product is reduced, and weighs its own common denominator."""

    name, job_types = "fraction-chain", (FractionChain,)

    def estimate(self, job: FractionChain, context: Context) -> Estimate | Declined:
        if not job.rows:
            return Declined("there is no factor")
        return Estimate({"fraction_pair": 2 * sum(map(len, job.rows))})

    def run(self, job: FractionChain, chosen: Chosen, context: Context) -> Polynomial:
        with naming_enough(context, job.method, "this chain of products", lambda: _largest_product(job)):
            if job.powers.sum() == 1:  # a lone factor still needs a product, to crop it
                return _by_steps(context, [*job.rows, {0: 1}], [1, 1], job.request)
            return _by_steps(context, job.rows, job.powers.tolist(), job.request)


def _largest_product(job: FractionChain) -> Largest:
    factors = list(zip(job.rows, job.powers.tolist(), strict=True))
    span = sum(n * (max(row) - min(row)) for row, n in factors) + 1
    log_terms = sum(n * (len(row) - 1).bit_length() for row, n in factors)
    bits = sum(n * (numerator_bits(row.values()) + len(row).bit_length()) for row, n in factors)
    return Largest(min(span, 1 << min(log_terms, 64)), span, bits)


def _by_steps(
    context: Context, rows: Sequence[Polynomial], powers: Sequence[int], request: Request
) -> Polynomial:
    leaves, window, steps = (
        [_Partial(row, min(row), max(row)) for row in rows],
        request.window,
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
        own = request._replace(
            failure_bits=request.failure_bits + math.log2(step * (step + 1)),
            window=reach and (reach[0].item(), reach[1].item()),
            hint=None,
            weight=weight,
        )
        return _Partial(multiply_polynomials(context, [x.terms], [y.terms], own)[0], *ends.ravel())

    return multiply_stepwise(leaves, powers, times, lambda partial: len(partial.terms)).terms
