"""The driver of a Dask cluster: what its workers offer, and tasks that each run in a context of their own.

The two paths that use it are in cluster_parts.py and cluster_rows.py. tasks.py deals with Dask itself.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..backends import Backend, HostOptions, make_backend, under_host_options, warn_of_fallback
from ..backends.control_groups import Room, tightest
from ..backends.host_cpus import usable_cpus
from ..dispatch.context import Cluster, Context, Seed
from ..dispatch.machine import Machine, PathTable
from ..dispatch.memory import Memory, room_on
from ..dispatch.record import Record
from ..ops.terms import Terms
from .tasks import CancelWatch, Graph

T = TypeVar("T")
R = TypeVar("R")
# Runs on a worker. It takes the task's context, what all tasks share, and what is the task's own.
Task: TypeAlias = Callable[[Context, Any, T], R]

_USABLE_SHARE = 0.7  # of a worker's memory limit; by default Dask pauses a worker at 0.8


def survey_cluster(cluster: Cluster, table: PathTable) -> tuple[Machine, Room]:
    """Ask one worker for its backend and memory, waiting until there is a worker.

    Return the backend's name and the number of workers, as the `Machine` by which the dispatcher prices work,
    and that worker's free and total bytes, which stand for those of each. Raise ValueError for an
    asynchronous client. Warn if "auto" finds only the NumPy backend there.
    """
    client, backend, _ = cluster
    if client.asynchronous:
        raise ValueError("client must not be asynchronous: this call blocks until the result is there")
    future = client.submit(_survey_worker, backend, pure=False)
    try:
        name, room = future.result()
    finally:
        future.release()
    if backend == "auto" and name == "numpy":
        warn_of_fallback("the cluster's workers have no compiled kernels")
    return Machine(table, name, max(len(client.nthreads()), 1)), room


class _WorkerSettings(NamedTuple):
    """What a worker needs in order to open the context of a task."""

    table: PathTable
    backend: str
    threads: int | None
    memory_limit: int | None
    method: str
    failure_bits: float  # of one task


class Driver:
    """Submits tasks that each get a context on a worker, and reports their work to the caller's context.

    `open_driver` makes one. Each task sends back a `Record` of what it did, for the call's report.
    """

    def __init__(self, context: Context, graph: Graph) -> None:
        self._context, self._graph = context, graph

    def results(
        self, function: Task[T, R], tasks: Sequence[T], weights: Sequence[float]
    ) -> Generator[tuple[int, R], None, None]:
        """Run `function` on each task, and yield the task's position and its result as each finishes.

        Each task gets a seed from the caller's generator, so a task that Dask repeats gives the same result.
        `weights` are the tasks' shares of the progress bar.
        """
        context = self._context
        seeded = [(task, context.random.getrandbits(256)) for task in tasks]
        with closing(self._graph.results(_InContext(function, returns_items=False), seeded)) as results:
            for position, (result, record) in results:
                context.record.absorb(record)
                context.advance(weights[position])
                yield position, result

    def items(
        self, function: Task[T, Sequence[object]], task: T, count: int, is_dealt: bool = False
    ) -> list[Any]:
        """Submit a task that returns `count` items. Return a future for each, and a last for its record.

        The items stay on the workers, for other tasks to take. The task gets a fixed seed, so it must need no
        randomness. Tasks that are dealt prefer the workers in turn.
        """
        return self._graph.items(_InContext(function, returns_items=True), (task, 0), count + 1, is_dealt)

    def await_records(self, futures: Sequence[Any], weight: float) -> None:
        """Wait for these futures of tasks' records, add the records to the call's, and release the futures.

        The tasks together move the progress bar by `weight`.
        """
        for future in futures:
            self._context.record.absorb(future.result())
            future.release()
            self._context.advance(weight / len(futures))


@contextmanager
def open_driver(context: Context, payload: object, failure_bits: float, is_spread: bool) -> Iterator[Driver]:
    """Send the payload that all tasks share to the context's cluster, and yield a `Driver` to submit them.

    Each task may be wrong with probability 2^-failure_bits. If `is_spread`, every worker fetches the payload
    at the start. On exit, the payload and the tasks' items are released.
    """
    assert context.cluster is not None
    client, backend, threads = context.cluster
    settings = _WorkerSettings(
        context.machine.table, backend, threads, context.memory.limit, context.record.method, failure_bits
    )
    with Graph(client, (settings, payload), is_spread) as graph:
        yield Driver(context, graph)


def aligned(terms: Terms) -> Terms:
    """Return the terms with contiguous, aligned arrays, as those from the network may start at any byte."""
    return Terms(*(np.require(array, requirements=["C", "A"]) for array in terms))


# The rest runs in the workers.


def _worker_room(worker: Any, backend: Backend) -> Room:
    """Return the free and the total bytes that a task may use on this Dask worker's backend.

    On a host worker that has a memory limit, they are at most what it can take before Dask would pause it,
    though that cap is never below an eighth of the limit.
    """
    room = room_on(backend)
    limit = worker.memory_manager.memory_limit
    if backend.device is not None or not limit:
        return room
    # Workers that are threads of one process each see the use of all, hence the lower bound.
    left = max(_USABLE_SHARE * limit - worker.monitor.get_process_memory(), limit / 8)
    return tightest(room, Room(left, left))


def _survey_worker(name: str) -> tuple[str, Room]:
    """Return which backend the option `name` selects on this worker, and a task's free and total bytes."""
    from distributed import get_worker

    backend = make_backend(name)
    with backend.session():
        most = Room(2 * backend.most_memory, backend.most_memory)
        return backend.name, tightest(_worker_room(get_worker(), backend), most)


class _InContext:
    """Wraps a task's function so that on a worker it gets a context, and sends back that context's record.

    It runs on the worker's current GPU if there is one: dask-cuda makes each worker's own the first.
    """

    def __init__(self, function: Task[Any, Any], returns_items: bool) -> None:
        self._function = function
        self._returns_items = returns_items
        self.__name__ = function.__name__  # from which `Graph` makes the task's key

    def __call__(self, shared: tuple[_WorkerSettings, object], seeded: tuple[object, int]) -> list[Any]:
        """Run the function on the payload and the task, in a new context that has the task's seed.

        Return [result, record], or [*result, record] if the function returns items that get a future each.
        """
        from distributed import get_worker

        settings, payload = shared
        task, seed = seeded
        worker = get_worker()
        threads = settings.threads or min(worker.state.nthreads, usable_cpus())
        backend = make_backend(settings.backend, threads, memory_limit=settings.memory_limit)
        with under_host_options(HostOptions(settings.backend, threads)), backend.session():
            context = Context(
                backend,
                Machine(settings.table, backend.name),
                Memory(backend, settings.memory_limit, _worker_room(worker, backend)),
                Record(backend.name, settings.method),
                Seed(seed),
                settings.failure_bits,
                progress=CancelWatch(),
            )
            result = self._function(context, payload, task)
            context.memory.trim()
        return [*result, context.record] if self._returns_items else [result, context.record]
