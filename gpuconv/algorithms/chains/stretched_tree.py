"""A chain of more factors than memory can describe at once. They are read and multiplied a stretch at a time.

A first pass over the factors gives the ends and the error budget of the whole product. Each stretch is then
a `ChainPart` under that budget, and its product carries its account of errors into the later steps.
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
from ..planned.enough import Largest, naming_enough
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


class _Whole(NamedTuple):
    """What the first pass finds."""

    ends: Window  # the first and last index of the product
    steps: int
    log_l1: float
    is_signed: bool
    is_zero: bool
    dtype: np.dtype[np.generic]


class StretchedTree(Path[UnreadChain, Context, Result]):
    name, job_types = "stretched-tree", (UnreadChain,)

    def estimate(self, job: UnreadChain, context: Context) -> Estimate:
        """Return the work beyond that of the whole chain: each stretch has the lower levels of a tree."""
        return Estimate({"tree_step": 1}, refine=partial(self._size_stretches, job, context))

    def _size_stretches(self, job: UnreadChain, context: Context) -> Estimate:
        count, each = len(job.powers), BYTES_PER_FACTOR + job.bytes_per_row
        length = max(int(max(_SHARE * context.budget(count * each), LEAST_STRETCH_BYTES) / each), 1)
        if context.machine.forces(self):
            length = max(min(length, count // context.machine.table.forced_parts), 1)
        return Estimate({"tree_step": count / length * length.bit_length()}, plan=length)

    def run(self, job: UnreadChain, chosen: Chosen, context: Context) -> Result:
        stretches = partial(_stretches, job, context, chosen.estimate.plan)
        whole = _survey(job, stretches())
        if whole.is_zero:
            return no_product(context, whole.dtype, job.request)
        multiply = partial(_multiply, job, context, chosen.estimate.plan, whole.ends)
        with naming_enough(
            context, job.method, "this chain of products", lambda: _largest(context, stretches())
        ):
            if whole.dtype.kind == "i":
                return Result(multiply(None).rows.pick(0))
            budget = Budget.of(
                job.request.accuracy, whole.log_l1, whole.log_l1, job.powers, whole.steps, whole.is_signed
            )
            return multiply_within(context, job.method, budget, whole.dtype, multiply)


def _stretches(job: UnreadChain, context: Context, length: int) -> Iterator[Chain]:
    """Yield each stretch's factors that have a positive power, or else the number 1. Refuse bad values."""
    backend = context.backend
    for begin in range(0, max(len(job.powers), 1), length):
        rows = slice(begin, min(begin + length, len(job.powers)))
        factors, powers = job.read(rows), job.powers[rows]
        dtype, used = result_type(factors, factors), np.flatnonzero(powers)
        if dtype.kind != "i":
            checked_norms(context, factors, job.request, begin)
        factors, powers = factors.pick(used), powers[used]
        if not len(used):
            factors = factors._replace(rows=constant_one(backend, factors.rows.terms).repeated(1))
            powers = np.ones(1, np.int64)
        leaves = Level(factors.rows, *ends_of(factors.rows, powers)[:2], None)
        chain = Chain(leaves=leaves, powers=powers, request=job.request, dtype=dtype)
        if dtype.kind != "i" and (norms := survey_rows(backend, factors.rows)).peak.all():
            chain = with_norms(chain, norms, list(factors.remainders or ()), is_power=False)
        yield chain


def _survey(job: UnreadChain, stretches: Iterator[Chain]) -> _Whole:
    first = last = reach = steps = 0
    log_l1, is_signed, is_zero = 0.0, False, False
    for chain in stretches:
        leaves, powers = chain.leaves, chain.powers
        first, last = first + int((powers * leaves.first).sum()), last + int((powers * leaves.last).sum())
        reach += int((powers * np.maximum(abs(leaves.first), abs(leaves.last))).sum())
        steps += count_steps(powers) + 2
        is_zero |= not (leaves.rows.extents.size.all() and (chain.floats or chain.dtype.kind == "i"))
        if chain.floats:
            log_l1, is_signed = log_l1 + chain.floats.log_l1, is_signed or chain.floats.is_signed
    if job.request.window is None and not is_zero:
        check_index(first)
        check_index(last)
    if reach >= INDEX_LIMIT and not is_zero:
        raise GaveUp("the indices of a partial product could overflow")
    return _Whole((first, last), steps, log_l1, is_signed, is_zero, chain.dtype)


def _multiply(job: UnreadChain, context: Context, length: int, ends: Window, budget: Budget | None) -> Level:
    """Return the product by one pass. Two products of equally many stretches are multiplied at once."""
    count = max(-(-len(job.powers) // length), 1)
    each = job.request._replace(
        failure_bits=job.request.failure_bits + math.log2(2 * count), weight=1 / count
    )
    unseen = each._replace(weight=0)

    def product_of(levels: list[Level], request: Request, whole: Window | None) -> Level:
        powers: Table = np.ones(len(levels), np.int64)
        return Tree(
            context, joined_levels(context.backend, levels), powers, request, budget, whole
        ).multiply()

    held: list[Level] = []
    for number, chain in enumerate(_stretches(job, context, length), 1):
        part = ChainPart(**vars(replace(chain, request=each)), whole=ends, budget=budget)
        held.append(_apart(context, dispatch(part, context)))
        # As in counting in binary, each trailing zero of the number is a carry.
        for _ in range((number & -number).bit_length() - 1 if number < count else 0):
            held[-2:] = [product_of(held[-2:], unseen, ends)]
    if len(held) == 1:  # only a step crops and thresholds
        held.append(_one_like(context, held[0]))
    return product_of(held, unseen, None)


def _apart(context: Context, product: Level) -> Level:
    """Return a copy of the product, which no longer holds the arrays of its stretch."""
    return product._replace(rows=compacted(context.backend, product.rows))


def _one_like(context: Context, level: Level) -> Level:
    rows, zero = constant_one(context.backend, level.rows.terms).repeated(1), np.zeros(1, np.int64)
    return Level(rows, zero, zero, level.account and open_account(survey_rows(context.backend, rows), zero))


def _largest(context: Context, stretches: Iterator[Chain]) -> Largest:
    """Return bounds for the products of the whole chain, from those of its stretches."""
    terms, span, bits, held = 1.0, 1.0, 0.0, 0.0
    for chain in stretches:
        own = largest_product(replace(chain, request=chain.request._replace(window=None)), context)
        terms, span = min(terms * own.terms, span + own.span), span + own.span
        bits = max(bits, own.bits) if chain.floats or chain.request.modulus else bits + own.bits
        held = bytes_held(chain, 2 * terms, bits)
    return Largest(terms, span, bits, own.is_complex, held)
