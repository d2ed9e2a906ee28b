"""The jobs of a chain, which is a product of three or more factors, counted with their powers.

`convolve_all` states an `UnreadChain`. Once read, its factors become a `Chain`, or a `ChainPart` for each
stretch (a run of factors that are read together).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...dispatch.path import Job
from ...numbers.budget import Account, Budget
from ...numbers.operand import Operand
from ...ops.problem import Window
from ...ops.rows import RowNorms, Rows, Table


class Level(NamedTuple):
    """One level of a tree of products: its factors or partial products, one to a row.

    `first` and `last` are the indices that each would have if no window or cut-off left terms out. The
    `account` holds each row's norms and bounds on its error.
    """

    rows: Rows
    first: Table
    last: Table
    account: Account | None  # None for integers

    def pick(self, numbers: slice | Table) -> "Level":
        """Return the level of only these rows, with their ends and their account."""
        account = self.account and Account(*(column[numbers] for column in self.account))
        return Level(self.rows.pick(numbers), self.first[numbers], self.last[numbers], account)


class FloatFactors(NamedTuple):
    """What is known of factors that are floats. Logarithms are to base 2."""

    norms: RowNorms
    log_l1: float  # of the product of all factors' 1-norms
    log_scale: float  # of the scale of which the default atol is a share
    is_signed: bool
    is_rounded: bool  # some were integers that float64 does not hold


@dataclass(frozen=True, kw_only=True)
class Chain(Job):
    """The product of rows that are not empty, each to a positive power.

    Its `Result` is a single vector on the context's backend.
    """

    leaves: Level  # the factors
    powers: Table
    dtype: np.dtype[np.generic]
    floats: FloatFactors | None = None  # None for integers
    bundles: Level | None = None  # fewer factors with the same product, at a small cost in accuracy


@dataclass(frozen=True, kw_only=True)
class ChainPart(Chain):
    """Some of the factors of a longer chain. Its result is a `Level` of one row."""

    whole: Window  # the first and last index of the longer chain's product
    budget: Budget | None  # of the longer chain; None for integers


@dataclass(frozen=True, kw_only=True)
class UnreadChain(Job):
    """The product of rows that are read only on demand, each to a power that may be zero."""

    read: Callable[[slice], Operand]  # gives these rows on the context's backend, all of one type
    powers: Table
    bytes_per_row: float  # that reading takes, on average
