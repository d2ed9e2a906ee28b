"""What a job and a path are. A path is one way to do a job, and says what it would cost before it is
chosen.

The paths themselves are in algorithms/, lowering/ and execution/, and paths.py lists them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar, cast

from ..errors import LimitError
from ..ops.rows import Column, Table
from .request import Request

R = TypeVar("R")

# An amount of each unit that prices.py lists. For a job of many rows, an amount may be an array.
Work: TypeAlias = Mapping[str, Any]

EVERY_METHOD = frozenset({"auto", "median", "iterative", "peel", "direct", "fft"})
AUTO_ONLY = frozenset({"auto"})


def scaled(work: Work, factor: Any) -> dict[str, Any]:
    """Return the work with every amount multiplied by the factor."""
    return {unit: amount * factor for unit, amount in work.items()}


def combined(*works: Work) -> dict[str, Any]:
    """Return the sum of several amounts of work, unit by unit."""
    total: dict[str, Any] = {}
    for work in works:
        for unit, amount in work.items():
            total[unit] = total.get(unit, 0) + amount
    return total


class ErrorBound(NamedTuple):
    """Two bounds on the error of any entry, as far as they are known before the values are read."""

    of_norms: Column  # as a share of the product of the operands' 2-norms
    of_entry: Column  # as a share of the entry itself, where nothing cancels


AS_ASKED = ErrorBound(0.0, 0.0)  # of a path that is exact, or that takes as many digits as the job needs
ANY_ERROR = ErrorBound(math.inf, math.inf)


class Declined(NamedTuple):
    """Why a path cannot do a job."""

    reason: str
    least_memory: float = math.inf  # a limit under which it could
    is_refusal: bool = False  # the reason is a whole message for the user, should no other path be left

    def error(self) -> MemoryError:
        """Return the exception to raise if no other path is left: a `LimitError` if more memory would do."""
        return (LimitError if self.least_memory < math.inf else MemoryError)(self.reason)


class Estimate(NamedTuple):
    """What a job would take by one path.

    An estimate with `refine` is a hopeful one that was cheap to make. `select` asks for the next only
    while the path is in the lead, so a path that loses never reads the operands.
    """

    work: Work
    memory: Column = 0  # bytes at the peak, beside operands and result; 0 if it fits itself to the limit
    error: ErrorBound = AS_ASKED
    plan: Any = None  # what the path has worked out, for its own use when it runs
    refine: "Callable[[], Estimate | Declined] | None" = None
    rows: Column = True  # those that it can do, in a job of many


def only_if(condition: Column, otherwise: str, estimate: Estimate) -> Estimate | Declined:
    """Return the estimate for the rows that meet the condition, and decline if none does."""
    if type(condition) is bool:
        return estimate if condition else Declined(otherwise)
    return estimate._replace(rows=condition) if condition.any() else Declined(otherwise)


class GaveUp(Exception):
    """Raised by a running path whose guess about the data was wrong, so that the dispatcher tries another.

    `also` names further paths that are sure to fail for the same reason.
    """

    def __init__(self, reason: str, also: Collection[str] = ()) -> None:
        super().__init__(reason)
        self.also = frozenset(also)


@dataclass(frozen=True, kw_only=True)
class Job:
    """What is asked: the operands, in a subclass, and the request. Each subclass has its own paths in the
    table.
    """

    # The paths that make jobs of this kind, which are forced along with any path for it.
    made_by: ClassVar[tuple[str, ...]] = ()

    request: Request = field(default_factory=Request)
    ruled_out: frozenset[str] = frozenset()
    # What one path has worked out from the operands, so that another need not.
    memo: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def method(self) -> str:
        """The method that the caller named, or "auto"."""
        return self.request.method

    def remembered(self, name: str, work_out: Callable[[], R]) -> R:
        """Return what the memo holds under this name, which is worked out the first time."""
        if name not in self.memo:
            self.memo[name] = work_out()
        return cast(R, self.memo[name])

    @property
    def tolerance(self) -> ErrorBound:
        """The largest error bound that a path may claim for this job. By default any will do."""
        return ANY_ERROR


@dataclass(frozen=True, kw_only=True)
class RowsJob(Job, ABC):
    """A job of independent rows, each of which may take a path of its own."""

    names: Table  # the numbers under which the caller knows the rows

    @abstractmethod
    def pick(self, numbers: Table, parts: int) -> Self:
        """Return the job of the rows with these numbers, which may have 1 / `parts` of the chance of
        error.
        """


class Part(NamedTuple):
    """The results of some rows of a job, with the names of those rows."""

    names: Table
    products: Any


class Chosen(Protocol):
    """What a path is told when it runs: its own final estimate, and that estimate's time."""

    estimate: Estimate
    nanoseconds: float

    def affords(self, nanoseconds: float) -> bool:
        """Return whether no other path would do the whole job in less time than this."""


J = TypeVar("J", bound=Job)
C = TypeVar("C")  # the context: where the work runs


class Estimator(ABC, Generic[J, C]):
    """What `select` needs of a path. Paths hold no state."""

    name: ClassVar[str]
    job_types: ClassVar[tuple[type[Job], ...]]
    methods: ClassVar[frozenset[str]] = EVERY_METHOD  # the values of `method` under which it may run
    # A unit of work that it needs at least once. It is not even asked about a job that takes less.
    setup: ClassVar[str | None] = None
    # Whether its work is counted and not guessed, so that a job that would take days is refused on its word.
    is_counted: ClassVar[bool] = False
    is_reported: ClassVar[bool] = True  # unless the paths that it leads to say all there is to say

    @abstractmethod
    def estimate(self, job: J, context: C) -> Estimate | Declined:
        """Return the work, peak memory and error bound of this job, or why this path cannot do it."""


class Path(Estimator[J, C], Generic[J, C, R]):
    """A path that does a job as a whole."""

    @abstractmethod
    def run(self, job: J, chosen: Chosen, context: C) -> R:
        """Do the job. A path that rests on a guess about the data may raise `GaveUp`."""


class RowsPath(Estimator[J, C]):
    """A path that does any rows of a `RowsJob` that it is given."""

    @abstractmethod
    def run_rows(self, job: J, context: C) -> Iterator[Part]:
        """Yield the rows' results. Raise `GaveUp` at the end if some are left for other paths."""
