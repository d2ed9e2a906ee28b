"""The sum of many sets, as a tree of products. Only its steps show how dense the sums become."""

import numpy as np

from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, GaveUp, Path
from ...numbers.operand import INT64
from ...ops.lists import Lists
from ...ops.rows import Extents, compressed
from ..chains.job import Chain, Level
from ..chains.product import place
from ..chains.product_tree import largest_product
from ..chains.tree import Tree
from ..planned.enough import naming_enough
from .job import Sums, Sumset, as_rows, sums_in


class SetTree(Path[Sumset, Context, Sums]):
    """It guesses that the sums stay few, and gives up once the steps that are left look too long."""

    name, job_types = "set-tree", (Sumset,)

    def estimate(self, job: Sumset, context: Context) -> Estimate | Declined:
        if (count := job.sets.rows.number) == 2:
            return Declined("there are only two sets")
        return Estimate({"tree_step": (count - 1).bit_length()})

    def run(self, job: Sumset, chosen: Chosen, context: Context) -> Sums:
        powers = np.ones(job.sets.rows.number, np.int64)
        if (placed := place(context, job.sets.rows, powers, job.request.window)) is None:
            return Sums(context.backend.empty(0, np.int64), context.backend)
        request = job.request._replace(window=placed.window)
        chain = Chain(leaves=placed.leaves, powers=powers, request=request, dtype=INT64)
        with naming_enough(
            context, job.method, "this sumset", lambda: largest_product(chain, context)._replace(bits=64)
        ):
            product = _ForgetfulTree(context, chain, chosen).multiply().rows.pick(0)
        return sums_in(context.backend, placed.restored(context, product))


def _step_nanoseconds(context: Context, x: Extents, y: Extents) -> float:
    spans = (x.last - x.first + 1.0) + (y.last - y.first)
    by_pairs, by_transform = map(
        context.machine.nanoseconds,
        ({"set_pair": 1.0 * x.size * y.size}, {"stack_entry": spans}),
    )
    return context.machine.prices["tree_step"] + float(np.minimum(by_pairs, by_transform).sum())


class _ForgetfulTree(Tree):
    """Forgets the values after each step, so that they never grow."""

    def __init__(self, context: Context, chain: Chain, chosen: Chosen) -> None:
        super().__init__(context, chain.leaves, chain.powers, chain.request, None)
        self._chosen = chosen

    def multiply(self) -> Level:
        return self._tree(self._leaves, 0)

    def _step(self, x: Level, y: Level, bit: int) -> Level:
        # No later level is cheaper than this one.
        this_level = _step_nanoseconds(self._context, x.rows.extents, y.rows.extents)
        if not self._chosen.affords(this_level * self._left.bit_length()):
            raise GaveUp("the sums have become dense")
        level = super()._step(x, y, bit)
        if not self._left:
            return level
        with self._context.stage("prepare"):
            terms, starts = compressed(self._context.backend, level.rows)
            return level._replace(rows=as_rows(self._context, Lists(terms.indices, starts)))
