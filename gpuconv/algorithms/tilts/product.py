"""The paths `tilts` and `tilted-chain`: when a product goes by tilts, and how its entries are finished.

Both make the factors dense and choose the entries that count. `sweep.Sweep` then computes those.
"""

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
from ...ops.rows import Rows, one_row, survey_rows, to_csr
from ...ops.terms import (
    INDEX_LIMIT,
    Terms,
    affine,
    arange,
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
_BYTES_PER_VALUE = 48  # of a factor
_BYTES_PER_ENTRY = 64  # of the result


class _Asked(NamedTuple):
    """Real vectors to their powers, and what is asked of their product."""

    vectors: Sequence[Rows]
    powers: list[int]
    accuracy: Accuracy
    window: Window | None
    dtype: np.dtype[np.generic]
    log_scale: float | None  # the default atol is a share of 2 to this; None for the product of the 2-norms
    least_width: int  # of a product that is worth tilting


class _DenseFactors(NamedTuple):
    """Factors without their outer zeros and their common stride."""

    factors: list[Array]
    origin: int  # of the product
    stride: int
    terms: list[int]  # non-zero, in each factor


class _Plan(NamedTuple):
    """The dense factors, the range of their product that is computed, and the error that is allowed."""

    asked: _Asked
    dense: _DenseFactors
    tilted: TiltedProduct
    low: int  # the entries of the dense product that are computed
    high: int
    log_outside: float  # log₂ of a bound on all others
    log_allowed: float  # log₂ of the greatest error bound that the result may have


def _least_width(path: AnyPath, job: Job, context: Context) -> int:
    """Return the least span of a product that may be tilted. It is lower if the call asks for this path."""
    return _LEAST_NAMED_WIDTH if job.method == "fft" or context.machine.forces(path) else LEAST_TILTED_WIDTH


class Tilts(Path[Product, Context, Result]):
    """Multiplies two vectors by a few weighted transforms, each accurate for one range of entries.

    It applies under `rtol` to a wide, dense product of non-negative real floats. It wins because the other
    paths that keep the digits of small entries sum all pairs, or transform wide integers.
    """

    name, job_types, methods, setup = "tilts", (Product,), frozenset({"auto", "fft"}), "tilt_call"

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        """Return a hopeful cost of the tilts, to be refined by reading the operands.

        Decline without `rtol`, unless both operands are real floats with no rounded integers, and if the
        sizes or options rule tilts out.
        """
        a, b, request = job.a, job.b, job.request
        are_exact_reals = a.dtype.kind == b.dtype.kind == "f" and not (a.remainders or b.remainders)
        if not (request.accuracy.rtol and are_exact_reals):
            return Declined("it needs rtol, and real floats")
        vectors, powers = ([a.rows], [2]) if b is a else ([a.rows, b.rows], [1, 1])
        least_width = _least_width(self, job, context)
        return _first_estimate(
            context, _Asked(vectors, powers, request.accuracy, request.window, job.dtype, None, least_width)
        )

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        """Compute the product by tilts, and return it with its error bound on the result's backend.

        Raise `GaveUp` if an entry misses the tolerance, or a tilt does not fit or fails its check.
        """
        rows, bound = _multiply_by_tilts(context, chosen.estimate.plan)
        return context.handed_over(Result(rows, errors_of(bound, job.request.accuracy, 1)), job.request)


class TiltedChain(Path[Chain, Context, Result]):
    """Multiplies a chain by one transform of each factor, powers of the spectra, and one inverse.

    Under `rtol`, further tilts give the tails. It applies to a few distinct, non-negative factors whose
    product is wide and dense. It wins on long powers, where one transform replaces a whole tree of products.
    """

    name, job_types, methods, setup = "tilted-chain", (Chain,), frozenset({"auto", "fft"}), "tilt_call"

    def estimate(self, job: Chain, context: Context) -> Estimate | Declined:
        """Return a hopeful cost of the tilts, to be refined by reading the factors.

        Decline unless there are at most 16 distinct factors, all non-negative floats with no rounded
        integers, and if the sizes or options rule tilts out.
        """
        floats, count = job.floats, len(job.powers)
        if not floats or floats.is_signed or floats.is_rounded or count > _MOST_DISTINCT_FACTORS:
            return Declined("it needs a few distinct factors of exact, non-negative floats")
        vectors = [job.leaves.rows.pick(row) for row in range(count)]
        powers = job.powers.tolist()
        accuracy = job.request.accuracy
        least_width = _least_width(self, job, context)
        return _first_estimate(
            context,
            _Asked(vectors, powers, accuracy, job.request.window, job.dtype, floats.log_scale, least_width),
        )

    def run(self, job: Chain, chosen: Chosen, context: Context) -> Result:
        """Compute the chain's product by tilts, and return it with its error bound on the context's backend.

        Raise `GaveUp` if an entry misses the tolerance, or a tilt does not fit or fails its check.
        """
        rows, bound = _multiply_by_tilts(context, chosen.estimate.plan)
        return Result(rows, errors_of(bound, job.request.accuracy, 1))


def _first_estimate(context: Context, asked: _Asked) -> Estimate | Declined:
    """Return a hopeful cost of the tilts from the sizes and options alone. No value is read until `refine`.

    Decline if there is a cluster, the product is narrow or has over 2^28 factors, the threshold is extreme,
    or `rtol` is finer than a transform's error.
    """
    accuracy = asked.accuracy
    count = sum(asked.powers)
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
    return Estimate(work, _BYTES_PER_VALUE * terms, refine=lambda: _planned_estimate(context, asked))


def _planned_estimate(context: Context, asked: _Asked) -> Estimate | Declined:
    """Read the factors, and return the cost of tilts with a plan: the dense factors and the entries to form.

    Those are the entries in the window that bounds on the tails cannot show to be negligible. Decline if the
    factors do not suit tilts, the tolerance is too tight, few entries count, or without `rtol` the window
    lies in a tail. If a threshold's default tolerance is too tight for three or more factors, start again
    with an `rtol`.
    """
    accuracy, powers = asked.accuracy, asked.powers
    with context.stage("prepare"):
        norms = [survey_rows(context.backend, vector) for vector in asked.vectors]
        if not all(0 < x.l1[0] < 2.0**900 and not x.depth[0] for x in norms):
            return Declined("a factor is signed, zero or huge")
        dense = _densified(context, asked.vectors, powers)
        if isinstance(dense, Declined):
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
        log_outside = (
            math.log2(_least_wanted_entry(accuracy)) - 1 if accuracy.rtol else log_sum + LOG_NEGLIGIBLE + 1
        )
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
        return _first_estimate(context, asked._replace(accuracy=replace(accuracy, rtol=ATOL_PER_THRESHOLD)))
    if is_too_coarse or abs(log_sum) > 900:
        return Declined("its error bound is above the tolerance")
    if low >= high or transformed < _LEAST_NAMED_WIDTH:
        return Declined("few entries count")
    if not accuracy.rtol and not low - _NEAR_THE_MEAN * deviation <= mean < high + _NEAR_THE_MEAN * deviation:
        return Declined("the window lies in a tail")
    if accuracy.rtol:
        work = {"tilt_call": TILTS_FOR_TAILS, "tilt_entry": 2 * transformed}
    else:
        work = {"tilt_call": 1, "tilt_entry": transformed}
    plan = _Plan(asked, dense, tilted, low, high, log_outside, log_allowed)
    return Estimate(work, _BYTES_PER_ENTRY * (high - low), plan=plan)


def _least_wanted_entry(accuracy: Accuracy) -> float:
    """Return the size below which an entry may be dropped: the threshold, or 1e-300 if there is none."""
    return round_down(accuracy.threshold) if accuracy.threshold else _LEAST_ENTRY


def _densified(context: Context, vectors: Sequence[Rows], powers: list[int]) -> _DenseFactors | Declined:
    """Return the factors as dense arrays, without their outer zeros and their common stride.

    Decline if a factor has one term, the product would have gaps or an index out of range, or the arrays do
    not fit.
    """
    backend = context.backend
    lists = [to_csr(backend, vector)[0] for vector in vectors]
    if min(terms.size for terms in lists) < 2:
        return Declined("a factor has one term")
    transfer = Transfer(backend)
    queued = [(queue_ends(transfer, x.indices), queue_stride(transfer, x.indices)) for x in lists]
    bounds = [ends() for ends, _ in queued]
    stride = math.gcd(*(own_stride() for _, own_stride in queued))
    first = sum(n * low for (low, _), n in zip(bounds, powers, strict=True))
    last = sum(n * high for (_, high), n in zip(bounds, powers, strict=True))
    if first <= -INDEX_LIMIT or last >= INDEX_LIMIT:
        return Declined("an index of the product is out of range")
    lengths = [(high - low) // stride + 1 for low, high in bounds]
    terms = [x.size for x in lists]
    # A sum of n terms of m has at most (n + m - 1 choose n) values.
    log_sums = sum(
        math.lgamma(n + m) - math.lgamma(n + 1) - math.lgamma(m) for n, m in zip(powers, terms, strict=True)
    )
    is_dense = sum(lengths) * _LEAST_DENSITY <= sum(terms) * math.sqrt(sum(powers))
    if not is_dense or log_sums < math.log(sum(lengths)):
        return Declined("the product has gaps")
    size = _BYTES_PER_VALUE * sum(lengths)
    if context.budget(size) < size:
        return Declined("the factors with their zeros do not fit", size)
    factors = [
        x.values
        if x.size == length
        else scatter(backend, Terms(divide_exactly(backend, x.indices, low, stride), x.values), length)
        for x, (low, _), length in zip(lists, bounds, lengths, strict=True)
    ]
    return _DenseFactors([values.reshape(-1) for values in factors], first, stride, terms)


def _log_allowed(accuracy: Accuracy, log_scale: float, factors: int) -> float:
    """Return log₂ of the greatest error bound that the product of `factors` factors may have.

    The default `atol` is a share of 2^log_scale. A default gives way to the rounding of many factors, as in
    any chain.
    """
    if accuracy.atol or (accuracy.target and not accuracy.rtol):
        return log2(accuracy.target or Fraction(1))
    aim = log2(accuracy.target) if accuracy.target else log2(DEFAULT_RELATIVE_ATOL) + log_scale
    rounding = math.log2((16 if accuracy.rtol else 1) * factors * ROUNDOFF) + log_scale
    return max(aim, rounding) if factors > 2 else aim


def _multiply_by_tilts(context: Context, plan: _Plan) -> tuple[Rows, float]:
    """Compute the plan's entries by tilts, and return them as a vector with a bound on any entry's error.

    Raise `GaveUp` if some entry's own bound misses the tolerance, or a tilt does not fit or fails its check.
    """
    backend, accuracy, dense = context.backend, plan.asked.accuracy, plan.dense
    estimates = _open_estimates(backend, plan.high - plan.low, accuracy, _least_wanted_entry(accuracy))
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


def _open_estimates(backend: Backend, count: int, accuracy: Accuracy, floor: float) -> Estimates:
    """Return arrays of values, error bounds and open flags for `count` entries: all 0, infinite and set.

    An entry is settled once it is within their `rtol`, or is sure to lie below `floor`. With a threshold that
    `rtol` is halved, as raising an entry to the threshold can double its error. It is 0 if none was asked
    for.
    """
    errors = backend.empty(count, np.float64)
    is_open = backend.empty(count, np.uint8)
    errors[:] = math.inf
    is_open[:] = 1
    rtol = round_down((accuracy.rtol or Fraction(0)) * Fraction(99, 200 if accuracy.threshold else 100))
    return Estimates(backend.zeros(count, np.float64), errors, is_open, rtol, floor)


def _as_row(
    backend: Backend, values: Array, first: int, stride: int, bound: float, asked: _Asked
) -> tuple[Rows, float]:
    """Return the values as a single vector with indices `first`, `first + stride` and so on, and its bound.

    Zeros are dropped unless the vector stays dense. Rounding to a narrow type is added to `bound`.
    """
    terms = Terms(backend.empty(0, np.int64), values.reshape(-1, 1))
    last = first + (len(values) - 1) * stride
    if stride > 1 or asked.dtype.itemsize < 8 or asked.accuracy.threshold:
        indices = affine(backend, arange(backend, len(values)), stride, first)
        terms = apply_threshold(backend, Terms(indices, terms.values))
    if asked.dtype.itemsize < 8:
        terms, bound = finish_floats(backend, terms, Fraction(bound), asked.dtype, None)
    return one_row(terms, first, last), bound
