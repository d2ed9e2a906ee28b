"""kernels/tilts.cu."""

from typing import NamedTuple, cast

import numpy as np

from ..kernel import LEAST_FLOAT, TILE, Array, Work, kernel, tiles

_UNIT = 2.0**-53


class Tilt(NamedTuple):
    offset: float
    slope: float


class FactorSpectra(NamedTuple):
    planes: Array
    powers: Array
    floors: Array
    rounding_error: float
    threads: int


class Estimates(NamedTuple):
    values: Array
    errors: Array
    is_open: Array
    rtol: float
    floor: float


class Tilted(NamedTuple):
    values: Array
    start: int
    absolute: float
    relative: float


def _weighted(values: Array, tilt: Tilt, places: Array) -> Array:
    half = np.exp2(((tilt.offset + tilt.slope * places) / 2).clip(-1000, 1000))
    return cast(Array, values * half * half)


@kernel(lambda tilted, *_: tiles(len(tilted), 2))
def tilt_values(tilted: Array, values: Array, tilt: Tilt) -> None:
    tilted[:] = _weighted(values, tilt, np.arange(len(values)))


def _raised(spectra: FactorSpectra, frequencies: Array) -> tuple[Array, Array]:
    is_kept = (abs(frequencies) >= spectra.floors[:, None]).all(axis=0)
    product, most, share = is_kept.astype(complex), is_kept.astype(float), spectra.rounding_error
    for x, n in zip(frequencies, spectra.powers.tolist(), strict=True):
        size = abs(x) + spectra.rounding_error
        most, share = most * size**n, share + n * (spectra.rounding_error / size + 2.25 * _UNIT)
        for bit in range(n.bit_length()):
            product, x = product * x if n >> bit & 1 else product, x * x
    return product, most * share


def _raising(_: Array, spectra: FactorSpectra) -> Work:
    return Work(1, 0, 1, True) if spectra.threads else tiles(spectra.planes.shape[1], 10)


@kernel(_raising)
def raise_spectra(bounds: Array, spectra: FactorSpectra) -> None:
    planes, length = spectra.planes, spectra.planes.shape[1]
    if not spectra.threads:
        planes[0], each = _raised(spectra, planes)
        bounds[:] = np.add.reduceat(each, np.arange(0, length, TILE))
        return
    fours = planes.view(np.float64).reshape(len(planes), -1, 2, 4)
    points, weights = fours[:, :, 0] + 1j * fours[:, :, 1], np.exp(0.5j * np.pi / length * np.arange(length))
    product, each = _raised(spectra, np.fft.fft(points.reshape(len(planes), -1) * weights))
    packed = (np.fft.ifft(product, norm="forward") / weights).reshape(-1, 4)
    fours[0, :, 0], fours[0, :, 1], bounds[0] = packed.real, packed.imag, each.sum()


def _standing(estimates: Estimates, values: Array, errors: Array) -> tuple[Array, Array]:
    """Which are accurate, and which lie below the floor."""
    return errors <= estimates.rtol * (values - errors), (values + errors) * (1 + 4 * _UNIT) < estimates.floor


def _offer(estimates: Estimates, positions: Array, values: Array, errors: Array) -> None:
    is_better = errors < estimates.errors[positions]
    positions, values, errors = positions[is_better], values[is_better], errors[is_better]
    estimates.values[positions], estimates.errors[positions] = values, errors
    estimates.is_open[positions] = ~np.logical_or(*_standing(estimates, values, errors))


@kernel(lambda estimates, *_: tiles(len(estimates.values), 4))
def offer_untilted(estimates: Estimates, product: Tilted, tilt: Tilt) -> None:
    positions = np.flatnonzero(estimates.is_open)
    x = abs(product.values[(product.start + positions) % len(product.values)])
    errors = _weighted(product.absolute + product.relative * x, tilt, positions) + 4 * LEAST_FLOAT
    _offer(estimates, positions, _weighted(x, tilt, positions), errors)


@kernel(lambda _, positions, a, b, __: Work(len(positions), 0.5 * min(len(a), len(b)), 1, True))
def offer_dot_products(estimates: Estimates, positions: Array, a: Array, b: Array, first: int) -> None:
    indices, backwards = positions + first, b[::-1].copy()
    begins, ends = np.maximum(indices - len(b) + 1, 0), np.minimum(indices + 1, len(a))
    shifts = len(b) - 1 - indices
    sums = np.array([a[i:j] @ backwards[i + s : j + s] for i, j, s in zip(begins, ends, shifts, strict=True)])
    _offer(estimates, positions, sums, (ends - begins + 2) * (1.01 * _UNIT * sums + LEAST_FLOAT))


@kernel(lambda estimates, *_: Work(len(estimates.values), 2))
def settle_estimates(estimates: Estimates, cut: float, threshold: float) -> None:
    values, errors = estimates.values, estimates.errors
    is_accurate, is_below = _standing(estimates, values, errors)
    is_below &= threshold > 0
    is_kept = ~is_below & (is_accurate if estimates.rtol else values > cut * errors)
    settled = np.where(is_kept, np.maximum(values, threshold), 0)
    errors[:], values[:] = np.where(is_below, 0, errors + abs(settled - values)), settled
