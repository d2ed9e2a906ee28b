"""kernels/measure.cu, kernels/select.cu, kernels/fixed_point.cu and kernels/modulo.cu."""

import math

import numpy as np

from ..protocol import TILE, Array
from .words import load, per_tile, store


def _to_float(x: int, exponent: int = 0) -> float:
    try:
        return float(x << exponent) if exponent >= 0 else x / (1 << -exponent)
    except OverflowError:
        return math.inf if x > 0 else -math.inf


def _to_floats(rows: Array, exponent: int = 0) -> Array:
    if rows.shape[1] == 1:
        return np.ldexp(rows[:, 0].view(np.int64).astype(np.float64), exponent)
    return np.array([_to_float(x, exponent) for x in load(rows).tolist()])


def _magnitudes(rows: Array) -> Array:
    return abs(rows[:, 0].view(np.int64)).view(np.uint64) if rows.shape[1] == 1 else abs(load(rows))


def measure_integers(
    items: int, partials: Array, tiles: int, rows: Array, count: int, words: int, offset: int, limbs: int
) -> None:
    rows = rows.reshape(-1, words)[:count, offset : offset + limbs]
    sizes = abs(_to_floats(rows))
    partials.reshape(6, tiles)[:] = [
        per_tile(np.add, sizes),
        per_tile(np.add, sizes**2),
        per_tile(np.add, np.sign(sizes)),
        [largest.bit_length() for largest in per_tile(np.maximum, _magnitudes(rows)).tolist()],
        per_tile(np.maximum, rows[:, -1] >> 63),
        per_tile(np.maximum, (rows != rows[0]).any(axis=1)),
    ]


def measure_floats(
    items: int, partials: Array, tiles: int, values: Array, count: int, parts: int, scale: float
) -> None:
    scaled, sizes = values * scale, abs(values)
    partials.reshape(6, tiles)[:] = [
        per_tile(np.add, abs(scaled), parts),
        per_tile(np.add, scaled**2, parts),
        per_tile(np.add, scaled, parts),
        per_tile(np.maximum, sizes, parts),
        np.maximum(-per_tile(np.minimum, values, parts), 0),
        -per_tile(np.minimum, np.where(sizes == 0, np.finfo(np.float64).max, sizes), parts),
    ]


def mark_integers(items: int, keep: Array, values: Array, limbs: int, least: Array) -> None:
    keep[:] = _magnitudes(values.reshape(-1, limbs)) >= int.from_bytes(
        least.astype("<u8").tobytes(), "little"
    )


def mark_above_noise(
    items: int, keep: Array, dropped: Array, values: Array, count: int, parts: int, peaks: Array, level: float
) -> None:
    dropped[:] = peaks
    for tile in np.flatnonzero(peaks > level).tolist():
        rows = slice(tile * TILE, (tile + 1) * TILE)
        sizes = abs(values.reshape(-1, parts)[rows]).max(axis=1)
        keep[rows] = sizes > level
        dropped[tile] = sizes.max(where=sizes <= level, initial=0)


def apply_threshold(
    items: int, keep: Array, values: Array, parts: int, least: float, threshold: float
) -> None:
    values = values.reshape(-1, parts)
    sizes = abs(values[:, 0]) if parts == 1 else np.hypot(values[:, 0], values[:, 1])
    keep[:] = sizes >= least
    low = (sizes >= least) & (sizes < threshold)
    values[low] = values[low] / sizes[low, None] * (threshold if parts == 1 else threshold * (1 + 2.0**-50))


def to_fixed_point(items: int, integers: Array, limbs: int, values: Array, exponent: int) -> None:
    fractions, powers = np.frexp(abs(values))
    mantissas, shifts = np.ldexp(fractions, 53).astype(np.int64), powers.astype(np.int64) - 53 - exponent
    rounded = np.where(shifts < 0, ((mantissas >> np.clip(-shifts - 1, 0, 63)) + 1) >> 1, mantissas)
    signed = np.where(values < 0, -rounded, rounded).astype(np.int64 if limbs == 1 else object)
    integers[:] = store(signed << np.maximum(shifts, 0), limbs).reshape(-1)


def from_fixed_point(items: int, values: Array, integers: Array, limbs: int, exponent: int) -> None:
    values[:] = _to_floats(integers.reshape(-1, limbs), exponent)


def reduce_by_word(
    items: int, residues: Array, values: Array, limbs: int, modulus: int, radix: int, radix_ratio: int,
    unit_ratio: int,
) -> None:  # fmt: skip
    residues[:] = load(values.reshape(-1, limbs)) % modulus


def reduce_by_wide(
    items: int, residues: Array, width: int, values: Array, limbs: int, modulus: Array, bits: int,
    reciprocal: float,
) -> None:  # fmt: skip
    residues[:] = store(load(values.reshape(-1, limbs)) % load(modulus.reshape(1, -1)), width).reshape(-1)
