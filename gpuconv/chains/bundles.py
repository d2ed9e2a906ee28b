"""The lowest levels of a tree of very many short distributions, in one launch."""

import numpy as np

from ..backends import Backend, spec
from ..errors import RecoveryError
from ..primitives.rows import Extents, RowNorms, Rows, survey_rows
from ..primitives.terms import Terms
from .budget import open_account
from .tree import Level

_LEAST_FACTORS = 256
_LONGEST_FACTOR = 9
_WIDTH = 48  # of a bundle's product, at most
_EXPONENTS = 900  # that a bundle's products may span either way, so that none leaves the normal floats


def bundled(backend: Backend, leaves: Level, norms: RowNorms) -> Level | None:
    """Runs of exact, non-negative factors multiplied together, if they are many, dense and short.

    Nothing cancels, so each entry is off by a share of itself: a rounding for each term of the run.
    """
    rows, (_, size, first, _) = leaves.rows, leaves.rows.extents
    if len(size) < _LEAST_FACTORS or (longest := int(size.max())) > _LONGEST_FACTOR:
        return None
    reach = max(-np.log2(norms.least.min()), np.log2(norms.l1.max()), 1)
    bundle = int(min(_WIDTH // max(longest - 1, 1), _EXPONENTS // reach))
    if bundle < 3 or not rows.extents.is_dense.all():
        return None
    starts, width = np.arange(0, len(size), bundle), bundle * (longest - 1) + 1
    products = backend.zeros((len(starts), width), np.float64)
    table = backend.upload(rows.extents.table())
    backend.launch(spec.bundles.multiply_bundles, products, rows.terms.values, table, bundle)
    terms, first, degree = (np.add.reduceat(x, starts) for x in (size, first, size - 1))
    extents = Extents(np.arange(len(starts)) * width, degree + 1, first, first + degree)
    rows = Rows(Terms(backend.empty(0, np.int64), products.reshape(-1, 1)), extents)
    found = survey_rows(backend, rows)
    if not np.allclose(found.l1, np.multiply.reduceat(norms.l1, starts), 1e-11, 0):
        raise RecoveryError(
            f"a product on backend {backend.name!r} failed its check. Test the backend with "
            "`python -m gpuconv selftest`"
        )
    ends = (np.add.reduceat(x, starts) for x in (leaves.first, leaves.last))
    return Level(rows, next(ends), next(ends), open_account(found, 1.01 * terms))
