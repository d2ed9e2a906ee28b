"""What the engine needs to know of a kind of number."""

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

    def multiply(self, context: C, problem: Problem, method: str, solve: Solver[C]) -> Piece: ...
