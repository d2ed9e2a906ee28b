"""The shortest road to the row kernel, for a small product with no options, where Python is most of the cost.

It applies to two contiguous arrays, host vectors, or short lists or dicts, of one type, float64 or int64,
that the kernel takes within a fraction of a millisecond. It lays the row out as any other, and leaves what
is refused to the usual road.
"""

import time
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..backends import best_backend
from ..backends.host_library import host_functions
from ..backends.kernel import Work
from ..backends.spec.row_products import DECLINED, MERGE, TRANSFORM
from ..containers.operands import FLOAT64, NO_INDICES, read_operand
from ..containers.vector import SparseVector, as_operand, make_vector
from ..engine import small
from ..engine.planner import costs
from ..engine.planner.costs import RowRates
from ..engine.request import INT64, Request
from ..engine.settings import DEFAULT_ACCURACY
from ..primitives.check import transform_check_point
from ..primitives.rows import Extents, Rows, Table
from ..primitives.run import log
from ..primitives.terms import Terms
from ..report import Report
from .calls import LOOSE_TERMS

_RATES = {dtype: ("cpu", dtype.kind, "auto", False) for dtype in (FLOAT64, INT64)}
_MOST_NANOSECONDS = 1.2e5  # beyond which threads help
_MOST_ITEMS = 32  # of a list or a dict, which the usual road would read again


class _Launch(NamedTuple):
    jobs: Table
    work: Work
    room: int
    listed: int
    scratch: tuple[int, int]
    method: str
    path: tuple[str, ...]


@lru_cache(256)
def _launch_for(a: tuple[int, ...], b: tuple[int, ...], rates: RowRates) -> _Launch | None:
    row = small.lay_out(Extents(*a), Extents(*b), rates, Request(DEFAULT_ACCURACY, 0), _MOST_NANOSECONDS)
    if row.way == DECLINED or row.nanoseconds > _MOST_NANOSECONDS or not row.room:
        return None
    return _Launch(
        np.array([(*a, *b, *row[:5], 0)], np.int64), Work(1, row.nanoseconds, 1, True), row.room,
        row.room * (row.way == MERGE), (1, row.scratch + 8), "fft" if row.way == TRANSFORM else "direct",
        (small.PATH_OF_WAY[row.way].value,),
    )  # fmt: skip


def _read(name: str, given: Any) -> tuple[Any, tuple[int, ...], np.dtype[Any] | None, int]:
    """Its terms, extents, type, and length or -1."""
    if type(given) is np.ndarray:
        if given.ndim == 1 and (flags := given.flags).contiguous and flags.aligned and (count := len(given)):
            values = given.view(np.uint64) if given.dtype is INT64 else given
            return (NO_INDICES, values), (0, count, 0, count - 1), given.dtype, count
    elif type(given) is SparseVector or (type(given) in (list, dict) and len(given) <= _MOST_ITEMS):
        read = as_operand if type(given) is SparseVector else read_operand
        _, rows, dtype, device, length, *others = read(name, given)
        if device is None and rows.terms.words == 1 and not any(x is not None for x in others):
            return *rows, dtype, -1 if length is None else length
    return None, (), None, 0


def _report(method: str, path: tuple[str, ...], bound: float, seconds: float) -> Report:
    return Report(method, "cpu", bound, times={"pairs": seconds}, path=path)


def convolve_plainly(a: Any, b: Any) -> SparseVector | None:
    (x, left, dtype, m), (y, right, other, n) = _read("a", a), _read("b", b)
    if dtype is not other or (dtype is not FLOAT64 and dtype is not INT64):
        return None
    rates = costs.ROW_RATES.get(_RATES[dtype])
    launch = rates and _launch_for(left, right, rates[0])
    if not launch or best_backend(("cpu", "numpy")) != "cpu":
        return None
    jobs, work, room, listed, scratch, method, path = launch
    start, found, errors = time.perf_counter(), np.empty((1, 4), np.int64), np.zeros((1, 5))
    out = Terms(np.empty(listed, np.int64) if listed else NO_INDICES, np.empty((room, 1), x[1].dtype))
    teams = jobs, found, np.empty(scratch, np.uint64), 0.0, 1
    if dtype is INT64:
        rules = 0, 1, small.GUARD_ALONE, transform_check_point()
        host_functions()["multiply_integer_rows"](work, 1, teams, out, (x, y), rules)
    else:
        host_functions()["multiply_real_rows"](
            work, 1, teams, out, (x, y), (small.DEFAULT_TOLERANCES, errors, 0)
        )
    extents = Extents._make(found.tolist()[0])
    if extents.size < 0 or room > 2 * extents.size + LOOSE_TERMS:
        return None
    log.info(small.ROWS_MESSAGE, method, "cpu", 1)
    report = partial(_report, method, path, errors.item(0), time.perf_counter() - start)
    return make_vector(Rows(out, extents), dtype, m + n - 1 if m > 0 < n else None, None, report)
