"""Rows of like size, run by any method as one problem: a `Stack`."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ...backends import Backend
from ...dispatch.context import Context
from ...dispatch.path import Declined, Estimate, Part, RowsPath, only_if, scaled
from ...dispatch.prices import MOST_STACKED_PAIRS, MOST_STACKED_SPAN
from ...dispatch.product import ProductRows
from ...dispatch.record import log
from ...dispatch.request import BOUND, Request, Result, accuracy_of, errors_of
from ...errors import RangeError, RecoveryError, TablesTooLarge, ToleranceError
from ...numbers.accuracy import finish_floats
from ...numbers.base import Arithmetic
from ...numbers.bounds import COMPLEX_FACTOR, ROUNDOFF, narrowing_error
from ...numbers.integers import prepare_integers
from ...numbers.noise import Envelope, prepare_floats, read_floats
from ...numbers.operand import Operand, result_type
from ...ops.limbs import narrowed
from ...ops.problem import Problem
from ...ops.reals import from_fixed_point, survey_floats
from ...ops.rows import (
    RowNorms,
    Rows,
    Table,
    compacted,
    count_below,
    cropped,
    from_runs,
    listed,
    one_row,
    survey_rows,
    without_zeros,
)
from ...ops.terms import INDEX_LIMIT, Terms, no_terms
from ..planned.job import Prepared
from ..planned.parts import run_plan, start
from ..planned.plan import make_plan, plan_of
from .row_by_row import multiply_alone

_MOST_HASHED_TERMS = 1 << 13  # tables are sized for the most terms that a row can have
_BUCKETS_PER_TERM = 16  # in all tables of a hashing method
_ENTRIES_AT_ONCE = 1 << 21
_LEAST_HASHED_ENTRIES = 1 << 9  # that a row's tables cost


def _binade(x: Table) -> Table:
    return np.frexp(x)[1].astype(np.int64)


def _norms(context: Context, batch: Operand) -> RowNorms:
    rows = batch.rows
    if not rows.terms.is_float:
        rows = Rows(
            Terms(rows.terms.indices, from_fixed_point(context.backend, rows.terms.values, 0)), rows.extents
        )
    return survey_rows(context.backend, rows)


def _entries(job: ProductRows) -> Table:
    """Return what each row takes in a stack: its pairs, its span, or the buckets of its tables."""
    pairs, span = job.sizes.pairs.astype(float), job.sizes.span.astype(float)
    if job.method in ("auto", "direct", "fft"):
        return np.asarray({"fft": span, "direct": pairs}.get(job.method, np.minimum(pairs, span)))
    return np.asarray(_BUCKETS_PER_TERM * np.maximum(np.minimum(pairs, span), _LEAST_HASHED_ENTRIES))


class StackedRows(RowsPath[ProductRows, Context]):
    """A stack forms whole products, whatever the window, but its rows share the cost of one plan."""

    name, job_types, setup = "stack", (ProductRows,), "plan_call"

    def estimate(self, job: ProductRows, context: Context) -> Estimate | Declined:
        if context.cluster:
            return Declined("the work is for the cluster")
        pairs, span, method = job.sizes.pairs.astype(float), job.sizes.span.astype(float), job.method
        terms = np.minimum(pairs, span)
        if method in ("auto", "direct", "fft"):
            has_few_pairs = (pairs <= MOST_STACKED_PAIRS) & (method != "fft")
            is_short = (span <= MOST_STACKED_SPAN) & (method != "direct")
            by_pairs, by_transform = {"stack_pair": pairs, "stack_term": terms}, {"stack_entry": span}
            is_quicker = context.machine.nanoseconds(by_transform) < context.machine.nanoseconds(by_pairs)
            is_transformed, is_stacked = is_short & (is_quicker | ~has_few_pairs), has_few_pairs | is_short
            work = scaled(by_pairs, ~is_transformed) | scaled(by_transform, is_transformed)
        else:
            work, is_stacked = {"peel_transform": _entries(job)}, terms <= _MOST_HASHED_TERMS
        is_stacked &= job.sizes.is_in_range
        is_stacked[[*(job.a.remainders or ()), *(job.b.remainders or ())]] = False
        work = scaled(work, job.real_products * max(job.a.rows.terms.words * (job.dtype.kind == "i"), 1))
        work |= {"stack_row": 1, "stack_call": 1 / max(is_stacked.sum(), 1)}
        return only_if(is_stacked, "the rows are too large to stack", Estimate(work))

    def run_rows(self, job: ProductRows, context: Context) -> Iterator[Part]:
        groups = list(_groups(job, context))
        for numbers in groups:
            yield from _multiply_group(job.pick(numbers, 2 * len(groups)), context)


def _multiply_group(job: ProductRows, context: Context) -> Iterator[Part]:
    """A group that does not fit, or holds a row at fault, is halved until it does or the row is alone."""
    if job.count == 1:
        yield multiply_alone(job, context)
        return
    request = job.request._replace(failure_bits=job.request.failure_bits + 1)
    try:
        products = multiply_stack(context, job.a, job.b, request)
    except (TablesTooLarge, MemoryError, ToleranceError, RangeError, RecoveryError) as failure:
        log.info("a stack of %d rows is halved: %s", job.count, str(failure) or "it does not fit")
    else:
        yield Part(job.names, context.handed_over(products, request))
        return
    for half in np.array_split(np.arange(job.count), 2):
        yield from _multiply_group(job.pick(half, 4), context)


def _groups(job: ProductRows, context: Context) -> Iterator[Table]:
    """Yield the rows' numbers in groups of like size. A row of extreme floats is a group of one."""
    a, b, entries, is_stacked = job.a, job.b, _entries(job), np.ones(job.count, bool)
    x, y = a.rows.extents, b.rows.extents
    span = (x.last - x.first).astype(float) + (y.last - y.first) + 1
    # A sparse row costs the same whatever its span, so spans are told apart only coarsely.
    keys = [_binade(entries), np.where(span <= MOST_STACKED_SPAN, _binade(span), _binade(span) // 8 + 100)]
    for batch in (a, b):
        if result_type(a, b).kind != "i":
            # The rows of a group share an error bound, which must be within each one's own tolerance.
            with context.stage("prepare"):
                norms = _norms(context, batch)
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


def _envelope(context: Context, a: Operand, b: Operand, span: int) -> Envelope:
    x, y = _norms(context, a), _norms(context, b)
    l1, l2 = ((Fraction(left.max()), Fraction(right.max())) for left, right in zip(x[:2], y[:2], strict=True))
    terms = int(a.rows.extents.size.max()), int(b.rows.extents.size.max())
    return Envelope(l1, l2, Fraction((x.l2 * y.l2).min()), terms, span)


def _stacked(backend: Backend, batch: Operand, starts: Table) -> Operand:
    """Return all rows as one vector, each from its start on. Floats are rounded to their type only later."""
    terms = without_zeros(backend, listed(backend, batch.rows, starts[:-1] - batch.rows.extents.first))
    dtype = batch.dtype if batch.dtype.kind in "biu" else np.promote_types(batch.dtype, np.float64)
    return Operand(batch.name, one_row(terms, 0, int(starts[-1])), dtype, batch.device)


def multiply_stack(context: Context, a: Operand, b: Operand, request: Request) -> Result:
    """The products of several rows, on the backend. Raises `TablesTooLarge` if they do not fit together."""
    context, count, dtype = context.for_request(request), a.rows.number, result_type(a, b)
    backend, kind = context.backend, dtype.kind
    x, y = a.rows.extents, b.rows.extents
    spans = max(int((x.last - x.first).max()) + 1, 1), max(int((y.last - y.first).max()) + 1, 1)
    pitch = sum(spans) - 1
    starts = np.arange(count + 1) * pitch
    if (x.size.sum() + y.size.sum()) * 64 * max(
        a.rows.terms.words, b.rows.terms.words
    ) > context.memory.budget():
        raise TablesTooLarge
    with context.stage("prepare"):
        operands = [_stacked(backend, z, starts) for z in (a, b)]
        arithmetic: Arithmetic | None
        accuracy, (left, right) = accuracy_of(request), operands
        if kind == "i":
            factors, arithmetic = prepare_integers(backend, left, right, request.modulus, accuracy.threshold)
        else:
            readings = read_floats(backend, left, right)
            factors, arithmetic = prepare_floats(*readings, accuracy, _envelope(context, a, b, pitch))
    terms, bound = no_terms(backend, 1 + (kind == "c"), kind != "i"), 0.0
    if arithmetic is not None and all(side.size for side in factors[0]):
        pairs = int((x.size * y.size).sum())
        problem = Problem(tuple(factors), count * pitch, (0, count * pitch), 0, 1, spans, count, pairs)
        prepared = Prepared(problem, arithmetic, request.method)
        with context.stage("plan"):
            choice = make_plan(context, prepared, keeps_result=False)
        if isinstance(choice, Declined):
            raise TablesTooLarge(choice.reason)
        start(context, plan_of(choice))
        ((terms, bound),) = run_plan(context, prepared, plan_of(choice))
    with context.stage("finish"):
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
        return Result(rows, None)
    errors, factor = errors_of(bound, accuracy_of(request), count), COMPLEX_FACTOR if kind == "c" else 1
    if shared_peak:  # each row answers for its own alone
        excess = (shared_peak - survey_rows(backend, rows).peak).clip(0)
        errors[:, BOUND] = bound * (1 + 2.0**-50) - excess * (ROUNDOFF * factor)
    if is_narrow:  # each row's rounding follows its own largest entry
        relative, absolute = narrowing_error(dtype)
        # The peak is itself rounded, and so may be a little below the true one.
        errors[:, BOUND] += survey_rows(backend, rows).peak * (1.002 * factor * relative) + absolute
        errors[:, BOUND] *= 1 + 2.0**-50
    return Result(rows, errors)
