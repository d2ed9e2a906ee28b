"""Products of non-negative vectors whose entry i is first weighted by 2^(slope i).

This is the NumPy specification of kernels/tilts.cu. docs/internals/tails.md derives the bounds.
"""

from typing import NamedTuple, cast

import numpy as np

from ..kernel import LEAST_FLOAT, TILE, Array, Work, kernel, tiles

_UNIT = 2.0**-53


class Tilt(NamedTuple):
    """The weighting that multiplies entry j by 2^(offset + slope j)."""

    offset: float
    slope: float


class FactorSpectra(NamedTuple):
    """The factors of a tilted product, a row of `planes` each, and the power to which each is raised.

    A frequency of the product is negligible if that of a factor is below its entry of `floors`.
    `rounding_error` bounds the error of a frequency. If `threads` is 0 the planes are spectra; otherwise they
    hold points in the host's layout, which the kernel transforms itself.
    """

    planes: Array
    powers: Array
    floors: Array
    rounding_error: float
    threads: int


class Estimates(NamedTuple):
    """The best value so far for each entry of the result, and a bound on its error.

    An entry is open until that bound is within `rtol` of the least that the entry can be, or until the entry
    surely lies below `floor`.
    """

    values: Array
    errors: Array
    is_open: Array
    rtol: float
    floor: float


class Tilted(NamedTuple):
    """A tilted product modulo x^n + 1, in which entry 0 of the estimates lies at `start`.

    Entries that wrapped round have changed sign. The error of each is at most `absolute` plus `relative`
    times its magnitude.
    """

    values: Array
    start: int
    absolute: float
    relative: float


def _weighted(values: Array, tilt: Tilt, places: Array) -> Array:
    """Return the values times 2^(offset + slope * place), applied in two halves to avoid overflow."""
    half = np.exp2(((tilt.offset + tilt.slope * places) / 2).clip(-1000, 1000))
    return cast(Array, values * half * half)


@kernel(lambda tilted, *_: tiles(len(tilted), 2))
def tilt_values(tilted: Array, values: Array, tilt: Tilt) -> None:
    """Write value j of the `values`, times the tilt's weight 2^(offset + slope j), to `tilted`."""
    tilted[:] = _weighted(values, tilt, np.arange(len(values)))


def _product_of_powers(spectra: FactorSpectra, frequencies: Array) -> tuple[Array, Array]:
    """Return the product of the rows of `frequencies`, each to its power, and each frequency's error bound.

    Both are zero at a frequency where some factor is below its floor.
    """
    is_kept = (abs(frequencies) >= spectra.floors[:, None]).all(axis=0)
    product = is_kept.astype(complex)
    most = is_kept.astype(float)
    share = spectra.rounding_error
    for x, n in zip(frequencies, spectra.powers.tolist(), strict=True):
        size = abs(x) + spectra.rounding_error
        most = most * size**n
        share = share + n * (spectra.rounding_error / size + 2.25 * _UNIT)
        for bit in range(n.bit_length()):
            if n >> bit & 1:
                product = product * x
            x = x * x
    return product, most * share


def _raising_work(_: Array, spectra: FactorSpectra) -> Work:
    """Return the work of `raise_spectra`, which is a single item if the kernel does the transforms itself."""
    return Work(1, 0, 1, True) if spectra.threads else tiles(spectra.planes.shape[1], 10)


@kernel(_raising_work)
def raise_spectra(bounds: Array, spectra: FactorSpectra) -> None:
    """Replace the first plane by the product of all the spectra, each raised to its power.

    `bounds` gets the sum of the error bounds of each tile of frequencies. If `spectra.threads` is set, the
    planes are transformed first and the product is transformed back, unscaled, and `bounds[0]` gets the whole
    sum. A frequency at which some factor is below its entry of `spectra.floors` becomes zero, and adds
    nothing to the bounds.
    """
    planes = spectra.planes
    length = spectra.planes.shape[1]
    if not spectra.threads:
        planes[0], each = _product_of_powers(spectra, planes)
        bounds[:] = np.add.reduceat(each, np.arange(0, length, TILE))
        return
    # The host's points stand in fours: four real parts, and then their imaginary parts.
    fours = planes.view(np.float64).reshape(len(planes), -1, 2, 4)
    points = fours[:, :, 0] + 1j * fours[:, :, 1]
    weights = np.exp(0.5j * np.pi / length * np.arange(length))
    product, each = _product_of_powers(spectra, np.fft.fft(points.reshape(len(planes), -1) * weights))
    packed = (np.fft.ifft(product, norm="forward") / weights).reshape(-1, 4)
    fours[0, :, 0] = packed.real
    fours[0, :, 1] = packed.imag
    bounds[0] = each.sum()


def _accurate_and_below(estimates: Estimates, values: Array, errors: Array) -> tuple[Array, Array]:
    """Return which values are accurate to the estimates' `rtol`, and which surely lie below their floor."""
    return errors <= estimates.rtol * (values - errors), (values + errors) * (1 + 4 * _UNIT) < estimates.floor


def _offer(estimates: Estimates, positions: Array, values: Array, errors: Array) -> None:
    """Replace the estimates at these positions where the new error bound is smaller, and update `is_open`."""
    is_better = errors < estimates.errors[positions]
    positions, values, errors = positions[is_better], values[is_better], errors[is_better]
    estimates.values[positions] = values
    estimates.errors[positions] = errors
    estimates.is_open[positions] = ~np.logical_or(*_accurate_and_below(estimates, values, errors))


@kernel(lambda estimates, *_: tiles(len(estimates.values), 4))
def offer_untilted(estimates: Estimates, product: Tilted, tilt: Tilt) -> None:
    """Undo the weighting of a tilted `product`, and offer its entries to the estimates that are still open.

    Entry k is taken in magnitude and multiplied by 2^(offset + slope k), by `tilt`. An estimate takes the new
    value if that has a smaller error bound, and closes once it is accurate to `rtol` or surely below the
    floor.
    """
    positions = np.flatnonzero(estimates.is_open)
    x = abs(product.values[(product.start + positions) % len(product.values)])
    errors = _weighted(product.absolute + product.relative * x, tilt, positions) + 4 * LEAST_FLOAT
    _offer(estimates, positions, _weighted(x, tilt, positions), errors)


@kernel(lambda _, positions, a, b, __: Work(len(positions), 0.5 * min(len(a), len(b)), 1, True))
def offer_dot_products(estimates: Estimates, positions: Array, a: Array, b: Array, first: int) -> None:
    """Compute entry k + first of a * b as a dot product, for each k in `positions`, and offer it to entry k.

    The error bound holds only for non-negative `a` and `b`. An estimate takes the new value if that has a
    smaller bound, and closes once it is accurate to `rtol` or surely below the floor.
    """
    indices = positions + first
    backwards = b[::-1].copy()
    begins = np.maximum(indices - len(b) + 1, 0)
    ends = np.minimum(indices + 1, len(a))
    shifts = len(b) - 1 - indices
    sums = np.array([a[i:j] @ backwards[i + s : j + s] for i, j, s in zip(begins, ends, shifts, strict=True)])
    _offer(estimates, positions, sums, (ends - begins + 2) * (1.01 * _UNIT * sums + LEAST_FLOAT))


@kernel(lambda estimates, *_: Work(len(estimates.values), 2))
def settle_estimates(estimates: Estimates, cut: float, threshold: float) -> None:
    """Turn the estimates, in place, into the final values and their error bounds.

    An entry becomes zero if it is not accurate to `estimates.rtol` or, where that is 0, if it is at most
    `cut` times its error. If `threshold` is positive, entries surely below `estimates.floor` become zero too,
    with an error of 0, and those kept are raised to at least the threshold.
    """
    values = estimates.values
    errors = estimates.errors
    is_accurate, is_below = _accurate_and_below(estimates, values, errors)
    is_below &= threshold > 0
    is_kept = ~is_below & (is_accurate if estimates.rtol else values > cut * errors)
    settled = np.where(is_kept, np.maximum(values, threshold), 0)
    errors[:] = np.where(is_below, 0, errors + abs(settled - values))
    values[:] = settled
