"""The sums of many sets: as a tree of products while they are sparse, and as bits once that is cheaper."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..backends import Array, Backend
from ..engine.batch import multiply
from ..engine.call import Call
from ..engine.planner.costs import PLANNED_NANOSECONDS_PER_ENTRY
from ..engine.request import INT64, Batch, Request
from ..methods.peel import WEIGHT_BITS
from ..primitives.lists import Lists, as_sets, weighted
from ..primitives.rows import Extents, Rows, Table, compressed
from .bitset import Bitset, add_as_bits, plan_bitset
from .product import multiply_all
from .tree import Chain, Level

_NANOSECONDS_PER_PAIR = 15  # that is merged, listed and weighted again
_NANOSECONDS_PER_STEP = 5e5  # of a tree, however small its sets
_NANOSECONDS_TO_PLAN = 5e6
_FEW_PAIRS = 1 << 12  # are summed before a bitset is planned


def add_sets(call: Call, lists: Lists, uses: Table) -> tuple[Array, Backend]:
    """The sorted sums of one member of each list that `uses` names, and the backend that holds them."""
    backend = call.backend
    if not np.diff(lists.starts).all():
        return backend.empty(0, np.int64), backend
    with call.run.stage("prepare"):
        sets = Batch("the sets", _as_rows(call, as_sets(backend, lists)).pick(uses), INT64, backend.device)
    is_trifle = len(uses) == 2 and sets.rows.extents.size.prod(dtype=float) <= _FEW_PAIRS
    may_choose = call.settings.method == "auto" and not (call.crew or is_trifle)
    with call.run.stage("plan"):
        bitset = plan_bitset(call, sets.rows) if may_choose else None
    if len(uses) == 2 and not (bitset and _beats_one_product(bitset, sets.rows.extents)):
        request = Request(
            call.settings.accuracy, call.settings.security, call.settings.window, call.settings.k
        )
        x, holder = sets.pick(0), call.holder(request)
        sums = multiply(call, x, x if uses[0] == uses[1] else sets.pick(1), request).rows
        return _members(holder, sums), holder
    if len(uses) > 2:
        try:
            tree = partial(_SetTree, rival=bitset.nanoseconds if bitset else math.inf)
            return _members(backend, multiply_all(call, sets, np.ones_like(uses), False, tree)[0]), backend
        except _BitsAreCheaper:
            pass
    assert bitset is not None
    return add_as_bits(call, bitset), backend


def _as_rows(call: Call, sets: Lists) -> Rows:
    """Positive weights cannot cancel. Small, random ones let `peel` find the sums in a single pass."""
    return weighted(call.backend, sets, call.run.random.getrandbits(64), WEIGHT_BITS)


def _members(backend: Backend, vector: Rows) -> Array:
    (indices, _), extents = vector.alone()
    return compressed(backend, vector)[0].indices if extents.is_dense else indices


def _product_nanoseconds(x: Extents, y: Extents) -> float:
    spans = (x.last - x.first + 1.0) + (y.last - y.first)
    each = np.minimum(_NANOSECONDS_PER_PAIR * 1.0 * x.size * y.size, PLANNED_NANOSECONDS_PER_ENTRY * spans)
    return _NANOSECONDS_PER_STEP + float(np.sum(each))


def _beats_one_product(bitset: Bitset, sets: Extents) -> bool:
    """With less than a member a word, the sums may be so few that `peel` finds them far sooner."""
    x, y = (Extents(*row) for row in sets.table().tolist())
    is_dense = 64 * (x.size + y.size) >= bitset.widest or bitset.nanoseconds <= _NANOSECONDS_TO_PLAN
    return is_dense and bitset.nanoseconds <= _product_nanoseconds(x, y)


class _BitsAreCheaper(Exception):
    """The steps that are left would take longer than all sets as bits."""


class _SetTree(Chain):
    """Forgets the values after each step, so that they never grow. Only its steps show how dense sums are."""

    def __init__(self, *arguments: Any, rival: float) -> None:
        super().__init__(*arguments)
        self._rival = rival

    def multiply(self) -> Level:
        return self._tree(self._leaves, 0)

    def _step(self, x: Level, y: Level, bit: int) -> Level:
        # No later level is cheaper than this one.
        if _product_nanoseconds(x.rows.extents, y.rows.extents) * self._left.bit_length() > self._rival:
            raise _BitsAreCheaper
        level = super()._step(x, y, bit)
        if not self._left:
            return level
        with self._call.run.stage("prepare"):
            terms, starts = compressed(self._call.backend, level.rows)
            return level._replace(rows=_as_rows(self._call, Lists(terms.indices, starts)))
