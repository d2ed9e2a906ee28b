"""A cache of `select` for small products, where Python would otherwise be most of the cost.

It serves two contiguous arrays, host vectors, or short lists or dicts, of one type: float64, complex128 or
int64. For their extents and the call's options it remembers the dispatcher's choice, if that is a quick
launch of the row kernel, with the arguments of that launch. It chooses nothing: what it has no answer for, or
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
_MOST_ITEMS = 32  # of a list or a dict, which the dispatcher would read again
_MESSAGE = f"%s; {ROWS_MESSAGE}"
_NO_PATHS = frozenset[str]()
_PLAIN_TYPES = frozenset({int, float, str, type(None)})  # of options that can be part of a key


class _Launch(NamedTuple):
    """The arguments of the kernel that do not depend on the values."""

    jobs: Table
    work: Work
    count_threads: Callable[[], int] | None  # None if threads would not help
    room: tuple[int, int]  # terms, and words in each
    listed: int
    scratch: tuple[int, int]
    tolerances: Table
    modulus: int
    least: int
    method: str
    path: tuple[str, ...]
    reasons: Choice  # for the log
    ruled_out: frozenset[str]  # if the kernel declines the row


@lru_cache(256, typed=True)
def _launch_for(
    a: tuple[int, ...], b: tuple[int, ...], dtype: np.dtype[Any], ruled_out: frozenset[str], **options: Any
) -> _Launch | None:
    """Ask `select` about operands with these extents, whose values are not there to be read."""
    settings, is_float = read_options(options), dtype is not INT64
    if settings.backend not in ("auto", "cpu") or (is_float and settings.request.modulus):
        return None
    terms = Terms(
        NO_INDICES, np.empty((0, 1 + (dtype is _COMPLEX128)), np.float64 if is_float else np.uint64)
    )
    x, y = (Operand("", Rows(terms, Extents(*extents)), dtype, None) for extents in (a, b))
    if settings.backend == "auto" and not is_little_work(x, y):  # a GPU may be the better place
        return None
    request = settings.request._replace(window=crop_for(x, y, "full", settings.request.window).window)
    context = open_context(settings._replace(backend="cpu"))
    job = Product(a=x, b=y, request=request, ruled_out=ruled_out)
    # Only a path with a setup looks at the values for its estimate, and none of those is asked.
    least_setup = min(context.machine.prices[path.setup] for path in PATHS.by_job[Product] if path.setup)
    choice = select(job, context, within=0.99 * least_setup)
    if isinstance(choice, Declined) or not isinstance(choice.path, RowKernel):
        return None
    layout, accuracy = choice.estimate.plan, request.accuracy
    if not (layout.room and job.sizes.pairs):
        return None
    kernel_nanoseconds = choice.nanoseconds - context.machine.prices["lone_row"]
    wants_threads = layout.algorithm == FFT and kernel_nanoseconds > context.machine.prices["thread_start"]

    def count_threads() -> int:
        return make_backend("cpu", settings.workers, None, settings.memory_limit).workers

    return _Launch(
        jobs=np.array([(*a, *b, *layout[:5], 0)], np.int64),
        work=Work(1, choice.nanoseconds, 1, True),
        count_threads=count_threads if wants_threads else None,
        room=(layout.room, layout.words),
        listed=layout.room * (layout.algorithm == SORT_MERGE),
        scratch=(1, layout.scratch + 8),
        tolerances=tolerances_of(accuracy),
        modulus=request.modulus or 0,
        least=math.ceil(accuracy.threshold or 1),
        method="fft" if layout.algorithm == FFT else "direct",
        path=(choice.path.name,),
        reasons=choice,
        ruled_out=ruled_out | choice.path.ruled_out_with_it(job) | {choice.path.name},
    )


def _read(name: str, given: Any) -> tuple[Any, tuple[int, ...], np.dtype[Any] | None, int]:
    """Return its terms, extents, type, and length or -1."""
    if type(given) is np.ndarray:
        if given.ndim == 1 and (flags := given.flags).contiguous and flags.aligned and (count := len(given)):
            values = given.view(np.uint64) if given.dtype is INT64 else given
            if given.dtype is _COMPLEX128:
                values = given.view(np.float64).reshape(count, 2)
            return (NO_INDICES, values), (0, count, 0, count - 1), given.dtype, count
    elif type(given) is SparseVector or (type(given) in (list, dict) and len(given) <= _MOST_ITEMS):
        _, rows, dtype, device, length, *others = read_operand(name, given)
        if (
            device is None
            and rows.terms.words == 1 + (dtype is _COMPLEX128)
            and not any(x is not None for x in others)
        ):
            return *rows, dtype, -1 if length is None else length
    return None, (), None, 0


def _are_plain(options: Mapping[str, Any]) -> bool:
    """Return whether equal options are sure to mean the same, which 1, 1.0 and True in a tuple do not."""
    for given in options.values():
        if type(given) not in _PLAIN_TYPES and not (type(given) is tuple and set(map(type, given)) == {int}):
            return False
    return True


def _report(method: str, path: tuple[str, ...], bound: float, seconds: float) -> Report:
    return Report(method, "cpu", bound, times={"pairs": seconds}, path=path)


def convolve_small(a: Any, b: Any, options: Mapping[str, Any]) -> SparseVector | None:
    """Return the product, or None if the cache has no launch that gives it."""
    if current_table.get() is not PATHS or (options and not _are_plain(options)):
        return None
    (x, left, dtype, m), (y, right, other, n) = _read("a", a), _read("b", b)
    if dtype is not other or (dtype is not FLOAT64 and dtype is not INT64 and dtype is not _COMPLEX128):
        return None
    if best_backend(("cpu", "numpy")) != "cpu":
        return None
    ruled_out = _NO_PATHS
    while launch := _launch_for(left, right, dtype, ruled_out, **options):
        start, found, errors = time.perf_counter(), np.empty((1, 4), np.int64), np.zeros((1, 5))
        listed, work, ruled_out = launch.listed, launch.work, launch.ruled_out
        out = Terms(np.empty(listed, np.int64) if listed else NO_INDICES, np.empty(launch.room, x[1].dtype))
        threads = launch.count_threads() if launch.count_threads else 1
        rows_launch = launch.jobs, found, np.empty(launch.scratch, np.uint64), 0.0, threads
        if dtype is INT64:
            rules = launch.modulus, launch.least, CHECKSUM_ALONE, transform_check_point()
            host_functions()["multiply_integer_rows"](work, 1, rows_launch, out, (x, y), rules)
        else:
            host_functions()["multiply_real_rows" if dtype is FLOAT64 else "multiply_complex_rows"](
                work, 1, rows_launch, out, (x, y), (launch.tolerances, errors, 0)
            )
        rows = Rows(out, Extents._make(found.tolist()[0]))
        if rows.extents.size == FAULTY:
            break
        if rows.extents.size >= 0:
            if launch.room[0] > 2 * rows.extents.size + LOOSE_TERMS or (
                dtype is INT64 and launch.room[1] > 1
            ):
                rows = _without_spare_room(rows)
            log.info(_MESSAGE, launch.reasons, launch.method, "cpu", 1)
            report = partial(_report, launch.method, launch.path, errors.item(0), time.perf_counter() - start)
            return make_vector(rows, dtype, m + n - 1 if m > 0 < n else None, None, report)
    return None


def _without_spare_room(vector: Rows) -> Rows:
    (indices, values), extents = vector.alone()
    values = (
        narrowed(make_backend("cpu"), values)
        if values.dtype.kind == "u" and values.shape[1] > 1
        else values.copy()
    )
    return Rows(Terms(indices.copy(), values), extents)
