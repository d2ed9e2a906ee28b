"""kernels/peel.cu."""

from ..kernel import TILE, Array, Work, kernel
from .arguments import Divisor, Finds, Tables, Terms
from .fold import fold_terms
from .recover import slots_of


def _subtracting(tables: Tables, _: Array, __: Finds, ___: int, tiles: Divisor) -> Work:
    """A round finds a term in one cell of sixteen, or so."""
    return Work(len(tables.layout) * tiles.value, TILE / 16 * (4 + tables.cells.shape[1]), tiles.value, True)


@kernel(_subtracting)
def subtract_finds(tables: Tables, changed: Array, finds: Finds, round: int, tiles: Divisor) -> None:
    slots = slots_of(finds, round)
    for cells in fold_terms(tables, Terms(finds.indices[slots], finds.values[slots]), 0, subtract=True):
        changed[cells] = 1
