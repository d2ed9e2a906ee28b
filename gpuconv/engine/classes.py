"""Integers of very unequal widths: a few giants are multiplied apart, so that the rest stay narrow."""

import math
from dataclasses import replace

import numpy as np

from ..backends import Backend, spec
from ..paths import PathName
from ..primitives.limbs import at_least, narrowed, resize, to_limbs
from ..primitives.rows import listed, one_row
from ..primitives.terms import Terms, coalesce, select
from .call import Call
from .request import Batch, Products, Request
from .single import multiply_single

# Giants are over this many times wider than the other values, which outnumber them by as much.
_RATIO = 8
_MOST_GIANTS = 64  # beyond which a transform at full width costs no more than their pairs
_LEAST_WORK = 1 << 20  # in pairs of words


def multiply_by_classes(call: Call, a: Batch, b: Batch, request: Request) -> Products:
    """One product. A sum of three is held whole, so operands are not split under a limit or on a cluster."""
    settings, (x, y) = call.settings, (a.rows, b.rows)
    widest = max(x.terms.words, y.terms.words)
    if (
        widest < _RATIO
        or x.terms.is_float
        or y.terms.is_float
        or x.extents.size * y.extents.size * widest < _LEAST_WORK
        or settings.modulus
        or settings.memory_limit
        or settings.client
    ):
        return multiply_single(call, a, b, request)
    with call.run.stage("prepare"):
        pairs = [(part, b) for part in _classes(call.backend, a)] or [
            (a, x) for x in _classes(call.backend, b)
        ]
    if not pairs:
        return multiply_single(call, a, b, request)
    call.record.paths.add(PathName.WIDE_OUTLIERS)
    holder, accuracy = call.holder(request), request.accuracy
    each = request._replace(
        accuracy=replace(accuracy, threshold=None), security=request.security + 1, weight=request.weight / 2
    )
    products = [multiply_by_classes(call, *pair, each).rows for pair in pairs]
    with call.run.stage("finish"):
        limbs = max(rows.terms.words for rows in products) + 1
        lists = (listed(holder, rows) for rows in products)
        terms = coalesce(holder, *(Terms(indices, resize(holder, x, limbs)) for indices, x in lists))
        if (least := math.ceil(accuracy.threshold or 1)) > 1:
            terms = at_least(holder, *terms, least)
        terms = Terms(terms.indices, narrowed(holder, terms.values))
    ends = [end for rows in products if rows.extents.size for end in rows.extents[2:]] or [0]
    return Products(one_row(terms, min(ends), max(ends)), None)


def _classes(backend: Backend, operand: Batch) -> list[Batch]:
    """Its giants and its other terms, or nothing if it has no such classes."""
    rows = operand.rows.alone()
    (_, values), (_, size, first, last) = rows
    if (limbs := values.shape[1]) < _RATIO:
        return []
    flags, least = backend.empty(size, np.uint8), to_limbs([1 << 64 * limbs // _RATIO], limbs)[0]
    backend.launch(spec.select.mark_integers, flags, values, backend.upload(least))
    is_giant = backend.download(flags)
    if not 0 < np.count_nonzero(is_giant) <= min(_MOST_GIANTS, size // _RATIO):
        return []
    indices = listed(backend, rows._replace(terms=Terms(rows.terms.indices, values[:, :1].copy()))).indices
    giants = select(backend, indices, values, flags)
    rest = select(
        backend, indices, resize(backend, values, limbs // _RATIO + 1), backend.upload(1 - is_giant)
    )
    rest = at_least(backend, rest.indices, narrowed(backend, rest.values))
    return [operand._replace(rows=one_row(terms, first, last)) for terms in (giants, rest)]
