"""`Arithmetic`, the protocol through which a planned product handles any kind of number.

integers.py and floats.py implement it, and algorithms/planned/ calls it for each part of a product.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

from ..ops.context import KernelContext
from ..ops.limbs import Widths
from ..ops.problem import Problem
from ..ops.terms import Terms

C = TypeVar("C", bound=KernelContext)
# Solves a problem in integers or real floats, and checks the result.
Solver: TypeAlias = Callable[[C, Problem], Terms]


class Piece(NamedTuple):
    """Finished terms, and the bound on the error of every entry in the part that they come from."""

    terms: Terms
    error_bound: float


class Arithmetic(Protocol):
    """How one product's values are turned into what a method multiplies, and its sums into finished terms.

    It is fixed once for the whole product, so that all parts agree. It can be pickled.
    """

    @property
    def products(self) -> int:
        """The number of real products that one product takes: 1, or 2 or 4 with complex operands."""

    @property
    def least_wanted(self) -> Fraction:
        """The level below which an entry is not wanted.

        An entry may be left out if the magnitudes of its products add up to less. Zero means that none may.
        """

    def widths(self, method: str) -> Widths | None:
        """Return bounds on the bits of the integers that this method multiplies, or None for floats."""

    def error_bound(self, method: str) -> float:
        """Return the error bound under this method of an entry that no piece holds, and so reads as 0."""

    def multiply(self, context: C, problem: Problem, method: str, solve: Solver[C]) -> Piece:
        """Return the finished terms of `problem`, calling `solve` for each product of integers or reals."""
