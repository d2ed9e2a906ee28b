"""The five methods that multiply a prepared problem, each written once for every backend.

planned/parts.py calls the one that the plan names, and checks what it returns: the sorted, non-zero terms of
the product. Only `direct` takes a problem with a window, and only `direct` and `fft` take floats. The other
three are the hashing methods, and are built from hashing/.
"""

from collections.abc import Callable

from ...dispatch.context import Context
from ...ops.problem import Problem
from ...ops.terms import Terms
from .direct import multiply_directly
from .fft import multiply_by_fft
from .hashing.trials import Schedule
from .iterative import recover_iteratively
from .median import recover_by_median
from .peel import recover_by_peeling

METHODS: dict[str, Callable[[Context, Problem, Schedule], Terms]] = {
    "median": recover_by_median,
    "iterative": recover_iteratively,
    "peel": recover_by_peeling,
    "direct": multiply_directly,
    "fft": multiply_by_fft,
}
