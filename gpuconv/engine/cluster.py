"""Running the parts of a job on `dask.distributed`, which schedules them and repeats those that are lost.

A worker runs one part at a time, with all of its threads, its memory and its GPU. Running several
would leave each a fraction of the memory, and parts by residue class cost more the smaller they are.
"""

import pickle
import random
import threading
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..arithmetic.base import Piece
from ..backends import Backend, backend_at, make_backend
from ..backends.threads import usable_cpus
from ..primitives.run import Memory, Record, Run, log
from ..primitives.terms import Terms, moved
from .planner.plan import Crew, Job, Plan
from .product import run_part
from .splitting import Cut, choose_cuts

_MESSAGE_BYTES = 8_000_000  # Dask warns of any above 10 MB
_USABLE_SHARE = 0.7  # of a worker's memory limit; by default Dask pauses a worker at 0.8

_turns: WeakKeyDictionary[Any, threading.Lock] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Settings:
    backend: str
    threads: int | None
    memory_limit: int | None
    security: float


def survey_cluster(client: Any, backend: str) -> tuple[Crew, int]:
    """The workers, and the memory that is free on one of them. Waits until there is one."""
    if client.asynchronous:
        raise ValueError("client must not be asynchronous: this call blocks until the result is there")
    future = client.submit(_survey_worker, backend, pure=False)
    try:
        name, free = future.result()
    finally:
        _let_go(client, [future])
    return Crew(max(len(client.nthreads()), 1), name), free


def run_on_cluster(
    run: Run, job: Job, plan: Plan, client: Any, backend: str, threads: int | None
) -> Generator[Piece, None, None]:
    """The pieces of a job on the host, in the order that they finish."""
    from distributed import as_completed

    with run.stage("plan"):
        cuts = choose_cuts(run, job.problem, plan)
    settings = _Settings(backend, threads, run.memory.limit, run.share(len(cuts)).security)
    waiting = deque((cut, run.random.getrandbits(256)) for cut in cuts)
    messages: list[Any] = []
    copies: dict[str | None, Any] = {}  # of the job, by worker
    running: dict[Any, str | None] = {}  # parts that are not yet handed on, and the worker each was meant for
    finished = as_completed(loop=client.loop)

    def submit_parts(done: Any = None) -> None:
        """One part for each worker, so that results do not pile up. Dask may run it on any other."""
        busy = {worker for future, worker in running.items() if future is not done}
        for worker in client.nthreads() or [None]:
            if waiting and worker not in busy:
                options = {"pure": False, "workers": worker, "allow_other_workers": worker is not None}
                # Dask drops spare replicas between tasks, but never a worker's own result.
                if worker not in copies:
                    copies[worker] = client.submit(_unpack_job, *messages, **options)
                future = client.submit(_run_task, copies[worker], *waiting.popleft(), settings, **options)
                running[future] = worker
                finished.add(future)

    try:
        _send_job(client, replace(job, method=plan.method, hint=None, crew=None), messages)
        submit_parts()
        log.info("%d part(s) on %d worker(s)", len(cuts), len(running))
        while running:
            future = next(finished)
            if future.status == "finished":
                submit_parts(future)
            pieces, record = future.result()
            submit_parts(future)
            del running[future]
            future.release()
            run.record.absorb(record)
            run.advance(1 / len(cuts))
            while pieces:
                yield _aligned(pieces.pop(0))
    finally:
        _let_go(client, [*running, *copies.values(), *messages])


def _send_job(client: Any, job: Job, messages: list[Any]) -> None:
    """As tasks, which the scheduler can repeat. Scattered data would be lost with its worker."""
    data = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    for start in range(0, len(data), _MESSAGE_BYTES):
        messages.append(client.submit(bytes, data[start : start + _MESSAGE_BYTES], pure=False))


def _let_go(client: Any, futures: list[Any]) -> None:
    """Now, and not when a traceback lets go of the futures. The scheduler logs each that is cancelled."""
    if all(future.status == "finished" for future in futures):
        for future in futures:
            future.release()
    elif client.status == "running":
        client.cancel(futures, force=True)


def _aligned(piece: Piece) -> Piece:
    """Arrays that came over the network may start at any byte."""
    return Piece(Terms(*(np.require(array, requirements=["C", "A"]) for array in piece.terms)), piece[1])


# The rest runs in the workers.


def _unpack_job(*messages: bytes) -> Job:
    job: Job = pickle.loads(b"".join(messages))
    return job


def _free_memory(worker: Any, backend: Backend) -> int:
    free, limit = backend.free_memory(), worker.memory_manager.memory_limit
    if backend.device is not None or not limit:
        return free
    # Workers that are threads of one process each see the use of all, hence the floor.
    return int(min(free, max(_USABLE_SHARE * limit - worker.monitor.get_process_memory(), limit / 8)))


def _survey_worker(name: str) -> tuple[str, int]:
    from distributed import get_worker

    backend = make_backend(name)
    with backend.session():
        return backend.name, int(min(_free_memory(get_worker(), backend), 2 * backend.most_memory))


def _stop_if_cancelled(worker: Any) -> Callable[[float], None]:
    """Dask cannot interrupt a running task, so the task looks for itself whenever it makes progress."""
    from distributed import Reschedule

    task = worker.state.tasks[worker.get_current_task()]

    def check(_: float) -> None:
        if task.state == "cancelled":
            raise Reschedule  # not an error, should Dask want the task again after all

    return check


def _run_task(job: Job, cut: Cut, entropy: int, settings: _Settings) -> tuple[list[Piece], Record]:
    """On the worker's current GPU if it has one: dask-cuda makes each worker's own the first."""
    from distributed import get_worker

    worker, host = get_worker(), backend_at(None)
    threads = settings.threads or min(worker.state.nthreads, usable_cpus())
    backend = make_backend(settings.backend, threads, memory_limit=settings.memory_limit)
    record, check = Record(backend.name, job.method), _stop_if_cancelled(worker)
    with _turns.setdefault(worker, threading.Lock()), backend.session():
        memory = Memory(backend, settings.memory_limit, _free_memory(worker, backend))
        run = Run(backend, random.Random(entropy), memory, record, settings.security, check)
        problem = job.problem.with_operands(*[lambda terms: moved(terms, host, backend)] * 2)
        pieces = [
            Piece(moved(piece.terms, backend, host), piece.error_bound)
            for piece in run_part(run, replace(job, problem=problem), cut, depth=1)
        ]
        memory.trim()
    return pieces, record
