"""Chains of Fractions: the product of several polynomials, each to its power.

`power` and `convolve_all` call `multiply_all_fractions`, which dispatches a `FractionChain` to one of the two
paths here.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from ..algorithms.chains.product import multiply_chain
from ..algorithms.chains.stepwise import multiply_stepwise
from ..algorithms.chains.tree import ranges_reaching_window
from ..algorithms.planned.limit_advice import ProductBounds, suggesting_memory_limit
from ..backends import backend_at
from ..dispatch.context import Context
from ..dispatch.path import Chosen, Declined, Estimate, Job, Path
from ..dispatch.request import Request
from ..dispatch.select import dispatch
from ..inputs.polynomials import integer_batch, polynomials_of
from ..numbers.operand import Operand
from ..numbers.rationals import Polynomial, divided, numerator_bits, numerators_over, related_denominator
from ..ops.limbs import require_memory
from ..ops.rows import Table
from .fractions import multiply_polynomials


class _Partial(NamedTuple):
    """A partial product of a chain, which a window may have cropped."""

    terms: Polynomial
    first: int  # the least and the greatest index that it would have if nothing were left out
    last: int


@dataclass(frozen=True, kw_only=True)
class FractionChain(Job):
    """The job of multiplying polynomials of Fractions, each to a positive power. None of them is empty."""

    name: str
    rows: list[Polynomial]
    powers: Table


def multiply_all_fractions(context: Context, factors: Operand, powers: Table, request: Request) -> Polynomial:
    """Return the product of the rows of `factors`, each to its power, as a dict of Fractions by index.

    It is empty if a row with a positive power is. The request's window applies, and it must have no
    threshold.
    """
    used = np.flatnonzero(powers)
    rows = polynomials_of(context.backend, factors.rows.repeated(1).pick(used), factors.fractions)
    if not all(rows):
        return {}
    job = FractionChain(name=factors.name, rows=rows, powers=powers[used], request=request)
    product: Polynomial = dispatch(job, context)
    return product


class NumeratorChain(Path[FractionChain, Context, Polynomial]):
    """The path that clears each factor's denominators once, and multiplies a chain of integers.

    It applies if no factor's common denominator is much longer than its own denominators. It wins because
    only the terms of the result are reduced.
    """

    name, job_types = "numerator-chain", (FractionChain,)

    def estimate(self, job: FractionChain, context: Context) -> Estimate | Declined:
        """Count one Fraction operation for each term of the factors, and plan their common denominators.

        The chain of integers is not counted. Decline if some factor's denominators are unrelated.
        """
        denominators = [related_denominator(row.values()) for row in job.rows]
        if not all(denominators):
            return Declined("a factor's denominators are unrelated")
        return Estimate({"fraction_pair": sum(map(len, job.rows))}, plan=denominators)

    def run(self, job: FractionChain, chosen: Chosen, context: Context) -> Polynomial:
        """Multiply the numerators as a chain of integers, and divide by the product of the denominators.

        Raise `MemoryError` if the result's denominators could not fit on the host.
        """
        denominators = chosen.estimate.plan
        exponents = job.powers.tolist()
        numerators = context.local(
            integer_batch(job.name, list(map(numerators_over, job.rows, denominators)))
        )
        (product,) = polynomials_of(
            context.backend, multiply_chain(context, numerators, job.powers, job.request, False).rows
        )
        if not product:
            return {}
        bits = sum(n * (common - 1).bit_length() for n, common in zip(exponents, denominators, strict=True))
        require_memory(
            backend_at(None), min(len(product) * bits // 8, 2**100), "the denominators of this product"
        )
        return divided(product, math.prod(map(pow, denominators, exponents)))


class ReducedSteps(Path[FractionChain, Context, Polynomial]):
    """The path that multiplies the chain one product of Fractions at a time, and reduces each.

    It takes any chain that has a factor, and serves where a factor's denominators are unrelated: each product
    then chooses for itself between a common denominator and a loop over the pairs.
    """

    name, job_types = "fraction-chain", (FractionChain,)

    def estimate(self, job: FractionChain, context: Context) -> Estimate | Declined:
        """Count twice the work of `NumeratorChain`, so as to lose to it. Decline a chain with no factor."""
        if not job.rows:
            return Declined("there is no factor")
        return Estimate({"fraction_pair": 2 * sum(map(len, job.rows))})

    def run(self, job: FractionChain, chosen: Chosen, context: Context) -> Polynomial:
        """Multiply the factors two at a time. If the memory limit is too small, name one for all steps."""
        with suggesting_memory_limit(
            context, job.method, "this chain of products", lambda: _largest_product(job)
        ):
            if job.powers.sum() == 1:  # a lone factor still needs a product, to crop it
                return _multiply_by_steps(context, [*job.rows, {0: 1}], [1, 1], job.request)
            return _multiply_by_steps(context, job.rows, job.powers.tolist(), job.request)


def _largest_product(job: FractionChain) -> ProductBounds:
    """Bound the operands' terms and bits, and the span, of any product in the chain.

    A refusal uses the bounds to name a memory limit that would do.
    """
    factors = list(zip(job.rows, job.powers.tolist(), strict=True))
    span = sum(n * (max(row) - min(row)) for row, n in factors) + 1
    log_terms = sum(n * (len(row) - 1).bit_length() for row, n in factors)
    bits = sum(n * (numerator_bits(row.values()) + len(row).bit_length()) for row, n in factors)
    return ProductBounds(min(span, 1 << min(log_terms, 64)), span, bits)


def _multiply_by_steps(
    context: Context, rows: Sequence[Polynomial], powers: Sequence[int], request: Request
) -> Polynomial:
    """Return the product of the rows, each to its power, by one product of Fractions after another.

    There must be at least two factors, counting repeats. Under a window, each partial product keeps only the
    indices that can still reach it. Without one, raise `MemoryError` at once for a power that is too high to
    fit.
    """
    leaves = [_Partial(row, min(row), max(row)) for row in rows]
    whole_first = sum(n * leaf.first for n, leaf in zip(powers, leaves, strict=True))
    whole_last = sum(n * leaf.last for n, leaf in zip(powers, leaves, strict=True))
    if request.window is None:
        # The nth power of several terms has more than n terms, most of them of n bits or more.
        highest = max((n for n, row in zip(powers, rows, strict=True) if len(row) > 1), default=0)
        require_memory(backend_at(None), min(highest**2 // 8, 2**100), "this power")

    # A step's share of the progress bar, if every power went by squaring and multiplying.
    weight = 1 / (sum(n.bit_length() + n.bit_count() - 1 for n in powers) - 1)
    steps = count(1)

    def times(x: _Partial, y: _Partial) -> _Partial:
        """Return the next partial product, without the indices that cannot reach the window."""
        first, last = x.first + y.first, x.last + y.last
        window = None
        if request.window:
            low, high = ranges_reaching_window(
                request.window, (whole_first, whole_last), np.array([first], object), np.array([last], object)
            )
            window = (low.item(), high.item())
        # The shares 1 / (n (n + 1)) of the chance of failure add up to less than 1.
        step = next(steps)
        failure_bits = request.failure_bits + math.log2(step * (step + 1))
        own = request._replace(failure_bits=failure_bits, window=window, hint=None, weight=weight)
        (product,) = multiply_polynomials(context, [x.terms], [y.terms], own)
        return _Partial(product, first, last)

    return multiply_stepwise(leaves, powers, times, lambda partial: len(partial.terms)).terms
