"""The one place where a path is chosen.

`select` holds a race among the table's paths for a job. Each enters with a hopeful estimate, and the one
in the lead must refine its own. The first to lead with a final estimate wins. `select_by_row` makes the
same comparison for many rows at once, whose times are those of the first estimates.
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


class _Entry(NamedTuple):
    """A path in the race. Entries sort by their first three fields."""

    is_unforced: bool
    nanoseconds: float
    rank: int  # of two that tie, the inner path wins
    path: AnyPath
    estimate: Estimate | None  # None until the path is asked

    def describe(self) -> str:
        is_final = self.estimate is not None and self.estimate.refine is None
        return f"{self.path.name} takes {'about' if is_final else 'at least'} {self.nanoseconds / 1e6:.3g} ms"


@lru_cache(256)
def _starting_line(table: PathTable, backend: str, job_type: Any, method: str) -> list[_Entry]:
    """Return the paths for a kind of job, each at the price of its setup. A sorted list is a heap."""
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
    """The race for one job. Once it is won, `path`, `estimate` and `nanoseconds` are the winner's."""

    path: AnyPath
    estimate: Estimate
    nanoseconds: float

    def __init__(self, job: Job, context: Context) -> None:
        self._job, self._context, self._machine = job, context, context.machine
        self._declined: dict[str, Declined] = {}
        job_type: Any = type(job)
        self._entries = list(
            _starting_line(context.machine.table, context.machine.backend, job_type, job.method)
        )
        if job.ruled_out:
            self._entries = [entry for entry in self._entries if entry.path.name not in job.ruled_out]

    def _leader(self, within: float = math.inf) -> _Entry | None:
        """Return the cheapest path that is left, unless it is sure to take longer than `within`."""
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
        if log.isEnabledFor(logging.INFO):
            log.info("%s", str(self))

    def run(self) -> Any:
        """Do the job by the winner. If that gives up, the race goes on without it."""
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
    error, tolerance = estimate.error, job.tolerance
    return (error.of_norms <= tolerance.of_norms) & (error.of_entry <= tolerance.of_entry)


def _reasons(declined: dict[str, Declined]) -> list[str]:
    return [f"{name} declines: {answer.reason}" for name, answer in declined.items()]


def _refusal(declined: dict[str, Declined]) -> Declined:
    """Return a path's own message if one has any, and else one that quotes all their reasons."""
    if refusals := [answer for answer in declined.values() if answer.is_refusal]:
        return min(refusals, key=lambda answer: answer.least_memory)
    least = min((answer.least_memory for answer in declined.values()), default=math.inf)
    advice = f"; the least that would do is memory_limit={math.ceil(least)}" if least < math.inf else ""
    return Declined(f"no path can do this ({'; '.join(_reasons(declined))}){advice}", least, True)


@dataclass
class _Offer:
    """A path's estimate for each row of a job."""

    path: AnyPath
    nanoseconds: Table  # infinite for a row that it cannot do
    estimate: Estimate
    is_refined: bool = False


def _withdraws(offer: _Offer, is_leading: Table, job: RowsJob, context: Context) -> bool:
    """Take from a path the rows that it cannot do after all. Return whether it led on any of them."""
    estimate = offer.estimate
    is_able: Any = True
    if not offer.is_refined:
        answer = estimate.refine() if estimate.refine else estimate
        offer.estimate = estimate = estimate._replace(rows=False) if isinstance(answer, Declined) else answer
        offer.is_refined, is_able = True, estimate.rows & _is_accurate(estimate, job)
    if type(estimate.memory) is np.ndarray and context.budget(most := estimate.memory.max()) < most:
        most = float(estimate.memory.max(initial=0, where=is_leading))
        if (budget := context.budget(most)) < most:
            is_able = is_able & (estimate.memory <= budget)
    if is_able is True or np.all(is_able):
        return False
    np.copyto(offer.nanoseconds, math.inf, where=np.logical_not(is_able))
    return bool((is_leading > is_able).any())


def _least_times(offers: list[_Offer], job: RowsJob, context: Context) -> Table:
    """Return each row's least time, once the paths in the lead have shown that they can do their rows."""
    while True:
        least: Table = reduce(np.minimum, (offer.nanoseconds for offer in offers))
        is_possible = least < math.inf
        leaders = ((offer, (offer.nanoseconds == least) & is_possible) for offer in offers)
        if not any(rows.any() and _withdraws(offer, rows, job, context) for offer, rows in leaders):
            return least


def _shares(offers: list[_Offer], least: Table) -> list[tuple[_Offer, Table]]:
    """Return the offers that lead, each with its rows. A row on which paths tie goes with most others."""
    bids, is_left, shares = [(x, x.nanoseconds == least) for x in offers], np.ones(len(least), bool), []
    for offer, is_cheapest in sorted(bids, key=lambda bid: -np.count_nonzero(bid[1])):
        if len(rows := np.flatnonzero(is_cheapest & is_left)):
            shares.append((offer, rows))
            if len(rows) == len(least):
                break
            is_left[rows] = False
    return shares


def _dissolves_a_share(shares: list[tuple[_Offer, Table]], job: RowsJob, context: Context) -> bool:
    """Withdraw a path whose rows gain less than a further launch costs, if another leader can do them all."""
    for offer, rows in reversed(shares):
        for other, _ in shares:
            if other is offer or context.machine.forces(offer.path):
                continue
            _withdraws(other, np.ones(len(job.names), bool), job, context)
            if (other.nanoseconds[rows] - offer.nanoseconds[rows]).sum() < context.machine.prices[
                "rows_call"
            ]:
                offer.nanoseconds[rows] = math.inf
                return True
    return False


def select_by_row(job: RowsJob, context: Context) -> list[tuple[AnyPath, Table]]:
    """Return each path that is the cheapest for some rows, with the numbers of those rows."""
    declined, offers = dict[str, Declined](), list[_Offer]()
    for is_unforced, setup, _, path, _ in _starting_line(
        context.machine.table, context.machine.backend, type(job), job.method
    ):
        if path.name in job.ruled_out:
            continue
        if offers and setup and is_unforced:
            least = _least_times(offers, job, context)
            if least.max() < setup:  # its setup alone takes longer than any row does by another path
                break
        if isinstance(answer := path.estimate(job, context), Declined):
            declined[path.name] = answer
            continue
        times = np.empty(len(job.names))
        times[:] = context.machine.nanoseconds(answer.work) if is_unforced else -1.0
        if answer.rows is not True:
            times[np.logical_not(answer.rows)] = math.inf
        offers.append(_Offer(path, times, answer))
    else:
        least = _least_times(offers, job, context) if offers else np.array([math.inf])
    if least.max() == math.inf:
        raise _refusal(declined).error()
    shares = _shares(offers, least)
    counted = sum(float(least[rows].sum()) for offer, rows in shares if offer.path.is_counted)
    if is_too_long(counted, job.request, context):
        raise MemoryError(
            f"the work on {len(least):,} row(s) is refused, as {declined_for_time(counted, context).reason}"
        )
    while len(shares) > 1 and _dissolves_a_share(shares, job, context):
        shares = _shares(offers, _least_times(offers, job, context))
    if log.isEnabledFor(logging.INFO):
        won = [f"path {offer.path.name} is the cheapest for {len(rows)} row(s)" for offer, rows in shares]
        log.info("%s", "; ".join([*won, *_reasons(declined)]))
    return [(offer.path, rows) for offer, rows in shares]


def dispatch_by_row(job: RowsJob, context: Context) -> Generator[Part, None, None]:
    """Yield the results of all rows, in any order. Rows on which a path gives up are dispatched again."""
    shares = select_by_row(job, context) if len(job.names) else []
    for path, numbers in shares:
        assert isinstance(path, RowsPath)
        own, done = job if len(shares) == 1 else job.pick(numbers, len(shares)), [job.names[:0]]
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
        left = own.pick(np.flatnonzero(~np.isin(own.names, np.concatenate(done))), 2)
        with closing(dispatch_by_row(replace(left, ruled_out=ruled_out), context)) as parts:
            yield from parts
