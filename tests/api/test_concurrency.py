"""Threads, fork, Ctrl-C and repeated calls."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpuconv import convolve
from gpuconv.backends.threads import run_tasks

from ..execution.test_memory import MIB, run_python
from ..oracle import METHODS


def test_calls_from_several_threads_at_once():
    start = threading.Barrier(len(METHODS) + 1)

    def is_right(job):
        number, (method, backend) = job
        a, b = np.random.default_rng(number).integers(-99, 99, (2, 100 if backend == "numpy" else 3000))
        start.wait(120)
        results = [convolve(a, b, method=method, backend=backend, workers=3) for _ in range(2)]
        return all(np.array_equal(result.to_dense(), np.convolve(a, b)) for result in results)

    jobs = [*((method, "cpu") for method in METHODS), ("peel", "numpy")]
    with ThreadPoolExecutor(len(jobs)) as pool:
        assert list(pool.map(is_right, enumerate(jobs))) == [True] * len(jobs)


@pytest.mark.parametrize("seconds", [1e-6, 1e-2, 1e3])
def test_every_task_runs_once(seconds):
    visits = np.zeros(1000, int)
    run_tasks(lambda number: np.add.at(visits, number, 1), 1000, seconds, 3)
    assert (visits == 1).all()


@pytest.mark.parametrize("seconds", [1e-2, 1e3])
def test_a_threads_error_reaches_the_caller(seconds):
    with pytest.raises(ZeroDivisionError):
        run_tasks(lambda number: 1 / (number - 7), 20, seconds, 3)


def test_fork_while_another_thread_is_at_work():
    script = """
import os, signal, threading, numpy as np
from gpuconv import convolve
a, b = np.random.default_rng(0).integers(-99, 99, (2, 8000))
truth = np.convolve(a, b)

def is_right():
    results = (convolve(a, b, method=m, backend="cpu", workers=2) for m in ("direct", "fft", "peel"))
    return all(np.array_equal(result.to_dense(), truth) for result in results)

def work():
    while not stop.is_set():
        verdicts.append(is_right())

verdicts, stop = [is_right()], threading.Event()
thread = threading.Thread(target=work)
thread.start()
for _ in range(4):
    if not (child := os.fork()):
        signal.alarm(120)
        os._exit(0 if is_right() else 1)
    verdicts.append(os.waitpid(child, 0)[1] == 0)
stop.set()
thread.join()
print(all(verdicts))
"""
    assert run_python(script).split() == ["True"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "backend", "operands"),
    [
        ("direct", "cpu", "rng.integers(1, 99, (2, 400_000))"),
        ("direct", "numpy", "rng.integers(1, 99, (2, 100_000))"),
        ("direct", "cpu", "inputs.scattered(rng, [400] * 2, bits=10**5)"),
        ("direct", "numpy", "inputs.scattered(rng, [100] * 2, bits=10**5)"),  # Python's ints keep the GIL
        ("direct", "cpu", "[3**400_000 << 4 * 10**7] * 4, [(1 << 4 * 10**7) - 1] * 4"),  # few pairs
        ("fft", "cpu", "inputs.scattered(rng, [100] * 2, 2000, bits=10**5)"),
        ("peel", "cpu", "inputs.lattice(rng, [300_000] * 2, 100, span_bits=50)"),
    ],
)
def test_ctrl_c_stops_long_work_and_leaves_the_library_usable(method, backend, operands):
    """Measured in CPU seconds of two threads, which load on the machine does not stretch."""
    script = f"""
import os, signal, time, psutil, numpy as np
from bench import inputs
from gpuconv import convolve
signal.signal(signal.SIGINT, signal.default_int_handler)
rng, caller = np.random.default_rng(0), psutil.Process()
a, b = {operands}
options = dict(method={method!r}, backend={backend!r}, workers=2)
convolve([1, 2], [3, 4], **options)  # so that the time goes to the work, and not to imports
sent = time.process_time() + 0.8
if not os.fork():  # a thread could not send it while the GIL is held
    while sum(caller.cpu_times()[:2]) < sent and os.getppid() == caller.pid:
        time.sleep(0.02)
    caller.send_signal(signal.SIGINT)
    os._exit(0)
try:
    convolve(a, b, **options)
except KeyboardInterrupt:
    assert convolve([1, 2], [3, 4], **options).to_dict() == {{0: 3, 1: 10, 2: 8}}
    time.sleep(0.3)  # threads that kept working would show
    print(time.process_time() - sent)
"""
    assert float(run_python(script)) < 1


def test_repeated_calls_do_not_leak():
    """With the cycle collector off, so that arrays held only by reference cycles count as leaks."""
    script = """
import gc, threading, tracemalloc, psutil, numpy as np
from contextlib import suppress
from bench import inputs
from gpuconv import convolve, convolve_pieces
from gpuconv.backends.host_memory import trim_heap
rng, process = np.random.default_rng(0), psutil.Process()
a, b = inputs.scattered(rng, [400] * 2)
x, options = rng.integers(1, 99, 4000), dict(backend="cpu", workers=2, seed=0)

def state(rounds):
    for _ in range(rounds):
        convolve(x, x, method="peel", **options), convolve(x / 3, x, method="fft", **options)
        convolve(a, b, **options)
        next(convolve_pieces(a, b, memory_limit=7 << 20, **options))
        with suppress(MemoryError):
            convolve(x, x, memory_limit=1, method="fft", **options)
    trim_heap()
    return np.array([tracemalloc.get_traced_memory()[0], process.memory_info().rss, process.num_fds()])

gc.disable()
state(3)
tracemalloc.start()
# A leak shows in both halves. Python's table of interned strings, once reallocated, shows in one.
growth = np.diff([state(2), state(13), state(13)], axis=0).min(axis=0)
print(*2 * growth, sum(thread.name.startswith("gpuconv") for thread in threading.enumerate()))
"""
    traced, resident, files, threads = map(int, run_python(script).split())
    assert traced < 400_000  # x, kept once a round, would be 800 kB
    assert resident < 24 * MIB  # for compiled code, with room for the allocator's slack
    assert files <= 0 and threads <= 2
