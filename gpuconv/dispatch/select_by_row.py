"""Choosing a path for each row of a batch at once.

It is the comparison of select.py, made on arrays of times. Rows are compared by the paths' first estimates,
and only a path that leads on some row has its memory and error bound examined.
"""

import logging
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..ops.rows import Table
from .context import Context
from .machine import AnyPath
from .path import Declined, Estimate, GaveUp, Part, RowsJob, RowsPath
from .patience import declined_for_time, is_too_long
from .record import log
from .select import first_entries, is_accurate, quoted_reasons, refusal_for

_FORCED_TIME = -1.0  # of a row by a forced path, which is less than any true time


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
        is_able = offer.estimate.rows & is_accurate(offer.estimate, job)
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
    for is_unforced, setup, _, path, _ in first_entries(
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
        raise refusal_for(declined).error()
    shares = _share_out_rows(offers, least)
    counted = sum(float(least[rows].sum()) for offer, rows in shares if offer.path.is_counted)
    if is_too_long(counted, job.request, context):
        reason = declined_for_time(counted, context).reason
        raise MemoryError(f"the work on {len(least):,} row(s) is refused, as {reason}")
    while len(shares) > 1 and _drop_a_minor_share(shares, job, context):
        shares = _share_out_rows(offers, _least_times(offers, job, context))
    if log.isEnabledFor(logging.INFO):
        won = [f"path {offer.path.name} is the cheapest for {len(rows)} row(s)" for offer, rows in shares]
        log.info("%s", "; ".join([*won, *quoted_reasons(declined)]))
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
