"""Taking the terms that a round of recovery found out of the hash tables.

This is the NumPy specification of kernels/peel.cu.
"""

from ..kernel import TILE, Array, Work, kernel
from .arguments import Divisor, Finds, Tables, Terms
from .fold import fold_terms
from .recover import slots_of


def _subtracting_work(tables: Tables, _: Array, __: Finds, ___: int, tiles: Divisor) -> Work:
    """Return the work of `subtract_finds`, supposing that a round finds a term in one cell of sixteen."""
    return Work(len(tables.layout) * tiles.value, TILE / 16 * (4 + tables.cells.shape[1]), tiles.value, True)


@kernel(_subtracting_work)
def subtract_finds(tables: Tables, changed: Array, finds: Finds, round: int, tiles: Divisor) -> None:
    """Subtract the terms found in this round from every table, and flag the cells altered in `changed`.

    `tiles` is the number of tiles of cells, by which the compiled kernel divides.
    """
    slots = slots_of(finds, round)
    for cells in fold_terms(tables, Terms(finds.indices[slots], finds.values[slots]), 0, subtract=True):
        changed[cells] = 1
