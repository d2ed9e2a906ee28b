"""The path `stack`: rows of like size, laid end to end and run by any method as one problem.

Index x of row r becomes r * pitch + x. The rows are grouped here, and each group goes to the planner in
algorithms/planned/.
"""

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
from ...numbers.accuracy import Accuracy, finish_floats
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
    list_terms,
    one_row,
    survey_rows,
    without_zeros,
)
from ...ops.terms import INDEX_LIMIT, Terms, no_terms
from ..planned.job import Prepared
from ..planned.parts import record_plan, run_plan
from ..planned.plan import make_plan, plan_of
from .row_by_row import multiply_alone

_MOST_HASHED_TERMS = 1 << 13  # tables are sized for the most terms that a row can have
_BUCKETS_PER_TERM = 16  # in all tables of a hashing method
_ENTRIES_AT_ONCE = 1 << 21  # in one stack
_LEAST_HASHED_ENTRIES = 1 << 9  # that a row's tables cost
_UNHASHED_METHODS = ("auto", "direct", "fft")
_ZERO_ROW_KEY = -2000  # below the binade of every float


def _binade(x: Table) -> Table:
    """Return each number's binary exponent, which numbers within one power of two share."""
    return np.frexp(x)[1].astype(np.int64)


def _row_norms(context: Context, batch: Operand) -> RowNorms:
    """Return the norms of each row of the batch. Integers are converted to floats for that."""
    rows = batch.rows
    if not rows.terms.is_float:
        rows = Rows(
            Terms(rows.terms.indices, from_fixed_point(context.backend, rows.terms.values, 0)), rows.extents
        )
    return survey_rows(context.backend, rows)


def _stack_entries(job: ProductRows) -> Table:
    """Return the entries that each row takes in a stack, by which stacks are grouped and sized.

    That is its span under `fft`, its pairs under `direct`, the lesser of those under `auto`, and the buckets
    of its hash tables under any other method.
    """
    pairs, span = job.sizes.pairs.astype(float), job.sizes.span.astype(float)
    if job.method == "fft":
        return np.asarray(span)
    if job.method == "direct":
        return np.asarray(pairs)
    most_terms = np.minimum(pairs, span)
    if job.method == "auto":
        return np.asarray(most_terms)
    return np.asarray(_BUCKETS_PER_TERM * np.maximum(most_terms, _LEAST_HASHED_ENTRIES))


class StackedRows(RowsPath[ProductRows, Context]):
    """Groups rows of like size, and multiplies each group as one planned problem, a stack.

    It applies to rows with few pairs or a short span, under any method, without a cluster. A stack forms
    whole products, whatever the window, but it wins because its rows share the cost of one plan.
    """

    name, job_types, setup = "stack", (ProductRows,), "plan_call"

    def estimate(self, job: ProductRows, context: Context) -> Estimate | Declined:
        """Return each row's work in a stack, and which rows are small enough to join one.

        Rows with an index out of range, or with integers that were rounded to floats, are left out. Decline
        if no row is left, or if there is a cluster.
        """
        if context.cluster:
            return Declined("the work is for the cluster")
        pairs, span = job.sizes.pairs.astype(float), job.sizes.span.astype(float)
        terms = np.minimum(pairs, span)
        if job.method in _UNHASHED_METHODS:
            has_few_pairs = (pairs <= MOST_STACKED_PAIRS) & (job.method != "fft")
            is_short = (span <= MOST_STACKED_SPAN) & (job.method != "direct")
            by_pairs = {"stack_pair": pairs, "stack_term": terms}
            by_transform = {"stack_entry": span}
            is_quicker = context.machine.nanoseconds(by_transform) < context.machine.nanoseconds(by_pairs)
            is_transformed = is_short & (is_quicker | ~has_few_pairs)
            work = scaled(by_pairs, ~is_transformed) | scaled(by_transform, is_transformed)
            is_stacked = has_few_pairs | is_short
        else:
            work = {"peel_transform": _stack_entries(job)}
            is_stacked = terms <= _MOST_HASHED_TERMS
        is_stacked &= job.sizes.is_in_range
        rounded_rows = [*(job.a.remainders or ()), *(job.b.remainders or ())]
        is_stacked[rounded_rows] = False
        words = max(job.a.rows.terms.words, 1) if job.dtype.kind == "i" else 1
        work = scaled(work, job.real_products * words)
        work |= {"stack_row": 1, "stack_call": 1 / max(is_stacked.sum(), 1)}
        return only_if(is_stacked, "the rows are too large to stack", Estimate(work))

    def run_rows(self, job: ProductRows, context: Context) -> Iterator[Part]:
        """Sort the rows into groups of like size, and yield each group's products, from one stack if it can.

        A group that fails is halved, and a row that is left alone is multiplied as a single product.
        """
        groups = list(_groups(job, context))
        for numbers in groups:
            yield from _multiply_group(job.pick(numbers, 2 * len(groups)), context)


def _multiply_group(job: ProductRows, context: Context) -> Iterator[Part]:
    """Yield the products of a group of rows, from one stack if that can be done.

    A group that does not fit, or holds a row at fault, is halved until it succeeds or the row is alone.
    """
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
    """Yield arrays of row numbers: groups of like size and, for floats, of like norms.

    Each is small enough for one stack. A row of extreme floats is a group of one.
    """
    a, b = job.a, job.b
    entries = _stack_entries(job)
    is_stacked = np.ones(job.count, bool)
    x, y = a.rows.extents, b.rows.extents
    span = (x.last - x.first).astype(float) + (y.last - y.first) + 1
    # A sparse row costs the same whatever its span, so spans are told apart only coarsely.
    keys = [_binade(entries), np.where(span <= MOST_STACKED_SPAN, _binade(span), _binade(span) // 8 + 100)]
    if result_type(a, b).kind != "i":
        # The rows of a group share an error bound, which must be within each one's own tolerance.
        for batch in (a, b):
            with context.stage("prepare"):
                norms = _row_norms(context, batch)
            is_stacked &= (norms.l1 < 2.0**400) & ((norms.l1 > 2.0**-400) | (norms.l1 == 0))
            keys.append(np.where(norms.l1 > 0, _binade(norms.l2), _ZERO_ROW_KEY))
    stacked = np.flatnonzero(is_stacked)
    order = stacked[np.lexsort([key[stacked] for key in keys])]
    changes = np.flatnonzero(np.diff([key[order] for key in keys]).any(axis=0)) + 1
    for group in np.split(order, changes) if len(order) else []:
        # `Problem.as_single_product` needs indices up to twice the square of the rows, times their span.
        most_rows = min(
            _ENTRIES_AT_ONCE / max(entries[group].max(), 1),
            (INDEX_LIMIT / 4 / max(span[group].max(), 1)) ** 0.5,
        )
        yield from np.array_split(group, -(-len(group) // max(int(most_rows), 1)))
    yield from np.flatnonzero(~is_stacked)[:, None]


def _envelope(context: Context, a: Operand, b: Operand, span: int) -> Envelope:
    """Return the extremes over all rows from which a stack's common error bound follows.

    They are each operand's greatest 1-norm, 2-norm and number of terms, and the least product of a row's two
    2-norms. `span` bounds the span of a row's product.
    """
    x, y = _row_norms(context, a), _row_norms(context, b)
    l1 = Fraction(x.l1.max()), Fraction(y.l1.max())
    l2 = Fraction(x.l2.max()), Fraction(y.l2.max())
    terms = int(a.rows.extents.size.max()), int(b.rows.extents.size.max())
    return Envelope(l1, l2, Fraction((x.l2 * y.l2).min()), terms, span)


def _stacked(backend: Backend, batch: Operand, starts: Table) -> Operand:
    """Return all rows as one vector, in which row r begins at index `starts[r]`.

    Floats get a type of double precision, as they are rounded to their own only later.
    """
    terms = without_zeros(backend, list_terms(backend, batch.rows, starts[:-1] - batch.rows.extents.first))
    dtype = batch.dtype if batch.dtype.kind in "biu" else np.promote_types(batch.dtype, np.float64)
    return Operand(batch.name, one_row(terms, 0, int(starts[-1])), dtype, batch.device)


def multiply_stack(context: Context, a: Operand, b: Operand, request: Request) -> Result:
    """Multiply two batches row by row as one planned problem, and return the products on the backend.

    Raise `TablesTooLarge` if the rows do not fit in memory together.
    """
    context = context.for_request(request)
    backend = context.backend
    count = a.rows.number
    dtype = result_type(a, b)
    kind = dtype.kind
    x, y = a.rows.extents, b.rows.extents
    spans = max(int((x.last - x.first).max()) + 1, 1), max(int((y.last - y.first).max()) + 1, 1)
    pitch = sum(spans) - 1
    starts = np.arange(count + 1) * pitch
    words = max(a.rows.terms.words, b.rows.terms.words)
    if (x.size.sum() + y.size.sum()) * 64 * words > context.memory.budget():
        raise TablesTooLarge

    # Lay each operand's rows end to end, `pitch` apart, so that no two rows' products overlap.
    with context.stage("prepare"):
        left, right = _stacked(backend, a, starts), _stacked(backend, b, starts)
        accuracy = accuracy_of(request)
        arithmetic: Arithmetic | None
        if kind == "i":
            factors, arithmetic = prepare_integers(backend, left, right, request.modulus, accuracy.threshold)
        else:
            readings = read_floats(backend, left, right)
            factors, arithmetic = prepare_floats(*readings, accuracy, _envelope(context, a, b, pitch))

    # Multiply them under one plan, unless an operand is zero.
    terms = no_terms(backend, 2 if kind == "c" else 1, kind != "i")
    bound = 0.0
    if arithmetic is not None and all(side.size for side in factors[0]):
        pairs = int((x.size * y.size).sum())
        span = count * pitch
        problem = Problem(tuple(factors), span, (0, span), operand_spans=spans, rows=count, row_pairs=pairs)
        prepared = Prepared(problem, arithmetic, request.method)
        with context.stage("plan"):
            choice = make_plan(context, prepared, keeps_result=False)
        if isinstance(choice, Declined):
            raise TablesTooLarge(choice.reason)
        record_plan(context, plan_of(choice))
        ((terms, bound),) = run_plan(context, prepared, plan_of(choice))

    # Cut the product back into rows.
    with context.stage("finish"):
        # Under a threshold the bound may be little more than the rounding of the largest entry of any row.
        is_by_peak = terms.is_float and terms.size and request.accuracy.threshold
        shared_peak = survey_floats(backend, terms.values)[0].peak if is_by_peak else 0.0
        if not terms.is_float:
            terms = Terms(terms.indices, narrowed(backend, terms.values))
        elif _is_narrow(dtype):
            terms = finish_floats(backend, terms, Fraction(0), dtype, None).terms
        rows = from_runs(backend, terms, count_below(backend, terms.indices, starts))
        rows = compacted(backend, rows, x.first + y.first - starts[:-1])
        if request.window:
            rows = cropped(backend, rows, request.window)
    if kind == "i":
        return Result(rows, None)
    return Result(rows, _row_errors(backend, rows, dtype, accuracy, bound, shared_peak))


def _is_narrow(dtype: np.dtype[np.generic]) -> bool:
    """Return whether a real or complex type has less than double precision."""
    return bool(np.finfo(dtype).bits < 64)  # type: ignore[type-var]


def _row_errors(
    backend: Backend,
    rows: Rows,
    dtype: np.dtype[np.generic],
    accuracy: Accuracy,
    bound: float,
    shared_peak: float,
) -> Table:
    """Return the table of errors for the rows of a stack of floats, from the `bound` that they share.

    That bound includes the rounding of `shared_peak`, the largest entry of any row, of which each row is
    charged only its own part. A `shared_peak` of 0 leaves it as it is. Rounding to a narrow `dtype` is added.
    """
    errors = errors_of(bound, accuracy, rows.number)
    factor = COMPLEX_FACTOR if dtype.kind == "c" else 1
    if shared_peak:
        excess = (shared_peak - survey_rows(backend, rows).peak).clip(0)
        errors[:, BOUND] = bound * (1 + 2.0**-50) - excess * (ROUNDOFF * factor)
    if _is_narrow(dtype):  # each row's rounding follows its own largest entry
        relative, absolute = narrowing_error(dtype)
        # The peak is itself rounded, and so may be a little below the true one.
        errors[:, BOUND] += survey_rows(backend, rows).peak * (1.002 * factor * relative) + absolute
        errors[:, BOUND] *= 1 + 2.0**-50
    return errors
