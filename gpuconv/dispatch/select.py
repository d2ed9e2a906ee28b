"""The one place where a path is chosen. Every job, from a whole call down to one part, comes through here.

`select` keeps the table's paths for a job in a heap, ordered by their estimated times. Each starts with a
lower bound that is cheap to make, and only the path on top is asked to refine its estimate. The first to
stay on top with a final estimate wins. select_by_row.py makes the same comparison for many rows at once, by
their first estimates.
"""

import logging
import math
from functools import lru_cache
from heapq import heappop, heapreplace
from typing import Any, NamedTuple

from ..errors import in_bytes
from .context import Context
from .machine import AnyPath, PathTable
from .path import AS_ASKED, Declined, Estimate, GaveUp, Job, Path
from .patience import declined_for_time, is_too_long
from .prices import PRICES
from .record import log


class _Entry(NamedTuple):
    """A path in the heap, with the time that it has claimed so far. Entries sort by their first three
    fields.
    """

    is_unforced: bool
    nanoseconds: float
    rank: int  # of two that tie, the inner path wins
    path: AnyPath
    estimate: Estimate | None  # None until the path is asked

    def describe(self) -> str:
        """Return the path's name and time as a phrase for the log."""
        is_final = self.estimate is not None and self.estimate.refine is None
        return f"{self.path.name} takes {'about' if is_final else 'at least'} {self.nanoseconds / 1e6:.3g} ms"


@lru_cache(256)
def first_entries(table: PathTable, backend: str, job_type: Any, method: str) -> list[_Entry]:
    """Return the heap with which a choice begins: each path for this job and method, at its fixed cost.

    The list is sorted, and so is a heap. It is cached, and must be copied before it is changed.
    """
    return sorted(
        _Entry(
            path.name not in table.forced,
            PRICES[backend][path.setup] if path.setup else 0.0,
            -rank,
            path,
            None,
        )
        for rank, path in enumerate(table.by_job[job_type])
        if method in path.methods
    )


class Choice:
    """The choice of a path for one job. It keeps the other paths, in case the winner gives up.

    Once `select` has returned it, `path`, `estimate` and `nanoseconds` are the winner's.
    """

    path: AnyPath
    estimate: Estimate
    nanoseconds: float

    def __init__(self, job: Job, context: Context) -> None:
        self._job, self._context = job, context
        self._machine = machine = context.machine
        self._declined: dict[str, Declined] = {}
        job_type: Any = type(job)
        self._entries = list(first_entries(machine.table, machine.backend, job_type, job.method))
        if job.ruled_out:
            self._entries = [entry for entry in self._entries if entry.path.name not in job.ruled_out]

    def _leader(self, within: float = math.inf) -> _Entry | None:
        """Refine the estimates on top of the heap until one is final, and return that entry.

        Paths that decline, or that miss the tolerance, the memory or the patience, are dropped on the way.
        Return None if no path is left that may take `within` so many nanoseconds.
        """
        entries = self._entries
        while entries and (leader := entries[0]).nanoseconds <= within:
            estimate = leader.estimate
            if estimate is None:
                answer = leader.path.estimate(self._job, self._context)
            elif estimate.error is not AS_ASKED and not is_accurate(estimate, self._job):
                answer = Declined("its error bound is above the tolerance")
            elif estimate.memory and self._context.budget(estimate.memory) < estimate.memory:
                answer = Declined(f"it needs {in_bytes(estimate.memory)}", estimate.memory)
            elif estimate.refine:
                answer = estimate.refine()
            elif leader.path.is_counted and is_too_long(leader.nanoseconds, self._job.request, self._context):
                answer = declined_for_time(leader.nanoseconds, self._context)
            else:
                return leader
            if isinstance(answer, Declined):
                self._declined[heappop(entries).path.name] = answer
            else:
                time = self._machine.nanoseconds(answer.work)
                heapreplace(entries, _Entry(leader.is_unforced, time, leader.rank, leader.path, answer))
        return None

    def _decide(self, within: float) -> "Choice | Declined":
        """Make the cheapest path that is left the winner and return this choice, or return why there is
        none.
        """
        if (winner := self._leader(within)) is None:
            return refusal_for(self._declined)
        assert winner.estimate is not None
        heappop(self._entries)
        self.path, self.estimate, self.nanoseconds = winner.path, winner.estimate, winner.nanoseconds
        return self

    def affords(self, nanoseconds: float) -> bool:
        """Return whether no other path would do the whole job in less time than this."""
        return self._machine.forces(self.path) or self._leader(nanoseconds) is None

    def __str__(self) -> str:
        slower = [entry.describe() for entry in sorted(self._entries)]
        others = "; ".join([*slower, *quoted_reasons(self._declined)]) or "there is no other"
        return f"path {self.path.name}, at about {self.nanoseconds / 1e6:.3g} ms: {others}"

    def log(self) -> None:
        """Log the winner and why each other path lost, if INFO is enabled. No path is asked anything for
        it.
        """
        if log.isEnabledFor(logging.INFO):
            log.info("%s", str(self))

    def run(self) -> Any:
        """Do the job by the winner and return its result. If it gives up, go on with the next cheapest
        path.
        """
        choice: Choice | Declined = self
        while isinstance(choice, Choice):
            path = self.path
            assert isinstance(path, Path)
            self.log()
            try:
                result = path.run(self._job, self, self._context)
            except GaveUp as failure:
                log.info("path %s gave up: %s", path.name, str(failure))
                self._declined[path.name] = Declined(str(failure))
                self._entries = sorted(
                    entry for entry in self._entries if entry.path.name not in failure.also
                )
            else:
                self._context.record.paths.add(path.name)
                return result
            choice = self._decide(math.inf)
        raise choice.error()


def select(job: Job, context: Context, within: float = math.inf) -> Choice | Declined:
    """Return the cheapest path that keeps the job's tolerance and fits in memory, or why there is none.

    No path is considered, or asked, that takes more nanoseconds than `within`.
    """
    return Choice(job, context)._decide(within)


def required(choice: Choice | Declined) -> Choice:
    """Return the choice, or raise the reason that there is none."""
    if isinstance(choice, Declined):
        raise choice.error()
    return choice


def dispatch(job: Job, context: Context) -> Any:
    """Do the job by the path that `select` picks. Raise `MemoryError` if there is none."""
    return required(select(job, context)).run()


def is_accurate(estimate: Estimate, job: Job) -> Any:
    """Return whether the estimate's error bound is within the job's tolerance: a bool, or one for each
    row.
    """
    error, tolerance = estimate.error, job.tolerance
    return (error.of_norms <= tolerance.of_norms) & (error.of_entry <= tolerance.of_entry)


def quoted_reasons(declined: dict[str, Declined]) -> list[str]:
    """Return a phrase for each path that declined, for the log and for refusals."""
    return [f"{name} declines: {answer.reason}" for name, answer in declined.items()]


def refusal_for(declined: dict[str, Declined]) -> Declined:
    """Return the refusal for a job that every path declined.

    It is a path's own message for the user if there is one, and else one that quotes all their reasons and
    the least memory limit that would do.
    """
    if refusals := [answer for answer in declined.values() if answer.is_refusal]:
        return min(refusals, key=lambda answer: answer.least_memory)
    least = min((answer.least_memory for answer in declined.values()), default=math.inf)
    advice = f"; the least that would do is memory_limit={math.ceil(least)}" if least < math.inf else ""
    return Declined(
        f"no path can do this ({'; '.join(quoted_reasons(declined))}){advice}", least, is_refusal=True
    )
