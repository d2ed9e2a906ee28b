"""The one place where a path is chosen. Every job, from a whole call down to one part, comes through here.

`select` keeps the table's paths for a job in a heap, ordered by their estimated times. Each starts with a
lower bound that is cheap to make, and only the path on top is asked to refine its estimate. The first to
stay on top with a final estimate wins. `select_by_row` makes the same comparison for many rows at once, by
their first estimates.
"""

import logging
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from heapq import heappop, heapreplace
from typing import Any, NamedTuple

import numpy as np

from ..errors import in_bytes
from ..ops.rows import Table
from .context import Context
from .machine import AnyPath, PathTable
from .path import AS_ASKED, Declined, Estimate, GaveUp, Job, Part, Path, RowsJob, RowsPath
from .patience import declined_for_time, is_too_long
from .prices import PRICES
from .record import log

_FORCED_TIME = -1.0  # of a row by a forced path, which is less than any true time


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
def _first_entries(table: PathTable, backend: str, job_type: Any, method: str) -> list[_Entry]:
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
        self._entries = list(_first_entries(machine.table, machine.backend, job_type, job.method))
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
            elif estimate.error is not AS_ASKED and not _is_accurate(estimate, self._job):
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
            return _refusal(self._declined)
        assert winner.estimate is not None
        heappop(self._entries)
        self.path, self.estimate, self.nanoseconds = winner.path, winner.estimate, winner.nanoseconds
        return self

    def affords(self, nanoseconds: float) -> bool:
        """Return whether no other path would do the whole job in less time than this."""
        return self._machine.forces(self.path) or self._leader(nanoseconds) is None

    def __str__(self) -> str:
        slower = [entry.describe() for entry in sorted(self._entries)]
        others = "; ".join([*slower, *_reasons(self._declined)]) or "there is no other"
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


def _is_accurate(estimate: Estimate, job: Job) -> Any:
    """Return whether the estimate's error bound is within the job's tolerance: a bool, or one for each
    row.
    """
    error, tolerance = estimate.error, job.tolerance
    return (error.of_norms <= tolerance.of_norms) & (error.of_entry <= tolerance.of_entry)


def _reasons(declined: dict[str, Declined]) -> list[str]:
    """Return a phrase for each path that declined, for the log and for refusals."""
    return [f"{name} declines: {answer.reason}" for name, answer in declined.items()]


def _refusal(declined: dict[str, Declined]) -> Declined:
    """Return the refusal for a job that every path declined.

    It is a path's own message for the user if there is one, and else one that quotes all their reasons and
    the least memory limit that would do.
    """
    if refusals := [answer for answer in declined.values() if answer.is_refusal]:
        return min(refusals, key=lambda answer: answer.least_memory)
    least = min((answer.least_memory for answer in declined.values()), default=math.inf)
    advice = f"; the least that would do is memory_limit={math.ceil(least)}" if least < math.inf else ""
    return Declined(f"no path can do this ({'; '.join(_reasons(declined))}){advice}", least, is_refusal=True)


@dataclass
class _Offer:
    """A path's estimate for each row of a job."""

    path: AnyPath
    nanoseconds: Table  # infinite for a row that it cannot do
    estimate: Estimate
    is_refined: bool = False


class _Share(NamedTuple):
    """The rows that go to one path."""

    offer: _Offer
    rows: Table


def _withdraw_impossible_rows(offer: _Offer, is_leading: Table, job: RowsJob, context: Context) -> bool:
    """Give an infinite time to the rows whose tolerance or memory the path turns out to miss.

    Return whether it led on any of them, so that the leaders must be found again. Memory is judged only
    if a row that `is_leading` flags needs more than there is.
    """
    is_able: Any = True
    if not offer.is_refined:
        answer = offer.estimate.refine() if offer.estimate.refine else offer.estimate
        offer.estimate = offer.estimate._replace(rows=False) if isinstance(answer, Declined) else answer
        offer.is_refined = True
        is_able = offer.estimate.rows & _is_accurate(offer.estimate, job)
    memory = offer.estimate.memory
    if type(memory) is np.ndarray and context.budget(memory.max()) < memory.max():
        most = float(memory.max(initial=0, where=is_leading))
        budget = context.budget(most)
        if budget < most:
            is_able = is_able & (memory <= budget)
    if is_able is True or np.all(is_able):
        return False
    is_unable = np.logical_not(is_able)
    np.copyto(offer.nanoseconds, math.inf, where=is_unable)
    return bool((is_leading & is_unable).any())


def _least_times(offers: list[_Offer], job: RowsJob, context: Context) -> Table:
    """Return each row's least time, once the paths in the lead have shown that they can do their rows."""
    while True:
        least: Table = reduce(np.minimum, (offer.nanoseconds for offer in offers))
        is_possible = least < math.inf
        leaders = ((offer, (offer.nanoseconds == least) & is_possible) for offer in offers)
        if not any(
            rows.any() and _withdraw_impossible_rows(offer, rows, job, context) for offer, rows in leaders
        ):
            return least


def _share_out_rows(offers: list[_Offer], least: Table) -> list[_Share]:
    """Return each offer that has the least time for some rows, with those rows.

    A row on which paths tie, such as an empty one, goes to the path that has the most rows.
    """
    bids = [(offer, offer.nanoseconds == least) for offer in offers]
    is_left = np.ones(len(least), bool)
    shares = []
    for offer, is_cheapest in sorted(bids, key=lambda bid: -np.count_nonzero(bid[1])):
        rows = np.flatnonzero(is_cheapest & is_left)
        if len(rows):
            shares.append(_Share(offer, rows))
        if len(rows) == len(least):
            break
        is_left[rows] = False
    return shares


def _drop_a_minor_share(shares: list[_Share], job: RowsJob, context: Context) -> bool:
    """Set one offer's times for its rows to infinity, if another leader does them nearly as soon.

    That is so if they gain less than a further launch costs. Return whether there was such an offer; the
    caller must then share out the rows again.
    """
    every_row = np.ones(len(job.names), bool)
    for offer, rows in reversed(shares):
        for other, _ in shares:
            if other is offer or context.machine.forces(offer.path):
                continue
            _withdraw_impossible_rows(other, every_row, job, context)
            gain = (other.nanoseconds[rows] - offer.nanoseconds[rows]).sum()
            if gain < context.machine.prices["rows_call"]:
                offer.nanoseconds[rows] = math.inf
                return True
    return False


def _collect_offers(
    job: RowsJob, context: Context, declined: dict[str, Declined]
) -> tuple[list[_Offer], Table]:
    """Ask the paths in the order of their fixed costs, and return their offers and each row's least time.

    The reasons of those that decline are added to `declined`. No path is asked whose fixed cost alone is
    more than any row takes by another.
    """
    machine = context.machine
    offers: list[_Offer] = []
    for is_unforced, setup, _, path, _ in _first_entries(
        machine.table, machine.backend, type(job), job.method
    ):
        if path.name in job.ruled_out:
            continue
        if offers and setup and is_unforced:
            least = _least_times(offers, job, context)
            if least.max() < setup:
                return offers, least
        answer = path.estimate(job, context)
        if isinstance(answer, Declined):
            declined[path.name] = answer
            continue
        times = np.empty(len(job.names))
        times[:] = machine.nanoseconds(answer.work) if is_unforced else _FORCED_TIME
        if answer.rows is not True:
            times[np.logical_not(answer.rows)] = math.inf
        offers.append(_Offer(path, times, answer))
    return offers, _least_times(offers, job, context) if offers else np.array([math.inf])


def select_by_row(job: RowsJob, context: Context) -> list[tuple[AnyPath, Table]]:
    """Return each path that is the cheapest for some rows, with the numbers of those rows.

    Raise `MemoryError` if some row has no path, or if the rows would take days.
    """
    declined: dict[str, Declined] = {}
    offers, least = _collect_offers(job, context, declined)
    if least.max() == math.inf:
        raise _refusal(declined).error()
    shares = _share_out_rows(offers, least)
    counted = sum(float(least[rows].sum()) for offer, rows in shares if offer.path.is_counted)
    if is_too_long(counted, job.request, context):
        reason = declined_for_time(counted, context).reason
        raise MemoryError(f"the work on {len(least):,} row(s) is refused, as {reason}")
    while len(shares) > 1 and _drop_a_minor_share(shares, job, context):
        shares = _share_out_rows(offers, _least_times(offers, job, context))
    if log.isEnabledFor(logging.INFO):
        won = [f"path {offer.path.name} is the cheapest for {len(rows)} row(s)" for offer, rows in shares]
        log.info("%s", "; ".join([*won, *_reasons(declined)]))
    return [(offer.path, rows) for offer, rows in shares]


def dispatch_by_row(job: RowsJob, context: Context) -> Generator[Part, None, None]:
    """Yield the results of all rows, in any order. Rows on which a path gives up are dispatched again."""
    shares = select_by_row(job, context) if len(job.names) else []
    for path, numbers in shares:
        assert isinstance(path, RowsPath)
        own = job if len(shares) == 1 else job.pick(numbers, len(shares))
        done = [job.names[:0]]
        try:
            for part in path.run_rows(own, context):
                context.record.paths.add(path.name)
                done.append(part.names)
                yield part
        except GaveUp as failure:
            log.info("path %s gave up on some rows: %s", path.name, str(failure))
            ruled_out = job.ruled_out | failure.also | {path.name}
        else:
            continue
        left = own.pick(np.flatnonzero(~np.isin(own.names, np.concatenate(done))), parts=2)
        with closing(dispatch_by_row(replace(left, ruled_out=ruled_out), context)) as parts:
            yield from parts
