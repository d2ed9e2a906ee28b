"""Gathering and scattering rows of words.

This is the NumPy specification of kernels/moves.cu.
"""

from ..kernel import Array, kernel
from .arguments import Terms
from .words import stripes


@kernel(lambda gathered, *_: stripes(gathered, 2 + gathered.shape[1]))
def gather_rows(gathered: Array, rows: Array, positions: Array) -> None:
    """Copy row `positions[i]` of `rows` to row i of `gathered`, or its first words if that is narrower."""
    gathered[:] = rows[positions, : gathered.shape[1]]


@kernel(lambda gathered, *_: stripes(gathered.values, 5 + gathered.words))
def gather_terms(gathered: Terms, terms: Terms, positions: Array) -> None:
    """Copy term `positions[i]` of `terms` to term i of `gathered`."""
    gathered.indices[:] = terms.indices[positions]
    gathered.values[:] = terms.values[positions]


@kernel(lambda _, rows, __: stripes(rows, 2 + rows.shape[1]))
def scatter_rows(scattered: Array, rows: Array, positions: Array) -> None:
    """Copy row i of `rows` to row `positions[i]` of `scattered`. The positions must be distinct."""
    scattered[positions] = rows
