"""Scattered rows: the products of all pairs are sorted by merging, and runs of one index are summed."""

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
    name, algorithm = "sort-merge", SORT_MERGE
    declined = Declined("both operands are dense, or the pairs are too many")

    def takes(self, job: Product, context: Context) -> Column:
        return has_gaps_and_few_pairs(job)

    def work(self, job: Product) -> Work:
        """Each term of the shorter operand gives a sorted run, and each round halves their number."""
        pairs, runs = job.sizes.pairs, job.sizes.shorter
        rounds = (math.log2 if type(runs) is int else np.log2)(runs + 3)
        return {"merge_step": pairs * rounds * (1 + parts_of(job)) / 2}

    def error(self, job: Product) -> ErrorBound:
        return error_of_sums(job, job.sizes.shorter)

    def lay_out(self, job: Product) -> Layout:
        """The whole product is formed. The scratch holds two lists of indices and values to merge between."""
        sizes, parts = job.sizes, parts_of(job)
        ranges = sizes.low, sizes.high, sizes.kept_low, sizes.kept_high
        return Layout(*ranges, self.algorithm, sizes.pairs, 4 * parts * sizes.pairs, parts)
