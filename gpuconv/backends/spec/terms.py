"""kernels/indices.cu, kernels/rows.cu and kernels/runs.cu."""

import numpy as np

from ..protocol import Array
from .words import load_for, per_tile, store

_STRETCH = 256


def mix(x: Array) -> Array:
    x = (x ^ x >> 32) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> 29) * np.uint64(0xBF58476D1CE4E5B9)
    return x ^ x >> 32


def map_indices(
    items: int, mapped: Array, indices: Array, origin: int, shift: int, factor: int, offset: int, mask: int
) -> None:
    mapped[:] = (((indices - origin) >> shift) * factor + offset) & mask


def index_residues(items: int, residues: Array, indices: Array, modulus: int, reciprocal: int) -> None:
    residues[:] = indices % modulus


def count_up(items: int, indices: Array, first: int) -> None:
    indices[:] = first + np.arange(items)


def search_indices(items: int, positions: Array, keys: Array, indices: Array, count: int) -> None:
    positions[:] = np.searchsorted(indices, keys)


def random_weights(items: int, weights: Array, seed: int, bits: int) -> None:
    weights[:] = 1 + (mix(mix(np.arange(items, dtype=np.uint64)) + seed) >> (64 - bits))


def common_stride(items: int, strides: Array, indices: Array, count: int, origin: int) -> None:
    strides[:] = per_tile(np.gcd, indices - origin)


def gather_rows(items: int, gathered: Array, rows: Array, positions: Array, words: int, pitch: int) -> None:
    gathered.reshape(-1, words)[:] = rows.reshape(-1, pitch)[positions, :words]


def scatter_rows(items: int, scattered: Array, rows: Array, positions: Array, words: int) -> None:
    scattered.reshape(-1, words)[positions] = rows.reshape(-1, words)


def resize_integers(
    items: int, resized: Array, new_limbs: int, values: Array, limbs: int, is_signed: int
) -> None:
    resized, values = resized.reshape(-1, new_limbs), values.reshape(-1, limbs)
    resized[:, :limbs] = values[:, :new_limbs]
    resized[:, limbs:] = -(values[:, -1:] >> 63) if is_signed else 0


def mark_highest_limbs(items: int, highest: Array, values: Array, limbs: int) -> None:
    values = values.reshape(-1, limbs)
    tops = ((values[:, 1:] != -(values[:, :-1] >> 63)) * np.arange(1, limbs)).max(axis=1)
    highest[tops[tops > 0]] = 1


def widen_singles(items: int, doubles: Array, singles: Array) -> None:
    doubles[:] = singles.view(np.float32)


def copy_column(
    items: int, target: Array, target_column: int, target_parts: int, source: Array, column: int, parts: int,
    factor: float,
) -> None:  # fmt: skip
    target[target_column::target_parts] = source[column::parts] * factor


def _heads(indices: Array) -> Array:
    return np.flatnonzero(np.concatenate([[True], indices[1:] != indices[:-1]]))


def _stretch_heads(indices: Array, again: Array) -> Array:
    marks = indices[::_STRETCH]
    cuts = (np.flatnonzero(marks[1:] == marks[:-1]) + 1) * _STRETCH
    again[0] |= len(cuts) > 0
    return np.union1d(_heads(indices), cuts) if len(cuts) else _heads(indices)


def _write_runs(results: Array, keep: Array, heads: Array, rows: Array) -> None:
    results[:], keep[:] = 0, 0
    results.reshape(len(keep), -1)[heads] = rows
    keep[heads] = rows.any(axis=1)


def sum_integer_runs(
    items: int, sums: Array, keep: Array, indices: Array, values: Array, count: int, limbs: int, again: Array
) -> None:
    heads = _stretch_heads(indices, again)
    totals = np.add.reduceat(load_for(values.reshape(-1, limbs), limbs), heads)
    _write_runs(sums, keep, heads, store(totals, limbs))


def sum_float_runs(
    items: int, sums: Array, keep: Array, indices: Array, values: Array, count: int, parts: int, again: Array
) -> None:
    heads = _stretch_heads(indices, again)
    _write_runs(sums, keep, heads, np.add.reduceat(values.reshape(-1, parts), heads))


def segmented_median(
    items: int,
    medians: Array,
    keep: Array,
    indices: Array,
    values: Array,
    count: int,
    limbs: int,
    quorum: int,
) -> None:
    values = values.reshape(-1, limbs)
    order = np.lexsort([*values[:, :-1].T, values[:, -1].view(np.int64), indices])
    heads = _heads(indices)
    votes = np.diff(heads, append=count)
    heads, votes = heads[votes >= quorum], votes[votes >= quorum]
    _write_runs(medians, keep, heads, values[order[heads + (votes - 1) // 2]])
    keep[heads] = 1
