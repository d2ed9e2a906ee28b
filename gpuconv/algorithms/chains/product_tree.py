"""The path that serves every chain: square and multiply, level by level, under one error budget."""

import math
from functools import partial

import numpy as np

from ...dispatch.call import Call
from ...dispatch.path import Chosen, Estimate, Path, Work
from ...numbers.accuracy import DEFAULT_RELATIVE_ATOL, cut_offs, settle
from ...ops.limbs import measure_integers
from ...ops.reals import log2
from ...ops.rows import Table, listed, one_row
from ..planned.enough import Largest, float_bits, naming_enough
from .budget import Budget
from .job import Chain, ChainProduct, FloatFactors
from .tree import Tree, count_steps

_MOST_BITS = 100
_MOST = 2.0**_MOST_BITS  # larger counts are all alike to an estimate
# The width of a bell's entries that count, in deviations: within the default tolerance, and within rtol.
_BULK, _BULK_WITH_TAILS = 18, 74
_SUMMED_PAIRS_PER_ENTRY = 20_000  # beyond which a product within rtol is quicker in fixed point


def count_products(powers: Table) -> int:
    """Return the number of batches that a tree multiplies, one after another."""
    most, levels = int(powers.max()), (len(powers) - 1).bit_length()
    digits = most.bit_count() if powers.min() == most else most.bit_length()
    return most.bit_length() - 2 + digits * (levels + 1)


def log_l1_of(job: Chain, call: Call) -> float:
    """Return log₂ of the 1-norm of all integers of the first factor."""
    if "log_l1" not in job.memo:
        job.memo["log_l1"] = measure_integers(call.backend, job.leaves.rows.pick(0).alone().terms.values).l1
    return float(job.memo["log_l1"])


def _powers_and_spans(job: Chain) -> tuple[Table, Table]:
    """Return both as floats."""
    powers = np.minimum(job.powers, int(_MOST)) if job.powers.dtype == object else job.powers
    extents = job.leaves.rows.extents
    return powers.astype(float), (extents.last - extents.first).astype(float)


def _most_terms(job: Chain) -> float:
    """Return a bound on the terms of any partial product."""
    (powers, spans), sizes = _powers_and_spans(job), job.leaves.rows.extents.size
    width = float(powers @ spans) + 1
    if job.window:  # a half power needs the indices between the window and the nearer end
        low, high = (int((job.powers * end).sum()) for end in (job.leaves.first, job.leaves.last))
        width = min(width, max(min(job.window[1] - low, high + 1 - job.window[0], _MOST), 1))
    if powers.sum() > _MOST_BITS and sizes.min() > 1:
        return width
    return min(width, math.exp2(min(float(powers @ np.log2(sizes)), _MOST_BITS)))


def largest_product(job: Chain, call: Call) -> Largest:
    (powers, spans), rows, modulus = _powers_and_spans(job), job.leaves.rows, call.settings.modulus
    if job.floats:
        bits = float(float_bits(call))
    elif modulus:
        bits = max(modulus.bit_length(), 64 * rows.terms.words)
    else:  # no entry exceeds the product of the factors' 1-norms
        peak = measure_integers(call.backend, listed(call.backend, rows).values).peak
        bits = float(powers @ (peak + np.log2(rows.extents.size))) + 1
    return Largest(_most_terms(job), float(powers @ spans) + 1, bits, job.dtype.kind == "c")


def tree_work(job: Chain, call: Call) -> Work:
    if "tree_work" not in job.memo:
        job.memo["tree_work"] = _count_work(job, call)
    work: Work = job.memo["tree_work"]
    return work


def _count_work(job: Chain, call: Call) -> Work:
    """Return a rough count. The factors are taken to be spread evenly over their ranges."""
    (powers, spans), steps, width = _powers_and_spans(job), count_products(job.powers), _most_terms(job)
    if job.floats is None:
        is_short_power = len(powers) == 1 and not call.settings.modulus and job.leaves.rows.terms.words == 1
        words = powers[0] * log_l1_of(job, call) / 64 if is_short_power else job.leaves.rows.terms.words
        return {"tree_step": steps, "tree_word": width * (1 + words)}
    rtol = call.settings.accuracy.rtol
    width = min(width, (_BULK_WITH_TAILS if rtol else _BULK) * math.sqrt(float(powers @ spans**2) / 12) + 1)
    pairs = width * min(width, _SUMMED_PAIRS_PER_ENTRY) if rtol else 0
    return {"tree_step": steps, "tree_entry": width, "real_schoolbook_pair": pairs}


class ProductTree(Path[Chain, Call, ChainProduct]):
    name, job_types = "product-tree", (Chain,)

    def estimate(self, job: Chain, call: Call) -> Estimate:
        return Estimate(tree_work(job, call))

    def run(self, job: Chain, chosen: Chosen, call: Call) -> ChainProduct:
        with naming_enough(call, "this chain of products", partial(largest_product, job, call)):
            if job.floats:
                return _multiply_floats(job, job.floats, call)
            product = Tree(call, job.leaves, job.powers, job.window, None).multiply()
            return ChainProduct(product.rows.pick(0), 0.0)


def _multiply_floats(job: Chain, floats: FloatFactors, call: Call) -> ChainProduct:
    """Make a quick pass, and a strict one only if that misses the tolerance."""
    backend, accuracy, powers, is_signed = call.backend, call.settings.accuracy, job.powers, floats.is_signed
    log_default, log_factors = log2(DEFAULT_RELATIVE_ATOL) + floats.log_scale, math.log2(powers.sum())
    budget = Budget(accuracy, floats.log_l1, log_default, log_factors, count_steps(powers), is_signed, True)
    # Hashing works in fixed point, where it gains little from a loose tolerance and uses all of it.
    for is_quick in (True, False) if job.method in ("auto", "direct", "fft") else (False,):
        budget, leaves = budget._replace(is_quick=is_quick), (is_quick and job.bundles) or job.leaves
        result = Tree(call, leaves, powers[: len(leaves.first)], job.window, budget).multiply()
        assert result.account is not None
        if budget.is_kept(result.account):
            break
    assert result.account is not None
    if refusal := budget.refusal(result.account):
        raise refusal
    error, rows = budget.error_of(result.account), result.rows.pick(0)
    least, bound = cut_offs(error, error.total * is_signed, is_signed, accuracy)
    if not least and job.dtype.itemsize >= 8:
        return ChainProduct(rows, accuracy.require(bound))
    with call.run.stage("finish"):
        terms, reported = settle(backend, listed(backend, rows), least, bound, job.dtype, accuracy)
    return ChainProduct(one_row(terms, *rows.extents[2:]), reported)
