"""One launch of kernels/row_products.cu, which takes each row from its operands to its checked result."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from ...backends import Backend
from ...backends.kernel import Kernel
from ...backends.spec import row_products as kernels
from ...backends.spec.arguments import Powers
from ...backends.spec.row_products import FAULTY, FFT, SORT_MERGE
from ...dispatch.context import Context
from ...dispatch.path import GaveUp
from ...dispatch.product import Product
from ...dispatch.record import log, named_range
from ...dispatch.request import Request, Result
from ...numbers.accuracy import DEFAULT_ACCURACY, Accuracy
from ...numbers.operand import Operand
from ...ops.check import draw_powers, transform_check_point
from ...ops.limbs import measure_integers
from ...ops.reals import as_complex, from_fixed_point, round_down, round_up
from ...ops.rows import Column, Extents, Rows, Table, largest, side_by_side
from ...ops.terms import Terms

SUMMING_PATHS = frozenset({"schoolbook", "scatter-add", "sort-merge"})
PLAIN_PATHS = SUMMING_PATHS | {"fft", "overlap-save"}  # none has more digits of floats than `schoolbook`
ROW_KERNEL_PATHS = PLAIN_PATHS | {"wide-fft", "split-schoolbook"}
ROWS_MESSAGE = "%s on %s in 1 part(s): %d row(s) without a plan"  # of the log
CHECKSUM_ALONE = Powers(np.empty((0, 2), np.uint64), 0, 0)
_DEFAULT_TOLERANCES = np.array([[0, np.inf, np.inf, 0, 0]])
_BLOCKS_PER_THREAD = 8
_BLOCKS_ON_A_GPU = 2048
_MOST_SCRATCH_WORDS = 1 << 24  # of all blocks, unless one needs more


class Layout(NamedTuple):
    """For each row: the columns of its job that kernels/row_validators.cuh describes, and what it takes."""

    formed_low: Column
    formed_high: Column
    kept_low: Column
    kept_high: Column
    algorithm: Column
    room: Column  # terms
    scratch: Column  # words
    words: int  # in a sum


def launch_rows(context: Context, job: Product, layout: Layout, nanoseconds: float) -> Result:
    """Return the products on the backend. A row that the kernel left undone has a negative size."""
    backend, start, dtype = context.backend, time.perf_counter(), job.dtype
    a, b, request = job.a, job.b, job.request
    x = _as_type(backend, a, dtype)
    y = x if b is a else _as_type(backend, b, dtype)
    if is_single := a.rows.is_single:
        algorithm, room, words = layout.algorithm, layout.room, layout.scratch
        jobs = np.array([(*a.rows.extents, *b.rows.extents, *layout[:5], 0)], np.int64)
        count, blocks = 1, 1
    else:
        ends, count = layout.room.cumsum(), len(layout.room)
        jobs = side_by_side(*a.rows.extents, *b.rows.extents, *layout[:5], ends - layout.room)
        algorithm, room, words = int(layout.algorithm.max()), int(ends[-1]), int(largest(layout.scratch))
        blocks = _count_blocks(context, count, words)
    indices = backend.empty(room * (algorithm == SORT_MERGE), np.int64)
    out = Terms(indices, backend.empty((room, layout.words), x.values.dtype))
    rows_launch = kernels.RowLaunch(
        backend.upload(jobs),
        backend.empty((count, 4), np.int64),
        backend.empty((blocks, words + 8), np.uint64),
        nanoseconds,
        backend.workers if blocks == 1 and nanoseconds > context.machine.prices["thread_start"] else 1,
    )
    kernel, rules = (
        _integer_rules(context, layout, request)
        if dtype.kind == "i"
        else _float_rules(backend, dtype, count, request)
    )
    if backend.device is None:
        backend.launch(kernel, rows_launch, out, kernels.Operands(x, y), rules)
    else:
        with named_range("pairs"):
            backend.launch(kernel, rows_launch, out, kernels.Operands(x, y), rules)
    found, record = backend.download(rows_launch.extents), context.record
    extents = Extents(*(found.tolist()[0] if is_single else found.T.copy()))
    errors = None if dtype.kind == "i" else backend.download(rules.errors)
    if faults := extents.size == FAULTY if is_single else int((extents.size == FAULTY).sum()):
        record.retries += faults
        log.info("retry: %d small product(s) failed their check", faults)
    if (extents.size if is_single else extents.size.max()) >= 0:
        is_fft = algorithm == FFT or job.method == "fft"  # whose rows may all be empty
        record.method, record.parts = "fft" if is_fft else "direct", record.parts + 1
        record.times["pairs"] = record.times.get("pairs", 0) + time.perf_counter() - start
        log.info(ROWS_MESSAGE, record.method, backend.name, count)
    return Result(Rows(out, extents), errors)


def _count_blocks(context: Context, rows: int, words: int) -> int:
    wanted = (
        _BLOCKS_PER_THREAD * context.backend.workers if context.backend.device is None else _BLOCKS_ON_A_GPU
    )
    room = min(_MOST_SCRATCH_WORDS, (context.memory.limit or math.inf) / 32)
    return max(int(min(rows, wanted, room / (words + 8))), 1)


def _as_type(backend: Backend, batch: Operand, dtype: np.dtype[np.generic]) -> Terms:
    """Return the terms with values of the result's kind."""
    indices, values = terms = batch.rows.terms
    if dtype.kind == "i" or dtype.kind == batch.dtype.kind:
        return terms
    if not terms.is_float:
        if measure_integers(backend, values).peak > 53:
            raise GaveUp("its integers would be rounded", ROW_KERNEL_PATHS)
        values = from_fixed_point(backend, values, 0)
    return Terms(indices, as_complex(backend, values, 0) if dtype.kind == "c" else values)


def _integer_rules(context: Context, layout: Layout, request: Request) -> tuple[Kernel[...], Any]:
    if context.backend.device is None:
        checks = CHECKSUM_ALONE, transform_check_point()
    else:  # a GPU transforms no rows here, and gives all the final check
        with named_range("check"):
            powers = draw_powers(context, 1 << 10, int(np.max(layout.formed_high - layout.formed_low)) + 1)
        checks = powers, kernels.CheckPoint(powers.table[:0], 0)
    least = math.ceil(request.accuracy.threshold or 1)
    return kernels.multiply_integer_rows, kernels.IntegerRules(request.modulus or 0, least, *checks)


def _float_rules(
    backend: Backend, dtype: np.dtype[np.generic], count: int, request: Request
) -> tuple[Kernel[...], Any]:
    tolerances = tolerances_of(request.accuracy) if request.tolerances is None else request.tolerances
    rules = kernels.FloatRules(
        backend.upload(tolerances), backend.empty((count, 5), np.float64), dtype.char in "fF"
    )
    return kernels.multiply_complex_rows if dtype.kind == "c" else kernels.multiply_real_rows, rules


def tolerances_of(accuracy: Accuracy) -> Table:
    if accuracy is DEFAULT_ACCURACY:
        return _DEFAULT_TOLERANCES
    bound = max(round_down(accuracy.target), math.ulp(0)) if accuracy.target else 0
    relative, absolute = (round_down(accuracy.rtol / 4), 0) if accuracy.rtol else (np.inf, np.inf)
    return np.array(
        [[bound, relative, absolute, 0, round_up(accuracy.threshold) if accuracy.threshold else 0]]
    )
