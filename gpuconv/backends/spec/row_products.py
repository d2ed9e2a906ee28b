"""kernels/row_products.cu, for many rows at a time. Its check is that of whole products' totals."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from ..kernel import LEAST_FLOAT, Array, Work, kernel
from .arguments import Powers, Terms
from .rows import extents_of, listing, per_row, runs
from .words import store

DECLINED, SCHOOLBOOK, SCATTER_ADD, SORT_MERGE, FFT, SPLIT_SCHOOLBOOK = range(6)
DECLINES, FAULTY = -1, -2
CHUNK = 256
# The columns of a job.
A, B, FORMED, KEPT, ALGORITHM, PLACE = slice(0, 4), slice(4, 8), slice(8, 10), slice(10, 12), 12, 13

_UNIT = 2.0**-53
_PAIRS_AT_ONCE = 1 << 14


class Operands(NamedTuple):
    a: Terms
    b: Terms


class RowLaunch(NamedTuple):
    jobs: Array
    extents: Array
    scratch: Array
    nanoseconds: float
    threads: int


class CheckPoint(NamedTuple):
    powers: Array
    prime: int


class IntegerRules(NamedTuple):
    modulus: int
    least: int
    powers: Powers
    point: CheckPoint


class FloatRules(NamedTuple):
    tolerances: Array
    errors: Array
    is_single: bool


class _Vectors(NamedTuple):
    """The terms of some rows, one after another."""

    rows: Array
    indices: Array
    values: Array
    rows_in_all: int

    def total(self, weights: Array, reduction: np.ufunc = np.add) -> Array:
        return per_row(reduction, self.rows, weights, self.rows_in_all)


def _numbers(values: Array) -> Array:
    return values.view(np.complex128 if values.shape[1] == 2 else values.dtype)[:, 0]


def _groups(rows_launch: RowLaunch, operands: Operands) -> Iterator[tuple[Array, _Vectors, _Vectors]]:
    """The numbers of some rows to take together, and their operands. A row of many pairs comes alone."""
    jobs = rows_launch.jobs
    taken = np.flatnonzero(jobs[:, ALGORITHM] != DECLINED)
    pairs = (jobs[taken, 1] + 1) * (jobs[taken, 5] + 1)
    is_large = (
        (pairs > _PAIRS_AT_ONCE)
        | (np.minimum(jobs[taken, 1], jobs[taken, 5]) > CHUNK)
        | (jobs[taken, ALGORITHM] >= FFT)
    )
    cuts = np.flatnonzero(is_large[1:] | is_large[:-1] | (np.diff(np.cumsum(pairs) // _PAIRS_AT_ONCE) > 0))
    rows_launch.extents[:] = 0, DECLINES, 0, -1
    for numbers in np.split(taken, cuts + 1) if len(taken) else []:
        sides = []
        for terms, side in zip(operands, (A, B), strict=True):
            rows, indices, positions = listing(terms.indices, jobs[numbers, side])
            sides.append(_Vectors(rows, indices, _numbers(terms.values)[positions], len(numbers)))
        yield numbers, sides[0], sides[1]


def _schoolbook(job: Array, a: Array, b: Array) -> Array:
    """Of two dense rows, by chunks whose sums are added without loss."""
    a, b = sorted((a, b), key=len)
    low, high = job[FORMED] - job[2] - job[6]
    padded, (total, loss) = np.pad(b, CHUNK + high - low), np.zeros((2, high - low), a.dtype)
    for first in range(max(low - len(b) + 1, 0), min(high, len(a)), CHUNK):
        chunk = a[first : min(first + CHUNK, high)]
        end = CHUNK + 2 * high - low - first
        part = np.convolve(padded[end - (high - low) - len(chunk) + 1 : end], chunk, "valid")
        before, total = total, total + part
        loss += (before - (total - (total - before))) + (part - (total - before))
    return cast(Array, total + loss)


def _high_step(l2: Array) -> Array:
    return cast(Array, np.ldexp(1.0, np.frexp(l2)[1] - 26))


def _schoolbook_in_halves(job: Array, a: Array, b: Array) -> Array:
    a, b = sorted((a, b), key=len)
    steps = (_high_step(np.linalg.norm(x) * (1 + (len(x) + 4) * 2.0**-52)) for x in (a, b))
    x, y = (np.rint(z / step) * step for z, step in zip((a, b), steps, strict=True))
    return cast(Array, (_schoolbook(job, a - x, b) + _schoolbook(job, x, b - y)) + _schoolbook(job, x, y))


def _transform_roundings(terms: Array) -> Array:
    """The error of the host's transform for operands of so many terms together, in units of one rounding."""
    return cast(Array, 24 * (np.frexp(terms + 1)[1] + 1) + 96)


def _split_error(sizes: Array, norms: Array) -> Array:
    """From both operands' numbers of terms and 2-norms, each of shape (2, rows). The shorter comes first."""
    order = np.argsort(sizes, axis=0, kind="stable")
    sizes, norms = (np.take_along_axis(x, order, 0) for x in (sizes, norms))
    m, a_l2, b_l2 = sizes[0], norms[0], norms[1]
    a_low, b_low = np.sqrt(sizes) * _high_step(norms) / 2
    crossed = (a_l2 + a_low) * b_low + a_low * b_l2
    return cast(
        Array,
        1.01
        * (np.where(m > CHUNK, _transform_roundings(sizes.sum(axis=0)), m) + 4)
        * _UNIT
        * crossed
        * (a_l2 * b_l2 > 0),
    )


def _spans(jobs: Array) -> Array:
    """Of both operands together."""
    return cast(Array, jobs[:, 3] - jobs[:, 2] + jobs[:, 7] - jobs[:, 6] + 2)


def _sums(jobs: Array, a: _Vectors, b: _Vectors) -> _Vectors:
    """Of the indices that are formed."""
    (low, high), count = jobs[:, FORMED].T, len(jobs)
    if (
        count == 1
        and jobs[0, ALGORITHM] in (SCHOOLBOOK, FFT, SPLIT_SCHOOLBOOK)
        and _spans(jobs) == len(a.rows) + len(b.rows)
    ):
        indices = np.arange(low[0], high[0])
        schoolbook = _schoolbook_in_halves if jobs[0, ALGORITHM] == SPLIT_SCHOOLBOOK else _schoolbook
        values = schoolbook(jobs[0], a.values, b.values) if len(indices) else a.values[:0]
        return _Vectors(np.zeros(len(indices), np.int64), indices, values, 1)
    i, places = runs(jobs[a.rows, 5])
    j, rows = np.searchsorted(b.rows, a.rows[i]) + places, a.rows[i]
    indices = a.indices[i] + b.indices[j]
    inside = np.flatnonzero((low[rows] <= indices) & (indices < high[rows]))
    order = inside[np.lexsort([indices[inside], rows[inside]])]
    rows, indices = rows[order], indices[order]
    is_head = (np.diff(rows, prepend=-1) != 0) | (np.diff(indices, prepend=0) != 0)
    values = per_row(np.add, np.cumsum(is_head) - 1, a.values[i[order]] * b.values[j[order]], is_head.sum())
    return _Vectors(rows[is_head], indices[is_head], values, count)


def _write(out: Terms, jobs: Array, sums: _Vectors, verdicts: Array) -> Array:
    """Stores the finished sums of the rows that have no verdict, and returns the extents."""
    rows, indices, values = (x[verdicts[sums.rows] == 0] for x in sums[:3])
    begins, (low, high), is_listed = jobs[:, PLACE], jobs[:, FORMED].T, jobs[:, ALGORITHM] == SORT_MERGE
    dense, places = runs(np.where(is_listed | (verdicts != 0), 0, high - low))
    _numbers(out.values)[begins[dense] + places] = 0
    is_kept = (values != 0) & (jobs[rows, 10] <= indices) & (indices < jobs[rows, 11])
    ranks = np.cumsum(is_kept) - is_kept
    positions = begins[rows] + np.where(
        is_listed[rows], ranks - ranks[np.searchsorted(rows, rows)], indices - low[rows]
    )
    is_stored, has_index = is_kept | ~is_listed[rows], is_kept & is_listed[rows]
    _numbers(out.values)[positions[is_stored]] = values[is_stored]
    out.indices[positions[has_index]] = indices[has_index]
    extents = extents_of(rows[is_kept], indices[is_kept], positions[is_kept], len(jobs))
    extents[:, 1] += verdicts
    return extents


def _norms(x: _Vectors, parts: Array) -> tuple[Array, Array, Array]:
    """Upper bounds on the 1-norm and the 2-norm, and whether a part is negative."""
    parts = parts.reshape(len(x.rows), 1 + (x.values.dtype.kind == "c"))
    slack = 1 + (np.bincount(x.rows, minlength=x.rows_in_all) * parts.shape[1] + 4) * 2.0**-52
    l1, squares, negatives = (x.total(weights.sum(axis=1)) for weights in (abs(parts), parts**2, parts < 0))
    return l1 * slack, np.sqrt(squares) * slack, negatives > 0


def _by_blocks(rows_launch: RowLaunch, *_: object) -> Work:
    count = len(rows_launch.scratch)
    return Work(count, rows_launch.nanoseconds / count, 1, True)


def _transform_integers(job: Array, out: Terms, a: _Vectors, b: _Vectors, rules: IntegerRules) -> Array:
    """One row, in Python's integers, whose sums may fill two words."""
    x, y = (np.zeros(row.indices[-1] - row.indices[0] + 1, object) for row in (a, b))
    for dense, row in ((x, a), (y, b)):
        dense[row.indices - row.indices[0]] = row.values.view(np.int64).astype(object)
    if not rules.modulus and (x @ x) * (y @ y) >= (31 << 64 * out.words - 6) ** 2:
        return np.array([0, DECLINES, 0, -1])
    sums = np.convolve(x, y) % rules.modulus if rules.modulus else np.convolve(x, y)
    sums[abs(sums) < rules.least] = 0
    out.values[job[PLACE] :][: len(sums)] = store(sums, out.words)
    indices, (low, high) = np.flatnonzero(sums) + job[FORMED][0], job[KEPT]
    indices = indices[(low <= indices) & (indices < high)]
    return extents_of(0 * indices, indices, indices - job[FORMED][0] + job[PLACE], 1)


@kernel(_by_blocks)
def multiply_integer_rows(
    rows_launch: RowLaunch, out: Terms, operands: Operands, rules: IntegerRules
) -> None:
    for numbers, a, b in _groups(rows_launch, operands):
        jobs = rows_launch.jobs[numbers]
        if jobs[0, ALGORITHM] == FFT:
            rows_launch.extents[numbers] = _transform_integers(jobs[0], out, a, b, rules)
            continue
        c = _sums(jobs, a, b)
        a_l2, b_l2 = (_norms(x, x.values.view(np.int64).astype(np.float64))[1] for x in (a, b))
        (a0, a1), (b0, b1), (c0, c1) = (
            [x.total(x.values * x.indices.view(np.uint64) ** n) for n in (0, 1)] for x in (a, b, c)
        )
        agrees = (c0 == a0 * b0) & (c1 == a1 * b0 + a0 * b1)
        verdicts = np.select([a_l2 * b_l2 >= 31 * 2.0**58, ~agrees], [DECLINES, FAULTY])
        values = c.values.view(np.int64) % rules.modulus if rules.modulus else c.values.view(np.int64)
        finished = c._replace(values=np.where(abs(values) >= rules.least, values, 0).view(np.uint64))
        rows_launch.extents[numbers] = _write(out, jobs, finished, verdicts)


def _larger_part(x: Array) -> Array:
    return cast(Array, np.maximum(abs(x.real), abs(x.imag)))


def _multiply_float_rows(rows_launch: RowLaunch, out: Terms, operands: Operands, rules: FloatRules) -> None:
    parts, to_modulus = out.words, 1.0 if out.words == 1 else 1.5
    for numbers, a, b in _groups(rows_launch, operands):
        jobs = rows_launch.jobs[numbers]
        (a_l1, a_l2, a_signed), (b_l1, b_l2, b_signed) = (
            _norms(x, x.values.view(np.float64)) for x in (a, b)
        )
        most, most_relative, most_absolute, negligible, threshold = rules.tolerances[
            numbers % len(rules.tolerances)
        ].T
        algorithm, shorter, inputs = (
            jobs[:, ALGORITHM],
            np.minimum(jobs[:, 1], jobs[:, 5]),
            jobs[:, 1] + jobs[:, 5],
        )
        is_transformed, is_signed = algorithm == FFT, a_signed | b_signed | (parts > 1)
        chain = np.where(algorithm == SCHOOLBOOK, np.minimum(shorter, CHUNK), shorter)
        roundings = np.where(is_transformed, _transform_roundings(_spans(jobs)), 1.01 * (parts * chain + 2))
        is_split, factor = algorithm == SPLIT_SCHOOLBOOK, roundings * _UNIT * to_modulus
        has_noise = is_transformed | is_split
        error, is_graded = factor * a_l2 * b_l2, ~has_noise & ~is_signed
        if is_split.any():
            error = np.where(is_split, _split_error(jobs[:, [1, 5]].T, np.stack([a_l2, b_l2])), error)
        cut = np.maximum(np.where(has_noise | (is_signed & (parts * shorter > 1)), error, 0), negligible)
        margin = np.where(
            threshold > 0, np.where(is_graded, factor * threshold, error) + 4 * _UNIT * threshold, 0
        )
        bound = error + np.maximum(cut * to_modulus, margin + 16 * _UNIT * threshold)
        relative, absolute = factor * is_graded, np.where(is_graded, cut, np.maximum(bound, LEAST_FLOAT))
        crossed = a_l1 * b_l2, a_l2 * b_l1
        l2 = factor * np.where(is_transformed, np.maximum(*crossed), np.minimum(*crossed))
        l1 = np.where(is_transformed, l2 * np.sqrt(_spans(jobs)), factor * a_l1 * b_l1)
        accepts = (bound <= np.where(most > 0, most, 0.99e-12 * a_l2 * b_l2)) & (relative <= most_relative)
        accepts &= (absolute <= most_absolute) & (a_l2 * b_l2 <= (2.0**126 if rules.is_single else np.inf))
        for norm in (a_l1, b_l1):
            accepts &= (norm < 2.0**400) & ((norm > 2.0**-400) | (norm == 0))

        c = _sums(jobs, a, b)
        sizes, moduli, (low, high) = _larger_part(c.values), abs(c.values), jobs[:, FORMED].T
        sums = np.where(algorithm == SORT_MERGE, jobs[:, 1] * jobs[:, 5], high - low)
        gap = _larger_part(c.total(c.values) - a.total(a.values) * b.total(b.values))
        is_windowed = (low > jobs[:, 2] + jobs[:, 6]) | (high <= jobs[:, 3] + jobs[:, 7])
        agrees = is_windowed | (gap <= 8 * (inputs + sums) * _UNIT * a_l1 * b_l1)
        dropped = c.total(np.where(sizes > cut[c.rows], 0, sizes)) * to_modulus * (1 + sums * _UNIT)
        target = threshold[c.rows] * (1 + 2.0**-50 * (parts - 1))
        raised = c.values.view(np.float64).reshape(-1, parts) / moduli[:, None] * target[:, None]
        values: Array = np.where(moduli < threshold[c.rows], _numbers(raised), c.values)
        values[(sizes <= cut[c.rows]) | (moduli < (threshold - margin)[c.rows])] = 0
        is_kept = (jobs[c.rows, KEPT.start] <= c.indices) & (c.indices < jobs[c.rows, KEPT.start + 1])
        peak = c.total(sizes * is_kept, np.maximum)
        bound += is_split * peak * (1.001 * _UNIT)
        absolute = np.where(is_split, bound, absolute)
        if rules.is_single:
            values = values.astype(np.float32 if parts == 1 else np.complex64).astype(values.dtype)
            bound += (peak * to_modulus + bound) * 2.0**-24 + 2.0**-125
        errors = bound, relative, absolute, l2 + np.sqrt(dropped) * np.sqrt(cut * to_modulus), l1 + dropped
        rules.errors[numbers[accepts]] = np.stack(errors, axis=1)[accepts]
        verdicts = np.select([~accepts, ~agrees], [DECLINES, FAULTY])
        rows_launch.extents[numbers] = _write(out, jobs, c._replace(values=values), verdicts)


@kernel(_by_blocks)
def multiply_real_rows(rows_launch: RowLaunch, out: Terms, operands: Operands, rules: FloatRules) -> None:
    _multiply_float_rows(rows_launch, out, operands, rules)


@kernel(_by_blocks)
def multiply_complex_rows(rows_launch: RowLaunch, out: Terms, operands: Operands, rules: FloatRules) -> None:
    _multiply_float_rows(rows_launch, out, operands, rules)
