"""Python threads for the host's long NumPy and SciPy calls, which release the GIL.

They spread such calls over the workers, and keep the calling thread free to take Ctrl-C. The compiled kernels
have threads of their own.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from .host_cpus import usable_cpus as usable_cpus

T = TypeVar("T")

# Less work than this is not worth waking a thread for.
_WORTH_SHARING = 300e-6  # seconds
# A task longer than this leaves the calling thread free to take Ctrl-C.
_SLOW_TASK = 0.1  # seconds

# One thread each, and the last to be used is the next. A shared pool would start and rotate through
# more threads than are ever busy at once, and the allocator keeps tens of megabytes for each.
_idle: list[ThreadPoolExecutor] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a child has none of its parent's threads


def _take_thread() -> ThreadPoolExecutor:
    """Return the idle one-thread executor that was used last, or a new one if none is idle."""
    try:
        return _idle.pop()
    except IndexError:
        return ThreadPoolExecutor(max_workers=1, thread_name_prefix="gpuconv")


def _give_back(thread: ThreadPoolExecutor, work: Future[None]) -> None:
    """Put the thread back among the idle ones, as soon as its `work` is done or cancelled."""
    work.add_done_callback(lambda _: _idle.append(thread))


def run_tasks(task: Callable[[int], object], count: int, seconds: float, workers: int) -> None:
    """Call task(0) to task(count - 1), which take about `seconds` in all, on up to `workers` threads.

    It returns when all are done. If a task raises, or Ctrl-C comes, the exception is raised here, no further
    task starts, and those under way may finish unattended. So a task must hold references to its arrays.
    """
    numbers = iter(range(count))
    stopped = False

    def drain() -> None:
        """Run tasks that no other thread has taken, until none is left or the run is stopped."""
        nonlocal stopped
        try:
            for number in numbers:
                if stopped:
                    return
                task(number)
        except BaseException:
            stopped = True
            raise

    joins_in = seconds <= _SLOW_TASK * count  # whether the calling thread takes tasks too
    threads = min(workers, count, 1 + int(seconds / _WORTH_SHARING))
    other_threads = threads - 1 if joins_in else threads
    submitted: dict[Future[None], ThreadPoolExecutor] = {}
    try:
        with suppress(RuntimeError):  # the interpreter is exiting, or has no thread to spare
            for _ in range(other_threads):
                thread = _take_thread()
                submitted[thread.submit(drain)] = thread
        is_drained = joins_in or not submitted
        if is_drained:
            drain()
        for work in submitted:
            # Once all tasks are taken, a thread that has not yet started need not be waited for.
            if not (is_drained and work.cancel()):
                work.result()
    finally:
        stopped = True
        for work, thread in reversed(submitted.items()):
            _give_back(thread, work)


def interruptibly(work: Callable[[], T], nanoseconds: float) -> T:
    """Return work(), a call that cannot be cut up and takes about so many nanoseconds.

    One of over 0.1 s runs on another thread, so that this one can take Ctrl-C. The work then runs on to its
    end, unattended.
    """
    if nanoseconds * 1e-9 <= _SLOW_TASK:
        return work()
    results = []
    run_tasks(lambda _: results.append(work()), 1, nanoseconds * 1e-9, 1)
    return results[0]
