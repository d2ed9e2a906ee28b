"""The path `wide-outliers`: a product of integers of very unequal widths, as the sum of two products."""

import math
from dataclasses import replace

import numpy as np

from ...backends import Backend, spec
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, Path, combined
from ...dispatch.prices import MOST_WIDE_OUTLIERS
from ...dispatch.product import Product
from ...dispatch.request import Result
from ...dispatch.select import Choice, select
from ...numbers.operand import Operand
from ...ops.limbs import keep_at_least, narrowed, resize, to_limbs
from ...ops.rows import list_terms, one_row
from ...ops.terms import Terms, coalesce, keep_flagged

# Outliers are over this many times wider than the other values, which outnumber them by as much.
_RATIO = 8
_COPIES = 6  # of the result at full width, while two products are added


class WideOutliers(Path[Product, Context, Result]):
    """Multiplies an operand's few very wide integers apart from the rest, and adds the two products.

    It applies to integers of eight words or more, without a modulus. Every value of an array is stored as
    wide as the widest, so it wins by keeping most of the work narrow.
    """

    name, job_types, setup = "wide-outliers", (Product,), "plan_call"

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        """Return the fixed cost of two plans, which is refined by splitting an operand.

        Decline unless an operand has integers of eight words or more, there is no modulus, and all indices
        are in range.
        """
        a, b, sizes = job.a.rows.terms, job.b.rows.terms, job.sizes
        if job.dtype.kind != "i" or max(a.words, b.words) < _RATIO:
            return Declined("no integer is wide")
        if job.request.modulus or not sizes.is_in_range:
            return Declined("a modulus narrows the integers, or an index is out of range")
        words = min(sizes.pairs, sizes.kept_high - sizes.kept_low) * (1 + a.words + b.words)
        return Estimate(
            {"plan_call": 2, "direct_call": 2},
            8 * _COPIES * words,
            refine=lambda: self._plan_both_products(job, context, words),
        )

    def _plan_both_products(self, job: Product, context: Context, words: int) -> Estimate | Declined:
        """Split the first operand that has outliers, and return the estimate for the two products.

        Its plan is the dispatcher's choice for each. `words` bounds the 64-bit words in the result. Decline
        if neither operand splits, or if a product does not fit.
        """
        with context.stage("prepare"):
            pairs = [(x, job.b) for x in _outliers_and_rest(context.backend, job.a)]
            pairs = pairs or [(job.a, x) for x in _outliers_and_rest(context.backend, job.b)]
        if not pairs:
            return Declined("the wide integers are many")
        whole = job.request
        choices: list[Choice] = []
        # The threshold applies only to the sum of the two products.
        accuracy = replace(whole.accuracy, threshold=None)
        each = whole._replace(
            accuracy=accuracy, failure_bits=whole.failure_bits + 1, weight=whole.weight / 2, in_pieces=False
        )
        for a, b in pairs:
            choice = select(Product(a=a, b=b, request=each), context)
            if isinstance(choice, Declined):
                return Declined("a class of the integers does not fit", choice.least_memory)
            choices.append(choice)
        work = combined({"direct_term_word": words}, *(choice.estimate.work for choice in choices))
        return Estimate(work, 8 * _COPIES * words, plan=choices)

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        """Run both products, add them, and apply the threshold to their sum."""
        backend = context.result_backend(job.request)
        products = [choice.run().rows for choice in chosen.estimate.plan]
        with context.stage("finish"):
            limbs = max(rows.terms.words for rows in products) + 1
            lists = (list_terms(backend, rows) for rows in products)
            terms = coalesce(backend, *(Terms(indices, resize(backend, x, limbs)) for indices, x in lists))
            least = math.ceil(job.request.accuracy.threshold or 1)
            if least > 1:
                terms = keep_at_least(backend, *terms, least)
            terms = Terms(terms.indices, narrowed(backend, terms.values))
        extents = [rows.extents for rows in products if rows.extents.size]
        ends = [end for extent in extents for end in (extent.first, extent.last)] or [0]
        return Result(one_row(terms, min(ends), max(ends)), None)


def _outliers_and_rest(backend: Backend, operand: Operand) -> list[Operand]:
    """Return two operands that add up to this one: its wide outliers, and its other terms, narrowed.

    An outlier fills more than an eighth of the words in which each value is stored. Return an empty list if
    those words are fewer than eight, or if there are no outliers or too many.
    """
    rows = operand.rows.alone()
    values = rows.terms.values
    _, size, first, last = rows.extents
    limbs = values.shape[1]
    if limbs < _RATIO:
        return []
    flags = backend.empty(size, np.uint8)
    least_outlier = to_limbs([1 << 64 * limbs // _RATIO], limbs)[0]
    backend.launch(spec.select.mark_integers, flags, values, backend.upload(least_outlier))
    is_outlier = backend.download(flags)
    if not 0 < np.count_nonzero(is_outlier) <= min(MOST_WIDE_OUTLIERS, size // _RATIO):
        return []
    # Only the indices are wanted here, so one word of each value is listed with them.
    indices = list_terms(
        backend, rows._replace(terms=Terms(rows.terms.indices, values[:, :1].copy()))
    ).indices
    outliers = keep_flagged(backend, indices, values, flags)
    rest = keep_flagged(
        backend, indices, resize(backend, values, limbs // _RATIO + 1), backend.upload(1 - is_outlier)
    )
    rest = keep_at_least(backend, rest.indices, narrowed(backend, rest.values))
    return [operand._replace(rows=one_row(terms, first, last)) for terms in (outliers, rest)]
