"""When a product goes by tilts, and from its factors to its finished entries."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...backends import Array, Backend, spec
from ...backends.spec.tilts import Estimates
from ...dispatch.context import Context
from ...dispatch.machine import AnyPath
from ...dispatch.path import Chosen, Declined, Estimate, GaveUp, Job, Path
from ...dispatch.prices import LEAST_TILTED_WIDTH, TILTS_FOR_TAILS
from ...dispatch.product import Product
from ...dispatch.record import log
from ...dispatch.request import Result, errors_of
from ...errors import AttemptFailed, TablesTooLarge
from ...numbers.accuracy import ATOL_PER_THRESHOLD, DEFAULT_RELATIVE_ATOL, Accuracy, finish_floats
from ...numbers.bounds import ROUNDOFF, spectrum_error
from ...ops.problem import Window
from ...ops.reals import apply_threshold, log2, round_down, round_up
from ...ops.rows import Rows, compressed, one_row, survey_rows
from ...ops.terms import (
    INDEX_LIMIT,
    Terms,
    affine,
    counting,
    divide_exactly,
    queue_ends,
    queue_stride,
    scatter,
)
from ...ops.transfer import Transfer
from ..chains.job import Chain
from .profile import TiltedProduct, profile_of
from .sweep import Sweep
from .tilt import LOG_NEGLIGIBLE, WEIGHTING

_MOST_DISTINCT_FACTORS = 16  # each costs a transform as long as the result
_MOST_FACTORS = 1 << 28  # so that errors of second order stay below a hundredth
_LEAST_ENTRY = 1e-300  # with rtol and no threshold, smaller ones may be dropped
_LEAST_NAMED_WIDTH = 256  # for a call that names "fft", or forces this path
_NEAR_THE_MEAN = 4  # deviations; without rtol, a window further out would get few digits from one transform
_LEAST_DENSITY = 1 / 64
_BYTES_PER_VALUE, _BYTES_PER_ENTRY = 48, 64  # of a factor, and of the result


class _Asked(NamedTuple):
    """Real vectors to their powers, and what is asked of their product."""

    vectors: Sequence[Rows]
    powers: list[int]
    accuracy: Accuracy
    window: Window | None
    dtype: np.dtype[np.generic]
    log_scale: float | None  # of what the default atol is a share; None for the product of the 2-norms
    least_width: int


class _Dense(NamedTuple):
    """Factors without their outer zeros and their common stride."""

    factors: list[Array]
    origin: int  # of the product
    stride: int
    terms: list[int]


class _Plan(NamedTuple):
    asked: _Asked
    dense: _Dense
    tilted: TiltedProduct
    low: int  # the entries of the dense product that are computed
    high: int
    log_outside: float  # bounds all others
    log_allowed: float


def _least_width(path: AnyPath, job: Job, context: Context) -> int:
    return _LEAST_NAMED_WIDTH if job.method == "fft" or context.machine.forces(path) else LEAST_TILTED_WIDTH


class Tilts(Path[Product, Context, Result]):
    """For a wide, dense product of two non-negative vectors under `rtol`."""

    name, job_types, methods, setup = "tilts", (Product,), frozenset({"auto", "fft"}), "tilt_call"

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        a, b, request = job.a, job.b, job.request
        if (
            not (request.accuracy.rtol and a.dtype.kind == b.dtype.kind == "f")
            or a.remainders
            or b.remainders
        ):
            return Declined("it needs rtol, and real floats")
        vectors, powers = ([a.rows], [2]) if b is a else ([a.rows, b.rows], [1, 1])
        least_width = _least_width(self, job, context)
        return _estimate(
            context, _Asked(vectors, powers, request.accuracy, request.window, job.dtype, None, least_width)
        )

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        rows, bound = _multiply(context, chosen.estimate.plan)
        return context.handed_over(Result(rows, errors_of(bound, job.request.accuracy, 1)), job.request)


class TiltedChain(Path[Chain, Context, Result]):
    """For a few non-negative factors whose product is wide and dense."""

    name, job_types, methods, setup = "tilted-chain", (Chain,), frozenset({"auto", "fft"}), "tilt_call"

    def estimate(self, job: Chain, context: Context) -> Estimate | Declined:
        floats, count = job.floats, len(job.powers)
        if not floats or floats.is_signed or floats.is_rounded or count > _MOST_DISTINCT_FACTORS:
            return Declined("it needs a few distinct factors of exact, non-negative floats")
        vectors, powers = [job.leaves.rows.pick(row) for row in range(count)], job.powers.tolist()
        accuracy, least_width = job.request.accuracy, _least_width(self, job, context)
        return _estimate(
            context,
            _Asked(vectors, powers, accuracy, job.request.window, job.dtype, floats.log_scale, least_width),
        )

    def run(self, job: Chain, chosen: Chosen, context: Context) -> Result:
        rows, bound = _multiply(context, chosen.estimate.plan)
        return Result(rows, errors_of(bound, job.request.accuracy, 1))


def _estimate(context: Context, asked: _Asked) -> Estimate | Declined:
    """Return the first estimate, for which no value is read."""
    accuracy, count = asked.accuracy, sum(asked.powers)
    span = sum(
        n * (x.extents.last - x.extents.first) for x, n in zip(asked.vectors, asked.powers, strict=True)
    )
    if context.cluster or span < asked.least_width or count > _MOST_FACTORS:
        return Declined("the product is narrow, has too many factors, or is for the cluster")
    if accuracy.threshold and not _LEAST_ENTRY <= accuracy.threshold <= 1 / _LEAST_ENTRY:
        return Declined("the threshold is out of its range")
    if accuracy.rtol and accuracy.rtol < 8 * count * spectrum_error(asked.least_width):
        return Declined("no transform is as accurate as rtol")
    terms = sum(vector.extents.size for vector in asked.vectors)
    work = {"tilt_call": TILTS_FOR_TAILS if accuracy.rtol else 1, "tilt_entry": terms}
    return Estimate(work, _BYTES_PER_VALUE * terms, refine=lambda: _plan(context, asked))


def _plan(context: Context, asked: _Asked) -> Estimate | Declined:
    """Return the estimate for the entries that count, which the factors' profiles show."""
    accuracy, powers = asked.accuracy, asked.powers
    with context.stage("prepare"):
        norms = [survey_rows(context.backend, vector) for vector in asked.vectors]
        if not all(0 < x.l1[0] < 2.0**900 and not x.depth[0] for x in norms):
            return Declined("a factor is signed, zero or huge")
        if isinstance(dense := _densified(context, asked.vectors, powers), Declined):
            return dense
    log_scale = sum(n * math.log2(x.l2[0]) for x, n in zip(norms, powers, strict=True))
    log_allowed = _log_allowed(
        accuracy, log_scale if asked.log_scale is None else asked.log_scale, sum(powers)
    )
    with context.stage("plan"):
        tilted = TiltedProduct(
            [profile_of(context.backend.download(x), n) for x, n in zip(dense.factors, powers, strict=True)]
        )
        log_sum, mean, deviation = tilted.moments(0.0)
        log_outside = math.log2(_floor_of(accuracy)) - 1 if accuracy.rtol else log_sum + LOG_NEGLIGIBLE + 1
        low, high = tilted.bulk(0.0, log_outside)
    transformed = high - low
    if asked.window:
        begin, end = (-((dense.origin - bound) // dense.stride) for bound in asked.window)
        low, high = max(low, begin), min(high, end)
    # No transform does better at the peak of a bell.
    rounding = tilted.factors * (spectrum_error(asked.least_width) + WEIGHTING)
    is_too_coarse = log_sum + math.log2(rounding / (3 * deviation + 1)) > log_allowed
    if is_too_coarse and tilted.factors > 2 and accuracy.threshold and not (accuracy.atol or accuracy.rtol):
        # The default tolerance must then hold near the threshold, and gives way at the large entries.
        return _estimate(context, asked._replace(accuracy=replace(accuracy, rtol=ATOL_PER_THRESHOLD)))
    if is_too_coarse or abs(log_sum) > 900:
        return Declined("its error bound is above the tolerance")
    if low >= high or transformed < _LEAST_NAMED_WIDTH:
        return Declined("few entries count")
    if not accuracy.rtol and not low - _NEAR_THE_MEAN * deviation <= mean < high + _NEAR_THE_MEAN * deviation:
        return Declined("the window lies in a tail")
    work = {
        "tilt_call": TILTS_FOR_TAILS if accuracy.rtol else 1,
        "tilt_entry": transformed * (1 + bool(accuracy.rtol)),
    }
    plan = _Plan(asked, dense, tilted, low, high, log_outside, log_allowed)
    return Estimate(work, _BYTES_PER_ENTRY * (high - low), plan=plan)


def _floor_of(accuracy: Accuracy) -> float:
    return round_down(accuracy.threshold) if accuracy.threshold else _LEAST_ENTRY


def _densified(context: Context, vectors: Sequence[Rows], powers: list[int]) -> _Dense | Declined:
    backend = context.backend
    lists = [compressed(backend, vector)[0] for vector in vectors]
    if min(terms.size for terms in lists) < 2:
        return Declined("a factor has one term")
    transfer = Transfer(backend)
    asked = [(queue_ends(transfer, x.indices), queue_stride(transfer, x.indices)) for x in lists]
    bounds, stride = [ends() for ends, _ in asked], math.gcd(*(stride() for _, stride in asked))
    first, last = (sum(n * x[side] for x, n in zip(bounds, powers, strict=True)) for side in (0, 1))
    if first <= -INDEX_LIMIT or last >= INDEX_LIMIT:
        return Declined("an index of the product is out of range")
    lengths, terms = [(high - low) // stride + 1 for low, high in bounds], [x.size for x in lists]
    # A sum of n terms of m has at most (n + m - 1 choose n) values.
    log_sums = sum(
        math.lgamma(n + m) - math.lgamma(n + 1) - math.lgamma(m) for n, m in zip(powers, terms, strict=True)
    )
    is_dense = sum(lengths) * _LEAST_DENSITY <= sum(terms) * math.sqrt(sum(powers))
    if not is_dense or log_sums < math.log(sum(lengths)):
        return Declined("the product has gaps")
    if context.budget(size := _BYTES_PER_VALUE * sum(lengths)) < size:
        return Declined("the factors with their zeros do not fit", size)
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
    rounding = math.log2((16 if accuracy.rtol else 1) * factors * ROUNDOFF) + log_scale
    return max(aim, rounding) if factors > 2 else aim


def _multiply(context: Context, plan: _Plan) -> tuple[Rows, float]:
    """Return the product and its error bound, or give up if some entry's own bound misses the tolerance."""
    backend, accuracy, dense = context.backend, plan.asked.accuracy, plan.dense
    estimates = _no_estimates(backend, plan.high - plan.low, accuracy, _floor_of(accuracy))
    try:
        is_settled = Sweep(context, dense.factors, plan.tilted, estimates, plan.low).settle()
    except TablesTooLarge:
        raise GaveUp("a tilt needs too much memory") from None
    except AttemptFailed as failure:
        context.record.retries += 1
        raise GaveUp(str(failure)) from None
    if not is_settled:
        raise GaveUp("some entries lie in a gap or between humps")
    with context.stage("finish"):
        # Without gaps in the factors no entry is truly zero, so a cut-off need only clear the usual noise.
        cut = 1 / 16 if dense.terms == [len(x) for x in dense.factors] else 1.0
        backend.launch(
            spec.tilts.settle_estimates, estimates, cut, round_up(accuracy.threshold or Fraction(0))
        )
        bound = float(backend.download(estimates.errors.max())) * (1 + 4 * ROUNDOFF)
        if not (accuracy.rtol and accuracy.threshold):
            bound = max(bound, 2.0**plan.log_outside)
        if not (bound == 0 or math.log2(bound) < plan.log_allowed - 0.01):
            raise GaveUp(f"its error bound is {bound:.3g}")
        context.record.method = "fft"
        log.info("fft on %s by tilts: %d entries", backend.name, plan.high - plan.low)
        first = dense.origin + plan.low * dense.stride
        return _as_row(backend, estimates.values, first, dense.stride, bound, plan.asked)


def _no_estimates(backend: Backend, count: int, accuracy: Accuracy, floor: float) -> Estimates:
    """Raising an entry to the threshold can double its error."""
    errors, is_open = backend.empty(count, np.float64), backend.empty(count, np.uint8)
    errors[:], is_open[:] = math.inf, 1
    rtol = round_down((accuracy.rtol or Fraction(0)) * Fraction(99, 200 if accuracy.threshold else 100))
    return Estimates(backend.zeros(count, np.float64), errors, is_open, rtol, floor)


def _as_row(
    backend: Backend, values: Array, first: int, stride: int, bound: float, asked: _Asked
) -> tuple[Rows, float]:
    terms, last = Terms(backend.empty(0, np.int64), values.reshape(-1, 1)), first + (len(values) - 1) * stride
    if stride > 1 or asked.dtype.itemsize < 8 or asked.accuracy.threshold:
        indices = affine(backend, counting(backend, len(values)), stride, first)
        terms = apply_threshold(backend, Terms(indices, terms.values))
    if asked.dtype.itemsize < 8:
        terms, bound = finish_floats(backend, terms, Fraction(bound), asked.dtype, None)
    return one_row(terms, first, last), bound
