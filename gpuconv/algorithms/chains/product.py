"""The entry to a chain: from a batch's rows and their powers to a dispatched `Chain`.

`power` and the path `whole-chain` call `multiply_chain`, which checks the factors, crops them to the window
and settles the trivial cases. `stretched_tree` and the sums of sets use some of the same steps.
"""

import math
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...backends import Backend
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Estimate, Path
from ...dispatch.product import multiply
from ...dispatch.request import Request, Result, errors_of
from ...dispatch.select import dispatch
from ...numbers.budget import open_account
from ...numbers.noise import finite_norms, rtol_refusal
from ...numbers.operand import Operand, result_type
from ...ops.problem import Window, check_index
from ...ops.rows import RowNorms, Rows, Table, cropped, list_terms, one_row, survey_rows
from ...ops.terms import INDEX_LIMIT, Terms, no_terms
from .axes import Axis, condensed
from .job import Chain, FloatFactors, Level, UnreadChain
from .tree import ranges_reaching_window

AnyChain = TypeVar("AnyChain", bound=Chain)

BYTES_PER_FACTOR = 400  # of the tables that describe it, and its first product
LEAST_STRETCH_BYTES = 1 << 18  # a limit too small for this is too small for any product
_LOG_LEAST_FLOAT = -1075  # below 2 to this power, a number rounds to zero


class Placed(NamedTuple):
    """Factors without the terms that cannot reach the window, on an axis where no sum overflows."""

    leaves: Level
    window: Window | None  # on that axis
    axis: Axis | None  # None if the indices are the true ones

    def restored(self, context: Context, product: Rows) -> Rows:
        """Map the indices of these factors' product back to the true ones, if they were made smaller.

        Raise `ValueError` if a true index is then out of range.
        """
        return self.axis.restored(context.backend, product) if self.axis else product


class WholeChain(Path[UnreadChain, Context, Result]):
    """Reads all factors at once, and multiplies them as one `Chain`.

    It adds no work, so it wins whenever the factors fit in memory together.
    """

    name, job_types, is_reported = "whole-chain", (UnreadChain,), False

    def estimate(self, job: UnreadChain, context: Context) -> Estimate:
        """Return no work, and the memory to read and describe all factors, or 0 if at most 256 KiB."""
        size = len(job.powers) * (BYTES_PER_FACTOR + job.bytes_per_row)
        return Estimate({}, size if size > LEAST_STRETCH_BYTES else 0)

    def run(self, job: UnreadChain, chosen: Chosen, context: Context) -> Result:
        """Read all factors in one go, and return their product by `multiply_chain`."""
        factors = job.read(slice(0, len(job.powers)))
        return multiply_chain(context, factors, job.powers, job.request, is_power=False)


def multiply_chain(
    context: Context, factors: Operand, powers: Table, request: Request, is_power: bool
) -> Result:
    """Return the product of the rows, each to its power, as a single vector on the context's backend.

    Rows of power 0 are left out, and the product of none is {0: 1}. `is_power` says that the call is `power`,
    with one row. The default `atol` then follows that row's 2-norm too, and errors name no row.

    Raise `ValueError` for a value that is not finite, or for a negative or complex one under `rtol`, even in
    a row of power 0.
    """
    dtype = result_type(factors, factors)
    factors = factors._replace(rows=factors.rows.repeated(1))
    norms = None if dtype.kind == "i" else checked_norms(context, factors, request, None if is_power else 0)
    if not powers.all():
        used = np.flatnonzero(powers)
        factors, powers = factors.pick(used), powers[used]
        norms = None  # they are those of all rows
    if powers.sum() < 3:
        return _multiply_few(context, factors, powers, request)
    placed = place(context, factors.rows, powers, request.window)
    if placed is None:
        return no_product(context, dtype, request)
    job = Chain(
        leaves=placed.leaves, powers=powers, request=request._replace(window=placed.window), dtype=dtype
    )
    if dtype.kind != "i":
        if norms is None or placed.leaves.rows is not factors.rows:
            with context.stage("prepare"):
                norms = survey_rows(context.backend, placed.leaves.rows)
        if not norms.peak.all():
            return no_product(context, dtype, request)
        job = with_norms(job, norms, list(factors.remainders or ()), is_power)
        if job.floats and job.floats.log_l1 < _LOG_LEAST_FLOAT and _underflows(norms, powers):
            return no_product(context, dtype, request, math.ulp(0))
    product: Result = dispatch(job, context)
    return product._replace(rows=placed.restored(context, product.rows))


def no_product(context: Context, dtype: np.dtype[np.generic], request: Request, bound: float = 0.0) -> Result:
    """Return the result for a product that has no terms. For floats, its error bound is `bound`."""
    words = 2 if dtype.kind == "c" else 1
    nothing = one_row(no_terms(context.backend, words, is_float=dtype.kind != "i"), 0, -1)
    return Result(nothing, None if dtype.kind == "i" else errors_of(bound, request.accuracy, 1))


def place(context: Context, leaves: Rows, powers: Table, window: Window | None) -> Placed | None:
    """Crop the factors to the terms that can reach the window, and shrink indices whose sums would overflow.

    Return None if a factor is then empty, so that the product has no term in the window. Without a window,
    raise `ValueError` if an end of the product is out of range.
    """
    backend = context.backend
    axis = None
    with context.stage("prepare"):
        if window and leaves.extents.size.all():
            first, last, whole = ends_of(leaves, powers)
            leaves = cropped(backend, leaves, ranges_reaching_window(window, whole, first, last))
        if not leaves.extents.size.all():
            return None
        first, last, whole = ends_of(leaves, powers)
        if window is None:
            check_index(whole[0])
            check_index(whole[1])
        may_overflow = first.dtype == object
        if may_overflow and not (window and _starts_in_range(first, powers, window[1] - whole[0])):
            leaves, axis = condensed(backend, leaves, powers)
            first, last, _ = ends_of(leaves, powers)
            window = window and (axis.held(window[0]), axis.held(window[1]))
    return Placed(Level(leaves, first, last, None), window, axis)


def _underflows(norms: RowNorms, powers: Table) -> bool:
    """Return whether the product of the factors' 1-norms, which no entry exceeds, is below every float."""
    if powers.max() > 2**900:  # too large to be a float; only a lone factor is then tested
        return len(powers) == 1 and bool(norms.l1[0] < 1)
    logs = powers.astype(float) * np.log2(norms.l1 * (1 + 2.0**-50))  # the factor covers rounded integers
    return bool(logs.sum() + 2.0**-30 * abs(logs).sum() < _LOG_LEAST_FLOAT)


def with_norms(job: AnyChain, norms: RowNorms, rounded: list[int], is_power: bool) -> AnyChain:
    """Return a copy of a chain of floats with what follows from its factors' norms, none of which may be 0.

    That is its `floats` (the product's scale, and whether a factor is signed) and each factor's first bounds
    on its error. `rounded` lists the rows that were integers which float64 does not hold. With `is_power`,
    the scale of the default `atol` has two of the factor's 1-norms replaced by its 2-norm.
    """
    roundings = np.zeros(len(job.powers))
    roundings[rounded] = 1
    account = open_account(norms, roundings)
    powers = np.minimum(job.powers, 2**1000) if job.powers.dtype == object else job.powers
    log_l1 = float((powers.astype(float) * account.log_l1).sum())
    log_norm_ratio = math.log2(norms.l2[0] / norms.l1[0])
    log_scale = log_l1 + (2 if is_power else 0) * log_norm_ratio
    is_signed = job.dtype.kind == "c" or bool(norms.depth.any())
    floats = FloatFactors(norms, log_l1, log_scale, is_signed, is_rounded=bool(rounded))
    return replace(job, leaves=job.leaves._replace(account=account), floats=floats)


def ends_of(leaves: Rows, powers: Table) -> tuple[Table, Table, tuple[int, int]]:
    """Return each factor's first index, each one's last, and the first and last index of the product.

    The two arrays hold Python ints if sums of them could overflow.
    """
    first, last = leaves.extents.first, leaves.extents.last
    if (
        powers.dtype == object
        or (np.maximum(abs(first), abs(last)) * powers.astype(float)).sum() >= INDEX_LIMIT / 2
    ):
        first, last = first.astype(object), last.astype(object)
    return first, last, (int((powers * first).sum()), int((powers * last).sum()))


def _starts_in_range(first: Table, powers: Table, width: int) -> bool:
    """Return whether the first `width` indices of every partial product are valid ones."""
    return bool((abs(first) * powers).sum() + width <= INDEX_LIMIT)


def checked_norms(context: Context, factors: Operand, request: Request, first_row: int | None) -> RowNorms:
    """Return the norms of rows of floats.

    Raise `ValueError` for a value that is not finite, or for a negative or complex one under `rtol`. Messages
    number the rows from `first_row`, or name no row if that is None.
    """

    def name_of(row: int) -> str:
        """Return what an error message calls this row."""
        return factors.name if first_row is None else f"row {first_row + row} of {factors.name}"

    with context.stage("prepare"):
        norms = survey_rows(context.backend, factors.rows)
        is_bad = np.isnan(norms.l1)
        if is_bad.any():
            row = int(is_bad.argmax())
            # This raises an error that names the value.
            finite_norms(context.backend, name_of(row), *list_terms(context.backend, factors.rows.pick(row)))
    if request.accuracy.rtol:
        is_signed = (norms.depth > 0) | (factors.dtype.kind == "c")
        if is_signed.any():
            raise rtol_refusal(name_of(int(is_signed.argmax())))
    return norms


def constant_one(backend: Backend, like: Terms) -> Rows:
    """Return the vector {0: 1}, whose value is real, complex or an integer as those of `like` are."""
    unit = np.eye(1, like.words if like.is_float else 1, dtype=like.values.dtype)
    return one_row(Terms(backend.empty(0, np.int64), backend.upload(unit)), 0, 0)


def _multiply_few(context: Context, factors: Operand, powers: Table, request: Request) -> Result:
    """Multiply up to two factors, counted with their powers, as one product. A missing factor is 1."""
    backend = context.backend
    if factors.dtype.kind == "c" and len(powers):  # a real 1 costs no accuracy
        one = Operand("1", constant_one(backend, no_terms(backend)), np.dtype(bool), backend.device)
    else:
        one = Operand("1", constant_one(backend, factors.rows.terms), factors.dtype, backend.device)
    operands = []
    for row, power in enumerate(powers.tolist()):
        operands += [factors.pick(row)] * power
    a, b, *_ = *operands, one, one
    return multiply(context, a, b, request._replace(is_step=True))
