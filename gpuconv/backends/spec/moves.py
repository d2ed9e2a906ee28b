"""kernels/moves.cu."""

from ..kernel import Array, kernel
from .arguments import Terms
from .words import stripes


@kernel(lambda gathered, *_: stripes(gathered, 2 + gathered.shape[1]))
def gather_rows(gathered: Array, rows: Array, positions: Array) -> None:
    gathered[:] = rows[positions, : gathered.shape[1]]


@kernel(lambda gathered, *_: stripes(gathered.values, 5 + gathered.words))
def gather_terms(gathered: Terms, terms: Terms, positions: Array) -> None:
    gathered.indices[:], gathered.values[:] = terms.indices[positions], terms.values[positions]


@kernel(lambda _, rows, __: stripes(rows, 2 + rows.shape[1]))
def scatter_rows(scattered: Array, rows: Array, positions: Array) -> None:
    scattered[positions] = rows
