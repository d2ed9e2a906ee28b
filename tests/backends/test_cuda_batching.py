"""Trials run as one batch on the device, and the host sees only a few scalars."""

import random
from collections import Counter

import numpy as np
import nvtx
import pytest

from gpuconv import SparseVector, convolve
from gpuconv.algorithms.methods.hashing.trials import Schedule, run_trials
from gpuconv.backends import make_backend
from gpuconv.execution.calls import open_context
from gpuconv.execution.settings import Settings
from gpuconv.ops.limbs import Widths, measure_integers
from gpuconv.ops.problem import make_problems
from gpuconv.ops.terms import Terms
from gpuconv.paths import PATHS

from ..oracle import METHODS, product

PRIMES = [p for p in range(401, 600) if all(p % d for d in range(2, 25))]


def operand(seed, count, span):
    """Starts at 0 and 1, so no offset or stride is taken out."""
    rng = random.Random(seed)
    return {i: rng.randrange(1, 100) for i in sorted([0, 1, *rng.sample(range(2, span), count - 2)])}


A, B = operand(1, 12, 1 << 16), operand(2, 9, 1 << 16)
PRODUCT = product(A, B)


def times_alone(index, primes):
    return sum(sum((index - other) % prime == 0 for other in PRODUCT) == 1 for prime in primes)


def trials(gpus, count, memory=1 << 30):
    """The log of this many trials of A * B, which must recover every term."""
    backend = make_backend("cuda")
    a, b = (
        Terms(backend.upload(np.array(list(x))), backend.upload(np.array([list(x.values())], np.uint64).T))
        for x in (A, B)
    )
    (problem,) = make_problems(backend, [(a, b)], None)
    widths = Widths(measure_integers(backend, a.values), measure_integers(backend, b.values))
    run = open_context(Settings(PATHS, backend="cuda", seed=0))
    gpus.events.clear()
    with backend.session():
        tables = run_trials(run, problem, Schedule(widths, len(A) * len(B), memory), PRIMES[-count:])
        found = tables.recover()
    events = list(gpus.events)
    terms = zip(found.indices.get().tolist(), found.values.get()[:, 0].tolist(), strict=True)
    times_found = Counter(terms)
    for term in PRODUCT.items():
        assert times_found[term] == times_alone(term[0], PRIMES[-count:])
    return events


def test_a_batch_s_launches_transforms_and_waits_do_not_depend_on_its_trials(simulator):
    counters = []
    # From 5 on, the tables fill more than a tile, whose statistics then need combining.
    for count in (5, 11, len(PRIMES)):
        events = trials(simulator, count)
        counted = [e for e in events if e.kind in ("launch", "routine", "fft", "wait", "upload", "download")]
        tally = Counter((event.kind, event.name) for event in counted)
        counters.append((tally, sum(event.size for event in counted if event.kind == "download")))
    assert counters[0] == counters[1] == counters[2]
    assert counters[0][0]["fft", ""] == 2
    assert counters[0][1] <= 256


def test_a_batch_that_does_not_fit_is_split(simulator):
    memory, pool = 600_000, simulator.pools[0]
    events = trials(simulator, len(PRIMES), memory)
    assert 2 < sum(event.kind == "fft" for event in events) < 2 * len(PRIMES)
    split_peak = pool.peak
    trials(simulator, len(PRIMES))
    assert split_peak < pool.peak / 2


def on_device(cupy, terms, dtype=np.int64):
    return SparseVector(cupy.asarray(np.array(list(terms))), cupy.asarray(np.array([*terms.values()], dtype)))


@pytest.mark.parametrize("dtype", [np.int64, np.float64])
@pytest.mark.parametrize("method", METHODS)
def test_only_scalars_reach_the_host(simulator, method, dtype, monkeypatch):
    monkeypatch.setattr("gpuconv.algorithms.methods.hashing.primes.LEAST_SCREENED_BUCKETS", 0)
    a, b = operand(3, 1200, 1500), operand(4, 30, 200)
    x, y = (on_device(simulator.cupy, terms, dtype) for terms in (a, b))
    simulator.events.clear()
    result = convolve(x, y, method=method, seed=1)
    sizes = [event.size for event in simulator.logged("download")]
    assert max(sizes) <= 4 * 6 * 8  # the statistics of V and W in two operands
    assert sum(sizes) < 8 * result.nnz / 4
    assert result.to_dict() == pytest.approx(product(a, b), abs=result.report.error_bound, rel=0)


def test_nvtx_names_each_stage_level_and_batch_in_one_domain(simulator, monkeypatch):
    stack, paths, domains = [], set(), set()

    def push(message, domain):
        stack.append(message)
        paths.add(tuple(stack))
        domains.add(domain)

    def pop(domain):
        stack.pop()
        domains.add(domain)

    def require_a_range(event):
        assert stack or event.kind not in ("launch", "fft"), f"{event} is in no range"

    x, y = (on_device(simulator.cupy, terms) for terms in (A, B))
    monkeypatch.setattr(nvtx, "push_range", push)
    monkeypatch.setattr(nvtx, "pop_range", pop)
    simulator.before = require_a_range
    for method in METHODS:
        paths.clear()
        report = convolve(x, y, method=method, seed=1).report
        assert set(report.times) <= {path[-1] for path in paths}
        assert {path[0] for path in paths if path[-1] == "fft" and len(path) > 1} == {
            f"level {number + 1}" for number in range(report.levels)
        }
    simulator.before = lambda event: None
    events = trials(simulator, len(PRIMES), 600_000)
    batches = sum(event.kind == "fft" for event in events) // 2
    assert {("level 1", f"batch {number + 1}", "fft") for number in range(batches)} <= paths
    assert (domains, stack) == ({"gpuconv"}, [])
