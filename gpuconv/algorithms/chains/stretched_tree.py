"""The path `stretched-tree`: a chain of more factors than memory can describe at once.

The factors are read and multiplied a stretch (a run of consecutive factors) at a time. A first pass over them
gives the ends and the error budget of the whole product. Each stretch is then a `ChainPart` under that
budget, and its product carries its account of errors into the later steps.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...dispatch.context import Context
from ...dispatch.path import Chosen, Estimate, GaveUp, Path
from ...dispatch.request import Request, Result
from ...dispatch.select import dispatch
from ...numbers.budget import Budget, open_account
from ...numbers.operand import result_type
from ...ops.problem import Window, check_index
from ...ops.rows import Table, compacted, survey_rows
from ...ops.terms import INDEX_LIMIT
from ..planned.limit_advice import ProductBounds, suggesting_memory_limit
from .job import Chain, ChainPart, Level, UnreadChain
from .product import (
    BYTES_PER_FACTOR,
    LEAST_STRETCH_BYTES,
    checked_norms,
    constant_one,
    ends_of,
    no_product,
    with_norms,
)
from .product_tree import bytes_held, largest_product, multiply_within
from .tree import Tree, count_steps, joined_levels

_SHARE = 1 / 2  # of the memory, for a stretch; the products on it have the rest


class _ChainSurvey(NamedTuple):
    """What the first pass over all factors finds about their product."""

    ends: Window  # the first and last index of the product
    steps: int  # among which the error budget is shared
    log_l1: float  # of the product of all factors' 1-norms
    is_signed: bool
    is_zero: bool  # some factor is
    dtype: np.dtype[np.generic]


class StretchedTree(Path[UnreadChain, Context, Result]):
    """Reads and multiplies the factors a stretch at a time, and multiplies the stretches' products.

    It reads them at least twice, so it wins only where `whole-chain` does not fit in memory.
    """

    name, job_types = "stretched-tree", (UnreadChain,)

    def estimate(self, job: UnreadChain, context: Context) -> Estimate:
        """Return the work of one step, to be refined to the steps that stretches add. It never declines."""
        return Estimate({"tree_step": 1}, refine=partial(self._size_stretches, job, context))

    def _size_stretches(self, job: UnreadChain, context: Context) -> Estimate:
        """Return the estimate whose plan is the factors in a stretch: as many as fit in half the memory.

        The work is that beyond the whole chain's: each stretch has the lower levels of a tree.
        """
        count = len(job.powers)
        factor_bytes = BYTES_PER_FACTOR + job.bytes_per_row
        stretch_bytes = max(_SHARE * context.budget(count * factor_bytes), LEAST_STRETCH_BYTES)
        length = max(int(stretch_bytes / factor_bytes), 1)
        if context.machine.forces(self):
            length = max(min(length, count // context.machine.table.forced_parts), 1)
        return Estimate({"tree_step": count / length * length.bit_length()}, plan=length)

    def run(self, job: UnreadChain, chosen: Chosen, context: Context) -> Result:
        """Survey all factors for the product's ends and error budget, then read them again and multiply them.

        A factor that is zero gives an empty result. Raise `ValueError` for a bad value or an end out of
        range, and `GaveUp` if the indices of a partial product could overflow.
        """
        stretches = partial(_stretches, job, context, chosen.estimate.plan)
        whole = _survey_chain(job, stretches())
        if whole.is_zero:
            return no_product(context, whole.dtype, job.request)
        multiply = partial(_multiply_stretches, job, context, chosen.estimate.plan, whole.ends)
        with suggesting_memory_limit(
            context, job.method, "this chain of products", lambda: _largest_product(context, stretches())
        ):
            if whole.dtype.kind == "i":
                return Result(multiply(None).rows.pick(0))
            budget = Budget.of(
                job.request.accuracy, whole.log_l1, whole.log_l1, job.powers, whole.steps, whole.is_signed
            )
            return multiply_within(context, job.method, budget, whole.dtype, multiply)


def _stretches(job: UnreadChain, context: Context, length: int) -> Iterator[Chain]:
    """Read the factors `length` at a time, and yield each stretch as a `Chain`.

    It holds the factors that have a positive power, or else the number 1. Raise `ValueError` for a bad value.
    A chain of floats has no `floats` if one of its factors is zero.
    """
    backend = context.backend
    for begin in range(0, max(len(job.powers), 1), length):
        rows = slice(begin, min(begin + length, len(job.powers)))
        factors, powers = job.read(rows), job.powers[rows]
        dtype = result_type(factors, factors)
        used = np.flatnonzero(powers)
        if dtype.kind != "i":
            checked_norms(context, factors, job.request, begin)
        factors, powers = factors.pick(used), powers[used]
        if not len(used):
            factors = factors._replace(rows=constant_one(backend, factors.rows.terms).repeated(1))
            powers = np.ones(1, np.int64)
        first, last, _ = ends_of(factors.rows, powers)
        leaves = Level(factors.rows, first, last, None)
        chain = Chain(leaves=leaves, powers=powers, request=job.request, dtype=dtype)
        if dtype.kind != "i":
            norms = survey_rows(backend, factors.rows)
            if norms.peak.all():
                chain = with_norms(chain, norms, list(factors.remainders or ()), is_power=False)
        yield chain


def _survey_chain(job: UnreadChain, stretches: Iterator[Chain]) -> _ChainSurvey:
    """Go through all stretches once, and return their product's ends and what its error budget needs.

    That is the number of steps, the product of the 1-norms, and whether any factor is signed or zero. Unless
    one is zero, raise `ValueError` if there is no window and an end is out of range, and `GaveUp` if the
    indices of a partial product could overflow.
    """
    first = last = reach = steps = 0
    log_l1 = 0.0
    is_signed = is_zero = False
    for chain in stretches:
        leaves, powers = chain.leaves, chain.powers
        first += int((powers * leaves.first).sum())
        last += int((powers * leaves.last).sum())
        reach += int((powers * np.maximum(abs(leaves.first), abs(leaves.last))).sum())
        steps += count_steps(powers) + 2
        is_zero |= not (leaves.rows.extents.size.all() and (chain.floats or chain.dtype.kind == "i"))
        if chain.floats:
            log_l1 += chain.floats.log_l1
            is_signed = is_signed or chain.floats.is_signed
    if job.request.window is None and not is_zero:
        check_index(first)
        check_index(last)
    if reach >= INDEX_LIMIT and not is_zero:
        raise GaveUp("the indices of a partial product could overflow")
    return _ChainSurvey((first, last), steps, log_l1, is_signed, is_zero, chain.dtype)


def _multiply_stretches(
    job: UnreadChain, context: Context, length: int, ends: Window, budget: Budget | None
) -> Level:
    """Return the product of all stretches of `length` factors, by one pass over them.

    `ends` are the first and last index of that product, and `budget` is None for integers. Two products of
    equally many stretches are multiplied as soon as both exist, so only a few are held at a time.
    """
    count = max(-(-len(job.powers) // length), 1)
    each = job.request._replace(
        failure_bits=job.request.failure_bits + math.log2(2 * count), weight=1 / count
    )
    unseen = each._replace(weight=0)

    def product_of(levels: list[Level], request: Request, whole: Window | None) -> Level:
        """Multiply partial products. `whole` is the chain's ends, or None if this is the last product."""
        powers: Table = np.ones(len(levels), np.int64)
        return Tree(
            context, joined_levels(context.backend, levels), powers, request, budget, whole
        ).multiply()

    held: list[Level] = []
    for number, chain in enumerate(_stretches(job, context, length), 1):
        part = ChainPart(**vars(replace(chain, request=each)), whole=ends, budget=budget)
        held.append(_detached(context, dispatch(part, context)))
        # As in counting in binary, each trailing zero of the number is a carry.
        if number < count:
            carries = (number & -number).bit_length() - 1
            for _ in range(carries):
                held[-2:] = [product_of(held[-2:], unseen, ends)]
    if len(held) == 1:  # only a step crops and thresholds
        held.append(_one_like(context, held[0]))
    return product_of(held, unseen, None)


def _detached(context: Context, product: Level) -> Level:
    """Return a copy of the product, which no longer holds the arrays of its stretch."""
    return product._replace(rows=compacted(context.backend, product.rows))


def _one_like(context: Context, level: Level) -> Level:
    """Return a level whose one row is the exact vector {0: 1}, with the same kind of values as `level`."""
    rows = constant_one(context.backend, level.rows.terms).repeated(1)
    zero = np.zeros(1, np.int64)
    account = open_account(survey_rows(context.backend, rows), zero) if level.account else None
    return Level(rows, zero, zero, account)


def _largest_product(context: Context, stretches: Iterator[Chain]) -> ProductBounds:
    """Bound the terms and bits of any step's operands, and the span of its product, over all stretches.

    The window is ignored in those bounds. They serve to name a memory limit that would do.
    """
    terms = span = 1.0
    bits = held = 0.0
    for chain in stretches:
        own = largest_product(replace(chain, request=chain.request._replace(window=None)), context)
        span += own.span
        terms = min(terms * own.terms, span)
        bits = max(bits, own.bits) if chain.floats or chain.request.modulus else bits + own.bits
        held = bytes_held(chain, 2 * terms, bits)
    return ProductBounds(terms, span, bits, own.is_complex, held)
