"""The job of `sumset`: all sums of one member of each set."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends import Array, Backend
from ...dispatch.call import Call
from ...dispatch.path import Job
from ...dispatch.request import INT64, Batch
from ...dispatch.select import dispatch
from ...ops.lists import Lists, as_sets, weighted
from ...ops.rows import Rows, Table, compressed
from ..methods.peel import WEIGHT_BITS


@dataclass(frozen=True, kw_only=True)
class Sumset(Job):
    sets: Batch  # a row for each, none of them empty
    is_square: bool  # there are two, and they are the same


class Sums(NamedTuple):
    members: Array  # sorted
    holder: Backend


def add_sets(call: Call, lists: Lists, uses: Table) -> Sums:
    """Return the sums of one member of each list that `uses` names."""
    backend = call.backend
    if not np.diff(lists.starts).all():
        return Sums(backend.empty(0, np.int64), backend)
    with call.run.stage("prepare"):
        sets = Batch("the sets", as_rows(call, as_sets(backend, lists)).pick(uses), INT64, backend.device)
    job = Sumset(sets=sets, is_square=len(uses) == 2 and uses[0] == uses[1], method=call.settings.method)
    sums: Sums = dispatch(job, call, call.machine)
    return sums


def as_rows(call: Call, sets: Lists) -> Rows:
    """Positive weights cannot cancel. Small, random ones let `peel` find the sums in a single pass."""
    return weighted(call.backend, sets, call.run.random.getrandbits(64), WEIGHT_BITS)


def sums_in(backend: Backend, vector: Rows) -> Sums:
    (indices, _), extents = vector.alone()
    return Sums(compressed(backend, vector)[0].indices if extents.is_dense else indices, backend)
