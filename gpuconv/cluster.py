"""Running the parts of a job on `dask.distributed`, which schedules them and repeats those that are lost."""

import itertools
import pickle
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from .arithmetic.base import Piece
from .backends import backend_at, make_backend
from .backends.threads import usable_cpus
from .engine import run_part
from .planner.plan import Job, Plan
from .run import Memory, Record, Run, log
from .splitting import Cut, choose_cuts
from .terms import moved

# Ranges cost little to cut, so there are enough to even out the load. Residue classes repeat work.
_RANGES_PER_SLOT = 4
_TASKS_PER_SLOT = 2  # submitted and not yet handed on, which bounds the results held on the cluster


@dataclass(frozen=True)
class _Settings:
    backend: str
    workers: int | None
    memory_limit: int | None
    security: float


def run_on_cluster(
    run: Run, job: Job, plan: Plan, client: Any, backend: str, workers: int | None
) -> Iterator[Piece]:
    """The pieces of a job on the host, in the order that they finish."""
    from distributed import as_completed

    slots = max(len(client.nthreads()), 1)
    job = replace(job, method=plan.method, hint=None)
    with run.stage("plan"):
        cuts = choose_cuts(
            run, job.problem, plan, max(plan.parts, slots * (_RANGES_PER_SLOT if plan.by_range else 1))
        )
    log.info("%d parts on %d workers", len(cuts), slots)
    settings = _Settings(backend, workers, run.memory.limit, run.share(len(cuts)).security)
    # As a task, the job reaches each worker once and survives the loss of any. Scattered data would not.
    shared = client.submit(pickle.loads, pickle.dumps(job, pickle.HIGHEST_PROTOCOL), pure=False)
    tasks = iter([(cut, run.random.getrandbits(256)) for cut in cuts])
    pending: set[Any] = set()
    finished = as_completed(loop=client.loop)
    try:
        while True:
            for cut, entropy in itertools.islice(tasks, _TASKS_PER_SLOT * slots - len(pending)):
                pending.add(future := client.submit(_run_task, shared, cut, settings, entropy, pure=False))
                finished.add(future)
            if not pending:
                return
            future = next(finished)
            pieces, record = future.result()
            pending.remove(future)
            future.release()
            run.record.absorb(record)
            run.advance(1 / len(cuts))
            while pieces:
                yield pieces.pop(0)
    finally:
        if client.status == "running":
            client.cancel([*pending, shared], force=True)


def _run_task(job: Job, cut: Cut, settings: _Settings, entropy: int) -> tuple[list[Piece], Record]:
    """Runs in a worker, on its current GPU if it has one: dask-cuda makes each worker's own the first."""
    from distributed import get_worker

    threads = settings.workers or min(get_worker().state.nthreads, usable_cpus())
    backend, host = make_backend(settings.backend, threads), backend_at(None)
    record = Record(backend.name, job.method)
    run = Run(
        backend, random.Random(entropy), Memory(backend, settings.memory_limit), record, settings.security
    )
    with backend.session():
        problem = job.problem.with_operands(*[lambda terms: moved(terms, host, backend)] * 2)
        pieces = run_part(run, replace(job, problem=problem), cut, depth=1)
        return [Piece(moved(piece.terms, backend, host), piece.error_bound) for piece in pieces], record
