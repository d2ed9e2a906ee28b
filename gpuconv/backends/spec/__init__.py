"""What each kernel computes, in NumPy: the oracle for the compiled kernels, and their fallback.

A module has the kernels of the file of its name in kernels/, with the same parameters. The comments
there say what those mean.
"""

from . import (
    check,
    fixed_point,
    fold,
    indices,
    measure,
    modulo,
    moves,
    pairs,
    planes,
    recover,
    row_products,
    rows,
    runs,
    select,
)

__all__ = [
    "check",
    "fixed_point",
    "fold",
    "indices",
    "measure",
    "modulo",
    "moves",
    "pairs",
    "planes",
    "recover",
    "row_products",
    "rows",
    "runs",
    "select",
]
