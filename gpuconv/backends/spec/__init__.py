"""What each kernel computes, in NumPy: the oracle for the compiled kernels, and their fallback.

A specification has its kernel's name and parameters, after the number of items. Arrays arrive flat,
as a kernel sees them. The kernel's own comment says what the parameters mean.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import check, numbers, pairs, planes, tables, terms

_SPECIFICATIONS = {
    name: function
    for module in (check, numbers, pairs, planes, tables, terms)
    for name, function in vars(module).items()
    if getattr(function, "__module__", None) == module.__name__
}


def run_specification(kernel: str, items: int, arguments: Sequence[Any]) -> None:
    flat = [argument.reshape(-1) if isinstance(argument, np.ndarray) else argument for argument in arguments]
    with np.errstate(all="ignore"):  # kernels wrap and overflow in silence
        _SPECIFICATIONS[kernel](items, *flat)
