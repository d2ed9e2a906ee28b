"""The job of `sumset`: all sums of one member of each set.

api/sumset.py calls `add_sets`, which turns the sets into rows with positive values and dispatches them.
"""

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
from ...ops.lists import BYTES_TO_SORT, Lists, as_sets, with_weights_as_rows
from ...ops.rows import Rows, Table, to_csr
from ..methods.peel import WEIGHT_BITS
from ..planned.limit_advice import ProductBounds, suggesting_memory_limit

_LEAST_SORTED_BYTES = 1 << 18  # a limit too small for this is too small for any product
_BYTES_PER_PARTIAL_SUM = 256  # of the limit, of which partial products have a share


@dataclass(frozen=True, kw_only=True)
class Sumset(Job):
    """The job of finding all sums of one member of each set. Its result is `Sums`."""

    sets: Operand  # a row for each, none of them empty
    is_square: bool  # there are two, and they are the same


class Sums(NamedTuple):
    """The members of a sumset, and the backend that holds them."""

    members: Array  # sorted
    result_backend: Backend


def add_sets(context: Context, lists: Lists, uses: Table, request: Request) -> Sums:
    """Return the distinct sums of one member of each set, sorted, with the backend that holds them.

    `lists` need not be sorted or distinct. `uses` has the number of a list for each set, and may repeat one.
    If any list is empty, there are no sums. Only sums in the request's window are returned, if it has one.
    """
    backend = context.backend
    if not np.diff(lists.starts).all():
        return Sums(backend.empty(0, np.int64), backend)
    _require_room_to_sort(context, lists, uses, request)
    with context.stage("prepare"):
        rows = as_rows(context, as_sets(backend, lists)).pick(uses)
        sets = Operand("the sets", rows, INT64, backend.device)
    job = Sumset(request=request, sets=sets, is_square=len(uses) == 2 and uses[0] == uses[1])
    sums: Sums = dispatch(job, context)
    return sums


def _require_room_to_sort(context: Context, lists: Lists, uses: Table, request: Request) -> None:
    """Raise `LimitError` if the memory limit cannot hold the sets while they are sorted.

    The message names a limit that would do. Sets that take at most 256 KiB to sort always pass.
    """
    size = BYTES_TO_SORT * len(lists.numbers)
    limit = context.memory.limit
    if limit is None or size <= max(limit, _LEAST_SORTED_BYTES):
        return
    greatest = int(context.backend.download(lists.numbers.max()))
    least = int(context.backend.download(lists.numbers.min()))
    span = len(uses) * (greatest - least) + 1
    if len(uses) > 2:
        combinations = 2 ** min(np.log2(np.diff(lists.starts)[uses]).sum(), 62)
        terms = min(combinations, span)
        largest = ProductBounds(terms, span, 64, held=size + _BYTES_PER_PARTIAL_SUM * terms)
    else:  # the product of two sets has them as its operands, and holds no partial sums
        largest = ProductBounds(len(lists.numbers), span, 64, held=size)
    with suggesting_memory_limit(context, request.method, "this sumset", lambda: largest):
        raise LimitError(
            f"sorting these sets needs {in_bytes(size)}, which is more than memory_limit={limit}"
        )


def as_rows(context: Context, sets: Lists) -> Rows:
    """Return each set as a row that has a small, random, positive integer at each member.

    Positive weights cannot cancel, so a product's indices are the sums. Small, random ones let `peel` find
    them in a single pass.
    """
    return with_weights_as_rows(context.backend, sets, context.random.getrandbits(64), WEIGHT_BITS)


def sums_in(backend: Backend, vector: Rows) -> Sums:
    """Return the indices of a single vector's non-zero terms, paired with the backend that holds them."""
    (indices, _), extents = vector.alone()
    return Sums(to_csr(backend, vector)[0].indices if extents.is_dense else indices, backend)
