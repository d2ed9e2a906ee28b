"""The engine on a Dask cluster: what its workers offer, and the parts of one product as tasks."""

import random
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.methods.hashing.classes import Slab, multiply_turn, separate_classes
from ..algorithms.planned.exchange import SHARE_OF_WORK, Exchange, plan_exchange
from ..algorithms.planned.job import Plan, Prepared
from ..algorithms.planned.parts import run_class, run_part
from ..algorithms.planned.product import Planned, Stream
from ..algorithms.planned.splitting import Cut, cuts_of
from ..backends import Backend, HostOptions, backend_at, make_backend, under_host_options, warn_of_fallback
from ..backends.control_groups import Room, tightest
from ..backends.host_cpus import usable_cpus
from ..dispatch.call import Call
from ..dispatch.machine import Crew
from ..dispatch.path import Declined, Estimate
from ..dispatch.product import Product
from ..numbers.base import Piece
from ..ops.run import Memory, Record, Run, log, room_on
from ..ops.terms import Terms, moved
from .tasks import Graph, release, stop_if_cancelled

_USABLE_SHARE = 0.7  # of a worker's memory limit; by default Dask pauses a worker at 0.8


class WorkerSettings(NamedTuple):
    backend: str
    threads: int | None
    memory_limit: int | None
    security: float  # of one task


class _Payload(NamedTuple):
    job: Prepared
    settings: WorkerSettings
    plan: Plan
    exchange: Exchange | None


_ClassRows = list[list[list[Any]]]  # by sheet, row and slab: futures here, and arrays in a worker


def survey_cluster(client: Any, backend: str) -> tuple[Crew, Room]:
    """The workers, and the memory of one of them. Waits until there is one."""
    if client.asynchronous:
        raise ValueError("client must not be asynchronous: this call blocks until the result is there")
    future = client.submit(_survey_worker, backend, pure=False)
    try:
        name, room = future.result()
    finally:
        future.release()
    if (backend, name) == ("auto", "numpy"):
        warn_of_fallback("the cluster's workers have no compiled kernels")
    return Crew(max(len(client.nthreads()), 1), name), room


class ClusterParts(Planned):
    """The planned path, with its parts as tasks."""

    name, is_reported = "cluster-parts", True

    def estimate(self, job: Product, call: Call) -> Estimate | Declined:
        return self.least(job, call) if call.crew else Declined("there is no client")

    def stream(self, call: Call, run: Run, prepared: Prepared, plan: Plan) -> Stream:
        settings = call.settings
        return _run_on_cluster(run, prepared, plan, settings.client, settings.backend, settings.workers)


def _run_on_cluster(
    run: Run, job: Prepared, plan: Plan, client: Any, backend: str, threads: int | None
) -> Generator[Piece, None, None]:
    """The pieces of a job on the host, in the order that they finish."""
    with run.stage("plan"):
        cuts = cuts_of(run, job, plan)
    exchange = plan_exchange(run, replace(job, method=plan.method), cuts)
    settings = WorkerSettings(backend, threads, run.memory.limit, run.share(len(cuts)).security)
    of_a_worker = replace(
        job, method=plan.method, hint=None, machine=job.machine._replace(crew=None), depth=1
    )
    payload = _Payload(of_a_worker, settings, plan, exchange)
    log.info("%d part(s) on the cluster", len(cuts))
    with Graph(client, payload, len(cuts) > 1) as graph:
        rows: list[_ClassRows] = [[] for _ in cuts]
        if exchange:
            rows = _exchange_on(graph, replace(run, weight=run.weight * SHARE_OF_WORK), exchange)
            run = replace(run, weight=run.weight * (1 - SHARE_OF_WORK))
        tasks = [(cut, run.random.getrandbits(256), own) for cut, own in zip(cuts, rows, strict=True)]
        with closing(graph.results(_convolve_part, tasks)) as results:
            for position, (pieces, record) in results:
                release(slab for of_sheet in rows[position] for row in of_sheet for slab in row)
                run.record.absorb(record)
                run.advance(1 / len(cuts))
                while pieces:
                    yield _aligned(pieces.pop(0))


def _exchange_on(graph: Graph, run: Run, exchange: Exchange) -> list[_ClassRows]:
    """Futures of each class's rows. The caller gets only the record that each task adds to its slabs."""
    classes: list[_ClassRows] = [[] for _ in range(exchange.sheets[0].classes)]
    records = []
    for number, sheet in enumerate(exchange.sheets):
        turns = [
            graph.items(_multiply_turn, (number, turn), len(sheet.slabs) + 1, is_dealt=True)
            for turn in range(sheet.turns)
        ]
        records += [items.pop() for items in turns]
        slabs = [graph.items(_separate, (number, list(x)), sheet.turns) for x in zip(*turns, strict=True)]
        release(chain.from_iterable(turns))
        rows = [list(row) for row in zip(*slabs, strict=True)]
        for residue, of_class in enumerate(classes):
            of_class.append([rows[row] for row in sheet.rows_of(residue)])
        release(chain.from_iterable(rows[2 * sheet.classes - 1 :]))
    for record in records:
        run.record.absorb(record.result())
        record.release()
        run.advance(1 / len(records))
    return classes


def _aligned(piece: Piece) -> Piece:
    """Arrays that came over the network may start at any byte."""
    return Piece(Terms(*(np.require(array, requirements=["C", "A"]) for array in piece.terms)), piece[1])


# The rest runs in the workers.


def _worker_room(worker: Any, backend: Backend) -> Room:
    room, limit = room_on(backend), worker.memory_manager.memory_limit
    if backend.device is not None or not limit:
        return room
    # Workers that are threads of one process each see the use of all, hence the floor.
    left = max(_USABLE_SHARE * limit - worker.monitor.get_process_memory(), limit / 8)
    return tightest(room, Room(left, left))


def _survey_worker(name: str) -> tuple[str, Room]:
    from distributed import get_worker

    backend = make_backend(name)
    with backend.session():
        most = Room(2 * backend.most_memory, backend.most_memory)
        return backend.name, tightest(_worker_room(get_worker(), backend), most)


@contextmanager
def worker_run(settings: WorkerSettings, method: str, entropy: int) -> Iterator[Run]:
    """The context of a task, on the worker's current GPU if it has one: dask-cuda makes its own the first."""
    from distributed import get_worker

    worker = get_worker()
    threads = settings.threads or min(worker.state.nthreads, usable_cpus())
    backend = make_backend(settings.backend, threads, memory_limit=settings.memory_limit)
    with under_host_options(HostOptions(settings.backend, threads)), backend.session():
        memory = Memory(backend, settings.memory_limit, _worker_room(worker, backend))
        record = Record(backend.name, method)
        yield Run(backend, random.Random(entropy), memory, record, settings.security, stop_if_cancelled())
        memory.trim()


def _local(job: Prepared, run: Run) -> Prepared:
    problem = job.problem.with_operands(*[lambda terms: moved(terms, backend_at(None), run.backend)] * 2)
    return replace(job, problem=problem)


def _multiply_turn(payload: _Payload, task: tuple[int, int]) -> list[Slab | Record]:
    (job, settings, _, exchange), (number, turn) = payload, task
    assert exchange is not None
    with worker_run(settings, job.method, 0) as run:
        problem = exchange.problem(run, _local(job, run), number)
        return [*multiply_turn(run, problem, exchange.sheets[number], turn), run.record]


def _separate(payload: _Payload, task: tuple[int, list[Slab]]) -> list[Slab]:
    (job, settings, _, exchange), (number, slabs) = payload, task
    assert exchange is not None
    with worker_run(settings, job.method, 0) as run:
        # Copies, so that each is freed alone.
        return [row.copy() for row in separate_classes(run, exchange.sheets[number], np.stack(slabs))]


def _convolve_part(payload: _Payload, task: tuple[Cut, int, _ClassRows]) -> tuple[list[Piece], Record]:
    (job, settings, plan, exchange), (cut, entropy, rows), host = payload, task, backend_at(None)
    with worker_run(settings, job.method, entropy) as run:
        if exchange:
            found = run_class(run, _local(job, run), plan, exchange, cut, rows.__getitem__)
        else:
            found = run_part(run, _local(job, run), cut)
        pieces = [Piece(moved(piece.terms, run.backend, host), piece.error_bound) for piece in found]
    return pieces, run.record
