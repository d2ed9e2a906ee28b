"""One launch of kernels/row_products.cu, which takes each row from its operands to its checked result.

The paths of `row_kernel.RowKernel` call `launch_rows`, which packs the kernel's arguments and reads back what
it found. api/small.py builds the same launch for itself, from the public names here.
"""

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
# A prime of 0 tells the kernel to test sums of pairs by the checksum, without the final check.
CHECKSUM_ALONE = Powers(np.empty((0, 2), np.uint64), 0, 0)
_DEFAULT_TOLERANCES = np.array([[0, np.inf, np.inf, 0, 0]])  # `tolerances_of` names the columns
_EXTENT_COLUMNS = 4  # begin, size, first, last
_ERROR_COLUMNS = 5  # bound, relative, absolute, l2, l1
_JOB_FIELDS = 5  # the leading fields of `Layout`, which go into the kernel's `Job`
_BLOCKS_PER_THREAD = 8
_BLOCKS_ON_A_GPU = 2048
_MOST_SCRATCH_WORDS = 1 << 24  # of all thread blocks, unless one needs more


class Layout(NamedTuple):
    """What the kernel is to compute for each row, and how much memory that takes.

    The first five fields are those of `Job` in kernels/row_validators.cuh, in its order.
    """

    formed_low: Column  # the indices in [formed_low, formed_high) are summed
    formed_high: Column
    kept_low: Column  # and those in [kept_low, kept_high) are returned
    kept_high: Column
    algorithm: Column
    room: Column  # terms to allocate for the result
    scratch: Column  # words of working memory
    words: int  # in one value of the result


def launch_rows(context: Context, job: Product, layout: Layout, nanoseconds: float) -> Result:
    """Multiply all rows of the job in one launch, and return the products, still on the backend.

    `layout` gives each row's algorithm, ranges of indices and memory. A row that the kernel left undone has a
    negative size. `nanoseconds` is the estimated time of the launch, from which the host decides how many
    threads to use. Raise `GaveUp` if the result is of floats and an operand has integers of over 53 bits.
    """
    # This runs for every small product, where a Python call is a real cost, so it is one function.
    start = time.perf_counter()
    backend, record = context.backend, context.record
    a, b, request, dtype = job.a, job.b, job.request, job.dtype
    is_single = a.rows.is_single
    a_terms = _terms_as_kind(backend, a, dtype)
    b_terms = a_terms if b is a else _terms_as_kind(backend, b, dtype)

    # Describe each row to the kernel. The last column is where the room for its result begins.
    if is_single:
        count = blocks = 1
        jobs = np.array([(*a.rows.extents, *b.rows.extents, *layout[:_JOB_FIELDS], 0)], np.int64)
        algorithm, room, scratch_words = layout.algorithm, layout.room, layout.scratch
    else:
        count = len(layout.room)
        ends = layout.room.cumsum()
        jobs = side_by_side(*a.rows.extents, *b.rows.extents, *layout[:_JOB_FIELDS], ends - layout.room)
        algorithm = int(layout.algorithm.max())  # empty rows have SCHOOLBOOK, which is the least
        room = int(ends[-1])
        scratch_words = int(largest(layout.scratch))
        blocks = _count_thread_blocks(context, count, scratch_words)

    # Allocate and launch. Only sort-merge writes indices: the other algorithms give dense rows.
    indices = backend.empty(room if algorithm == SORT_MERGE else 0, np.int64)
    out = Terms(indices, backend.empty((room, layout.words), a_terms.values.dtype))
    rows_launch = kernels.RowLaunch(
        backend.upload(jobs),
        backend.empty((count, _EXTENT_COLUMNS), np.int64),
        backend.empty((blocks, scratch_words + 8), np.uint64),
        nanoseconds,
        backend.workers if blocks == 1 and nanoseconds > context.machine.prices["thread_start"] else 1,
    )
    if dtype.kind == "i":
        kernel, rules = _integer_kernel_and_rules(context, layout, request)
    else:
        kernel, rules = _float_kernel_and_rules(backend, dtype, count, request)
    if backend.device is None:
        backend.launch(kernel, rows_launch, out, kernels.Operands(a_terms, b_terms), rules)
    else:
        with named_range("pairs"):
            backend.launch(kernel, rows_launch, out, kernels.Operands(a_terms, b_terms), rules)

    # Read back where each result lies, and note the launch in the report.
    found = backend.download(rows_launch.extents)
    extents = Extents(*(found.tolist()[0] if is_single else found.T.copy()))
    errors = None if dtype.kind == "i" else backend.download(rules.errors)
    faults = extents.size == FAULTY if is_single else int((extents.size == FAULTY).sum())
    if faults:
        record.retries += faults
        log.info("retry: %d small product(s) failed their check", faults)
    is_any_done = (extents.size if is_single else extents.size.max()) >= 0
    if is_any_done:
        is_fft = algorithm == FFT or job.method == "fft"  # whose rows may all be empty
        record.method = "fft" if is_fft else "direct"
        record.parts += 1
        record.times["pairs"] = record.times.get("pairs", 0) + time.perf_counter() - start
        log.info(ROWS_MESSAGE, record.method, backend.name, count)
    return Result(Rows(out, extents), errors)


def _count_thread_blocks(context: Context, rows: int, scratch_words: int) -> int:
    """Return how many thread blocks to launch for a batch, each with `scratch_words` of its own.

    That is enough to fill the machine, but at most one for each row, and no more than have their scratch in a
    quarter of the memory limit. It is at least 1.
    """
    backend = context.backend
    wanted = _BLOCKS_PER_THREAD * backend.workers if backend.device is None else _BLOCKS_ON_A_GPU
    words_allowed = min(_MOST_SCRATCH_WORDS, (context.memory.limit or math.inf) / 32)
    return max(int(min(rows, wanted, words_allowed / (scratch_words + 8))), 1)


def _terms_as_kind(backend: Backend, operand: Operand, dtype: np.dtype[np.generic]) -> Terms:
    """Return the operand's terms with values of the same kind as `dtype`: integer, real or complex.

    Raise `GaveUp` if integers would have to be rounded to become floats.
    """
    indices, values = terms = operand.rows.terms
    if dtype.kind == "i" or dtype.kind == operand.dtype.kind:
        return terms
    if not terms.is_float:
        if measure_integers(backend, values).peak > 53:
            raise GaveUp("its integers would be rounded", ROW_KERNEL_PATHS)
        values = from_fixed_point(backend, values, 0)
    return Terms(indices, as_complex(backend, values, 0) if dtype.kind == "c" else values)


def _integer_kernel_and_rules(context: Context, layout: Layout, request: Request) -> tuple[Kernel[...], Any]:
    """Return the kernel for rows of integers, and its `IntegerRules`: modulus, threshold and checks.

    The host tests sums of pairs by a checksum, and transforms at a random point. For a GPU this draws the
    random powers of the final check.
    """
    if context.backend.device is None:
        checks = CHECKSUM_ALONE, transform_check_point()
    else:  # a GPU transforms no rows here, and gives all the final check
        with named_range("check"):
            powers = draw_powers(context, 1 << 10, int(np.max(layout.formed_high - layout.formed_low)) + 1)
        checks = powers, kernels.CheckPoint(powers.table[:0], 0)
    least = math.ceil(request.accuracy.threshold or 1)
    return kernels.multiply_integer_rows, kernels.IntegerRules(request.modulus or 0, least, *checks)


def _float_kernel_and_rules(
    backend: Backend, dtype: np.dtype[np.generic], count: int, request: Request
) -> tuple[Kernel[...], Any]:
    """Return the kernel for `count` real or complex rows, and its `FloatRules`.

    Those hold the tolerances, and the table into which the kernel writes each row's errors. The tolerances
    are the request's own for each row if it has any, and else follow from its accuracy.
    """
    tolerances = tolerances_of(request.accuracy) if request.tolerances is None else request.tolerances
    rules = kernels.FloatRules(
        backend.upload(tolerances), backend.empty((count, _ERROR_COLUMNS), np.float64), dtype.char in "fF"
    )
    return kernels.multiply_complex_rows if dtype.kind == "c" else kernels.multiply_real_rows, rules


def tolerances_of(accuracy: Accuracy) -> Table:
    """Return the errors that the kernel may allow under this accuracy, as one row that serves all rows.

    Its columns are those of the kernel's `Tolerance`: bound, relative, absolute, negligible and threshold. A
    bound of 0 asks for the default. Without `rtol`, relative and absolute are infinite.
    """
    if accuracy is DEFAULT_ACCURACY:
        return _DEFAULT_TOLERANCES
    bound = max(round_down(accuracy.target), math.ulp(0)) if accuracy.target else 0
    relative, absolute = (round_down(accuracy.rtol / 4), 0) if accuracy.rtol else (np.inf, np.inf)
    negligible = 0
    threshold = round_up(accuracy.threshold) if accuracy.threshold else 0
    return np.array([[bound, relative, absolute, negligible, threshold]])
