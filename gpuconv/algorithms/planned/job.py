"""The jobs under a plan: a prepared problem, the same with its size, and the question of how to split it."""

import math
from dataclasses import dataclass

from ...dispatch.path import Job, Work
from ...numbers.base import Arithmetic
from ...ops.problem import Problem
from ..methods.hashing.trials import PrecomputedTables
from .model import ProductSize, Resources


@dataclass(frozen=True)
class Prepared:
    """A problem whose operands have been read, with all that its parts need to agree. It can be pickled."""

    problem: Problem
    arithmetic: Arithmetic
    method: str  # or "auto"
    hint: int | None = None  # at the number of terms
    siblings: tuple[Problem, ...] = ()  # all problems of the call, which a limit that is named must suit
    patience: float = math.inf  # nanoseconds; a method or a split that takes longer is ruled out
    precomputed_by_product: tuple[PrecomputedTables, ...] = ()  # of a class, for each of its integer products
    depth: int = 0  # how many splits have led to it


@dataclass(frozen=True, kw_only=True)
class Sized(Job):
    """A prepared problem whose result is taken to have this product_size. Its paths are the five methods."""

    made_by = ("planned", "stack")

    prepared: Prepared
    product_size: ProductSize

    @property
    def method(self) -> str:
        return self.prepared.method


@dataclass(frozen=True, kw_only=True)
class Splitting(Sized):
    """The same under one method, with what that needs. Its paths are the ways to cut it into parts."""

    needs: Resources
    repeats: float  # how often the whole work could be done within the patience


@dataclass(frozen=True)
class Plan:
    method: str
    split: str  # the name of the path that cuts it, if it has more than one task
    product_size: ProductSize
    parts: int  # that memory calls for
    tasks: int  # that are fastest, on a cluster; no fewer than `parts`
    work: Work
    memory: float  # what the method may use
    threads: int | None = None  # that memory allows
