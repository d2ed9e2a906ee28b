"""The path `sort-merge`: the row kernel's algorithm for rows whose indices are scattered."""

import math

import numpy as np

from ...backends.spec.row_products import SORT_MERGE
from ...dispatch.context import Context
from ...dispatch.path import Declined, ErrorBound, Work
from ...dispatch.product import Product
from ...ops.rows import Column
from .launch import Layout
from .row_kernel import RowKernel, error_of_sums, has_gaps_and_few_pairs, parts_of


class SortMerge(RowKernel):
    """Sorts the products of all pairs by merging, and sums each run of equal indices.

    It applies to rows with gaps and not too many pairs. Its cost does not depend on the span, so it wins
    where the span is far larger than the number of pairs.
    """

    name, algorithm = "sort-merge", SORT_MERGE
    declined = Declined("both operands are dense, or the pairs are too many")

    def takes(self, job: Product, context: Context) -> Column:
        """Return which rows are empty, or have an operand with gaps and at most 2^24 pairs."""
        return has_gaps_and_few_pairs(job)

    def work(self, job: Product) -> Work:
        """Return the number of merge steps: one for each pair in each round.

        Each term of the shorter operand gives a sorted run, and each round halves the number of runs.
        """
        pairs, runs = job.sizes.pairs, job.sizes.shorter
        log2 = math.log2 if type(runs) is int else np.log2
        rounds = log2(runs + 3)
        return {"merge_step": pairs * rounds * (1 + parts_of(job)) / 2}

    def error(self, job: Product) -> ErrorBound:
        """Bound the rounding of a sum with one product per term of the shorter operand; 0 for integers."""
        return error_of_sums(job, job.sizes.shorter)

    def lay_out(self, job: Product) -> Layout:
        """Return a layout that forms the whole product, with room for a term for each pair.

        The scratch holds two lists of indices and values to merge between.
        """
        sizes, parts = job.sizes, parts_of(job)
        room = sizes.pairs
        scratch = 4 * parts * sizes.pairs
        return Layout(
            sizes.low, sizes.high, sizes.kept_low, sizes.kept_high, self.algorithm, room, scratch, parts
        )
