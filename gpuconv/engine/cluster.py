"""The engine on a Dask cluster: what its workers offer, and the parts of one product as tasks."""

import random
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic.base import Piece
from ..backends import Backend, backend_at, make_backend, warn_of_fallback
from ..backends.control_groups import Room, tightest
from ..backends.host_cpus import usable_cpus
from ..primitives.run import Memory, Record, Run, log, room_on
from ..primitives.terms import Terms, moved
from .planner.plan import Crew, Job, Plan
from .product import run_part
from .splitting import Cut, choose_cuts
from .tasks import run_shared, stop_if_cancelled

_USABLE_SHARE = 0.7  # of a worker's memory limit; by default Dask pauses a worker at 0.8


class WorkerSettings(NamedTuple):
    backend: str
    threads: int | None
    memory_limit: int | None
    security: float  # of one task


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


def run_on_cluster(
    run: Run, job: Job, plan: Plan, client: Any, backend: str, threads: int | None
) -> Generator[Piece, None, None]:
    """The pieces of a job on the host, in the order that they finish."""
    with run.stage("plan"):
        cuts = choose_cuts(run, job.problem, plan)
    settings = WorkerSettings(backend, threads, run.memory.limit, run.share(len(cuts)).security)
    payload = replace(job, method=plan.method, hint=None, crew=None), settings
    tasks = [(cut, run.random.getrandbits(256)) for cut in cuts]
    log.info("%d part(s) on the cluster", len(cuts))
    with closing(run_shared(client, _convolve_part, payload, tasks)) as results:
        for _, (pieces, record) in results:
            run.record.absorb(record)
            run.advance(1 / len(cuts))
            while pieces:
                yield _aligned(pieces.pop(0))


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
    with backend.session():
        memory = Memory(backend, settings.memory_limit, _worker_room(worker, backend))
        record = Record(backend.name, method)
        yield Run(backend, random.Random(entropy), memory, record, settings.security, stop_if_cancelled())
        memory.trim()


def _convolve_part(payload: tuple[Job, WorkerSettings], task: tuple[Cut, int]) -> tuple[list[Piece], Record]:
    (job, settings), (cut, entropy), host = payload, task, backend_at(None)
    with worker_run(settings, job.method, entropy) as run:
        problem = job.problem.with_operands(*[lambda terms: moved(terms, host, run.backend)] * 2)
        pieces = [
            Piece(moved(piece.terms, run.backend, host), piece.error_bound)
            for piece in run_part(run, replace(job, problem=problem), cut, depth=1)
        ]
    return pieces, run.record
