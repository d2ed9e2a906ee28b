"""Converting between an `Operand` of integers or Fractions and a `Polynomial` for each of its rows.

A `Polynomial` is a dict from index to non-zero Python number. The paths for Fractions in lowering/ do their
Python arithmetic on those, and come back here for operands that the kernels can multiply.
"""

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from ..backends import Array, Backend, backend_at
from ..numbers.operand import INT64, Operand
from ..numbers.rationals import Fractions, Polynomial, look_up, tabulate, to_floats
from ..ops.limbs import require_memory, to_limbs, to_python_ints
from ..ops.rows import Rows, from_runs, to_csr
from ..ops.terms import Terms, moved


def polynomials_of(backend: Backend, rows: Rows, fractions: Fractions | None = None) -> list[Polynomial]:
    """Download rows of integers, and return for each a dict from index to non-zero Python int.

    With a table of `fractions`, the rows hold positions in it, and the dicts hold those Fractions.
    """
    terms, edges = to_csr(backend, rows)
    indices, values = moved(terms, backend, backend_at(None))
    if fractions is not None:
        values = look_up(fractions, values)
    else:
        values = values[:, 0].view(np.int64) if terms.words == 1 else to_python_ints(values)
    keys, numbers = indices.tolist(), values.tolist()
    return [dict(zip(keys[i:j], numbers[i:j], strict=True)) for i, j in pairwise(edges.tolist())]


def _batch_with_values(
    name: str, rows: Sequence[Polynomial], values: Array, fractions: Fractions | None
) -> Operand:
    """Return a host batch with the keys of these dicts as indices, and `values` in the kernels' layout.

    `values` has those of all the dicts in turn. They are integers, or positions in the table of `fractions`.
    """
    terms = Terms(np.fromiter(chain.from_iterable(rows), np.int64, len(values)), values)
    edges = np.cumsum([0, *map(len, rows)])
    return Operand(name, from_runs(backend_at(None), terms, edges), INT64, None, fractions=fractions)


def fraction_batch(name: str, rows: Sequence[Polynomial]) -> Operand:
    """Return a host batch with a row for each dict of Fractions, whose keys must be in increasing order."""
    return _batch_with_values(name, rows, *tabulate([x for row in rows for x in row.values()]))


def integer_batch(name: str, rows: Sequence[Polynomial]) -> Operand:
    """Return a host batch with a row for each dict of Python ints, whose keys must be in increasing order.

    Every value gets as many limbs as the widest needs. Raise MemoryError beforehand if that would not fit.
    """
    numbers = [x for row in rows for x in row.values()]
    limbs = max(map(int.bit_length, numbers), default=0) // 64 + 1
    require_memory(backend_at(None), 24 * limbs * len(numbers), f"holding {name} over one denominator")
    return _batch_with_values(name, rows, to_limbs(numbers, limbs), None)


def with_floats(batch: Operand) -> Operand:
    """Return the operand with its Fractions rounded to float64, or as it is if it has none.

    Raise RangeError for a Fraction that overflows. One that underflows stays as a term whose value is zero.
    """
    if batch.fractions is None:
        return batch
    (indices, places), extents = batch.rows
    rows = Rows(Terms(indices, to_floats(batch.name, look_up(batch.fractions, places))), extents)
    return batch._replace(rows=rows, dtype=np.dtype(np.float64), fractions=None)
