"""One tilt: weight the factors, raise their spectra to their powers, and offer the resulting entries.

`sweep.Sweep` calls `offer_tilt` for each slope. An offered entry replaces the estimate so far if its error
bound is smaller.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends import Array, Backend, spec, tiles_in
from ...backends.spec.planes import Planes
from ...backends.spec.tilts import Estimates, FactorSpectra, Tilt, Tilted
from ...dispatch.context import Context
from ...errors import AttemptFailed, TablesTooLarge
from ...numbers.bounds import ROUNDOFF, float_fft_error, spectrum_error
from ...ops.lengths import fast_length
from ...ops.rows import Table, one_row, survey_rows
from ...ops.spectra import plane_roots
from ...ops.terms import Terms
from .profile import TiltedProduct

# What each kind of neglect may cost an entry of a tilted product, whose entries add up to at most 1.
LOG_NEGLIGIBLE = -76
WEIGHTING = 16 * ROUNDOFF  # the relative error of applying a weight
_GRID = 1 << 32  # slopes and offsets are multiples of its reciprocal, so exponents below 2^20 are exact
_BYTES_PER_ENTRY = 24  # of a plane: itself, its spectrum, and the library's room
_BYTES_PER_ESTIMATE = 33  # its value, error and flag, and two lists of the open ones
_ENTRIES_PER_THREAD = 1 << 14


class _Plan(NamedTuple):
    """The slope, the scaling and the transform length of one tilt."""

    steps: int  # the slope, times _GRID
    scales: list[int]  # dividing a weighted factor by 2^(scale / _GRID) brings its 1-norm to at most 1
    stretches: list[tuple[int, int]]  # of each factor, beyond which it is negligible
    low: int  # the product is negligible outside the `period` entries from here
    period: int


def _plan_tilt(tilted: TiltedProduct, slope: float) -> _Plan:
    """Choose each factor's scale and range that matters under this slope, and a transform just long enough.

    The slope is rounded to a grid, on which the weights' exponents are exact.
    """
    steps = round(slope * _GRID)
    slope = steps / _GRID
    log_dropped = LOG_NEGLIGIBLE - math.log2(2 * tilted.factors)
    scales = [math.ceil(profile.log_sums(np.array([slope]))[0] * _GRID) for profile in tilted.profiles]
    stretches = [
        profile.stretch(slope, scale / _GRID + log_dropped)
        for profile, scale in zip(tilted.profiles, scales, strict=True)
    ]
    low, high = tilted.bulk(slope, tilted.total(scales) / _GRID + LOG_NEGLIGIBLE)
    period = 2 * fast_length(tiles_in(max(high - low, *(end - begin for begin, end in stretches), 1), 2))
    spare = period - max(high - low, 0)
    return _Plan(steps, scales, stretches, max(low - spare // 2, 0), period)


def offer_tilt(
    context: Context,
    factors: Sequence[Array],
    tilted: TiltedProduct,
    slope: float,
    estimates: Estimates,
    first: int,
) -> float:
    """Compute the product under one slope, and improve the estimates wherever its bound is smaller.

    The estimates hold each entry's best value and error bound so far, and their entry 0 is entry `first` of
    the product. Return the bound on the tilted product's error over its greatest entry, at most 1.

    Raise `TablesTooLarge` if the transform does not fit, or the weights' exponents would be too large to be
    exact. Raise `AttemptFailed` if the product fails its checksum.
    """
    with context.stage("plan"):
        plan = _plan_tilt(tilted, slope)
    steps, scales, stretches, low, period = plan
    size = _BYTES_PER_ENTRY * period * (len(factors) + 1) + _BYTES_PER_ESTIMATE * len(estimates.values)
    if context.memory.budget(size) < size or period * max(abs(slope), 2**-11) > 2**19:
        raise TablesTooLarge
    product, error, peak = _tilted_product(context, factors, tilted, plan)
    begin, end = max(low, first), min(low + period, first + len(estimates.values))
    if begin < end:
        relative = 1.01 * WEIGHTING * (tilted.factors + 1)
        origin = tilted.total([start for start, _ in stretches])
        offered = Tilted(product, (begin - origin) % period, error * (1 + 2 * relative), relative)
        reached = slice(begin - first, end - first)
        in_reach = estimates._replace(
            values=estimates.values[reached],
            errors=estimates.errors[reached],
            is_open=estimates.is_open[reached],
        )
        inverse_tilt = Tilt((tilted.total(scales) - steps * begin) / _GRID, -steps / _GRID)
        with context.stage("wrap"):
            context.backend.launch(spec.tilts.offer_untilted, in_reach, offered, inverse_tilt)
    return error / max(peak, error)


def _tilted_product(
    context: Context, factors: Sequence[Array], tilted: TiltedProduct, plan: _Plan
) -> tuple[Array, float, float]:
    """Return the product of the weighted factors, a bound on any entry's error, and its greatest entry.

    The product is taken modulo x^period + 1, from each factor's stretch in the plan alone. Raise
    `AttemptFailed` if its entries do not add up to the product of the factors' sums.
    """
    backend = context.backend
    powers = [profile.power for profile in tilted.profiles]
    norms = []
    with context.stage("split"):
        planes = backend.zeros((len(factors), plan.period), np.float64)
        for number, (scale, (begin, end)) in enumerate(zip(plan.scales, plan.stretches, strict=True)):
            tilt = Tilt((plan.steps * begin - scale) / _GRID, plan.steps / _GRID)
            weighted = planes[number, : end - begin]
            backend.launch(spec.tilts.tilt_values, weighted, factors[number][begin:end], tilt)
            norms.append(_norms(backend, weighted) ** powers[number])
    with context.stage("fft"):
        product, error = _raise(backend, planes, powers)
    l1, l2, _ = np.prod(norms, axis=0).tolist()
    if tilted.factors == 2:  # better for rough factors, whose spectra are flat
        error = min(error, float_fft_error(2 * plan.period) * l2)
    error += 5 * 2.0**LOG_NEGLIGIBLE
    with context.stage("check"):
        total, _, peak = _norms(backend, product).tolist()
        if not abs(total - l1) <= plan.period * (error + 8 * ROUNDOFF * (tilted.factors + 1)):
            raise AttemptFailed("the entries of a tilted product do not add up")
    return product, error, peak


def _norms(backend: Backend, values: Array) -> Table:
    """Return an array of upper bounds on the values' 1-norm and 2-norm, and their greatest magnitude."""
    row = one_row(Terms(backend.empty(0, np.int64), values.reshape(-1, 1)), 0, len(values) - 1)
    norms = survey_rows(backend, row)
    return np.concatenate([norms.l1, norms.l2, norms.peak])


def _raise(backend: Backend, rows: Array, powers: list[int]) -> tuple[Array, float]:
    """Return the product of the rows, each to its power, and a bound on any entry's error.

    The product is taken modulo x^n + 1, for rows of length n and 1-norm at most 1. It takes one transform of
    each row and one inverse, and overwrites the first row.
    """
    length = rows.shape[1] // 2  # in complex numbers
    is_fused = backend.convolve_in_cache is not None  # the kernel then does the transforms itself
    roots = backend.empty(0, np.complex128) if is_fused else plane_roots(backend, length)
    points = backend.empty((len(rows), length), np.complex128)
    rounding_error = spectrum_error(length)
    backend.launch(spec.float_planes.load_floats, Planes(points, roots, length), rows)
    if not is_fused:
        points = backend.fft(points, inverse=False)
    # A frequency at which a factor is below its floor is negligible in the product, and is set to zero.
    floors = (np.exp2((LOG_NEGLIGIBLE - 1) / np.array(powers)) - 2 * rounding_error).clip(0)
    threads = min(backend.workers, 1 + length // _ENTRIES_PER_THREAD) if is_fused else 0
    bounds = backend.empty(1 if is_fused else tiles_in(length), np.float64)
    spectra = FactorSpectra(
        points, backend.upload(np.array(powers)), backend.upload(floors), rounding_error, threads
    )
    backend.launch(spec.tilts.raise_spectra, bounds, spectra)
    points = points[:1] if is_fused else backend.fft(points[:1], inverse=True)
    product = rows[:1]  # which has been used up
    product[:] = 0
    backend.launch(spec.float_planes.unload_floats, product, Planes(points, roots, length), 2 * length)
    return product.reshape(-1), 1.01 * float(backend.download(bounds).sum()) / length
