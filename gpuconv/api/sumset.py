"""sumset."""

from collections.abc import Set
from typing import Any, Unpack

import numpy as np

from ..algorithms.sets.job import add_sets
from ..backends import Array, UserArray, backend_at
from ..dispatch.context import Context
from ..dispatch.prices import HOST_WORK
from ..execution.calls import perform
from ..inputs.arrays import read_indices
from ..inputs.canonical import common_device
from ..inputs.members import listed_members, vector_of_members
from ..inputs.stretches import stretches
from ..ops.lists import gathered, moved_array
from ..ops.problem import Window
from ..ops.rows import Table
from .options import IndexOptions, read_options
from .public import public

_FILTERED_AT_ONCE = 1 << 17  # members


@public
def sumset(x: Any, y: Any, *more: Any, **options: Unpack[IndexOptions]) -> UserArray:
    """The sorted int64 array of all sums of one member of each of the sets.

    Each is a set, an array or an iterator of integers; repeats are ignored. The members of a
    SparseVector, or of a SparseTensor with one axis, are its indices.
    """
    settings = read_options(options)
    numbers: dict[int, int] = {}  # one object is read once, as it may be an iterator
    names, sets, devices = [], list[Array](), []
    for position, given in enumerate((x, y, *more)):
        if numbers.setdefault(id(given), len(sets)) == len(sets):
            names.append("xy"[position] if position < 2 else f"set {position}")
            members, device = _members(names[-1], given)
            sets.append(members)
            devices.append(device)
    uses = np.array([numbers[id(given)] for given in (x, y, *more)])
    device = common_device(*zip(names, devices, strict=True))
    if device is None and settings.request.window:
        sets = _reaching(sets, uses, settings.request.window)

    def work(context: Context) -> Array:
        lists = gathered(context.backend, sets, device)
        sums, result_backend = add_sets(context, lists, uses, settings.request)
        return moved_array(sums, result_backend, backend_at(device))

    log_pairs = np.log2([len(sets[number]) or 1 for number in uses]).sum()
    return perform(settings, device, bool(log_pairs <= np.log2(HOST_WORK)), work)


def _reaching(sets: list[Array], uses: Table, window: Window) -> list[Array]:
    """Return the sets without the members that no others can bring into the window. Short ones stay."""
    if not all(map(len, sets)) or max(map(len, sets)) < _FILTERED_AT_ONCE:
        return sets
    ends = [(int(members.min()), int(members.max())) for members in sets]
    least, most = (sum(ends[number][side] for number in uses.tolist()) for side in (0, 1))
    kept = []
    for members, (first, last) in zip(sets, ends, strict=True):
        low, high = max(window[0] - (most - last), first), min(window[1] - (least - first), last + 1)
        if (low, high) != (first, last + 1):
            low, high = min(low, last + 1), max(high, first)
            parts = (members[some] for some in stretches(len(members), _FILTERED_AT_ONCE))
            members = np.concatenate([part[(part >= low) & (part < high)] for part in parts])
        kept.append(members)
    return kept


def _members(name: str, given: Any) -> tuple[Array, int | None]:
    if (vector := vector_of_members(name, given)) is not None:
        return vector.indices, vector._device
    return read_indices(name, listed_members(name, given), are_keys=isinstance(given, Set))
