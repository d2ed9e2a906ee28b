"""Rows that need no plan: one launch of kernels/row_products.cu takes each from its operands to its result.

That serves floats, and integers whose values and sums fit one word, under `auto` and `direct`. The host
can transform rows, also under `fft`, and then sums may fill two words. The kernel declines a row that
it cannot do within its tolerance.

Here each column is an int for a single product, which spares it NumPy, and else an array.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic.accuracy import Accuracy
from ..backends import Backend
from ..backends.kernel import Kernel
from ..backends.spec import row_products as kernels
from ..backends.spec.arguments import Powers
from ..backends.spec.row_products import ACCUMULATE, DECLINED, FAULTY, MERGE, SLIDE, TRANSFORM
from ..paths import PathName
from ..primitives.check import bits_per_round, draw_powers, transform_check_point
from ..primitives.limbs import measure_integers
from ..primitives.reals import as_complex, from_fixed_point, round_down, round_up
from ..primitives.rows import Column, Extents, Rows, Table, operations
from ..primitives.run import log, named_range
from ..primitives.terms import INDEX_LIMIT, Terms
from .call import Call
from .planner import costs
from .planner.costs import MOST_SMALL_NANOSECONDS, RowRates
from .request import Batch, Products, Request, result_type
from .settings import DEFAULT_ACCURACY

DEFAULT_TOLERANCES = np.array([[0, np.inf, np.inf, 0, 0]])
ROWS_MESSAGE = "%s on %s in 1 part(s): %d row(s) without a plan"  # of the log
GUARD_ALONE = Powers(np.empty((0, 2), np.uint64), 0, 0)
PATH_OF_WAY = {
    SLIDE: PathName.SCHOOLBOOK,
    ACCUMULATE: PathName.SCATTER_ADD,
    MERGE: PathName.SORT_MERGE,
    TRANSFORM: PathName.FFT,
}
_CACHED_TERMS = 1 << 20  # beyond these, a transform waits for memory
_MOST_GAPS = 16  # entries for each term; a plan may find a stride or a pattern in emptier rows
_PAIRS_PER_ENTRY = 8  # what an entry of a planned result costs
_LONGEST = 1 << 48  # of spans, beyond which their sizes in words could overflow
_TEAMS_PER_THREAD = 8
_TEAMS_ON_A_GPU = 2048
_MOST_SCRATCH_WORDS = 1 << 24  # of all teams, unless one needs more


class Layout(NamedTuple):
    """For each row: the columns of its job that kernels/row_judges.cuh describes, and what it takes."""

    formed_low: Column
    formed_high: Column
    kept_low: Column
    kept_high: Column
    way: Column
    room: Column  # terms
    scratch: Column  # words
    nanoseconds: Column


def attempts(call: Call, a: Batch, b: Batch, request: Request) -> tuple[RowRates, ...]:
    """The kernel's speed on these operands in each attempt that it can make at them, if any."""
    dtype = result_type(a, b)
    method, threshold, kind = call.settings.method, request.accuracy.threshold, dtype.kind
    if kind == "i":
        fits = a.rows.terms.words == b.rows.terms.words == 1 and (call.settings.modulus or 0) < 2**63
        # On a GPU the sums get the final check, for one round.
        fits = fits and (call.backend.device is None or request.security < bits_per_round(1) - 2)
    else:
        fits = dtype.char != "e" and not (a.remainders or b.remainders)
        # Merged rows are formed whole, and the rounding of entries outside a window must not count.
        if request.window and dtype.char in "fF" and (a.rows.terms.size or b.rows.terms.size):
            return ()
    if not fits or (threshold and not 2.0**-900 < threshold < (2**62 if kind == "i" else 2.0**900)):
        return ()
    return costs.ROW_RATES.get((call.backend.name, kind, method, call.settings.modulus is not None), ())


def lay_out(a: Extents, b: Extents, rates: RowRates, request: Request, most_dense: float) -> Layout:
    """Each row's cheapest way. Dense floats, and full transforms, may take up to `most_dense` nanoseconds."""
    least, most, choose = operations(a.size)
    pairs = a.size * b.size
    low, high = a.first + b.first, a.last + b.last + 1
    is_in_range = (low > -INDEX_LIMIT) & (high <= INDEX_LIMIT)
    low, high = low * is_in_range, choose(pairs > 0, high, low) * is_in_range
    kept_low, kept_high = low, high
    if request.window:
        kept_low = least(most(request.window[0], low), high)
        kept_high = most(least(request.window[1], high), kept_low)
    # Integers are formed whole, so that their guard covers them.
    width = kept_high - kept_low if rates.is_float else high - low
    is_dense = a.is_dense & b.is_dense | (pairs == 0)
    is_merged = choose(is_dense, False, width > 2 * pairs)
    sliding = least(pairs, (width + 32 / rates.parts**2) * least(a.size, b.size)) * rates.slide
    summing = choose(is_dense, sliding, pairs * choose(is_merged, rates.merge, rates.accumulate))
    terms, spans = a.size + b.size, least(high - low, _LONGEST) + 1
    transforming = spans * rates.transform * least(1 + spans / _CACHED_TERMS, 2)
    may_transform = request.may_transform & (not (request.accuracy.rtol and rates.is_float))
    is_transformed = (transforming < summing) & (pairs > 0) & may_transform
    is_merged = choose(is_transformed, False, is_merged)
    way = choose(is_transformed, TRANSFORM, choose(is_dense, SLIDE, choose(is_merged, MERGE, ACCUMULATE)))
    nanoseconds = rates.row + terms * rates.term + choose(is_transformed, transforming, summing)
    repays = (spans <= _MOST_GAPS * terms) & (
        transforming < (pairs + _PAIRS_PER_ENTRY * spans) * rates.planned
    )
    is_full = choose(is_transformed, repays, is_dense & rates.is_float)
    is_taken = is_in_range & (nanoseconds <= choose(is_full, most_dense, MOST_SMALL_NANOSECONDS))
    is_whole = is_merged | (not rates.is_float)
    # Two lists of indices and values to merge between; or planes of up to 4/3 their least length, and the
    # operands with their zeros.
    planes = rates.planes * (3 * spans // 2 + 128) + (spans > terms) * (spans + 16) * rates.parts
    scratch = is_merged * pairs * 4 * rates.parts + is_transformed * planes
    return Layout(
        choose(is_whole, low, kept_low), choose(is_whole, high, kept_high), kept_low, kept_high,
        choose(is_taken, way, DECLINED), is_taken * choose(is_merged, pairs, width), is_taken * scratch,
        nanoseconds,
    )  # fmt: skip


def multiply_small(
    call: Call, a: Batch, b: Batch, layout: Layout, rates: RowRates, request: Request
) -> Products | None:
    """The products on the backend, with a negative size for each row that is left to the engine."""
    backend, start, dtype = call.backend, time.perf_counter(), result_type(a, b)
    x = _as_type(backend, a, dtype)
    y = x if b is a else _as_type(backend, b, dtype)
    if x is None or y is None:
        return None
    if is_single := a.rows.is_single:
        *_, way, room, words, nanoseconds = layout
        jobs = np.array([(*a.rows.extents, *b.rows.extents, *layout[:5], 0)], np.int64)
        count, teams, is_listed, is_transformed = 1, 1, way == MERGE, way == TRANSFORM
    else:
        ends, count = np.cumsum(layout.room), len(layout.room)
        jobs = np.stack([*a.rows.extents, *b.rows.extents, *layout[:5], ends - layout.room], axis=1)
        room, words, nanoseconds = int(ends[-1]), int(layout.scratch.max()), float(layout.nanoseconds.sum())
        is_listed, is_transformed = bool((layout.way == MERGE).any()), bool((layout.way == TRANSFORM).any())
        teams = _teams(call, count, words)
    out = Terms(backend.empty(room * is_listed, np.int64), backend.empty((room, rates.words), x.values.dtype))
    threads = backend.workers if teams == 1 and nanoseconds > MOST_SMALL_NANOSECONDS / 8 else 1
    crew = kernels.Teams(
        backend.upload(jobs),
        backend.empty((count, 4), np.int64),
        backend.empty((teams, words + 8), np.uint64),
        nanoseconds,
        threads,
    )
    kernel, rules = (
        _integer_rules(call, layout, request)
        if dtype.kind == "i"
        else _float_rules(backend, dtype, count, request)
    )
    if backend.device is None:
        backend.launch(kernel, crew, out, kernels.Operands(x, y), rules)
    else:
        with named_range("pairs"):
            backend.launch(kernel, crew, out, kernels.Operands(x, y), rules)
    found, record = backend.download(crew.extents), call.record
    extents = Extents(*(found.tolist()[0] if is_single else found.T.copy()))
    errors = None if dtype.kind == "i" else backend.download(rules.errors)
    if faults := extents.size == FAULTY if is_single else int((extents.size == FAULTY).sum()):
        record.retries += faults
        log.info("retry: %d small product(s) failed their check", faults)
    if not is_single or extents.size >= 0:
        is_fft = is_transformed or call.settings.method == "fft"  # whose rows may all be empty
        record.method, record.parts = "fft" if is_fft else "direct", record.parts + 1
        record.times["pairs"] = record.times.get("pairs", 0) + time.perf_counter() - start
        ways = (
            [layout.way] if is_single else np.flatnonzero(np.bincount(layout.way[extents.size >= 0])).tolist()
        )
        record.paths.update(map(PATH_OF_WAY.__getitem__, ways))
        log.info(ROWS_MESSAGE, record.method, backend.name, count)
    return Products(Rows(out, extents), errors)


def _teams(call: Call, rows: int, words: int) -> int:
    wanted = _TEAMS_PER_THREAD * call.backend.workers if call.backend.device is None else _TEAMS_ON_A_GPU
    room = min(_MOST_SCRATCH_WORDS, (call.settings.memory_limit or math.inf) / 32)
    return max(int(min(rows, wanted, room / (words + 8))), 1)


def _as_type(backend: Backend, batch: Batch, dtype: np.dtype[np.generic]) -> Terms | None:
    """The terms with values of the result's kind; None if that would round them."""
    indices, values = terms = batch.rows.terms
    if dtype.kind == "i" or dtype.kind == batch.dtype.kind:
        return terms
    if not terms.is_float:
        if measure_integers(backend, values).peak > 53:
            return None
        values = from_fixed_point(backend, values, 0)
    return Terms(indices, as_complex(backend, values, 0) if dtype.kind == "c" else values)


def _integer_rules(call: Call, layout: Layout, request: Request) -> tuple[Kernel[...], Any]:
    if call.backend.device is None:
        checks = GUARD_ALONE, transform_check_point()
    else:  # a GPU transforms no rows here, and gives all the final check
        with named_range("check"):
            powers = draw_powers(call.run, 1 << 10, int(np.max(layout.formed_high - layout.formed_low)) + 1)
        checks = powers, kernels.CheckPoint(powers.table[:0], 0)
    least = math.ceil(request.accuracy.threshold or 1)
    return kernels.multiply_integer_rows, kernels.IntegerRules(call.settings.modulus or 0, least, *checks)


def _float_rules(
    backend: Backend, dtype: np.dtype[np.generic], count: int, request: Request
) -> tuple[Kernel[...], Any]:
    tolerances = _tolerances(request.accuracy) if request.tolerances is None else request.tolerances
    rules = kernels.FloatRules(
        backend.upload(tolerances), backend.empty((count, 5), np.float64), dtype.char in "fF"
    )
    return kernels.multiply_complex_rows if dtype.kind == "c" else kernels.multiply_real_rows, rules


def _tolerances(accuracy: Accuracy) -> Table:
    if accuracy is DEFAULT_ACCURACY:
        return DEFAULT_TOLERANCES
    bound = max(round_down(accuracy.target), math.ulp(0)) if accuracy.target else 0
    relative, absolute = (round_down(accuracy.rtol / 4), 0) if accuracy.rtol else (np.inf, np.inf)
    return np.array(
        [[bound, relative, absolute, 0, round_up(accuracy.threshold) if accuracy.threshold else 0]]
    )
