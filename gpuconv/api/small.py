"""The shortcut that `convolve` tries first, for products so small that Python would be most of their cost.

It serves two contiguous arrays, host vectors, or short lists or dicts, of one type: float64, complex128 or
int64. For their extents and the call's options it caches the choice of `select`, if that is a quick launch of
the row kernel, with the arguments of that launch. It chooses nothing itself: what it has no answer for, or
what the kernel leaves undone, goes to the dispatcher.
"""

import math
import time
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.products.launch import CHECKSUM_ALONE, ROWS_MESSAGE, tolerances_of
from ..algorithms.products.row_kernel import RowKernel
from ..backends import best_backend, make_backend
from ..backends.host_library import host_functions
from ..backends.kernel import Work
from ..backends.spec.row_products import FAULTY, FFT, SORT_MERGE
from ..containers.vector import SparseVector, make_vector
from ..dispatch.path import Declined
from ..dispatch.product import Product
from ..dispatch.record import log
from ..dispatch.request import BOUND
from ..dispatch.select import Choice, select
from ..execution.calls import open_context
from ..inputs.operands import FLOAT64, NO_INDICES, read_operand
from ..lowering.modes import crop_for
from ..lowering.vectors import LOOSE_TERMS, is_little_work
from ..numbers.operand import INT64, Operand
from ..ops.check import transform_check_point
from ..ops.limbs import narrowed
from ..ops.rows import Extents, Rows, Table
from ..ops.terms import Terms
from ..paths import PATHS, current_table
from ..report import Report
from .options import read_options

_COMPLEX128 = np.dtype(np.complex128)
_MOST_ITEMS = 32  # in a list or a dict, since the dispatcher reads it again if the shortcut fails
_LOG_MESSAGE = f"%s; {ROWS_MESSAGE}"
_NO_PATHS = frozenset[str]()
_PLAIN_TYPES = frozenset({int, float, str, type(None)})  # of options that can be part of the cache's key


class _Launch(NamedTuple):
    """A cached launch of the row kernel: all that depends only on the extents, the type and the options."""

    jobs: Table  # of one row, which is a `Job` of kernels/row_validators.cuh
    work: Work
    count_threads: Callable[[], int] | None  # None if threads would not help
    values_shape: tuple[int, int]  # of the output: the most terms it can have, and the words in each
    word_type: np.dtype[Any]  # of the output: float64, or uint64 for integers
    index_count: int  # of the output; 0 if the algorithm gives a dense row
    scratch_shape: tuple[int, int]
    tolerances: Table  # for floats
    modulus: int  # for integers; 0 for none
    least_magnitude: int  # of an integer that is kept
    method: str  # for the report
    path: tuple[str, ...]  # for the report
    choice: Choice  # for the log
    ruled_out_next: frozenset[str]  # the paths to leave out of the next choice if the kernel declines the row


@lru_cache(256, typed=True)
def _launch_for(
    a_extents: tuple[int, ...],
    b_extents: tuple[int, ...],
    dtype: np.dtype[Any],
    ruled_out: frozenset[str],
    **options: Any,
) -> _Launch | None:
    """Return the launch that `select` chooses for operands with these extents, without seeing their values.

    The paths named in `ruled_out` are not considered. Return None unless the choice is one quick launch of
    the row kernel on the host, with at least one pair to multiply.
    """
    settings = read_options(options)
    is_float = dtype is not INT64
    if settings.backend not in ("auto", "cpu") or (is_float and settings.request.modulus):
        return None
    words = 2 if dtype is _COMPLEX128 else 1
    word_type = np.dtype(np.float64 if is_float else np.uint64)
    no_terms = Terms(NO_INDICES, np.empty((0, words), word_type))
    a = Operand("", Rows(no_terms, Extents(*a_extents)), dtype, None)
    b = Operand("", Rows(no_terms, Extents(*b_extents)), dtype, None)
    if settings.backend == "auto" and not is_little_work(a, b):  # a GPU may be the better place
        return None

    request = settings.request._replace(window=crop_for(a, b, "full", settings.request.window).window)
    context = open_context(settings._replace(backend="cpu"))
    prices = context.machine.prices
    job = Product(a=a, b=b, request=request, ruled_out=ruled_out)
    # Only a path with a setup cost looks at the values for its estimate, and `within` excludes all of those.
    least_setup = min(prices[path.setup] for path in PATHS.by_job[Product] if path.setup)
    choice = select(job, context, within=0.99 * least_setup)
    if isinstance(choice, Declined) or not isinstance(choice.path, RowKernel):
        return None
    layout = choice.estimate.plan
    if not (layout.room and job.sizes.pairs):
        return None

    kernel_nanoseconds = choice.nanoseconds - prices["lone_row"]
    wants_threads = layout.algorithm == FFT and kernel_nanoseconds > prices["thread_start"]

    def count_threads() -> int:
        """Return how many threads the call may use. It is not cached, as the process's CPUs can change."""
        return make_backend("cpu", settings.workers, None, settings.memory_limit).workers

    ranges = layout.formed_low, layout.formed_high, layout.kept_low, layout.kept_high
    output_offset = 0
    return _Launch(
        jobs=np.array([(*a_extents, *b_extents, *ranges, layout.algorithm, output_offset)], np.int64),
        work=Work(items=1, nanoseconds=choice.nanoseconds, is_tiled=True),
        count_threads=count_threads if wants_threads else None,
        values_shape=(layout.room, layout.words),
        word_type=word_type,
        index_count=layout.room if layout.algorithm == SORT_MERGE else 0,
        scratch_shape=(1, layout.scratch + 8),
        tolerances=tolerances_of(request.accuracy),
        modulus=request.modulus or 0,
        least_magnitude=math.ceil(request.accuracy.threshold or 1),
        method="fft" if layout.algorithm == FFT else "direct",
        path=(choice.path.name,),
        choice=choice,
        ruled_out_next=ruled_out | choice.path.ruled_out_with_it(job) | {choice.path.name},
    )


def _read_small_operand(name: str, given: Any) -> tuple[Any, tuple[int, ...], np.dtype[Any] | None, int]:
    """Return an operand's (indices, values), its extents, its type, and its length or -1 if it has none.

    The type is None if the shortcut does not serve this form of operand. For a NumPy array, plain tuples
    stand in for `Terms` and `Extents`, as they are quicker to make.
    """
    if type(given) is np.ndarray:
        flags = given.flags
        if given.ndim == 1 and flags.contiguous and flags.aligned and given.size:
            length = len(given)
            values: Table
            if given.dtype is INT64:
                values = given.view(np.uint64)
            elif given.dtype is _COMPLEX128:
                values = given.view(np.float64).reshape(length, 2)
            else:
                values = given
            return (NO_INDICES, values), (0, length, 0, length - 1), given.dtype, length
    elif type(given) is SparseVector or (type(given) in (list, dict) and len(given) <= _MOST_ITEMS):
        operand = read_operand(name, given)
        terms, extents = operand.rows
        if (
            operand.device is None
            and terms.words == (2 if operand.dtype is _COMPLEX128 else 1)
            and operand.remainders is None
            and operand.fractions is None
        ):
            return terms, extents, operand.dtype, -1 if operand.length is None else operand.length
    return None, (), None, 0


def _can_be_cache_key(options: Mapping[str, Any]) -> bool:
    """Return whether these options are hashable, and sure to mean the same as any that equal them.

    The cache tells 1, 1.0 and True apart, but not within a tuple, so a tuple may hold only ints.
    """
    for given in options.values():
        if type(given) not in _PLAIN_TYPES and not (type(given) is tuple and set(map(type, given)) == {int}):
            return False
    return True


def _make_report(method: str, path: tuple[str, ...], error_bound: float, seconds: float) -> Report:
    """Return the report of one launch on the host. It is called only if the user asks for the report."""
    return Report(method, "cpu", error_bound, times={"pairs": seconds}, path=path)


def convolve_small(a: Any, b: Any, options: Mapping[str, Any]) -> SparseVector | None:
    """Return the full convolution of two small host operands by a cached launch of the row kernel.

    If the kernel declines the row, as when its sums could overflow, the next best launch is tried. None means
    that the caller must go through the dispatcher: the operands or the options are not of a kind that is
    served, the compiled host backend is missing, or no launch gave a checked result.
    """
    # This is one function, with plain tuples for the kernel's structs, as each Python call adds to its time.
    if current_table.get() is not PATHS or (options and not _can_be_cache_key(options)):
        return None
    a_terms, a_extents, dtype, a_length = _read_small_operand("a", a)
    b_terms, b_extents, b_dtype, b_length = _read_small_operand("b", b)
    if dtype is not b_dtype or (dtype is not FLOAT64 and dtype is not INT64 and dtype is not _COMPLEX128):
        return None
    if best_backend(("cpu", "numpy")) != "cpu":
        return None

    ruled_out = _NO_PATHS
    while launch := _launch_for(a_extents, b_extents, dtype, ruled_out, **options):
        start = time.perf_counter()
        # The kernel writes the product to `out`, its `Extents` to `out_extents`, and its bounds to `errors`.
        out_extents = np.empty((1, 4), np.int64)
        errors = np.zeros((1, 5))
        indices = np.empty(launch.index_count, np.int64) if launch.index_count else NO_INDICES
        out = Terms(indices, np.empty(launch.values_shape, launch.word_type))
        threads = launch.count_threads() if launch.count_threads else 1

        # The tuples are `RowLaunch`, `IntegerRules` and `FloatRules` of backends/spec/row_products.py.
        row_launch = launch.jobs, out_extents, np.empty(launch.scratch_shape, np.uint64), 0.0, threads
        rules: tuple[Any, ...]
        if dtype is INT64:
            kernel = "multiply_integer_rows"
            rules = launch.modulus, launch.least_magnitude, CHECKSUM_ALONE, transform_check_point()
        else:
            kernel = "multiply_real_rows" if dtype is FLOAT64 else "multiply_complex_rows"
            rules = launch.tolerances, errors, 0
        host_functions()[kernel](launch.work, 1, row_launch, out, (a_terms, b_terms), rules)

        product = Rows(out, Extents._make(out_extents.tolist()[0]))
        size = product.extents.size
        if size == FAULTY:  # the sums failed their check
            return None
        if size < 0:  # the kernel declined the row
            ruled_out = launch.ruled_out_next
            continue

        room, words = launch.values_shape
        if room > 2 * size + LOOSE_TERMS or (dtype is INT64 and words > 1):
            product = _without_spare_room(product)
        log.info(_LOG_MESSAGE, launch.choice, launch.method, "cpu", 1)
        seconds = time.perf_counter() - start
        report = partial(_make_report, launch.method, launch.path, errors.item(BOUND), seconds)
        length = a_length + b_length - 1 if a_length > 0 and b_length > 0 else None
        return make_vector(product, dtype, length, None, report)
    return None


def _without_spare_room(vector: Rows) -> Rows:
    """Return a vector cut from the kernel's output to its own terms, with integers in the fewest words.

    The result then does not keep a much larger array alive.
    """
    (indices, values), extents = vector.alone()
    is_wide_integer = values.dtype.kind == "u" and values.shape[1] > 1
    values = narrowed(make_backend("cpu"), values) if is_wide_integer else values.copy()
    return Rows(Terms(indices.copy(), values), extents)
