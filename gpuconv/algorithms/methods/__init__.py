"""The five methods, each written once for every backend.

A method returns the sorted, non-zero terms of its problem, unchecked. Only `direct` takes a problem
with a window. Only `direct` and `fft` take floats.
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
