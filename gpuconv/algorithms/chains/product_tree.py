"""The path `product-tree`, which serves every chain: square and multiply, under one error budget.

`tree.Tree` does the steps. This module estimates their work and size, and runs a chain of floats a second
time if the first pass misses the tolerance.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...dispatch.context import Context
from ...dispatch.path import Chosen, Estimate, Path, Work
from ...dispatch.prices import SUMMED_PAIRS_PER_ENTRY
from ...dispatch.request import Result, errors_of
from ...numbers.accuracy import apply_cut_offs, cut_offs
from ...numbers.budget import Budget
from ...ops.limbs import measure_integers
from ...ops.problem import Window
from ...ops.rows import Table, list_terms, one_row
from ..planned.limit_advice import ProductBounds, float_bits, suggesting_memory_limit
from .job import Chain, ChainPart, Level
from .tree import SHARE_FOR_PARTIAL_PRODUCTS, Tree, count_steps

_MOST_BITS = 100
_MOST = 2.0**_MOST_BITS  # larger counts are all alike to an estimate
# The width of a bell's entries that count, in deviations: within the default tolerance, and within rtol.
_BULK = 18
_BULK_WITH_TAILS = 74


def count_products(powers: Table) -> int:
    """Estimate the number of batches that a tree multiplies, one after another, for these powers.

    If the powers differ, every factor is taken to enter at every binary digit.
    """
    most, levels = int(powers.max()), (len(powers) - 1).bit_length()
    digits = most.bit_count() if powers.min() == most else most.bit_length()
    return most.bit_length() - 2 + digits * (levels + 1)


def log_l1_of(job: Chain, context: Context) -> float:
    """Return log₂ of the 1-norm of the first factor, which holds integers. It is cached in the job."""
    values = job.leaves.rows.pick(0).alone().terms.values
    return job.remembered("log_l1", lambda: measure_integers(context.backend, values).l1)


def _powers_and_spans(job: Chain) -> tuple[Table, Table]:
    """Return each factor's power, capped at 2^100, and its last index minus its first, as floats."""
    powers = np.minimum(job.powers, int(_MOST)) if job.powers.dtype == object else job.powers
    extents = job.leaves.rows.extents
    return powers.astype(float), (extents.last - extents.first).astype(float)


def _most_terms(job: Chain) -> float:
    """Bound the number of terms in any partial product, from the factors' spans and sizes and the window."""
    powers, spans = _powers_and_spans(job)
    sizes = job.leaves.rows.extents.size
    width = float(powers @ spans) + 1
    if job.request.window:  # a half power needs the indices between the window and the nearer end
        low, high = (int((job.powers * end).sum()) for end in (job.leaves.first, job.leaves.last))
        width = min(width, max(min(job.request.window[1] - low, high + 1 - job.request.window[0], _MOST), 1))
    if powers.sum() > _MOST_BITS and sizes.min() > 1:
        return width
    return min(width, math.exp2(min(float(powers @ np.log2(sizes)), _MOST_BITS)))


def largest_product(job: Chain, context: Context) -> ProductBounds:
    """Bound the terms and bits of any step's operands, and the span of its product, over the whole chain.

    The result also has the bytes that partial products hold meanwhile. It serves to name a memory limit that
    would do.
    """
    powers, spans = _powers_and_spans(job)
    rows, modulus = job.leaves.rows, job.request.modulus
    if job.floats:
        bits = float(float_bits(job.request.accuracy))
    elif modulus:
        bits = max(modulus.bit_length(), 64 * rows.terms.words)
    else:  # no entry exceeds the product of the factors' 1-norms
        peak = measure_integers(context.backend, list_terms(context.backend, rows).values).peak
        bits = float(powers @ (peak + np.log2(rows.extents.size))) + 1
    terms = _most_terms(job)
    span = float(powers @ spans) + 1
    held = bytes_held(job, min(len(powers) * terms, span + len(powers)), bits)
    return ProductBounds(terms, span, bits, job.dtype.kind == "c", held)


def bytes_held(job: Chain, terms: float, bits: float) -> float:
    """Return how much memory limit it takes to hold partial products of `terms` terms of `bits` bits.

    That is 0 without a window or a threshold, as partial products count against the limit only with one.
    """
    if not (job.request.window or job.request.accuracy.threshold):
        return 0.0
    return terms * (24 + (0 if job.floats else bits / 8)) / SHARE_FOR_PARTIAL_PRODUCTS


def tree_work(job: Chain, context: Context) -> Work:
    """Return the estimated work of multiplying the chain as a tree. It is cached in the job."""
    return job.remembered("tree_work", lambda: _count_work(job, context))


def _count_work(job: Chain, context: Context) -> Work:
    """Count a tree's work roughly, from its number of steps and the width of its result.

    The factors are taken to be spread evenly over their ranges.
    """
    powers, spans = _powers_and_spans(job)
    steps = count_products(job.powers)
    width = _most_terms(job)
    if job.floats is None:
        is_short_power = len(powers) == 1 and not job.request.modulus and job.leaves.rows.terms.words == 1
        words = powers[0] * log_l1_of(job, context) / 64 if is_short_power else job.leaves.rows.terms.words
        return {"tree_step": steps, "tree_word": width * (1 + words)}
    rtol = job.request.accuracy.rtol
    deviation = math.sqrt(float(powers @ spans**2) / 12)
    width = min(width, (_BULK_WITH_TAILS if rtol else _BULK) * deviation + 1)
    pairs = width * min(width, SUMMED_PAIRS_PER_ENTRY) if rtol else 0
    return {"tree_step": steps, "tree_entry": width, "real_schoolbook_pair": pairs}


class ProductTree(Path[Chain, Context, Result | Level]):
    """Multiplies the factors in pairs, level by level, and raises to powers by repeated squaring.

    It applies to every chain, and runs wherever no special path is cheaper. Each level is one batch, so the
    number of steps is logarithmic in the number of factors.
    """

    name, job_types = "product-tree", (Chain, ChainPart)

    def estimate(self, job: Chain, context: Context) -> Estimate:
        """Return a rough count of the tree's steps and of the entries that they form. It never declines."""
        return Estimate(tree_work(job, context))

    def run(self, job: Chain, chosen: Chosen, context: Context) -> Result | Level:
        """Run the tree, and return the product of a `Chain`, cut off and rounded as the request asks.

        Floats get a second, stricter pass if the first misses the tolerance. A `ChainPart` gets one pass
        under the longer chain's budget, and gives a `Level`: one unfinished row, with its ends and bounds on
        its error.
        """

        def multiply(budget: Budget | None, whole: Window | None = None) -> Level:
            """Run one pass of the tree. Only a quick pass may start from the bundles, which lose accuracy."""
            leaves = job.bundles if budget and budget.is_quick and job.bundles else job.leaves
            powers = job.powers[: len(leaves.first)]  # bundles are fewer, and all powers are then equal
            return Tree(context, leaves, powers, job.request, budget, whole).multiply()

        if isinstance(job, ChainPart):
            return multiply(job.budget, job.whole)
        with suggesting_memory_limit(
            context, job.method, "this chain of products", partial(largest_product, job, context)
        ):
            floats = job.floats
            if floats is None:
                return Result(multiply(None).rows.pick(0))
            budget = Budget.of(
                job.request.accuracy,
                floats.log_l1,
                floats.log_scale,
                job.powers,
                count_steps(job.powers),
                floats.is_signed,
            )
            return multiply_within(context, job.method, budget, job.dtype, multiply)


def multiply_within(
    context: Context,
    method: str,
    budget: Budget,
    dtype: np.dtype[np.generic],
    multiply: Callable[[Budget], Level],
) -> Result:
    """Return the finished product of a chain of floats, within the budget's tolerance.

    `multiply` runs one pass over the chain. A quick pass lets each product have the error that it would have
    alone. If that misses the tolerance, a strict pass holds each to its share. A hashing `method` gets only
    the strict pass. The cut-offs are then applied, and the result is rounded to `dtype`. Raise `ValueError`
    if the accuracy cannot be had.
    """
    backend, accuracy, is_signed = context.backend, budget.accuracy, budget.is_signed
    # Hashing works in fixed point, where it gains little from a loose tolerance and uses all of it.
    passes = (True, False) if method in ("auto", "direct", "fft") else (False,)
    for is_quick in passes:
        budget = budget._replace(is_quick=is_quick)
        product = multiply(budget)
        assert product.account is not None
        if budget.is_accurate_enough(product.account):
            break
    assert product.account is not None
    if refusal := budget.refusal(product.account):
        raise refusal
    error = budget.error_of(product.account)
    rows = product.rows.pick(0)
    least, bound = cut_offs(error, error.total * is_signed, is_signed, accuracy)
    if not least and dtype.itemsize >= 8:
        return Result(rows, errors_of(accuracy.require(bound), accuracy, 1))
    with context.stage("finish"):
        terms, reported = apply_cut_offs(backend, list_terms(backend, rows), least, bound, dtype, accuracy)
    return Result(one_row(terms, rows.extents.first, rows.extents.last), errors_of(reported, accuracy, 1))
