"""The public function `sumset`.

It reads each distinct set once, drops members that cannot reach the window, and hands the rest to
`algorithms/sets/`.
"""

from collections.abc import Set
from typing import Any, Unpack

import numpy as np

from ..algorithms.sets.job import add_sets
from ..backends import Array, UserArray, backend_at
from ..dispatch.context import Context
from ..dispatch.prices import HOST_WORK
from ..execution.calls import run_in_context
from ..inputs.arrays import read_indices
from ..inputs.canonical import common_device
from ..inputs.members import listed_members, vector_of_members
from ..inputs.stretches import stretches
from ..ops.lists import concatenate_lists, moved_array
from ..ops.problem import Window
from ..ops.rows import Table
from .options import IndexOptions, read_options
from .public import public

_FILTERED_AT_ONCE = 1 << 17  # members


@public
def sumset(x: Any, y: Any, *more: Any, **options: Unpack[IndexOptions]) -> UserArray:
    """Return all sums of one member of each of two or more sets of integers.

    Where the sums are dense, once offsets and a common stride are taken out, they are held as bits, and
    each member costs one shift of the sums so far. That is exact by construction, and has no final check.
    Elsewhere, and with a named `method` or a `client`, the sums come from a tree of products. A `window`
    limits the work of both.

    Args:
        x: A set, an array, a sequence or an iterator of integers; repeats are ignored. The members of a
            `SparseVector`, or of a `SparseTensor` with one axis, are its indices.
        y: The second set, in any of the same forms.
        *more: Further sets.
        **options: All options but `threshold`, `atol`, `rtol` and `modulus`.

    Returns:
        A sorted int64 array with each sum once. It is on a GPU if any set is.

    Raises:
        TypeError: A set is a mapping or another library's sparse array, whose members are ambiguous, or an
            argument has a type that is not read.
        ValueError: An argument is bad, or a member or a sum lies outside the range of indices,
            `abs(index) < 2**62`.
        MemoryError: The work cannot fit.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: No attempt at a product passed the final check.

    Examples:
        >>> from gpuconv import sumset
        >>> sumset({0, 1, 10**12}, [0, 1]).tolist()
        [0, 1, 2, 1000000000000, 1000000000001]
        >>> sumset({0, 3}, {0, 5}, {0, -5}, window=(0, 6)).tolist()
        [0, 3, 5]
    """
    settings = read_options(options)
    sets, uses, device = _read_sets((x, y, *more))
    if device is None and settings.request.window:
        sets = _members_reaching(sets, uses, settings.request.window)

    def compute_sums(context: Context) -> Array:
        """Return the sums, on the device of the inputs."""
        lists = concatenate_lists(context.backend, sets, device)
        sums, result_backend = add_sets(context, lists, uses, settings.request)
        return moved_array(sums, result_backend, backend_at(device))

    log_combinations = np.log2([max(len(sets[number]), 1) for number in uses]).sum()
    is_small = bool(log_combinations <= np.log2(HOST_WORK))
    return run_in_context(settings, device, is_small, compute_sums)


def _read_sets(arguments: tuple[Any, ...]) -> tuple[list[Array], Table, int | None]:
    """Return the members of each distinct set, which of those each argument is, and their GPU or None.

    An object that is passed several times is read once, as it may be an iterator.
    """
    number_by_id: dict[int, int] = {}
    sets: list[Array] = []
    named_devices: list[tuple[str, int | None]] = []
    for position, given in enumerate(arguments):
        if id(given) not in number_by_id:
            number_by_id[id(given)] = len(sets)
            name = "xy"[position] if position < 2 else f"set {position}"
            members, device = _read_members(name, given)
            sets.append(members)
            named_devices.append((name, device))
    uses = np.array([number_by_id[id(given)] for given in arguments])
    return sets, uses, common_device(*named_devices)


def _read_members(name: str, given: Any) -> tuple[Array, int | None]:
    """Return one set's members as an array, which may be unsorted and repeat some, and its GPU or None."""
    vector = vector_of_members(name, given)
    if vector is not None:
        return vector.indices, vector._device
    return read_indices(name, listed_members(name, given), are_keys=isinstance(given, Set))


def _members_reaching(sets: list[Array], uses: Table, window: Window) -> list[Array]:
    """Return the host sets without the members that are too small or too large for any sum in the window.

    `uses` has the number of the set for each summand. If all sets are short, or one is empty, they are
    returned as they are.
    """
    if not all(map(len, sets)) or max(map(len, sets)) < _FILTERED_AT_ONCE:
        return sets
    window_low, window_high = window
    minima = [int(members.min()) for members in sets]
    maxima = [int(members.max()) for members in sets]
    least_sum = sum(minima[number] for number in uses.tolist())
    greatest_sum = sum(maxima[number] for number in uses.tolist())
    kept = []
    for members, first, last in zip(sets, minima, maxima, strict=True):
        # The other summands add between `least_sum - first` and `greatest_sum - last` to a member.
        low = max(window_low - (greatest_sum - last), first)
        high = min(window_high - (least_sum - first), last + 1)
        if (low, high) != (first, last + 1):
            low, high = min(low, last + 1), max(high, first)  # so that both fit int64
            parts = (members[stretch] for stretch in stretches(len(members), _FILTERED_AT_ONCE))
            members = np.concatenate([part[(part >= low) & (part < high)] for part in parts])
        kept.append(members)
    return kept
