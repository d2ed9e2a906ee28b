"""What the engine needs to know of a kind of number."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from ..backends import Array
from ..ops.limbs import Widths
from ..ops.problem import Problem
from ..ops.run import Run
from ..ops.terms import Terms

# Solves a problem in integers or real floats, and checks the result.
Solver = Callable[[Run, Problem], Terms]


@dataclass(frozen=True)
class Operand:
    """An input, with values in the rows that `Terms` describes. A dense one may hold zeros."""

    name: str
    indices: Array | None  # None if dense
    values: Array
    dtype: np.dtype[np.generic]  # for promotion; int64 stands for Python ints too
    length: int | None
    device: int | None
    remainders: tuple[Terms, ...] = ()  # what rounding to `values` left of integers among floats
    origin: int = 0  # what its indices are counted from


class Piece(NamedTuple):
    """Finished terms, and the bound on the error of every entry in the part that they come from."""

    terms: Terms
    error_bound: float


class Arithmetic(Protocol):
    """Settled once for a whole product, so that its parts agree. It can be pickled."""

    @property
    def products(self) -> int:
        """How many real products one product takes."""

    @property
    def least_wanted(self) -> Fraction:
        """An entry may be left out if the magnitudes of its products add up to less. Zero if none may."""

    def widths(self, method: str) -> Widths | None:
        """The integers that this method will get, or None if it gets floats."""

    def error_bound(self, method: str) -> float:
        """For an entry that no piece holds."""

    def multiply(self, run: Run, problem: Problem, method: str, solve: Solver) -> Piece: ...
