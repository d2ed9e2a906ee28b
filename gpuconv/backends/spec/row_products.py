"""The row kernel, which takes each row of a batch from its operands to its finished, checked terms.

This is the NumPy specification of kernels/row_products.cu, and works on many rows at a time. Its check
compares only the totals of whole products. docs/internals/accuracy.md derives the error bounds.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from ..kernel import LEAST_FLOAT, Array, Work, kernel
from .arguments import Powers, Terms
from .rows import extents_of, listing, per_row, runs
from .words import store

# The algorithms by which a row's pairs are summed, as in kernels/row_validators.cuh.
DECLINED, SCHOOLBOOK, SCATTER_ADD, SORT_MERGE, FFT, SPLIT_SCHOOLBOOK = range(6)
# The verdicts that stand in place of a result's count: the row is left to another path, or failed its check.
DECLINES, FAULTY = -1, -2
# The schoolbook algorithm sums the products of so many terms plainly, and adds those sums without loss.
CHUNK = 256

# The columns of a job.
A, B = slice(0, 4), slice(4, 8)  # the operands' extents: (begin, count, first index, last index)
FORMED = slice(8, 10)  # the range of indices that are summed
KEPT = slice(10, 12)  # the range of those that are wanted
ALGORITHM = 12
PLACE = 13  # where the room for the result begins
_A_COUNT, _A_FIRST, _A_LAST = 1, 2, 3
_B_COUNT, _B_FIRST, _B_LAST = 5, 6, 7
_COUNT = 1  # the column of an extent that holds its count, or a verdict

_UNIT = 2.0**-53
_PAIRS_AT_ONCE = 1 << 14


class Operands(NamedTuple):
    """The terms in which the rows of both operands lie."""

    a: Terms
    b: Terms


class RowLaunch(NamedTuple):
    """What a launch needs for any kind of number: a job for each row, and a place for its result's extent.

    `scratch` has a row for each thread block. `nanoseconds` estimates the time of the whole launch on the
    host, which may use `threads` threads within one row.
    """

    jobs: Array
    extents: Array
    scratch: Array
    nanoseconds: float
    threads: int


class CheckPoint(NamedTuple):
    """The point at which the host checks its transforms: its first powers, times 2^64, modulo the prime."""

    powers: Array
    prime: int


class IntegerRules(NamedTuple):
    """How integer sums are finished: reduced by `modulus` unless that is 0, and dropped if below `least`.

    Only the compiled kernel reads `powers` and `point`, at which it checks sums of pairs and transforms.
    """

    modulus: int
    least: int
    powers: Powers
    point: CheckPoint


class FloatRules(NamedTuple):
    """What is asked of float results, and where their error bounds go.

    `tolerances` has one row for all jobs or one each: the most that the first three bounds may be, the size
    up to which entries may be dropped, and the threshold. `errors` gets a row (bound, relative, absolute, l2,
    l1) for each job. Each entry's error is within `bound`, and within `relative` times its size plus
    `absolute`; the last two bound the norms of all the errors. With `is_float32`, results are rounded to
    float32.
    """

    tolerances: Array
    errors: Array
    is_float32: bool


class _Vectors(NamedTuple):
    """The terms of some rows, one after another. `rows` holds the row of each term."""

    rows: Array
    indices: Array
    values: Array
    rows_in_all: int

    def total(self, weights: Array, reduction: np.ufunc = np.add) -> Array:
        """Return for each row the sum, or another reduction from zero, of its terms' `weights`."""
        return per_row(reduction, self.rows, weights, self.rows_in_all)


class _Survey(NamedTuple):
    """For each row of an operand: upper bounds on its 1-norm and 2-norm, and whether a part is negative."""

    l1: Array
    l2: Array
    is_signed: Array


class _Tolerance(NamedTuple):
    """For each row: the most that its first three error bounds may be, and which sums may be dropped.

    A `bound` of 0 asks for the default, just under 1e-12 ‖a‖₂ ‖b‖₂. Entries up to `negligible` may be
    dropped, and those surely below `threshold` are. A `threshold` of 0 means none.
    """

    bound: Array
    relative: Array
    absolute: Array
    negligible: Array
    threshold: Array


class _Bounds(NamedTuple):
    """For each row of floats: the error bounds known before it is summed, and the levels that drop sums."""

    bound: Array  # each entry is within this,
    relative: Array  # and within `relative` times its size plus `absolute`
    absolute: Array
    l2: Array  # these two bound the norms of the vector of errors
    l1: Array
    cut: Array  # sums up to this are dropped,
    least: Array  # and under a threshold so are those below this


def _numbers(values: Array) -> Array:
    """Return a 1-D view of rows of one word, or of rows of two floats as complex numbers."""
    return values.view(np.complex128 if values.shape[1] == 2 else values.dtype)[:, 0]


def _groups(rows_launch: RowLaunch, operands: Operands) -> Iterator[tuple[Array, _Vectors, _Vectors]]:
    """Yield the numbers of some jobs to do together, and their two operands.

    A row of many pairs, or one that is transformed or split, comes alone. Jobs that are DECLINED do not
    come at all; every extent is first set to the verdict DECLINES, which they keep.
    """
    jobs = rows_launch.jobs
    taken = np.flatnonzero(jobs[:, ALGORITHM] != DECLINED)
    pairs = (jobs[taken, _A_COUNT] + 1) * (jobs[taken, _B_COUNT] + 1)
    is_large = (
        (pairs > _PAIRS_AT_ONCE)
        | (np.minimum(jobs[taken, _A_COUNT], jobs[taken, _B_COUNT]) > CHUNK)
        | (jobs[taken, ALGORITHM] >= FFT)
    )
    cuts = np.flatnonzero(is_large[1:] | is_large[:-1] | (np.diff(np.cumsum(pairs) // _PAIRS_AT_ONCE) > 0))
    rows_launch.extents[:] = 0, DECLINES, 0, -1
    if not len(taken):
        return
    for numbers in np.split(taken, cuts + 1):
        sides = []
        for terms, side in zip(operands, (A, B), strict=True):
            rows, indices, positions = listing(terms.indices, jobs[numbers, side])
            sides.append(_Vectors(rows, indices, _numbers(terms.values)[positions], len(numbers)))
        yield numbers, sides[0], sides[1]


def _schoolbook(job: Array, a: Array, b: Array) -> Array:
    """Return the entries in the job's FORMED range of the convolution of two dense rows.

    The shorter row is taken a CHUNK at a time, and the chunks' sums are added without loss.
    """
    a, b = sorted((a, b), key=len)
    low, high = job[FORMED] - job[_A_FIRST] - job[_B_FIRST]
    padded = np.pad(b, CHUNK + high - low)
    total, loss = np.zeros((2, high - low), a.dtype)
    for first in range(max(low - len(b) + 1, 0), min(high, len(a)), CHUNK):
        chunk = a[first : min(first + CHUNK, high)]
        end = CHUNK + 2 * high - low - first
        part = np.convolve(padded[end - (high - low) - len(chunk) + 1 : end], chunk, "valid")
        # Knuth's two-sum keeps what the addition loses.
        before = total
        total = total + part
        loss += (before - (total - (total - before))) + (part - (total - before))
    return cast(Array, total + loss)


def _high_step(l2: Array) -> Array:
    """Return the power of two of which a row's high halves are multiples: about its 2-norm over 2^26."""
    _, exponent = np.frexp(l2)
    return cast(Array, np.ldexp(1.0, exponent - 26))


def _high_halves(row: Array) -> Array:
    """Return a row of reals rounded to multiples of its `_high_step`."""
    step = _high_step(np.linalg.norm(row) * (1 + (len(row) + 4) * 2.0**-52))
    return np.rint(row / step) * step


def _schoolbook_in_halves(job: Array, a: Array, b: Array) -> Array:
    """Convolve two dense real rows in the job's FORMED range, with some 20 more bits than plain sums keep.

    Each value is split in two. The high halves have so few bits that their product is exact, and the other
    two products are small.
    """
    a, b = sorted((a, b), key=len)
    a_high, b_high = _high_halves(a), _high_halves(b)
    small_products = _schoolbook(job, a - a_high, b) + _schoolbook(job, a_high, b - b_high)
    return cast(Array, small_products + _schoolbook(job, a_high, b_high))


def _transform_roundings(terms: Array) -> Array:
    """Bound the error in one entry of the host's FFT product of operands with so many terms together.

    It is in units of one rounding, and relative to the product of the operands' 2-norms.
    """
    _, bit_length = np.frexp(terms + 1)
    return cast(Array, 24 * (bit_length + 1) + 96)


def _split_error(sizes: Array, norms: Array) -> Array:
    """Bound the error in one entry of each row under SPLIT_SCHOOLBOOK, but for its last rounding.

    The arguments hold both operands' numbers of terms and 2-norms, each in the shape (2, rows).
    """
    shorter_first = np.argsort(sizes, axis=0, kind="stable")
    sizes, norms = (np.take_along_axis(x, shorter_first, 0) for x in (sizes, norms))
    shorter = sizes[0]
    a_l2, b_l2 = norms
    a_low, b_low = np.sqrt(sizes) * _high_step(norms) / 2  # bounds on the low halves' 2-norms
    crossed = (a_l2 + a_low) * b_low + a_low * b_l2
    # Where both rows are long, the host may transform the two small products.
    roundings = np.where(shorter > CHUNK, _transform_roundings(sizes.sum(axis=0)), shorter)
    return cast(Array, 1.01 * (roundings + 4) * _UNIT * crossed * (a_l2 * b_l2 > 0))


def _spans(jobs: Array) -> Array:
    """Return for each job the lengths of its two operands' ranges of indices, added together."""
    return cast(Array, jobs[:, _A_LAST] - jobs[:, _A_FIRST] + jobs[:, _B_LAST] - jobs[:, _B_FIRST] + 2)


def _sums(jobs: Array, a: _Vectors, b: _Vectors) -> _Vectors:
    """Return the terms of each job's product in its FORMED range, sorted and not yet finished."""
    low, high = jobs[:, FORMED].T
    count = len(jobs)
    is_one_dense_product = (
        count == 1
        and jobs[0, ALGORITHM] in (SCHOOLBOOK, FFT, SPLIT_SCHOOLBOOK)
        and _spans(jobs) == len(a.rows) + len(b.rows)
    )
    if is_one_dense_product:
        indices = np.arange(low[0], high[0])
        schoolbook = _schoolbook_in_halves if jobs[0, ALGORITHM] == SPLIT_SCHOOLBOOK else _schoolbook
        values = schoolbook(jobs[0], a.values, b.values) if len(indices) else a.values[:0]
        return _Vectors(np.zeros(len(indices), np.int64), indices, values, 1)

    # List the pairs (i, j) of every row, sort those in range by row and index, and sum each run.
    i, places = runs(jobs[a.rows, _B_COUNT])
    j = np.searchsorted(b.rows, a.rows[i]) + places
    rows = a.rows[i]
    indices = a.indices[i] + b.indices[j]
    inside = np.flatnonzero((low[rows] <= indices) & (indices < high[rows]))
    order = inside[np.lexsort([indices[inside], rows[inside]])]
    rows, indices = rows[order], indices[order]
    is_head = (np.diff(rows, prepend=-1) != 0) | (np.diff(indices, prepend=0) != 0)
    values = per_row(np.add, np.cumsum(is_head) - 1, a.values[i[order]] * b.values[j[order]], is_head.sum())
    return _Vectors(rows[is_head], indices[is_head], values, count)


def _in_kept_range(jobs: Array, rows: Array, indices: Array) -> Array:
    """Return whether each index lies in the KEPT range of its row's job."""
    begins, ends = jobs[:, KEPT].T
    return cast(Array, (begins[rows] <= indices) & (indices < ends[rows]))


def _write(out: Terms, jobs: Array, sums: _Vectors, verdicts: Array) -> Array:
    """Store the finished sums in `out`, from each job's PLACE on, and return the results' extents.

    SORT_MERGE lists its non-zero terms with their indices, and the other algorithms store a dense row. A
    row whose verdict is not 0 stores nothing, and has that verdict in place of its count.
    """
    rows, indices, values = (x[verdicts[sums.rows] == 0] for x in (sums.rows, sums.indices, sums.values))
    begins = jobs[:, PLACE]
    low, high = jobs[:, FORMED].T
    is_listed = jobs[:, ALGORITHM] == SORT_MERGE
    dense, places = runs(np.where(is_listed | (verdicts != 0), 0, high - low))
    _numbers(out.values)[begins[dense] + places] = 0

    is_kept = (values != 0) & _in_kept_range(jobs, rows, indices)
    ranks = np.cumsum(is_kept) - is_kept
    positions = begins[rows] + np.where(
        is_listed[rows], ranks - ranks[np.searchsorted(rows, rows)], indices - low[rows]
    )
    is_stored = is_kept | ~is_listed[rows]
    has_index = is_kept & is_listed[rows]
    _numbers(out.values)[positions[is_stored]] = values[is_stored]
    out.indices[positions[has_index]] = indices[has_index]

    extents = extents_of(rows[is_kept], indices[is_kept], positions[is_kept], len(jobs))
    extents[:, _COUNT] += verdicts
    return extents


def _survey(x: _Vectors, parts: Array) -> _Survey:
    """Return upper bounds on the 1-norm and 2-norm of each row of `x`, and whether it has a negative part.

    `parts` gives the values again as floats, two to a complex number.
    """
    parts = parts.reshape(len(x.rows), 2 if x.values.dtype.kind == "c" else 1)
    slack = 1 + (np.bincount(x.rows, minlength=x.rows_in_all) * parts.shape[1] + 4) * 2.0**-52
    l1, squares, negatives = (x.total(weights.sum(axis=1)) for weights in (abs(parts), parts**2, parts < 0))
    return _Survey(l1 * slack, np.sqrt(squares) * slack, negatives > 0)


def _row_work(rows_launch: RowLaunch, *_: object) -> Work:
    """Return the work of a launch, which is shared evenly by a thread block for each row of the scratch."""
    count = len(rows_launch.scratch)
    return Work(count, rows_launch.nanoseconds / count, 1, True)


def _transform_integers(job: Array, out: Terms, a: _Vectors, b: _Vectors, rules: IntegerRules) -> Array:
    """Do one FFT job on integers exactly, in Python ints, into `out`, and return the result's extent.

    The sums may fill two words. They are reduced by `rules.modulus` unless that is 0, and zeroed if below
    `rules.least` in magnitude. Without a modulus, the verdict is DECLINES if the norms do not prove that they
    fit `out`.
    """
    x, y = (np.zeros(row.indices[-1] - row.indices[0] + 1, object) for row in (a, b))
    for dense, row in ((x, a), (y, b)):
        dense[row.indices - row.indices[0]] = row.values.view(np.int64).astype(object)
    largest_sum = 31 << (64 * out.words - 6)
    if not rules.modulus and (x @ x) * (y @ y) >= largest_sum**2:
        return np.array([0, DECLINES, 0, -1])
    sums = np.convolve(x, y) % rules.modulus if rules.modulus else np.convolve(x, y)
    sums[abs(sums) < rules.least] = 0
    out.values[job[PLACE] :][: len(sums)] = store(sums, out.words)
    first, _ = job[FORMED]
    low, high = job[KEPT]
    indices = np.flatnonzero(sums) + first
    indices = indices[(low <= indices) & (indices < high)]
    return extents_of(np.zeros_like(indices), indices, indices - first + job[PLACE], 1)


def _checksums(x: _Vectors) -> tuple[Array, Array]:
    """Return each integer row's sum of values and its sum of index times value, both modulo 2^64."""
    return x.total(x.values), x.total(x.values * x.indices.view(np.uint64))


@kernel(_row_work)
def multiply_integer_rows(
    rows_launch: RowLaunch, out: Terms, operands: Operands, rules: IntegerRules
) -> None:
    """Convolve each job's two rows of one-word integers into `out`, and write the result's extent.

    Sums are reduced by `rules.modulus` unless that is 0, and dropped if below `rules.least` in magnitude. In
    place of a count, `rows_launch.extents` gets DECLINES for a job that is marked DECLINED or whose sums
    might overflow, and FAULTY for one whose sums fail their check.
    """
    for numbers, a, b in _groups(rows_launch, operands):
        jobs = rows_launch.jobs[numbers]
        if jobs[0, ALGORITHM] == FFT:
            rows_launch.extents[numbers] = _transform_integers(jobs[0], out, a, b, rules)
            continue
        c = _sums(jobs, a, b)
        a_l2, b_l2 = (_survey(x, x.values.view(np.int64).astype(np.float64)).l2 for x in (a, b))
        a_total, a_moment = _checksums(a)
        b_total, b_moment = _checksums(b)
        c_total, c_moment = _checksums(c)
        agrees = (c_total == a_total * b_total) & (c_moment == a_moment * b_total + a_total * b_moment)
        verdicts = np.select([a_l2 * b_l2 >= 31 * 2.0**58, ~agrees], [DECLINES, FAULTY])
        values = c.values.view(np.int64) % rules.modulus if rules.modulus else c.values.view(np.int64)
        finished = c._replace(values=np.where(abs(values) >= rules.least, values, 0).view(np.uint64))
        rows_launch.extents[numbers] = _write(out, jobs, finished, verdicts)


def _larger_part(x: Array) -> Array:
    """Return the greater of the magnitudes of each number's real and imaginary parts."""
    return cast(Array, np.maximum(abs(x.real), abs(x.imag)))


def _to_modulus(parts: int) -> float:
    """Return a factor by which the larger part of a number of so many parts bounds its absolute value."""
    return 1.0 if parts == 1 else 1.5


def _error_bounds(jobs: Array, a: _Survey, b: _Survey, asked: _Tolerance, parts: int) -> _Bounds:
    """Bound each job's errors, by entry and in norm, and find the levels below which its sums are dropped.

    The bounds come from the algorithm and the operands' norms, before anything is summed. `parts` is 1 for
    real floats and 2 for complex ones.
    """
    algorithm = jobs[:, ALGORITHM]
    is_transformed = algorithm == FFT
    is_split = algorithm == SPLIT_SCHOOLBOOK
    is_signed = a.is_signed | b.is_signed | (parts > 1)
    to_modulus = _to_modulus(parts)

    # The rounding error of one entry.
    shorter = np.minimum(jobs[:, _A_COUNT], jobs[:, _B_COUNT])
    additions = np.where(algorithm == SCHOOLBOOK, np.minimum(shorter, CHUNK), shorter)
    roundings = np.where(is_transformed, _transform_roundings(_spans(jobs)), 1.01 * (parts * additions + 2))
    factor = roundings * _UNIT * to_modulus
    error = factor * a.l2 * b.l2
    if is_split.any():
        sizes = jobs[:, [_A_COUNT, _B_COUNT]].T
        error = np.where(is_split, _split_error(sizes, np.stack([a.l2, b.l2])), error)

    # The levels at which sums are dropped. Errors are graded if each is relative to its own entry.
    has_noise = is_transformed | is_split
    may_cancel = has_noise | (is_signed & (parts * shorter > 1))
    is_graded = ~has_noise & ~is_signed
    cut = np.maximum(np.where(may_cancel, error, 0), asked.negligible)
    threshold = asked.threshold
    error_at_threshold = np.where(is_graded, factor * threshold, error)
    margin = np.where(threshold > 0, error_at_threshold + 4 * _UNIT * threshold, 0)

    # The bounds that are reported, which include what dropping and raising sums can add.
    bound = error + np.maximum(cut * to_modulus, margin + 16 * _UNIT * threshold)
    relative = np.where(is_graded, factor, 0.0)
    absolute = np.where(is_graded, cut, np.maximum(bound, LEAST_FLOAT))
    crossed = a.l1 * b.l2, a.l2 * b.l1
    l2 = factor * np.where(is_transformed, np.maximum(*crossed), np.minimum(*crossed))
    l1 = np.where(is_transformed, l2 * np.sqrt(_spans(jobs)), factor * a.l1 * b.l1)
    return _Bounds(bound, relative, absolute, l2, l1, cut, least=threshold - margin)


def _accepts(bounds: _Bounds, asked: _Tolerance, a: _Survey, b: _Survey, is_float32: bool) -> Array:
    """Return for each row whether its bounds meet its tolerance, and its values are well scaled.

    That needs each operand's 1-norm to be 0 or between 2^-400 and 2^400 and, with `is_float32`, entries that
    cannot overflow float32.
    """
    accepts: Array = bounds.bound <= np.where(asked.bound > 0, asked.bound, 0.99e-12 * a.l2 * b.l2)
    accepts &= (bounds.relative <= asked.relative) & (bounds.absolute <= asked.absolute)
    accepts &= a.l2 * b.l2 <= (2.0**126 if is_float32 else np.inf)
    for norm in (a.l1, b.l1):
        accepts &= (norm < 2.0**400) & ((norm > 2.0**-400) | (norm == 0))
    return accepts


def _count_sums(jobs: Array) -> Array:
    """Return the most sums that each job forms: one a pair under SORT_MERGE, and else one an index."""
    low, high = jobs[:, FORMED].T
    return np.where(jobs[:, ALGORITHM] == SORT_MERGE, jobs[:, _A_COUNT] * jobs[:, _B_COUNT], high - low)


def _passes_check(jobs: Array, gap: Array, a: _Survey, b: _Survey) -> Array:
    """Return for each row whether rounding explains the `gap` between its total and the expected one.

    A row whose window leaves out some of its product is not checked, and passes.
    """
    low, high = jobs[:, FORMED].T
    first = jobs[:, _A_FIRST] + jobs[:, _B_FIRST]
    last = jobs[:, _A_LAST] + jobs[:, _B_LAST]
    is_windowed = (low > first) | (high <= last)
    additions = jobs[:, _A_COUNT] + jobs[:, _B_COUNT] + _count_sums(jobs)
    return cast(Array, is_windowed | (gap <= 8 * additions * _UNIT * a.l1 * b.l1))


def _finished_floats(sums: _Vectors, bounds: _Bounds, threshold: Array, parts: int) -> Array:
    """Return the sums' values with those within the cut-off, or surely below the threshold, set to zero.

    A sum that is below its row's threshold by less than its error is raised to the threshold.
    """
    moduli = abs(sums.values)
    margin = 1 if parts == 1 else 1 + 2.0**-50  # covers the roundings in a complex magnitude
    target = threshold[sums.rows] * margin
    raised = sums.values.view(np.float64).reshape(-1, parts) / moduli[:, None] * target[:, None]
    values = np.where(moduli < threshold[sums.rows], _numbers(raised), sums.values)
    values[(_larger_part(sums.values) <= bounds.cut[sums.rows]) | (moduli < bounds.least[sums.rows])] = 0
    return values


def _final_errors(jobs: Array, sums: _Vectors, bounds: _Bounds, parts: int, is_float32: bool) -> Array:
    """Return each job's reported error bounds, as a row (bound, relative, absolute, l2, l1).

    They are the `bounds` that were known beforehand, plus what dropping and rounding the `sums` adds.
    `parts` is 2 for complex values, and else 1.
    """
    to_modulus = _to_modulus(parts)
    sizes = _larger_part(sums.values)
    dropped = sums.total(np.where(sizes > bounds.cut[sums.rows], 0, sizes))
    dropped = dropped * to_modulus * (1 + _count_sums(jobs) * _UNIT)
    # Only the entries that are kept are rounded, so only they count for the peak.
    peak = sums.total(sizes * _in_kept_range(jobs, sums.rows, sums.indices), np.maximum)
    is_split = jobs[:, ALGORITHM] == SPLIT_SCHOOLBOOK
    bound = np.where(is_split, bounds.bound + peak * (1.001 * _UNIT), bounds.bound)
    absolute = np.where(is_split, bound, bounds.absolute)
    if is_float32:
        bound += (peak * to_modulus + bound) * 2.0**-24 + 2.0**-125
    l2 = bounds.l2 + np.sqrt(dropped) * np.sqrt(bounds.cut * to_modulus)
    return np.stack([bound, bounds.relative, absolute, l2, bounds.l1 + dropped], axis=1)


def _multiply_float_rows(rows_launch: RowLaunch, out: Terms, operands: Operands, rules: FloatRules) -> None:
    """Do what `multiply_real_rows` says, for real or complex floats as the width of `out` tells."""
    parts = out.words
    for numbers, a, b in _groups(rows_launch, operands):
        jobs = rows_launch.jobs[numbers]
        a_survey, b_survey = (_survey(x, x.values.view(np.float64)) for x in (a, b))
        asked = _Tolerance(*rules.tolerances[numbers % len(rules.tolerances)].T)
        bounds = _error_bounds(jobs, a_survey, b_survey, asked, parts)
        accepts = _accepts(bounds, asked, a_survey, b_survey, rules.is_float32)

        c = _sums(jobs, a, b)
        gap = _larger_part(c.total(c.values) - a.total(a.values) * b.total(b.values))
        agrees = _passes_check(jobs, gap, a_survey, b_survey)
        values = _finished_floats(c, bounds, asked.threshold, parts)
        if rules.is_float32:
            values = values.astype(np.float32 if parts == 1 else np.complex64).astype(values.dtype)

        rules.errors[numbers[accepts]] = _final_errors(jobs, c, bounds, parts, rules.is_float32)[accepts]
        verdicts = np.select([~accepts, ~agrees], [DECLINES, FAULTY])
        rows_launch.extents[numbers] = _write(out, jobs, c._replace(values=values), verdicts)


@kernel(_row_work)
def multiply_real_rows(rows_launch: RowLaunch, out: Terms, operands: Operands, rules: FloatRules) -> None:
    """Convolve each job's two rows of real floats into `out`, and write the result's extent and error bounds.

    The bounds go to `rules.errors`. Sums that may be mere rounding error, are negligible or lie surely below
    the threshold are dropped. In place of a count, `rows_launch.extents` gets DECLINES for a job that is
    marked DECLINED, is badly scaled, is not finite or would miss its tolerance, and FAULTY for one that fails
    its check. A row of which only a window is summed is not checked.
    """
    _multiply_float_rows(rows_launch, out, operands, rules)


@kernel(_row_work)
def multiply_complex_rows(rows_launch: RowLaunch, out: Terms, operands: Operands, rules: FloatRules) -> None:
    """Convolve each job's two rows of complex floats into `out`, as `multiply_real_rows` does for reals."""
    _multiply_float_rows(rows_launch, out, operands, rules)
