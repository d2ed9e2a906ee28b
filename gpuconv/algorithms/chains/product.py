"""The product of a batch's rows, each to its power, with one error budget."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...dispatch.call import Call
from ...dispatch.product import multiply
from ...dispatch.request import Batch, Request, result_type
from ...dispatch.select import dispatch
from ...numbers.noise import rtol_refusal, survey_operand
from ...ops.problem import Window, check_index
from ...ops.rows import RowNorms, Rows, Table, cropped, listed, one_row, survey_rows
from ...ops.terms import INDEX_LIMIT, Terms, no_terms
from .axes import Axis, condensed
from .budget import open_account
from .job import Chain, ChainProduct, FloatFactors, Level
from .tree import reaching

_LOG_LEAST_FLOAT = -1075


class Placed(NamedTuple):
    """Factors without the terms that cannot reach the window, on an axis where no sum overflows."""

    leaves: Level
    window: Window | None
    axis: Axis | None

    def restored(self, call: Call, product: Rows) -> Rows:
        return self.axis.restored(call.backend, product) if self.axis else product


def multiply_all(call: Call, factors: Batch, powers: Table, is_power: bool) -> ChainProduct:
    """Return the product of the rows, each to its power. `is_power` sets the default `atol`."""
    dtype, factors = result_type(factors, factors), factors._replace(rows=factors.rows.repeated(1))
    if dtype.kind != "i":
        _refuse_bad_values(call, factors, is_power)
    used = np.flatnonzero(powers)
    factors, powers = factors.pick(used), powers[used]
    if powers.sum() < 3:
        return ChainProduct(*_multiply_few(call, factors, powers))
    nothing = ChainProduct(
        one_row(no_terms(call.backend, 1 + (dtype.kind == "c"), dtype.kind != "i"), 0, -1), 0.0
    )
    if (placed := place(call, factors.rows, powers)) is None:
        return nothing
    job = Chain(
        leaves=placed.leaves, powers=powers, window=placed.window, dtype=dtype, method=call.settings.method
    )
    if dtype.kind != "i":
        with call.run.stage("prepare"):
            norms = survey_rows(call.backend, placed.leaves.rows)
        if not norms.peak.all():
            return nothing
        job = _with_floats(job, norms, list(factors.remainders or ()), is_power)
        if job.floats and job.floats.log_l1 < _LOG_LEAST_FLOAT and _underflows(norms, powers):
            return nothing._replace(error_bound=math.ulp(0))
    rows, bound = dispatch(job, call, call.machine)
    return ChainProduct(placed.restored(call, rows), bound)


def place(call: Call, leaves: Rows, powers: Table) -> Placed | None:
    """Return None if the product has no term in the call's window."""
    backend, window, axis = call.backend, call.settings.window, None
    with call.run.stage("prepare"):
        if window and leaves.extents.size.all():
            first, last, whole = _ends(leaves, powers)
            leaves = cropped(backend, leaves, reaching(window, whole, first, last))
        if not leaves.extents.size.all():
            return None
        first, last, whole = _ends(leaves, powers)
        if window is None:
            check_index(whole[0])
            check_index(whole[1])
        if first.dtype == object and not (window and _starts_in_range(first, powers, window[1] - whole[0])):
            leaves, axis = condensed(backend, leaves, powers)
            first, last, _ = _ends(leaves, powers)
            window = window and (axis.held(window[0]), axis.held(window[1]))
    return Placed(Level(leaves, first, last, None), window, axis)


def _underflows(norms: RowNorms, powers: Table) -> bool:
    """Return whether the product of the factors' 1-norms, which no entry exceeds, is below every float."""
    if powers.max() > 2**900:  # too large to be a float; only a lone factor is then judged
        return len(powers) == 1 and bool(norms.l1[0] < 1)
    logs = powers.astype(float) * np.log2(norms.l1 * (1 + 2.0**-50))  # the factor covers rounded integers
    return bool(logs.sum() + 2.0**-30 * abs(logs).sum() < _LOG_LEAST_FLOAT)


def _with_floats(job: Chain, norms: RowNorms, rounded: list[int], is_power: bool) -> Chain:
    account = open_account(norms, np.isin(np.arange(len(job.powers)), rounded))
    powers = np.minimum(job.powers, 2**1000) if job.powers.dtype == object else job.powers
    log_l1 = float((powers.astype(float) * account.log_l1).sum())
    log_scale = log_l1 + is_power * 2 * math.log2(norms.l2[0] / norms.l1[0])
    floats = FloatFactors(
        norms, log_l1, log_scale, job.dtype.kind == "c" or bool(norms.depth.any()), bool(rounded)
    )
    return replace(job, leaves=job.leaves._replace(account=account), floats=floats)


def _ends(leaves: Rows, powers: Table) -> tuple[Table, Table, tuple[int, int]]:
    """Each factor's first and last index, as Python ints if sums could overflow, and those of the product."""
    first, last = leaves.extents[2:]
    if (
        powers.dtype == object
        or (np.maximum(abs(first), abs(last)) * powers.astype(float)).sum() >= INDEX_LIMIT / 2
    ):
        first, last = first.astype(object), last.astype(object)
    return first, last, (int((powers * first).sum()), int((powers * last).sum()))


def _starts_in_range(first: Table, powers: Table, width: int) -> bool:
    """Whether the first `width` indices of every partial product are valid ones."""
    return bool((abs(first) * powers).sum() + width <= INDEX_LIMIT)


def _refuse_bad_values(call: Call, factors: Batch, is_power: bool) -> None:
    with call.run.stage("prepare"):
        norms = survey_rows(call.backend, factors.rows)
        for row in np.flatnonzero(np.isnan(norms.l1))[:1].tolist():
            name = factors.name if is_power else f"row {row} of {factors.name}"
            survey_operand(call.backend, name, *listed(call.backend, factors.rows.pick(row)))
    if call.settings.accuracy.rtol:
        for row in np.flatnonzero((norms.depth > 0) | (factors.dtype.kind == "c"))[:1]:
            raise rtol_refusal(factors.name if is_power else f"row {row} of {factors.name}")


def _multiply_few(call: Call, factors: Batch, powers: Table) -> tuple[Rows, float]:
    """Up to two factors are one product, which the number 1 fills up."""
    backend, settings, terms = call.backend, call.settings, factors.rows.terms
    unit = np.eye(1, terms.words if terms.is_float else 1, dtype=terms.values.dtype)
    one = Batch(
        "1",
        one_row(Terms(backend.empty(0, np.int64), backend.upload(unit)), 0, 0),
        factors.dtype,
        backend.device,
    )
    if factors.dtype.kind == "c" and len(powers):  # a real 1 costs no accuracy
        real = Terms(one.rows.terms.indices, backend.upload(np.ones((1, 1), np.uint64)))
        one = Batch("1", one_row(real, 0, 0), np.dtype(bool), backend.device)
    rows = [factors.pick(row) for row in range(len(powers))]
    a, b, *_ = [row for row, power in zip(rows, powers.tolist(), strict=True) for _ in range(power)] + [
        one,
        one,
    ]
    request = Request(settings.accuracy, settings.security, settings.window, settings.k, is_step=True)
    product, errors, _ = multiply(call, a, b, request)
    return product, 0.0 if errors is None else float(errors[0, 0])
