"""The job of `sumset`: all sums of one member of each set."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends import Array, Backend
from ...dispatch.context import Context
from ...dispatch.path import Job
from ...dispatch.request import Request
from ...dispatch.select import dispatch
from ...errors import LimitError, in_bytes
from ...numbers.operand import INT64, Operand
from ...ops.lists import BYTES_TO_SORT, Lists, as_sets, weighted
from ...ops.rows import Rows, Table, compressed
from ..methods.peel import WEIGHT_BITS
from ..planned.enough import Largest, naming_enough

_LEAST_SORTED_BYTES = 1 << 18  # a limit too small for this is too small for any product
_BYTES_PER_PARTIAL_SUM = 256  # of the limit, of which partial products have a share


@dataclass(frozen=True, kw_only=True)
class Sumset(Job):
    sets: Operand  # a row for each, none of them empty
    is_square: bool  # there are two, and they are the same


class Sums(NamedTuple):
    members: Array  # sorted
    result_backend: Backend


def add_sets(context: Context, lists: Lists, uses: Table, request: Request) -> Sums:
    """Return the sums of one member of each list that `uses` names."""
    backend = context.backend
    if not np.diff(lists.starts).all():
        return Sums(backend.empty(0, np.int64), backend)
    _require_room_to_sort(context, lists, uses, request)
    with context.stage("prepare"):
        sets = Operand(
            "the sets", as_rows(context, as_sets(backend, lists)).pick(uses), INT64, backend.device
        )
    job = Sumset(request=request, sets=sets, is_square=len(uses) == 2 and uses[0] == uses[1])
    sums: Sums = dispatch(job, context)
    return sums


def _require_room_to_sort(context: Context, lists: Lists, uses: Table, request: Request) -> None:
    """Refuse a memory limit that cannot hold the sets while they are sorted, and name one that does."""
    size, limit = BYTES_TO_SORT * len(lists.numbers), context.memory.limit
    if limit is None or size <= max(limit, _LEAST_SORTED_BYTES):
        return
    terms = 2 ** min(np.log2(np.diff(lists.starts)[uses]).sum(), 62)
    extent = int(context.backend.download(lists.numbers.max())) - int(
        context.backend.download(lists.numbers.min())
    )
    span = len(uses) * extent + 1
    # The product of two sets has them as its operands, and holds no partial sums.
    terms = min(terms, span) if len(uses) > 2 else len(lists.numbers)
    largest = Largest(terms, span, 64, held=size + _BYTES_PER_PARTIAL_SUM * terms * (len(uses) > 2))
    with naming_enough(context, request.method, "this sumset", lambda: largest):
        raise LimitError(
            f"sorting these sets needs {in_bytes(size)}, which is more than memory_limit={limit}"
        )


def as_rows(context: Context, sets: Lists) -> Rows:
    """Positive weights cannot cancel. Small, random ones let `peel` find the sums in a single pass."""
    return weighted(context.backend, sets, context.random.getrandbits(64), WEIGHT_BITS)


def sums_in(backend: Backend, vector: Rows) -> Sums:
    (indices, _), extents = vector.alone()
    return Sums(compressed(backend, vector)[0].indices if extents.is_dense else indices, backend)
