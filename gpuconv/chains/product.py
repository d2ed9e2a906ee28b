"""The product of a batch's rows, each to its power, with one error budget."""

import math
from collections.abc import Callable

import numpy as np

from ..arithmetic.accuracy import DEFAULT_RELATIVE_ATOL, cut_offs, settle
from ..arithmetic.noise import rtol_refusal, survey_operand
from ..engine.batch import multiply
from ..engine.call import Call
from ..engine.request import Batch, Request, result_type
from ..engine.tails.product import MOST_DISTINCT_FACTORS, Demand, multiply_by_tilts
from ..paths import PathName
from ..primitives.problem import check_index
from ..primitives.reals import log2
from ..primitives.rows import Rows, Table, cropped, listed, one_row, survey_rows
from ..primitives.terms import INDEX_LIMIT, Terms, no_terms
from .axes import condensed
from .budget import Budget, open_account
from .bundles import bundled
from .recurrence import power_by_recurrence
from .tree import Chain, Level, count_steps, reaching


def multiply_all(
    call: Call, factors: Batch, powers: Table, is_power: bool, chain: Callable[..., Chain] = Chain
) -> tuple[Rows, float]:
    """A single vector on the call's backend, and its error bound.

    `is_power` sets the default `atol`, and `chain` multiplies integers.
    """
    backend, settings, dtype = call.backend, call.settings, result_type(factors, factors)
    factors = factors._replace(rows=factors.rows.repeated(1))
    if dtype.kind != "i":
        _refuse_bad_values(call, factors, is_power)
    used = np.flatnonzero(powers)
    factors, powers = factors.pick(used), powers[used]
    if powers.sum() < 3:
        return _multiply_few(call, factors, powers)
    leaves, window, axis = factors.rows, settings.window, None
    with call.run.stage("prepare"):
        if window and leaves.extents.size.all():
            first, last, whole = _ends(leaves, powers)
            leaves = cropped(backend, leaves, reaching(window, whole, first, last))
        if not leaves.extents.size.all():
            return one_row(no_terms(backend, 1 + (dtype.kind == "c"), dtype.kind != "i"), 0, -1), 0.0
        first, last, whole = _ends(leaves, powers)
        for index in (whole[0], whole[1]) if window is None else ():
            check_index(index)
        if first.dtype == object and not (window and _starts_in_range(first, powers, window[1] - whole[0])):
            leaves, axis = condensed(backend, leaves, powers)
            first, last, _ = _ends(leaves, powers)
            window = window and (axis.held(window[0]), axis.held(window[1]))
    is_plain_power = dtype.kind == "i" and chain is Chain and len(powers) == 1 and not (axis or window)
    if is_plain_power and (power := power_by_recurrence(call, leaves.pick(0), int(powers[0]))):
        return power, 0.0
    if dtype.kind == "i":
        result, bound = (
            chain(call, Level(leaves, first, last, None), powers, window, None).multiply().rows.pick(0),
            0.0,
        )
    else:
        result, bound = _multiply_floats(
            call, factors._replace(rows=leaves), (first, last), powers, window, is_power
        )
    return axis.restored(backend, result) if axis else result, bound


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
    product, errors = multiply(call, a, b, request)
    return product, 0.0 if errors is None else float(errors[0, 0])


def _multiply_floats(
    call: Call,
    factors: Batch,
    ends: tuple[Table, Table],
    powers: Table,
    window: tuple[int, int] | None,
    is_power: bool,
) -> tuple[Rows, float]:
    backend, accuracy, dtype = call.backend, call.settings.accuracy, factors.dtype
    with call.run.stage("prepare"):
        norms = survey_rows(backend, factors.rows)
    if not norms.peak.all():
        return one_row(no_terms(backend, factors.rows.terms.words, True), 0, -1), 0.0
    account = open_account(norms, np.isin(np.arange(len(powers)), list(factors.remainders or ())))
    log_l1 = float(
        (
            np.minimum(powers, 2**1000 if powers.dtype == object else powers).astype(float) * account.log_l1
        ).sum()
    )
    log_scale = log_l1 + is_power * 2 * math.log2(norms.l2[0] / norms.l1[0])
    is_signed = dtype.kind == "c" or bool(norms.depth.any())
    if not (is_signed or factors.remainders) and len(powers) <= MOST_DISTINCT_FACTORS:
        vectors = [factors.rows.pick(row) for row in range(len(powers))]
        if tilted := multiply_by_tilts(
            call, vectors, powers.tolist(), Demand(accuracy, window, dtype, log_scale)
        ):
            return tilted
    log_default = log2(DEFAULT_RELATIVE_ATOL) + log_scale
    budget = Budget(
        accuracy, log_l1, log_default, math.log2(powers.sum()), count_steps(powers), is_signed, True
    )
    # Hashing works in fixed point, where it gains little from a loose tolerance and uses all of it.
    for is_quick in (True, False) if call.settings.method in ("auto", "direct", "fft") else (False,):
        budget = budget._replace(is_quick=is_quick)
        leaves = Level(factors.rows, *ends, account)
        if is_quick and not (is_signed or factors.remainders) and powers.min() == powers.max():
            with call.run.stage("pairs"):
                if bundles := bundled(backend, leaves, norms):
                    leaves = bundles
                    call.record.paths.add(PathName.BUNDLES)
        result = Chain(call, leaves, powers[: len(leaves.first)], window, budget).multiply()
        assert result.account is not None
        if budget.is_kept(result.account):
            break
    assert result.account is not None
    if refusal := budget.refusal(result.account):
        raise refusal
    error, rows = budget.error_of(result.account), result.rows.pick(0)
    least, bound = cut_offs(error, error.total * is_signed, is_signed, accuracy)
    if not least and dtype.itemsize >= 8:
        return rows, accuracy.require(bound)
    with call.run.stage("finish"):
        terms, reported = settle(backend, listed(backend, rows), least, bound, dtype, accuracy)
    return one_row(terms, *rows.extents[2:]), reported
