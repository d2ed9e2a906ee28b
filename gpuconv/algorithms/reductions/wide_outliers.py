"""Integers of very unequal widths: a few outliers are multiplied apart, so that the rest stay narrow."""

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
from ...ops.limbs import at_least, narrowed, resize, to_limbs
from ...ops.rows import listed, one_row
from ...ops.terms import Terms, coalesce, keep_flagged

# Outliers are over this many times wider than the other values, which outnumber them by as much.
_RATIO = 8
_COPIES = 6  # of the result at full width, while two products are added


class WideOutliers(Path[Product, Context, Result]):
    name, job_types, setup = "wide-outliers", (Product,), "plan_call"

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        a, b, sizes = job.a.rows.terms, job.b.rows.terms, job.sizes
        if job.dtype.kind != "i" or max(a.words, b.words) < _RATIO:
            return Declined("no integer is wide")
        if job.request.modulus or not sizes.is_in_range:
            return Declined("a modulus narrows the integers, or an index is out of range")
        words = min(sizes.pairs, sizes.kept_high - sizes.kept_low) * (1 + a.words + b.words)
        return Estimate(
            {"plan_call": 2, "direct_call": 2},
            8 * _COPIES * words,
            refine=lambda: self._split(job, context, words),
        )

    def _split(self, job: Product, context: Context, words: int) -> Estimate | Declined:
        with context.stage("prepare"):
            pairs = [(x, job.b) for x in _classes(context.backend, job.a)]
            pairs = pairs or [(job.a, x) for x in _classes(context.backend, job.b)]
        if not pairs:
            return Declined("the wide integers are many")
        whole, choices = job.request, list[Choice]()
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
        result_backend, products = (
            context.result_backend(job.request),
            [choice.run().rows for choice in chosen.estimate.plan],
        )
        with context.stage("finish"):
            limbs = max(rows.terms.words for rows in products) + 1
            lists = (listed(result_backend, rows) for rows in products)
            terms = coalesce(
                result_backend, *(Terms(indices, resize(result_backend, x, limbs)) for indices, x in lists)
            )
            if (least := math.ceil(job.request.accuracy.threshold or 1)) > 1:
                terms = at_least(result_backend, *terms, least)
            terms = Terms(terms.indices, narrowed(result_backend, terms.values))
        ends = [end for rows in products if rows.extents.size for end in rows.extents[2:]] or [0]
        return Result(one_row(terms, min(ends), max(ends)), None)


def _classes(backend: Backend, operand: Operand) -> list[Operand]:
    """Its outliers and its other terms, or nothing if it has no such classes."""
    rows = operand.rows.alone()
    (_, values), (_, size, first, last) = rows
    if (limbs := values.shape[1]) < _RATIO:
        return []
    flags, least = backend.empty(size, np.uint8), to_limbs([1 << 64 * limbs // _RATIO], limbs)[0]
    backend.launch(spec.select.mark_integers, flags, values, backend.upload(least))
    is_outlier = backend.download(flags)
    if not 0 < np.count_nonzero(is_outlier) <= min(MOST_WIDE_OUTLIERS, size // _RATIO):
        return []
    indices = listed(backend, rows._replace(terms=Terms(rows.terms.indices, values[:, :1].copy()))).indices
    outliers = keep_flagged(backend, indices, values, flags)
    rest = keep_flagged(
        backend, indices, resize(backend, values, limbs // _RATIO + 1), backend.upload(1 - is_outlier)
    )
    rest = at_least(backend, rest.indices, narrowed(backend, rest.values))
    return [operand._replace(rows=one_row(terms, first, last)) for terms in (outliers, rest)]
