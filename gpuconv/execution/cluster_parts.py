"""The path that runs the parts of one planned product as tasks on a Dask cluster.

The product is planned and cut as on one machine, by algorithms/planned/, and cluster.py submits the tasks. If
the parts are residue classes that share one transform, that exchange runs on the workers first. Its sheets,
turns and slabs are explained in algorithms/methods/hashing/shared_transform.py.
"""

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
from ..ops.terms import Terms, moved
from .cluster import Driver, aligned, open_driver
from .tasks import release

# What one residue class needs of an exchange, by sheet, row and slab: futures here, and arrays in a worker.
_ClassRows = list[list[list[Any]]]


class _Payload(NamedTuple):
    """What all tasks of one product share, and so is sent to the cluster once."""

    job: Prepared
    plan: Plan
    exchange: Exchange | None


class ClusterParts(Planned):
    """Plans a product as `Planned` does, and runs each of its parts as a task on a Dask worker.

    It applies only if the call has a client. It wins when the product is so large that running its parts on
    several workers at once saves more than sending the operands and the pieces costs.
    """

    name, is_reported = "cluster-parts", True

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        """Return a lower bound on the work, which refines to a full plan. Decline without a client."""
        return self.first_estimate(job, context) if context.cluster else Declined("there is no client")

    def stream(self, context: Context, prepared: Prepared, plan: Plan) -> Stream:
        """Run the plan's parts on the cluster, and yield their pieces on the host as they finish."""
        with context.stage("plan"):
            cuts = cuts_of(context, prepared, plan)
        job = replace(prepared, method=plan.method)
        exchange = plan_exchange(context, job, cuts)
        payload = _Payload(replace(job, hint=None, depth=1), plan, exchange)
        log.info("%d part(s) on the cluster", len(cuts))
        failure_bits = context.share(len(cuts)).failure_bits
        with open_driver(context, payload, failure_bits, is_spread=len(cuts) > 1) as driver:
            rows: list[_ClassRows] = _run_exchange(driver, exchange) if exchange else [[] for _ in cuts]
            share_of_parts = 1 - SHARE_OF_WORK if exchange else 1
            weights = [share_of_parts / len(cuts)] * len(cuts)
            tasks = list(zip(cuts, rows, strict=True))
            with closing(driver.results(_convolve_part, tasks, weights)) as results:
                for position, pieces in results:
                    release(slab for of_sheet in rows[position] for row in of_sheet for slab in row)
                    while pieces:  # popped, so that the list does not keep a piece that was handed on
                        yield _aligned(pieces.pop(0))


def _aligned(piece: Piece) -> Piece:
    """Return a piece that came over the network with its arrays aligned, as the kernels need them."""
    return Piece(aligned(piece.terms), piece.error_bound)


def _run_exchange(driver: Driver, exchange: Exchange) -> list[_ClassRows]:
    """Run the transform that all residue classes share on the workers, and return each class's futures.

    For each sheet, a task for each turn multiplies one row, and a task for each slab of columns then inverts
    the transform across the turns. Slabs move between workers; only the turns' records come back here.
    """
    classes: list[_ClassRows] = [[] for _ in range(exchange.sheets[0].classes)]
    records = []
    for number, sheet in enumerate(exchange.sheets):
        slabs_by_turn = [
            driver.items(_multiply_turn, (number, turn), len(sheet.slabs), is_dealt=True)
            for turn in range(sheet.turns)
        ]
        records += [futures.pop() for futures in slabs_by_turn]
        rows_by_slab = [
            driver.items(_separate_slab, (number, list(of_all_turns)), sheet.turns)
            for of_all_turns in zip(*slabs_by_turn, strict=True)
        ]
        unwanted_records = [futures.pop() for futures in rows_by_slab]
        release(chain(chain.from_iterable(slabs_by_turn), unwanted_records))
        rows = [list(row) for row in zip(*rows_by_slab, strict=True)]
        for residue, of_class in enumerate(classes):
            of_class.append([rows[row] for row in sheet.rows_of(residue)])
        # Rows beyond the linear convolution of the classes belong to none of them.
        release(chain.from_iterable(rows[2 * sheet.classes - 1 :]))
    driver.await_records(records, SHARE_OF_WORK)
    return classes


# The rest runs in the workers.


def _on_backend(job: Prepared, context: Context) -> Prepared:
    """Return the job with its operands, which arrive on the host, moved to the worker's backend."""

    def upload(terms: Terms) -> Terms:
        return moved(terms, backend_at(None), context.backend)

    return replace(job, problem=job.problem.with_operands(upload, upload))


def _multiply_turn(context: Context, payload: _Payload, task: tuple[int, int]) -> list[Slab]:
    """Multiply one row of the shared transform, given as (sheet number, turn), and return it in slabs."""
    sheet_number, turn = task
    exchange = payload.exchange
    assert exchange is not None
    problem = exchange.problem(context, _on_backend(payload.job, context), sheet_number)
    return multiply_turn(context, problem, exchange.sheets[sheet_number], turn)


def _separate_slab(context: Context, payload: _Payload, task: tuple[int, list[Slab]]) -> list[Slab]:
    """Invert the shared transform for one slab of columns, and return that slab of each resulting row.

    The task is the sheet's number, and that slab of every turn's product.
    """
    sheet_number, slabs = task
    assert payload.exchange is not None
    sheet = payload.exchange.sheets[sheet_number]
    # The rows are copied, so that each can be freed alone.
    return [row.copy() for row in separate_classes(context, sheet, np.stack(slabs))]


def _convolve_part(context: Context, payload: _Payload, task: tuple[Cut, _ClassRows]) -> list[Piece]:
    """Compute one part of the product on a worker, and return its pieces on the host.

    The task is the cut that selects the part, and its rows of the exchange, which are empty without one.
    """
    job, plan, exchange = payload
    cut, rows = task
    host = backend_at(None)
    if exchange:
        pieces = run_class(context, _on_backend(job, context), plan, exchange, cut, rows.__getitem__)
    else:
        pieces = run_part(context, _on_backend(job, context), cut)
    return [Piece(moved(piece.terms, context.backend, host), piece.error_bound) for piece in pieces]
