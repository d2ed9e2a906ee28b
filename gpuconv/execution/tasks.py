"""Running tasks that share a payload on Dask, which places them and repeats those that are lost.

cluster.py builds its driver on `Graph`; nothing here knows of convolution. A worker runs one task at a time,
with all of its threads, its memory and its GPU. Running several would leave each a fraction of the memory,
and so need more parts, each of which reads the operands again.
"""

import itertools
import operator
import pickle
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

from ..backends.float_environment import in_default_environment

T = TypeVar("T")
R = TypeVar("R")

_MESSAGE_BYTES = 8_000_000  # Dask warns of any above 10 MB
_TASKS_AHEAD = 2  # tasks for each worker: one to run while the result of the other is fetched
_LONGEST_BACKLOG = 1000  # enough for any cluster to grow by, and quick to withdraw
# Seconds. Once the caller has waited so long in all, it is the cluster that holds things up.
_PATIENCE = 0.5
_SPREADING_SECONDS = 0.25  # the most that a busy worker delays the start
_LOCK_SECONDS = 0.5  # a task that has waited so long for its worker goes back to the scheduler

# A task holds its worker's lock while it runs.
_worker_locks: WeakKeyDictionary[Any, threading.Lock] = WeakKeyDictionary()


class Graph:
    """A context manager that sends a payload to a Dask cluster once, and runs tasks that share it.

    However its `with` ends, it leaves nothing on the cluster. A task may be run twice, and must then give the
    same result. Futures within a task arrive as their results, which Dask moves from worker to worker, and
    computes again if they are lost. If `is_spread`, every worker fetches the payload at the start.
    """

    def __init__(self, client: Any, payload: object, is_spread: bool = True) -> None:
        self._client = client
        self._payload = payload
        self._is_spread = is_spread
        self._token = uuid.uuid4().hex  # Dask treats tasks of one name as a group
        self._held: list[Any] = []  # the futures to release on exit
        self._workers = itertools.cycle(client.nthreads())

    def __enter__(self) -> Self:
        """Send the payload, and have the workers fetch it if it is to be spread."""
        try:
            self._parcel = _send(self._client, self._payload, self._token, self._held)
            if self._is_spread:
                _spread(self._client, self._parcel, self._held)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Release the payload and all futures from `items`, so that the cluster can free them."""
        release(self._held)  # now, and not when a traceback lets go of the futures

    def _key(self, name: str) -> tuple[str, str]:
        """Return a unique Dask key, in a group with this graph's other tasks of that name."""
        return f"{name.strip('_')}-{self._token}", uuid.uuid4().hex

    def _submit(self, function: Callable[[Any, T], object], task: T, **placing: object) -> Any:
        """Submit `function(payload, task)` and return its future. `placing` goes to Dask's `submit`."""
        key = self._key(function.__name__)
        return self._client.submit(_perform, function, self._parcel, task, key=key, **placing)

    def items(
        self, function: Callable[[Any, T], Sequence[object]], task: T, count: int, is_dealt: bool = False
    ) -> list[Any]:
        """Submit `function(payload, task)`, which returns `count` items, and return a future for each item.

        Each item can then move between workers alone. Tasks that are dealt prefer the workers in turn, as
        Dask shares a few equal tasks unevenly.
        """
        worker = next(self._workers, None) if is_dealt else None
        placing = {"workers": worker, "allow_other_workers": True} if worker else {}
        whole = self._submit(function, task, **placing)
        self._held.append(whole)
        keys = [self._key(f"item-of-{function.__name__.strip('_')}") for _ in range(count)]
        self._held += self._client.map(operator.getitem, [whole] * count, range(count), key=keys)
        whole.release()
        return self._held[-count:]

    def results(
        self, function: Callable[[Any, T], R], tasks: Sequence[T]
    ) -> Generator[tuple[int, R], None, None]:
        """Yield each task's position and `function(payload, task)`, in the order that the tasks finish.

        A task's exception is raised here. Closing the generator withdraws the tasks that are left.
        """
        backlog = _Backlog(self._client, lambda position: self._submit(function, tasks[position]), len(tasks))
        try:
            for _ in tasks:
                yield backlog.next_result()
        finally:
            backlog.close()


def release(futures: Iterable[Any]) -> None:
    """Give up these futures. Dask keeps their results only for as long as other tasks need them."""
    for future in futures:
        future.release()


def _send(client: Any, payload: object, token: str, held: list[Any]) -> Any:
    """Send the payload to the cluster in pickled chunks, and return the future of its `_Parcel`.

    The chunks go as tasks, which the scheduler can repeat; scattered data would be lost with its worker. All
    new futures are appended to `held`, which must be empty. `token` makes the parcel's key unique.
    """
    data = pickle.dumps(payload, pickle.HIGHEST_PROTOCOL)
    for start in range(0, len(data), _MESSAGE_BYTES):
        held.append(client.submit(bytes, data[start : start + _MESSAGE_BYTES], pure=False))
    held.append(client.submit(_Parcel, *held, key=(f"parcel-{token}", 0)))
    return held[-1]


def _spread(client: Any, parcel: Any, held: list[Any]) -> None:
    """Have every worker fetch the parcel, and wait briefly for that. The new futures are appended to `held`.

    Otherwise Dask would keep a few tasks all on the one worker that holds the parcel. With fewer than two
    workers it does nothing.
    """
    workers = client.nthreads()
    if len(workers) < 2:
        return
    for worker in workers:
        held.append(client.submit(bool, parcel, workers=worker, allow_other_workers=True, pure=False))
    parcel.exception()  # waits, and fetches nothing
    deadline = time.monotonic() + _SPREADING_SECONDS
    with suppress(TimeoutError):
        for future in held[-len(workers) :]:
            future.exception(timeout=max(deadline - time.monotonic(), 0.001))


class _Backlog:
    """The tasks whose results the caller has not yet taken.

    While the caller waits for the cluster, the scheduler is given them all, so that it can place them and
    ask for more workers. While results wait for the caller, it has only a few, so that they do not pile up.
    """

    def __init__(self, client: Any, submit: Callable[[int], Any], count: int) -> None:
        """Prepare `count` tasks. `submit` takes a task's position, submits it, and returns its future."""
        self._client = client
        self._submit = submit
        self._unsent = deque(range(count))
        self._running: dict[Any, int] = {}  # futures, and the positions of their tasks
        self._finished: queue.SimpleQueue[tuple[Any, int]] = queue.SimpleQueue()
        self._lock = threading.Lock()  # Dask reports on another thread, as the caller may be away
        self._ahead = _TASKS_AHEAD  # how many tasks may be running or untaken, unless the cluster is slow
        self._waited = 0.0  # seconds that the caller has waited for results since the last withdrawal

    def next_result(self) -> tuple[int, Any]:
        """Keep the cluster supplied with tasks until one has finished, and return its position and result.

        That task's exception is raised here. There is no timeout, so a task must still be outstanding.
        """
        while True:
            self._ahead = _TASKS_AHEAD * max(len(self._client.nthreads()), 1)
            while self._submit_if_wanted():
                pass
            start = time.monotonic()
            try:
                future, position = self._finished.get(timeout=_PATIENCE)
            except queue.Empty:
                continue
            finally:
                self._waited += time.monotonic() - start
            try:
                return position, future.result()
            finally:
                future.release()

    def _submit_if_wanted(self) -> bool:
        """Submit the next unsent task unless enough are outstanding, and return whether one was submitted.

        Many more may be outstanding once the caller has waited long for results and none is ready.
        """
        with self._lock:
            is_starved = self._waited >= _PATIENCE and self._finished.empty()
            most = self._ahead + _LONGEST_BACKLOG if is_starved else self._ahead
            if not self._unsent or len(self._running) + self._finished.qsize() >= most:
                return False
            future = self._submit(self._unsent[0])
            self._running[future] = self._unsent.popleft()
        future.add_done_callback(self._on_done)
        return True

    def _on_done(self, future: Any) -> None:
        """Queue a finished future for the caller, and withdraw the other tasks if results are piling up.

        Dask calls this on a thread of its own. A future that was already withdrawn is ignored.
        """
        with self._lock:
            if future in self._running:
                self._finished.put((future, self._running.pop(future)))
                if self._finished.qsize() > self._ahead:
                    self._withdraw()

    def _withdraw(self) -> None:
        """Take all unfinished tasks back from the scheduler, to be resent later. The lock must be held."""
        while self._running:
            future, position = self._running.popitem()
            self._unsent.appendleft(position)
            future.release()
        self._waited = 0.0

    def close(self) -> None:
        """Withdraw the unfinished tasks, and release the results that the caller never took."""
        with self._lock:
            self._withdraw()
            while not self._finished.empty():
                future, _ = self._finished.get()
                future.release()


# The rest runs in the workers.


class _Parcel:
    """Holds the payload on a worker.

    It moves between workers as one pickle, as arrays in Dask's own buffers may start at any byte.
    """

    def __init__(self, *messages: bytes) -> None:
        """Unpickle the payload from the consecutive chunks of its pickle."""
        self.payload = pickle.loads(b"".join(messages))
        self._size = sum(map(len, messages))

    def __reduce__(self) -> tuple[Any, ...]:
        """Have the parcel travel as a single pickle of its payload, which the receiver unpickles."""
        return _Parcel, (pickle.dumps(self.payload, pickle.HIGHEST_PROTOCOL),)

    def __sizeof__(self) -> int:
        """Return the size of the pickle, which Dask takes as the memory that the payload needs."""
        return self._size


class CancelWatch:
    """A progress observer for a task on a worker, which stops the task if Dask has cancelled it.

    Dask cannot interrupt a running task, so the task looks for that whenever it makes progress.
    """

    def __init__(self) -> None:
        """Watch the Dask task that is running on this thread, which must be a worker's."""
        from distributed import get_worker

        worker = get_worker()
        self._task = worker.state.tasks[worker.get_current_task()]

    def advance(self, share: float) -> None:
        """Raise Dask's `Reschedule` if the task has been cancelled. The share of work done is ignored."""
        if self._task.state == "cancelled":
            from distributed import Reschedule

            raise Reschedule  # not an error, should Dask want the task again after all

    def close(self, finished: bool) -> None:
        """Do nothing, as a task has no progress bar to close."""


@in_default_environment
def _perform(function: Callable[[Any, T], R], parcel: _Parcel, task: T) -> R:
    """Return `function(payload, task)`, run on a worker once no other of our tasks is running there.

    Raise Dask's `Reschedule` if the worker stays busy for too long, or if the task has been cancelled.
    """
    from distributed import Reschedule, get_worker

    lock = _worker_locks.setdefault(get_worker(), threading.Lock())
    # To Dask a task that waits here is running, so it would never move it to a worker that has fallen idle.
    if not lock.acquire(timeout=_LOCK_SECONDS):
        raise Reschedule
    try:
        CancelWatch().advance(0)
        return function(parcel.payload, task)
    finally:
        lock.release()
