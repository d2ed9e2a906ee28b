"""When a product goes by tilts, and from its factors to its finished entries."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...arithmetic.accuracy import DEFAULT_RELATIVE_ATOL, Accuracy, finish_floats
from ...backends import Array, Backend, spec
from ...backends.spec.tilts import Estimates
from ...errors import AttemptFailed, TablesTooLarge
from ...paths import PathName
from ...primitives.problem import Window
from ...primitives.reals import apply_threshold, log2, round_down, round_up
from ...primitives.rows import Rows, compressed, one_row, survey_rows
from ...primitives.run import log
from ...primitives.terms import (
    INDEX_LIMIT,
    Terms,
    affine,
    counting,
    divide_exactly,
    ends_later,
    scatter,
    stride_later,
)
from ...primitives.transfer import Transfer
from ..call import Call
from .profile import Shape, profile_of
from .sweep import Sweep
from .tilt import LOG_NEGLIGIBLE, UNIT, WEIGHTING, blur_of

MOST_DISTINCT_FACTORS = 16  # each costs a transform as long as the result
_MOST_FACTORS = 1 << 28  # so that errors of second order stay below a hundredth
_LEAST_ENTRY = 1e-300  # with rtol and no threshold, smaller ones may be dropped
# Fewer entries are summed pair by pair sooner: without rtol, with it, and where "fft" is asked for.
_LEAST_WIDTH, _LEAST_RELATIVE_WIDTH, _LEAST_NAMED_WIDTH = 10_000, 25_000, 256
_LEAST_DENSITY = 1 / 64


class Demand(NamedTuple):
    accuracy: Accuracy
    window: Window | None
    dtype: np.dtype[np.generic]
    log_scale: float | None  # of what the default atol is a share; None for the product of the 2-norms


class _Dense(NamedTuple):
    """Factors without their outer zeros and their common stride."""

    factors: list[Array]
    origin: int  # of the product
    stride: int
    terms: list[int]


def multiply_by_tilts(
    call: Call, vectors: Sequence[Rows], powers: list[int], demand: Demand
) -> tuple[Rows, float] | None:
    """The product of real vectors to their powers, on the call's backend, and its error bound.

    It applies to a few non-negative factors whose product is wide and dense. None if it does not, or
    if some entry's own bound misses the demand; then nothing is lost but time.
    """
    accuracy, method, count = demand.accuracy, call.settings.method, sum(powers)
    least_width = (
        _LEAST_NAMED_WIDTH if method == "fft" else _LEAST_RELATIVE_WIDTH if accuracy.rtol else _LEAST_WIDTH
    )
    span = sum(n * (x.extents.last - x.extents.first) for x, n in zip(vectors, powers, strict=True))
    if method not in ("auto", "fft") or call.crew or span < least_width or count > _MOST_FACTORS:
        return None
    if accuracy.threshold and not _LEAST_ENTRY <= accuracy.threshold <= 1 / _LEAST_ENTRY:
        return None
    if accuracy.rtol and accuracy.rtol < 8 * count * blur_of(least_width):
        return None
    with call.run.stage("prepare"):
        norms = [survey_rows(call.backend, vector) for vector in vectors]
        if not all(0 < x.l1[0] < 2.0**900 and not x.depth[0] for x in norms):
            return None
        dense = _densified(call, vectors, powers)
    if dense is None:
        return None
    log_scale = sum(n * math.log2(x.l2[0]) for x, n in zip(norms, powers, strict=True))
    log_allowed = _log_allowed(accuracy, log_scale if demand.log_scale is None else demand.log_scale, count)
    try:
        return _multiply_dense(call, dense, powers, demand, least_width, log_allowed)
    except (AttemptFailed, TablesTooLarge) as failure:
        call.record.retries += isinstance(failure, AttemptFailed)
        log.info("tilts given up: %s", str(failure) or "they need too much memory")
        return None


def _densified(call: Call, vectors: Sequence[Rows], powers: list[int]) -> _Dense | None:
    backend, size = call.backend, 48 * sum(vector.extents.size for vector in vectors)
    if call.run.memory.budget(size) < size:
        return None
    lists = [compressed(backend, vector)[0] for vector in vectors]
    if min(terms.size for terms in lists) < 2:
        return None
    transfer = Transfer(backend)
    asked = [(ends_later(transfer, x.indices), stride_later(transfer, x.indices)) for x in lists]
    bounds, stride = [ends() for ends, _ in asked], math.gcd(*(stride() for _, stride in asked))
    first, last = (sum(n * x[side] for x, n in zip(bounds, powers, strict=True)) for side in (0, 1))
    if first <= -INDEX_LIMIT or last >= INDEX_LIMIT:
        return None
    lengths, terms = [(high - low) // stride + 1 for low, high in bounds], [x.size for x in lists]
    # A sum of n terms of m has at most (n + m - 1 choose n) values.
    log_sums = sum(
        math.lgamma(n + m) - math.lgamma(n + 1) - math.lgamma(m) for n, m in zip(powers, terms, strict=True)
    )
    is_dense = sum(lengths) * _LEAST_DENSITY <= sum(terms) * math.sqrt(sum(powers))
    if (
        not is_dense
        or log_sums < math.log(sum(lengths))
        or call.run.memory.budget(48 * sum(lengths)) < 48 * sum(lengths)
    ):
        return None
    factors = [
        x.values
        if x.size == length
        else scatter(backend, Terms(divide_exactly(backend, x.indices, low, stride), x.values), length)
        for x, (low, _), length in zip(lists, bounds, lengths, strict=True)
    ]
    return _Dense([values.reshape(-1) for values in factors], first, stride, terms)


def _log_allowed(accuracy: Accuracy, log_scale: float, factors: int) -> float:
    """The greatest error bound. A default gives way to the rounding of many factors, as in any chain."""
    if accuracy.atol or (accuracy.target and not accuracy.rtol):
        return log2(accuracy.target or Fraction(1))
    aim = log2(accuracy.target) if accuracy.target else log2(DEFAULT_RELATIVE_ATOL) + log_scale
    rounding = math.log2((16 if accuracy.rtol else 1) * factors * UNIT) + log_scale
    return max(aim, rounding) if factors > 2 else aim


def _multiply_dense(
    call: Call, dense: _Dense, powers: list[int], demand: Demand, least_width: int, log_allowed: float
) -> tuple[Rows, float] | None:
    backend, run, accuracy = call.backend, call.run, demand.accuracy
    floor = round_down(accuracy.threshold) if accuracy.threshold else _LEAST_ENTRY
    with run.stage("plan"):
        shape = Shape(
            [profile_of(backend.download(x), n) for x, n in zip(dense.factors, powers, strict=True)]
        )
        log_sum, mean, deviation = shape.moments(0.0)
        log_outside = math.log2(floor) - 1 if accuracy.rtol else log_sum + LOG_NEGLIGIBLE + 1
        low, high = shape.bulk(0.0, log_outside)
    width = min(high - low, 2 * min(dense.terms)) if shape.factors == 2 else high - low
    if demand.window:
        begin, end = (-((dense.origin - bound) // dense.stride) for bound in demand.window)
        low, high = max(low, begin), min(high, end)
        # Two factors need only the window's own pairs, and more of them all from there to the nearer end.
        width = min(width, *((high - low,) if shape.factors == 2 else (high, shape.length - low)))
    # No transform does better at the peak of a bell.
    log_error = log_sum + math.log2(shape.factors * (blur_of(least_width) + WEIGHTING) / (3 * deviation + 1))
    is_hopeless = log_error > log_allowed or abs(log_sum) > 900 or not (accuracy.rtol or low <= mean < high)
    if (
        is_hopeless
        or low >= high
        or width < least_width
        or run.memory.budget(64 * (high - low)) < 64 * (high - low)
    ):
        return None
    estimates = _no_estimates(backend, high - low, accuracy, floor)
    if not Sweep(run, dense.factors, shape, estimates, low).settle():
        log.info("tilts given up: some entries lie in a gap or between humps")
        return None
    with run.stage("finish"):
        # Without gaps in the factors no entry is truly zero, so a cut-off need only clear the usual noise.
        cut = 1 / 16 if dense.terms == [len(x) for x in dense.factors] else 1.0
        backend.launch(
            spec.tilts.settle_estimates, estimates, cut, round_up(accuracy.threshold or Fraction(0))
        )
        bound = float(backend.download(estimates.errors.max())) * (1 + 4 * UNIT)
        if not (accuracy.rtol and accuracy.threshold):
            bound = max(bound, 2.0**log_outside)
        if not (bound == 0 or math.log2(bound) < log_allowed - 0.01):
            log.info("tilts given up: their error bound is %.3g", bound)
            return None
        call.record.method = "fft"
        call.record.paths.add(PathName.TILTS)
        log.info("fft on %s by tilts: %d entries", backend.name, high - low)
        return _as_row(
            backend, estimates.values, dense.origin + low * dense.stride, dense.stride, bound, demand
        )


def _no_estimates(backend: Backend, count: int, accuracy: Accuracy, floor: float) -> Estimates:
    """Raising an entry to the threshold can double its error."""
    errors, is_open = backend.empty(count, np.float64), backend.empty(count, np.uint8)
    errors[:], is_open[:] = math.inf, 1
    rtol = round_down((accuracy.rtol or Fraction(0)) * Fraction(99, 200 if accuracy.threshold else 100))
    return Estimates(backend.zeros(count, np.float64), errors, is_open, rtol, floor)


def _as_row(
    backend: Backend, values: Array, first: int, stride: int, bound: float, demand: Demand
) -> tuple[Rows, float]:
    terms, last = Terms(backend.empty(0, np.int64), values.reshape(-1, 1)), first + (len(values) - 1) * stride
    if stride > 1 or demand.dtype.itemsize < 8 or demand.accuracy.threshold:
        indices = affine(backend, counting(backend, len(values)), stride, first)
        terms = apply_threshold(backend, Terms(indices, terms.values))
    if demand.dtype.itemsize < 8:
        terms, bound = finish_floats(backend, terms, Fraction(bound), demand.dtype, None)
    return one_row(terms, first, last), bound
