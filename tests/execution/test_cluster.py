"""client=, on a LocalCluster of worker processes on loopback."""

import logging
import os
import pickle
import signal
import threading
import time
import warnings
from contextlib import closing

import numpy as np
import pytest
from distributed import Client, Event, Future, LocalCluster, get_worker

from bench import inputs
from gpuconv import BackendError, SparseVector, convolve, convolve_all, convolve_batch, convolve_pieces, power
from gpuconv.algorithms.methods import METHODS as IMPLEMENTATIONS
from gpuconv.execution import cluster, cluster_parts
from gpuconv.execution.tasks import Graph

from ..environments import FLUSHING, is_settable, set_environment
from ..oracle import METHODS, product

pytestmark = pytest.mark.slow

LIMIT = 10 << 20  # splits the product of `operands` into several parts
WORKER_MEMORY = 2 << 30


def run_shared(client, function, payload, tasks):
    with Graph(client, payload, len(tasks) > 1) as graph:
        yield from graph.results(function, tasks)


@pytest.fixture(scope="module")
def shared_client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": WORKER_MEMORY}
    # The scheduler serves HTTP even without a dashboard.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_clean(client):
    held = client.run(lambda dask_worker: len(dask_worker.data) + len(dask_worker.state.tasks))
    return not any(held.values()) and not client.cluster.scheduler.tasks


@pytest.fixture
def client(shared_client):
    """Every test must leave the cluster without tasks or data."""
    shared_client.wait_for_workers(2)
    shared_client.run(watch)
    yield shared_client
    eventually(lambda: is_clean(shared_client))


def watch(behaviour=None, dask_worker=None):
    """On a worker: list the parts that `direct` runs, and let them "fail", "hang" or "die" (the second)."""
    worker = dask_worker
    real = worker.__dict__.setdefault("real_direct", IMPLEMENTATIONS["direct"])
    worker.seen, active = [], []

    def direct(run, problem, schedule):
        active.append(None)
        worker.seen.append(
            {"threads": run.backend.workers, "memory": run.memory.budget(), "at once": len(active)}
        )
        try:
            if behaviour == "fail":
                raise ArithmeticError("planted") from KeyError("the cause")
            if behaviour == "die" and len(worker.seen) == 2:
                os.kill(os.getpid(), signal.SIGKILL)
            for _ in range(2000 if behaviour == "hang" else 1):
                time.sleep(0.1 if behaviour else 0)
                run.advance(0)
            return real(run, problem, schedule)
        finally:
            active.pop()

    IMPLEMENTATIONS["direct"] = direct


def seen(client):
    return list(client.run(lambda dask_worker: dask_worker.seen).values())


@pytest.fixture(scope="module")
def operands():
    return inputs.scattered(np.random.default_rng(0), [700, 700])


@pytest.fixture(scope="module")
def expected(operands):
    indices, values = (ufunc.outer(*(getattr(x, name) for x in operands)).ravel()
                       for ufunc, name in ((np.add, "indices"), (np.multiply, "values")))  # fmt: skip
    return SparseVector(indices, values)


def test_parts_are_shared_out_and_give_the_local_result(client, operands, expected, capsys):
    result = convolve(*operands, client=client, memory_limit=LIMIT, progress=True)
    assert result == expected == convolve(*operands)
    assert all(seen(client)) and sum(map(len, seen(client))) == result.report.parts > 2
    assert "100%" in capsys.readouterr().err


def test_direct_is_spread_over_the_workers_where_memory_is_ample(client, operands, expected, force):
    force("range-split", parts=4)
    assert convolve(*operands, client=client, method="direct") == expected
    assert all(seen(client))


def test_a_workers_own_memory_limit_splits_the_product(client, operands, expected):
    def leave_free(size, dask_worker):
        tight = size and (dask_worker.monitor.get_process_memory() + size) / cluster._USABLE_SHARE
        dask_worker.memory_manager.memory_limit = int(tight or WORKER_MEMORY)

    client.run(leave_free, 32 << 20)
    try:
        result = convolve(*operands, client=client)
    finally:
        client.run(leave_free, 0)
    assert result == expected and result.report.parts > 2
    assert all(part["memory"] < 32 << 20 for worker in seen(client) for part in worker)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "direct"])
def test_parts_by_residue_class(client, method):
    rng = np.random.default_rng(1)
    count = {"median": 500, "iterative": 2000, "peel": 5000}.get(method, 15000)
    a = rng.integers(-99, 99, count).astype(object) << 70
    options = {"method": method, "window": (10, 2 * count - 10), "seed": 1}
    with pytest.raises(MemoryError, match="least that would do") as refusal:
        convolve(a, a[::-1], client=client, memory_limit=1, **options)
    least = int(str(refusal.value).split("memory_limit=")[-1].split()[0])
    result = convolve(a, a[::-1], client=client, memory_limit=least, **options)
    small = (a >> 70).astype(np.int64)
    truth = np.convolve(small, small[::-1]).tolist()
    assert result.to_dict() == {i: truth[i] << 140 for i in range(10, 2 * count - 10) if truth[i]}
    assert result.report.method == method and result.report.parts > 1


@pytest.mark.parametrize("unit", [1.0, 1 + 2j])
def test_floats(client, operands, expected, unit):
    a = SparseVector(operands[0].indices, operands[0].values * unit / 3)
    result = convolve(a, operands[1], client=client, memory_limit=3 * LIMIT)
    assert result.report.parts > 1 and np.array_equal(result.indices, expected.indices)
    assert abs(result.values - expected.values * unit / 3).max() <= result.report.error_bound + 1e-11


def test_small_products_are_one_task_on_the_workers_backend(client):
    result = convolve([1, 2, 3], [2**70, 1], client=client, backend="numpy")
    assert result.to_dict() == product([1, 2, 3], [2**70, 1])
    assert (result.report.parts, result.report.backend, sum(map(len, seen(client)))) == (1, "numpy", 1)
    assert convolve([], [1], client=client).nnz == 0
    assert convolve({0: 1, 9: 1}, {0: 1, 1: 1}, window=(3, 8), client=client).nnz == 0
    assert power([1, 1], 5, client=client).to_dense().tolist() == [1, 5, 10, 10, 5, 1]


def test_the_rows_of_a_batch_are_shared_out(client, operands, expected, monkeypatch):
    monkeypatch.setattr("gpuconv.execution.cluster_rows.LEAST_TASK", 1e-7)
    a, b = inputs.scattered(np.random.default_rng(3), [300, 300])
    rows = [a] * 8 + [[], [1, 2**70]]
    result = convolve_batch(rows, b, client=client, method="direct")
    assert result == convolve_batch(rows, b) and result[0].to_dict() == product(a.to_dict(), b.to_dict())
    assert all(seen(client))
    # A row that is most of the work is split as a single product is.
    uneven = convolve_batch([[1], operands[0], [2]], operands[1], client=client, memory_limit=LIMIT)
    assert uneven[1] == expected and uneven.report.parts > 3
    with pytest.raises(ValueError, match="row 2: a has NaN"):
        convolve_batch([[1.0], [2.0], [np.nan]], [1.0], client=client)
    assert convolve_all([[0.5, 0.5]] * 4, client=client).to_dense().tolist() == [
        x / 16 for x in (1, 4, 6, 4, 1)
    ]


def test_a_backend_that_the_workers_lack_is_named(client):
    def remove_compiled_kernels(remove):
        from gpuconv.backends import host_library

        load = host_library.__dict__.setdefault("real_load", host_library._load)
        host_library._load = (lambda: "not on this worker") if remove else load

    client.run(remove_compiled_kernels, True)
    try:
        with pytest.raises(BackendError, match="not on this worker"):
            convolve([1], [1], client=client, backend="cpu")
    finally:
        client.run(remove_compiled_kernels, False)


def test_calls_at_once_share_a_workers_threads_and_memory(client, operands, expected):
    client.run(watch, "slow")
    results = []
    threads = [
        threading.Thread(target=lambda: results.append(convolve(*operands, client=client))) for _ in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == [expected] * 3
    parts = [part for worker in seen(client) for part in worker]
    assert {(part["at once"], part["threads"]) for part in parts} == {(1, min(2, cluster.usable_cpus()))}
    assert all(0 < part["memory"] < WORKER_MEMORY / 2 for part in parts)
    client.run(watch)
    convolve([1], [1], client=client, workers=1)
    assert [part["threads"] for worker in seen(client) for part in worker] == [1]


def test_large_inputs_reach_each_worker_once_and_quietly(client, caplog):
    def traffic(dask_worker):
        return dask_worker.state.transfer_incoming_count_total and sum(
            transfer["total"] for transfer in dask_worker.transfer_incoming_log
        )

    a = np.random.default_rng(2).integers(1, 99, 1_000_000)  # 16 MB as terms
    before, sent = client.run(traffic), []
    submit = client.submit

    def counting(function, *arguments, **options):
        sent.extend(len(pickle.dumps(x)) for x in arguments if not hasattr(x, "key"))
        return submit(function, *arguments, **options)

    with warnings.catch_warnings(), caplog.at_level(logging.WARNING), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("error")
        patch.setattr(client, "submit", counting)
        result = convolve(a, [1, 2], method="fft", client=client, memory_limit=56 << 20)
    assert np.array_equal(result.to_dense(), np.convolve(a, [1, 2]))
    assert result.report.parts > 4 and not caplog.records
    assert 16e6 < sum(sent) < 17e6
    assert all(total - before[worker] < 17e6 for worker, total in client.run(traffic).items())


def test_an_error_arrives_with_its_cause(client, operands):
    client.run(watch, "fail")
    with pytest.raises(ArithmeticError, match="planted") as failure:
        convolve(*operands, client=client, memory_limit=LIMIT)
    assert isinstance(failure.value.__cause__, KeyError)
    eventually(lambda: is_clean(client))  # while the traceback still holds the call's frames


def test_ctrl_c_stops_the_call_and_its_tasks(client, operands, expected):
    def interrupt():
        eventually(lambda: all(seen(client)))
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    client.run(watch, "hang")  # for 200 seconds
    thread = threading.Thread(target=interrupt)
    thread.start()
    with pytest.raises(KeyboardInterrupt) as interruption:
        convolve(*operands, client=client, memory_limit=LIMIT)
    thread.join()
    eventually(lambda: is_clean(client))
    del interruption
    client.run(watch)
    assert convolve(*operands, client=client) == expected


def test_pieces_come_on_demand_and_may_be_abandoned(client, operands, expected):
    pieces = list(convolve_pieces(*operands, client=client, memory_limit=LIMIT))
    indices, values = (np.concatenate([getattr(x, name) for x in pieces]) for name in ("indices", "values"))
    assert len(indices) == expected.nnz and SparseVector(indices, values) == expected
    client.run(watch)
    for _ in convolve_pieces(*operands, client=client, memory_limit=LIMIT):
        break
    eventually(lambda: is_clean(client))
    assert sum(map(len, seen(client))) <= 4 < len(pieces)


def test_tasks_compute_in_the_default_floating_point_environment(client):
    def flush_in_tasks(turn_on, dask_worker):
        for _ in range(2):  # the barrier takes one call to each of the two threads
            barrier = dask_worker.__dict__.setdefault("barrier", threading.Barrier(2))
            last = dask_worker.executor.submit(
                lambda b=barrier: (b.wait(), set_environment(FLUSHING * turn_on))
            )
        last.result()

    if not is_settable():
        pytest.skip("needs the layout of fenv_t")
    client.run(flush_in_tasks, True)
    try:
        assert client.submit(lambda x: x + x, 1e-310, pure=False).result() == 0
        assert list(run_shared(client, lambda x, y: x + y, 1e-310, [1e-310])) == [(0, 1e-310 + 1e-310)]
    finally:
        client.run(flush_in_tasks, False)


def nap(seconds, number):
    get_worker().seen.append(number)
    time.sleep(seconds)
    return number


def test_a_busy_worker_holds_up_no_part(client, operands, expected):
    busy, gate = next(iter(client.nthreads())), Event(client=client)
    others = [client.submit(Event.wait, gate, 100, workers=busy, pure=False) for _ in range(2)]
    try:
        eventually(lambda: client.run(lambda dask_worker: dask_worker.state.executing_count)[busy] == 2)
        assert convolve(*operands, client=client, memory_limit=LIMIT) == expected
        assert not any(future.done() for future in others)
    finally:
        gate.set()
        client.gather(others)


def test_the_backlog_is_shown_while_the_caller_waits_and_withdrawn_when_it_pauses(client, monkeypatch):
    monkeypatch.setattr("gpuconv.execution.tasks._PATIENCE", 0.01)
    scheduler, count = client.cluster.scheduler, 100
    results, taken = run_shared(client, nap, 0.04, range(count)), []
    while len(scheduler.tasks) < count / 2:
        taken.append(next(results))
    eventually(lambda: len(scheduler.tasks) < 12)
    assert sum(map(len, seen(client))) < len(taken) + 0.7 * count
    assert sorted([*taken, *results]) == [(number, number) for number in range(count)]


def test_an_adaptive_cluster_grows():
    def place(seconds, _):
        time.sleep(seconds)
        return get_worker().address

    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        local.adapt(minimum=1, maximum=3, interval="100ms")
        workers = set()
        with closing(run_shared(client, place, 0.1, range(260))) as results:
            while len(workers) < 3:
                workers.add(next(results)[1])
        eventually(lambda: not local.scheduler.tasks)


def test_a_killed_worker_loses_nothing(client, operands, expected):
    victim = next(iter(client.nthreads()))
    client.run(watch, "slow")
    client.run(watch, "die", workers=[victim])
    assert convolve(*operands, client=client, memory_limit=LIMIT) == expected
    assert victim not in client.nthreads()
    client.wait_for_workers(2)


def watch_exchange(behaviour=None, dask_worker=None):
    """On a worker: list the slabs that it separates, and "fail", "hang" or "die" at the second."""
    worker = dask_worker
    real, worker.seen = worker.__dict__.setdefault("real_separate", cluster_parts.separate_classes), []

    def separate(run, *arguments):
        worker.seen.append(None)
        if len(worker.seen) == 2:
            if behaviour == "fail":
                raise ArithmeticError("planted")
            if behaviour == "die":
                os.kill(os.getpid(), signal.SIGKILL)
            for _ in range(2000 * (behaviour == "hang")):
                time.sleep(0.1)
                run.advance(0)
        return real(run, *arguments)

    cluster_parts.separate_classes = separate


@pytest.fixture
def in_classes(client, split):
    """Multiplies in four classes that share their transforms, and checks the result."""
    a, b = inputs.scattered(np.random.default_rng(4), [150, 150])

    def multiply():
        result = convolve(a, b, method="peel", client=client, seed=0)
        assert result.to_dict() == product(a.to_dict(), b.to_dict())
        assert (result.report.parts, result.report.retries) == (4, 0)

    split(4)
    client.run(watch_exchange)
    yield multiply
    client.wait_for_workers(2)
    client.run(watch_exchange)


def test_the_exchange_goes_from_worker_to_worker(client, in_classes, monkeypatch):
    def between_workers():
        return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())

    fetched, result, before = [], Future.result, between_workers()
    monkeypatch.setattr(Future, "result", lambda self: fetched.append(result(self)) or fetched[-1])
    in_classes()
    to_caller = len(pickle.dumps(fetched))
    assert to_caller < 1.1 * 16 * 150 * 150 < between_workers() - before - to_caller


@pytest.mark.parametrize("behaviour", ["fail", "hang"])
def test_an_error_or_ctrl_c_in_the_exchange_leaves_nothing(client, in_classes, behaviour):
    def interrupt():
        eventually(lambda: max(map(len, seen(client))) > 1)
        if behaviour == "hang":
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    client.run(watch_exchange, behaviour)
    thread = threading.Thread(target=interrupt)
    thread.start()
    with pytest.raises(ArithmeticError if behaviour == "fail" else KeyboardInterrupt) as stopped:
        in_classes()
    thread.join()
    eventually(lambda: is_clean(client))  # while the traceback still holds the call's frames
    del stopped


def test_a_worker_killed_during_the_exchange_loses_nothing(client, in_classes):
    victim = next(iter(client.nthreads()))
    client.run(watch_exchange, "die", workers=[victim])
    in_classes()
    assert victim not in client.nthreads()
