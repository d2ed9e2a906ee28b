"""The parts of one planned product, as tasks on a Dask cluster."""

from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.methods.hashing.shared_transform import Slab, multiply_turn, separate_classes
from ..algorithms.planned.exchange import SHARE_OF_WORK, Exchange, plan_exchange
from ..algorithms.planned.job import Plan, Prepared
from ..algorithms.planned.parts import run_class, run_part
from ..algorithms.planned.product import Planned, Stream
from ..algorithms.planned.splitting import Cut, cuts_of
from ..backends import backend_at
from ..dispatch.context import Context
from ..dispatch.path import Declined, Estimate
from ..dispatch.product import Product
from ..dispatch.record import log
from ..numbers.base import Piece
from ..ops.terms import moved
from .cluster import Driver, aligned, driving
from .tasks import release

_ClassRows = list[list[list[Any]]]  # by sheet, row and slab: futures here, and arrays in a worker


class _Payload(NamedTuple):
    job: Prepared
    plan: Plan
    exchange: Exchange | None


class ClusterParts(Planned):
    """The planned path, with its parts as tasks."""

    name, is_reported = "cluster-parts", True

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        return self.least(job, context) if context.cluster else Declined("there is no client")

    def stream(self, context: Context, prepared: Prepared, plan: Plan) -> Stream:
        """Yield the pieces on the host, in the order that they finish."""
        with context.stage("plan"):
            cuts = cuts_of(context, prepared, plan)
        job = replace(prepared, method=plan.method)
        exchange = plan_exchange(context, job, cuts)
        payload = _Payload(replace(job, hint=None, depth=1), plan, exchange)
        log.info("%d part(s) on the cluster", len(cuts))
        with driving(context, payload, context.share(len(cuts)).failure_bits, len(cuts) > 1) as driver:
            rows: list[_ClassRows] = _exchange_on(driver, exchange) if exchange else [[] for _ in cuts]
            weights = [(1 - SHARE_OF_WORK * bool(exchange)) / len(cuts)] * len(cuts)
            with closing(
                driver.results(_convolve_part, list(zip(cuts, rows, strict=True)), weights)
            ) as results:
                for position, pieces in results:
                    release(slab for of_sheet in rows[position] for row in of_sheet for slab in row)
                    while pieces:
                        yield _aligned(pieces.pop(0))


def _aligned(piece: Piece) -> Piece:
    return Piece(aligned(piece.terms), piece.error_bound)


def _exchange_on(driver: Driver, exchange: Exchange) -> list[_ClassRows]:
    """Return futures of each class's rows. Only the records of the tasks come back to the caller."""
    classes: list[_ClassRows] = [[] for _ in range(exchange.sheets[0].classes)]
    records = []
    for number, sheet in enumerate(exchange.sheets):
        turns = [
            driver.items(_multiply_turn, (number, turn), len(sheet.slabs), is_dealt=True)
            for turn in range(sheet.turns)
        ]
        records += [items.pop() for items in turns]
        slabs = [driver.items(_separate, (number, list(x)), sheet.turns) for x in zip(*turns, strict=True)]
        release(chain(chain.from_iterable(turns), [items.pop() for items in slabs]))
        rows = [list(row) for row in zip(*slabs, strict=True)]
        for residue, of_class in enumerate(classes):
            of_class.append([rows[row] for row in sheet.rows_of(residue)])
        release(chain.from_iterable(rows[2 * sheet.classes - 1 :]))
    driver.await_records(records, SHARE_OF_WORK)
    return classes


# The rest runs in the workers.


def _local(job: Prepared, context: Context) -> Prepared:
    problem = job.problem.with_operands(*[lambda terms: moved(terms, backend_at(None), context.backend)] * 2)
    return replace(job, problem=problem)


def _multiply_turn(context: Context, payload: _Payload, task: tuple[int, int]) -> list[Slab]:
    (job, _, exchange), (number, turn) = payload, task
    assert exchange is not None
    problem = exchange.problem(context, _local(job, context), number)
    return multiply_turn(context, problem, exchange.sheets[number], turn)


def _separate(context: Context, payload: _Payload, task: tuple[int, list[Slab]]) -> list[Slab]:
    number, slabs = task
    assert payload.exchange is not None
    # Copies, so that each is freed alone.
    return [row.copy() for row in separate_classes(context, payload.exchange.sheets[number], np.stack(slabs))]


def _convolve_part(context: Context, payload: _Payload, task: tuple[Cut, _ClassRows]) -> list[Piece]:
    (job, plan, exchange), (cut, rows), host = payload, task, backend_at(None)
    if exchange:
        found = run_class(context, _local(job, context), plan, exchange, cut, rows.__getitem__)
    else:
        found = run_part(context, _local(job, context), cut)
    return [Piece(moved(piece.terms, context.backend, host), piece.error_bound) for piece in found]
