"""The records that the steps of a planned product hand to one another.

preparing.py makes a `Prepared`. plan.py adds its size to make a `Sized` job, whose paths are the methods.
Each method poses a `Splitting` job, whose paths are the splits. The outcome is a `Plan`, which parts.py runs.
"""

import math
from dataclasses import dataclass

from ...dispatch.path import Job, Work
from ...numbers.base import Arithmetic
from ...ops.problem import Problem
from ..methods.hashing.trials import PrecomputedTables
from .model import ProductSize, Resources


@dataclass(frozen=True)
class Prepared:
    """A problem whose operands have been read, with all that its parts must agree on. It can be pickled."""

    problem: Problem
    arithmetic: Arithmetic
    method: str  # or "auto"
    hint: int | None = None  # a guess at the number of terms in the result
    siblings: tuple[Problem, ...] = ()  # all problems of the call; a limit named in a refusal must suit each
    patience: float = math.inf  # the estimated nanoseconds above which a method or a split is ruled out
    # For a residue class that shares its transforms: the tables for each of its integer products, in order.
    precomputed_by_product: tuple[PrecomputedTables, ...] = ()
    depth: int = 0  # how many splits have led to it


@dataclass(frozen=True, kw_only=True)
class Sized(Job):
    """The job of multiplying a prepared problem of an assumed size. Its paths are the five methods."""

    made_by = ("planned", "stack")

    prepared: Prepared
    product_size: ProductSize

    @property
    def method(self) -> str:
        """Return the method that the job must use, or "auto" if the dispatcher may choose."""
        return self.prepared.method


@dataclass(frozen=True, kw_only=True)
class Splitting(Sized):
    """The job of fitting a sized problem in memory under one method. Its paths are the three splits."""

    needs: Resources  # of the method, for the product in one part
    repeats: float  # how many times the whole work could be done within `prepared.patience`


@dataclass(frozen=True)
class Plan:
    """How a prepared problem will be run: by which method, in how many parts, and with what resources."""

    method: str
    split: str  # the name of the path that cuts it, if it has more than one task; "" if nothing can
    product_size: ProductSize
    parts: int  # the number that memory calls for
    tasks: int  # the number that it is cut into: `parts`, or more if that is faster on a cluster
    work: Work
    memory: float  # bytes that the method may use
    threads: int | None = None  # the most that memory allows; None for no limit
