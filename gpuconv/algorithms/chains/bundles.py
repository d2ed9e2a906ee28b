"""The path `bundles`: the lowest levels of a tree of very many short distributions, in one launch.

A bundle is a run of consecutive factors. The chain is dispatched again with the bundles' products.
"""

import math
from dataclasses import replace

import numpy as np

from ...backends import Backend, spec
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, Path, combined
from ...dispatch.prices import LEAST_BUNDLED_FACTORS
from ...dispatch.request import Result
from ...dispatch.select import dispatch
from ...errors import RecoveryError
from ...numbers.budget import open_account
from ...ops.rows import Extents, RowNorms, Rows, Table, survey_rows
from ...ops.terms import Terms
from .job import Chain, ChainPart, Level
from .product_tree import tree_work

_LONGEST_FACTOR = 9
_WIDTH = 48  # of a bundle's product, at most
_EXPONENTS = 900  # that a bundle's products may span either way, so that none leaves the normal floats


class Bundles(Path[Chain, Context, Result | Level]):
    """Multiplies runs of short factors in one launch, and leaves their products to the tree.

    It applies to exact, non-negative floats that are many, dense and short, and all have one power. It wins
    by saving the tree's lowest levels, in which the cost of each row is far above that of its few pairs.
    """

    name, job_types, methods = "bundles", (Chain, ChainPart), frozenset({"auto", "direct", "fft"})

    def estimate(self, job: Chain, context: Context) -> Estimate | Declined:
        """Return the tree's work less the levels saved. The plan is the number of factors in a bundle.

        Decline unless the factors are of the kind that the class names, each has at most 9 terms, and at
        least three can be multiplied without leaving the normal floats.
        """
        floats, extents = job.floats, job.leaves.rows.extents
        if not floats or floats.is_signed or floats.is_rounded or job.powers.min() != job.powers.max():
            return Declined("it needs exact, non-negative floats that have one power")
        if len(job.powers) < (3 if context.machine.forces(self) else LEAST_BUNDLED_FACTORS):
            return Declined("the factors are few")
        # The most binary orders of magnitude by which one factor can move a product, either way.
        reach = max(-np.log2(floats.norms.least.min()), np.log2(floats.norms.l1.max()), 1)
        longest = int(extents.size.max())
        bundle = int(min(_WIDTH // max(longest - 1, 1), _EXPONENTS // reach))
        if longest > _LONGEST_FACTOR or bundle < 3 or not extents.is_dense.all():
            return Declined("a factor is long, has gaps, or has extreme values")
        # One launch takes the place of the lowest levels.
        return Estimate(combined(tree_work(job, context), {"tree_step": 1 - math.log2(bundle)}), plan=bundle)

    def run(self, job: Chain, chosen: Chosen, context: Context) -> Result | Level:
        """Multiply each run of factors, and dispatch the chain again with those products beside its factors.

        Only the tree's quick pass starts from them. Raise `RecoveryError` if one fails its checksum.
        """
        assert job.floats is not None
        with context.stage("pairs"):
            bundles = bundled(context.backend, job.leaves, job.floats.norms, chosen.estimate.plan)
        rest = replace(job, bundles=bundles, ruled_out=job.ruled_out | {self.name})
        product: Result | Level = dispatch(rest, context)
        return product


def bundled(backend: Backend, leaves: Level, norms: RowNorms, bundle: int) -> Level:
    """Return a row for the product of each run of `bundle` factors, with its ends and bounds on its error.

    The factors must be dense and non-negative, and `norms` are theirs. Nothing cancels, so each entry is off
    by a share of itself: a rounding for each term of the run. Raise `RecoveryError` if a product's sum is not
    that of its factors' sums multiplied.
    """
    factors = leaves.rows.extents
    starts = np.arange(0, len(factors.size), bundle)
    width = bundle * (int(factors.size.max()) - 1) + 1
    products = backend.zeros((len(starts), width), np.float64)
    table = backend.upload(factors.table())
    backend.launch(spec.bundles.multiply_bundles, products, leaves.rows.terms.values, table, bundle)

    def per_bundle(column: Table) -> Table:
        """Return the sum, over each bundle, of a number for each factor."""
        return np.add.reduceat(column, starts)

    first, degree = per_bundle(factors.first), per_bundle(factors.size - 1)
    extents = Extents(np.arange(len(starts)) * width, degree + 1, first, first + degree)
    rows = Rows(Terms(backend.empty(0, np.int64), products.reshape(-1, 1)), extents)
    found = survey_rows(backend, rows)
    if not np.allclose(found.l1, np.multiply.reduceat(norms.l1, starts), rtol=1e-11, atol=0):
        raise RecoveryError(
            f"a product on backend {backend.name!r} failed its check. Test the backend with "
            "`python -m gpuconv selftest`"
        )
    terms = per_bundle(factors.size)
    return Level(rows, per_bundle(leaves.first), per_bundle(leaves.last), open_account(found, 1.01 * terms))
