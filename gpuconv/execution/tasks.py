"""Running tasks that share a payload on Dask, which places them and repeats those that are lost.

A worker runs one task at a time, with all of its threads, its memory and its GPU. Running several
would leave each a fraction of the memory, and every further part reads the operands again.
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
_AHEAD = 2  # tasks for each worker: one to run while the result of the other is fetched
_LONGEST_BACKLOG = 1000  # enough for any cluster to grow by, and quick to withdraw
# Seconds. Once the caller has waited so long in all, it is the cluster that holds things up.
_PATIENCE = 0.5
_SPREADING_SECONDS = 0.25  # the most that a busy worker delays the start
_TURN_SECONDS = 0.5  # a task that has waited so long for its worker goes back to the scheduler

_turns: WeakKeyDictionary[Any, threading.Lock] = WeakKeyDictionary()


class Graph:
    """Tasks that share a payload, which is sent once. However its `with` ends, it leaves nothing behind.

    A task may be run twice, and must then give the same result. Futures within it arrive as their results,
    which Dask moves from worker to worker, and computes again if they are lost.
    """

    def __init__(self, client: Any, payload: object, is_spread: bool = True) -> None:
        self._client, self._payload, self._is_spread = client, payload, is_spread
        self._token = uuid.uuid4().hex  # Dask judges tasks of one name as a group
        self._held: list[Any] = []
        self._workers = itertools.cycle(client.nthreads())

    def __enter__(self) -> Self:
        try:
            self._parcel = _send(self._client, self._payload, self._token, self._held)
            if self._is_spread:
                _spread(self._client, self._parcel, self._held)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        release(self._held)  # now, and not when a traceback lets go of the futures

    def _key(self, name: str) -> tuple[str, str]:
        return f"{name.strip('_')}-{self._token}", uuid.uuid4().hex

    def _submit(self, function: Callable[[Any, T], object], task: T, **placing: object) -> Any:
        key = self._key(function.__name__)
        return self._client.submit(_perform, function, self._parcel, task, key=key, **placing)

    def items(
        self, function: Callable[[Any, T], Sequence[object]], task: T, count: int, is_dealt: bool = False
    ) -> list[Any]:
        """A future for each item of `function(payload, task)`, so that each can move alone.

        Tasks that are dealt prefer the workers in turn, as Dask shares a few equal tasks unevenly.
        """
        worker = next(self._workers, None) if is_dealt else None
        placing = {"workers": worker, "allow_other_workers": True} if worker else {}
        self._held.append(whole := self._submit(function, task, **placing))
        keys = [self._key(f"item-of-{function.__name__.strip('_')}") for _ in range(count)]
        self._held += self._client.map(operator.getitem, [whole] * count, range(count), key=keys)
        whole.release()
        return self._held[-count:]

    def results(
        self, function: Callable[[Any, T], R], tasks: Sequence[T]
    ) -> Generator[tuple[int, R], None, None]:
        """The position and `function(payload, task)` of each task, in the order that they finish."""
        backlog = _Backlog(self._client, lambda position: self._submit(function, tasks[position]), len(tasks))
        try:
            for _ in tasks:
                yield backlog.next_result()
        finally:
            backlog.close()


def release(futures: Iterable[Any]) -> None:
    """Dask keeps their results for as long as other tasks need them."""
    for future in futures:
        future.release()


def _send(client: Any, payload: object, token: str, held: list[Any]) -> Any:
    """As tasks, which the scheduler can repeat. Scattered data would be lost with its worker."""
    data = pickle.dumps(payload, pickle.HIGHEST_PROTOCOL)
    for start in range(0, len(data), _MESSAGE_BYTES):
        held.append(client.submit(bytes, data[start : start + _MESSAGE_BYTES], pure=False))
    held.append(client.submit(_Parcel, *held, key=(f"parcel-{token}", 0)))
    return held[-1]


def _spread(client: Any, parcel: Any, held: list[Any]) -> None:
    """Have every worker fetch the parcel. Dask would keep a few tasks on the one that holds it."""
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
        self._client, self._submit = client, submit
        self._unsent = deque(range(count))
        self._running: dict[Any, int] = {}  # futures, and the positions of their tasks
        self._finished: queue.SimpleQueue[tuple[Any, int]] = queue.SimpleQueue()
        self._lock = threading.Lock()  # Dask reports on another thread, as the caller may be away
        self._ahead, self._waited = _AHEAD, 0.0

    def next_result(self) -> tuple[int, Any]:
        while True:
            self._ahead = _AHEAD * max(len(self._client.nthreads()), 1)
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
        with self._lock:
            is_starved = self._waited >= _PATIENCE and self._finished.empty()
            most = self._ahead + _LONGEST_BACKLOG * is_starved
            if not self._unsent or len(self._running) + self._finished.qsize() >= most:
                return False
            future = self._submit(self._unsent[0])
            self._running[future] = self._unsent.popleft()
        future.add_done_callback(self._on_done)
        return True

    def _on_done(self, future: Any) -> None:
        with self._lock:
            if future in self._running:
                self._finished.put((future, self._running.pop(future)))
                if self._finished.qsize() > self._ahead:
                    self._withdraw()

    def _withdraw(self) -> None:
        while self._running:
            future, position = self._running.popitem()
            self._unsent.appendleft(position)
            future.release()
        self._waited = 0.0

    def close(self) -> None:
        with self._lock:
            self._withdraw()
            while not self._finished.empty():
                self._finished.get()[0].release()


# The rest runs in the workers.


class _Parcel:
    """A payload. Between workers it moves as one pickle, as Dask's own buffers may start at any byte."""

    def __init__(self, *messages: bytes) -> None:
        self.payload, self._size = pickle.loads(b"".join(messages)), sum(map(len, messages))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (pickle.dumps(self.payload, pickle.HIGHEST_PROTOCOL),)

    def __sizeof__(self) -> int:
        return self._size


class CancelWatch:
    """Dask cannot interrupt a running task, so the task looks for that whenever it makes progress."""

    def __init__(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        self._task = worker.state.tasks[worker.get_current_task()]

    def advance(self, share: float) -> None:
        if self._task.state == "cancelled":
            from distributed import Reschedule

            raise Reschedule  # not an error, should Dask want the task again after all

    def close(self, finished: bool) -> None:
        """A task has nothing to close."""


@in_default_environment
def _perform(function: Callable[[Any, T], R], parcel: _Parcel, task: T) -> R:
    from distributed import Reschedule, get_worker

    turn = _turns.setdefault(get_worker(), threading.Lock())
    # To Dask a task that waits here is running, so it would never move it to a worker that has fallen idle.
    if not turn.acquire(timeout=_TURN_SECONDS):
        raise Reschedule
    try:
        CancelWatch().advance(0)
        return function(parcel.payload, task)
    finally:
        turn.release()
