"""Threads for long work, which Ctrl-C must stop, and for library calls. Tasks release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from .host_cpus import usable_cpus as usable_cpus

T = TypeVar("T")

# Less work than this is not worth waking a thread for.
_WORTH_SHARING = 300e-6
# A task longer than this leaves the calling thread free to take Ctrl-C.
_SLOW_TASK = 0.1

# One thread each, and the last to be used is the next. A shared pool would start and rotate through
# more threads than are ever busy at once, and the allocator keeps tens of megabytes for each.
_idle: list[ThreadPoolExecutor] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a child has none of its parent's threads


def _take_thread() -> ThreadPoolExecutor:
    try:
        return _idle.pop()
    except IndexError:
        return ThreadPoolExecutor(max_workers=1, thread_name_prefix="gpuconv")


def _give_back(thread: ThreadPoolExecutor, work: Future[None]) -> None:
    work.add_done_callback(lambda _: _idle.append(thread))


def run_tasks(task: Callable[[int], object], count: int, seconds: float, workers: int) -> None:
    """Call task(0) to task(count - 1), which take about `seconds` in all, on up to `workers` threads.

    After an exception no further task starts, and those under way finish unattended. So a task must
    hold references to the arrays that it uses.
    """
    numbers = iter(range(count))
    stopped = False

    def drain() -> None:
        nonlocal stopped
        try:
            for number in numbers:
                if stopped:
                    return
                task(number)
        except BaseException:
            stopped = True
            raise

    joins_in = seconds <= _SLOW_TASK * count
    threads = min(workers, count, 1 + int(seconds / _WORTH_SHARING))
    helpers: dict[Future[None], ThreadPoolExecutor] = {}
    try:
        with suppress(RuntimeError):  # the interpreter is exiting, or has no thread to spare
            for _ in range(threads - joins_in):
                thread = _take_thread()
                helpers[thread.submit(drain)] = thread
        is_drained = joins_in or not helpers
        if is_drained:
            drain()
        for work in helpers:
            if not (is_drained and work.cancel()):
                work.result()
    finally:
        stopped = True
        for work, thread in reversed(helpers.items()):
            _give_back(thread, work)


def interruptibly(work: Callable[[], T], nanoseconds: float) -> T:
    """One call that cannot be cut up, on another thread if it is long."""
    if nanoseconds * 1e-9 <= _SLOW_TASK:
        return work()
    results = []
    run_tasks(lambda _: results.append(work()), 1, nanoseconds * 1e-9, 1)
    return results[0]
