"""The path `set-tree`: the sum of many sets, as a tree of products."""

import numpy as np

from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, GaveUp, Path
from ...numbers.operand import INT64
from ...ops.lists import Lists
from ...ops.rows import Extents, to_csr
from ..chains.job import Chain, Level
from ..chains.product import place
from ..chains.product_tree import largest_product
from ..chains.tree import Tree
from ..planned.limit_advice import suggesting_memory_limit
from .job import Sums, Sumset, as_rows, sums_in


class SetTree(Path[Sumset, Context, Sums]):
    """Multiplies the sets as vectors in a tree, and returns the product's indices.

    It applies to any number of sets but two, and wins while the sums stay sparse. Only its steps show whether
    they do, so it guesses that they will, and gives up once the steps that are left look too long.
    """

    name, job_types = "set-tree", (Sumset,)

    def estimate(self, job: Sumset, context: Context) -> Estimate | Declined:
        """Return only the fixed cost of the tree's levels, in the hope that the sums stay few.

        Decline if there are exactly two sets.
        """
        count = job.sets.rows.number
        if count == 2:
            return Declined("there are only two sets")
        return Estimate({"tree_step": (count - 1).bit_length()})

    def run(self, job: Sumset, chosen: Chosen, context: Context) -> Sums:
        """Crop the sets to what can reach the window, multiply them in a tree, and return the indices.

        Raise `GaveUp` once the sums are so dense that another path would be quicker.
        """
        powers = np.ones(job.sets.rows.number, np.int64)
        placed = place(context, job.sets.rows, powers, job.request.window)
        if placed is None:
            return Sums(context.backend.empty(0, np.int64), context.backend)
        request = job.request._replace(window=placed.window)
        chain = Chain(leaves=placed.leaves, powers=powers, request=request, dtype=INT64)
        with suggesting_memory_limit(
            context, job.method, "this sumset", lambda: largest_product(chain, context)._replace(bits=64)
        ):
            product = _ForgetfulTree(context, chain, chosen).multiply().rows.pick(0)
        return sums_in(context.backend, placed.restored(context, product))


def _step_nanoseconds(context: Context, x: Extents, y: Extents) -> float:
    """Estimate the time to multiply rows of these extents, each by pairs or by a transform if quicker."""
    spans = (x.last - x.first + 1.0) + (y.last - y.first)
    by_pairs = context.machine.nanoseconds({"set_pair": 1.0 * x.size * y.size})
    by_transform = context.machine.nanoseconds({"stack_entry": spans})
    return context.machine.prices["tree_step"] + float(np.minimum(by_pairs, by_transform).sum())


class _ForgetfulTree(Tree):
    """A tree that replaces the values by new small weights after each step, so that they never grow."""

    def __init__(self, context: Context, chain: Chain, chosen: Chosen) -> None:
        """Take the chain of sets, and `chosen`, which says whether another path would be quicker."""
        super().__init__(context, chain.leaves, chain.powers, chain.request, None)
        self._chosen = chosen

    def multiply(self) -> Level:
        """Return the product of all sets, without the checks on growth that `Tree` makes for values."""
        return self._multiply_level(self._leaves, 0)

    def _step(self, x: Level, y: Level, bit: int) -> Level:
        """Multiply two levels, and give the products new weights unless this is the last step.

        Raise `GaveUp` first if another path would do the whole job sooner than the levels that are left.
        """
        # No later level is cheaper than this one.
        this_level = _step_nanoseconds(self._context, x.rows.extents, y.rows.extents)
        if not self._chosen.affords(this_level * self._products_left.bit_length()):
            raise GaveUp("the sums have become dense")
        level = super()._step(x, y, bit)
        if not self._products_left:
            return level
        with self._context.stage("prepare"):
            terms, starts = to_csr(self._context.backend, level.rows)
            return level._replace(rows=as_rows(self._context, Lists(terms.indices, starts)))
