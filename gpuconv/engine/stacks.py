"""Rows of like size, run by any method as one problem: a `Stack`."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ..arithmetic.accuracy import finish_floats
from ..arithmetic.base import Operand
from ..arithmetic.noise import Envelope
from ..errors import TablesTooLarge
from ..paths import PathName
from ..primitives.limbs import narrowed
from ..primitives.problem import Problem
from ..primitives.reals import UNIT, from_fixed_point, survey_floats
from ..primitives.rows import (
    RowNorms,
    Rows,
    Table,
    compacted,
    count_below,
    cropped,
    from_runs,
    listed,
    survey_rows,
    without_zeros,
)
from ..primitives.terms import INDEX_LIMIT, Terms, no_terms
from .call import Call
from .planner.plan import Job
from .product import plan_job, run_plan
from .request import BOUND, Batch, Products, Request, result_type
from .single import accuracy_of, errors_of, prepare

# A row with more work than this gains little from company, and much from a plan of its own.
_MOST_PAIRS = 1 << 21
_MOST_SPAN = 1 << 16
_MOST_HASHED_TERMS = 1 << 13  # tables are sized for the most terms that a row can have
_LEAST_WINDOW = 1 / 8  # of a large row's span; a stack forms whole products
_ENTRIES_AT_ONCE = 1 << 21
_LEAST_HASHED_ENTRIES = 1 << 9  # that a row's tables cost


def _binade(x: Table) -> Table:
    return np.frexp(x)[1].astype(np.int64)


def _norms(call: Call, batch: Batch) -> RowNorms:
    rows = batch.rows
    if not rows.terms.is_float:
        rows = Rows(
            Terms(rows.terms.indices, from_fixed_point(call.backend, rows.terms.values, 0)), rows.extents
        )
    return survey_rows(call.backend, rows)


def groups(call: Call, a: Batch, b: Batch, request: Request) -> Iterator[Table]:
    """The rows' numbers, in groups to be stacked. A row that must go alone is a group of one."""
    x, y, method = a.rows.extents, b.rows.extents, call.settings.method
    pairs = x.size * y.size.astype(float)
    span = (x.last - x.first).astype(float) + (y.last - y.first) + 1
    entries = {"fft": span, "direct": pairs}.get(method, np.minimum(pairs, span))
    if method in ("auto", "direct", "fft"):
        is_stacked = (pairs <= _MOST_PAIRS) & (method != "fft") | (span <= _MOST_SPAN) & (method != "direct")
    else:
        is_stacked, entries = entries <= _MOST_HASHED_TERMS, 16 * np.maximum(entries, _LEAST_HASHED_ENTRIES)
    is_stacked &= (x.first + y.first > -INDEX_LIMIT) & (x.last + y.last < INDEX_LIMIT)
    if request.window:
        width = np.minimum(request.window[1], x.last + y.last + 1.0) - np.maximum(
            request.window[0], x.first + y.first
        )
        is_stacked &= (pairs <= _MOST_PAIRS / 32) | (width >= _LEAST_WINDOW * span)
    # A sparse row costs the same whatever its span, so spans are told apart only coarsely.
    keys = [_binade(entries), np.where(span <= _MOST_SPAN, _binade(span), _binade(span) // 8 + 100)]
    for batch in (a, b):
        is_stacked[list(batch.remainders or ())] = False
        if result_type(a, b).kind != "i":
            # The rows of a group share an error bound, which must be within each one's own tolerance.
            with call.run.stage("prepare"):
                norms = _norms(call, batch)
            is_stacked &= (norms.l1 < 2.0**400) & ((norms.l1 > 2.0**-400) | (norms.l1 == 0))
            keys.append(np.where(norms.l1 > 0, _binade(norms.l2), -2000))
    stacked = np.flatnonzero(is_stacked)
    order = stacked[np.lexsort([key[stacked] for key in keys])]
    changes = np.flatnonzero(np.diff([key[order] for key in keys]).any(axis=0)) + 1
    for group in np.split(order, changes) if len(order) else []:
        # `Problem.as_pairs` needs indices up to twice the square of the rows, times their span.
        most = min(
            _ENTRIES_AT_ONCE / max(entries[group].max(), 1),
            (INDEX_LIMIT / 4 / max(span[group].max(), 1)) ** 0.5,
        )
        yield from np.array_split(group, -(-len(group) // max(int(most), 1)))
    yield from np.flatnonzero(~is_stacked)[:, None]


def _envelope(call: Call, a: Batch, b: Batch, span: int) -> Envelope:
    x, y = _norms(call, a), _norms(call, b)
    l1, l2 = ((Fraction(left.max()), Fraction(right.max())) for left, right in zip(x[:2], y[:2], strict=True))
    terms = int(a.rows.extents.size.max()), int(b.rows.extents.size.max())
    return Envelope(l1, l2, Fraction((x.l2 * y.l2).min()), terms, span)


def multiply_stack(call: Call, a: Batch, b: Batch, request: Request) -> Products:
    """The products of several rows, on the backend. Raises `TablesTooLarge` if they do not fit together."""
    backend, run, count, dtype = call.backend, call.run_for(request), a.rows.number, result_type(a, b)
    kind = dtype.kind
    x, y = a.rows.extents, b.rows.extents
    spans = max(int((x.last - x.first).max()) + 1, 1), max(int((y.last - y.first).max()) + 1, 1)
    pitch = sum(spans) - 1
    starts = np.arange(count + 1) * pitch
    if (x.size.sum() + y.size.sum()) * 64 * max(a.rows.terms.words, b.rows.terms.words) > run.memory.budget():
        raise TablesTooLarge
    with run.stage("prepare"):
        operands = [
            Operand(
                z.name,
                *without_zeros(backend, listed(backend, z.rows, starts[:-1] - z.rows.extents.first)),
                z.dtype if z.dtype.kind in "biu" else np.promote_types(z.dtype, np.float64),
                None,
                z.device,
            )
            for z in (a, b)
        ]
        factors, arithmetic, _ = prepare(
            call, operands[0], operands[1], request, None if kind == "i" else _envelope(call, a, b, pitch)
        )
    terms, bound = no_terms(backend, 1 + (kind == "c"), kind != "i"), 0.0
    if arithmetic is not None and all(side.size for side in factors[0]):
        pairs = int((x.size * y.size).sum())
        problem = Problem(tuple(factors), count * pitch, (0, count * pitch), 0, 1, spans, count, pairs)
        job = Job(problem, arithmetic, call.settings.method)
        ((terms, bound),) = run_plan(run, job, plan_job(run, job, keeps_result=False))
        call.record.paths.add(PathName.STACK)
    with run.stage("finish"):
        # Under a threshold the bound may be little more than the rounding of the largest entry of any row.
        is_by_peak = terms.is_float and terms.size and request.accuracy.threshold
        shared_peak = survey_floats(backend, terms.values)[0].peak if is_by_peak else 0.0
        if not terms.is_float:
            terms = Terms(terms.indices, narrowed(backend, terms.values))
        elif is_narrow := np.finfo(dtype).bits < 64:  # type: ignore[type-var]
            terms = finish_floats(backend, terms, Fraction(0), dtype, None).terms
        rows = from_runs(backend, terms, count_below(backend, terms.indices, starts))
        rows = compacted(backend, rows, x.first + y.first - starts[:-1])
        if request.window:
            rows = cropped(backend, rows, request.window)
    if kind == "i":
        return Products(rows, None)
    errors = errors_of(bound, accuracy_of(request), count)
    if shared_peak:  # each row answers for its own alone
        excess = (shared_peak - survey_rows(backend, rows).peak).clip(0)
        errors[:, BOUND] = bound * (1 + 2.0**-50) - excess * (float(UNIT) * (1.5 if kind == "c" else 1))
    if is_narrow:  # each row's rounding follows its own largest entry
        info = np.finfo(dtype)  # type: ignore[type-var]
        flushed = max(float(info.smallest_subnormal), 2.0**-126)
        errors[:, BOUND] += (
            survey_rows(backend, rows).peak * ((0.751 if kind == "c" else 0.501) * float(info.eps))
            + 2 * flushed
        )
        errors[:, BOUND] *= 1 + 2.0**-50
    return Products(rows, errors)
