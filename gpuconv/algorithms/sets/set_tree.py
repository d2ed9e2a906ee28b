"""The sum of many sets, as a tree of products. Only its steps show how dense the sums become."""

import numpy as np

from ...dispatch.call import Call
from ...dispatch.path import Chosen, Declined, Estimate, GaveUp, Path
from ...dispatch.request import INT64
from ...ops.lists import Lists
from ...ops.rows import Extents, Table, compressed
from ..chains.job import Chain, Level
from ..chains.product import Placed, place
from ..chains.product_tree import largest_product
from ..chains.tree import Tree
from ..planned.enough import naming_enough
from .job import Sums, Sumset, as_rows, sums_in

_STEPS_PER_PAIR = 5  # of merging; each pair is also listed and weighted again


class SetTree(Path[Sumset, Call, Sums]):
    """It guesses that the sums stay few, and gives up once the steps that are left look too long."""

    name, job_types = "set-tree", (Sumset,)

    def estimate(self, job: Sumset, call: Call) -> Estimate | Declined:
        if (count := job.sets.rows.number) == 2:
            return Declined("there are only two sets")
        return Estimate({"tree_step": (count - 1).bit_length()})

    def run(self, job: Sumset, chosen: Chosen, call: Call) -> Sums:
        powers = np.ones(job.sets.rows.number, np.int64)
        if (placed := place(call, job.sets.rows, powers)) is None:
            return Sums(call.backend.empty(0, np.int64), call.backend)
        chain = Chain(leaves=placed.leaves, powers=powers, window=placed.window, dtype=INT64)
        with naming_enough(call, "this sumset", lambda: largest_product(chain, call)._replace(bits=64)):
            product = _ForgetfulTree(call, placed, powers, chosen).multiply().rows.pick(0)
        return sums_in(call.backend, placed.restored(call, product))


def _step_nanoseconds(call: Call, x: Extents, y: Extents) -> float:
    spans = (x.last - x.first + 1.0) + (y.last - y.first)
    by_pairs, by_transform = map(
        call.machine.nanoseconds,
        ({"merge_step": _STEPS_PER_PAIR * 1.0 * x.size * y.size}, {"stack_entry": spans}),
    )
    return call.machine.prices["tree_step"] + float(np.minimum(by_pairs, by_transform).sum())


class _ForgetfulTree(Tree):
    """Forgets the values after each step, so that they never grow."""

    def __init__(self, call: Call, placed: Placed, powers: Table, chosen: Chosen) -> None:
        super().__init__(call, placed.leaves, powers, placed.window, None)
        self._chosen = chosen

    def multiply(self) -> Level:
        return self._tree(self._leaves, 0)

    def _step(self, x: Level, y: Level, bit: int) -> Level:
        # No later level is cheaper than this one.
        this_level = _step_nanoseconds(self._call, x.rows.extents, y.rows.extents)
        if not self._chosen.affords(this_level * self._left.bit_length()):
            raise GaveUp("the sums have become dense")
        level = super()._step(x, y, bit)
        if not self._left:
            return level
        with self._call.run.stage("prepare"):
            terms, starts = compressed(self._call.backend, level.rows)
            return level._replace(rows=as_rows(self._call, Lists(terms.indices, starts)))
