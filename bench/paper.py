"""The paper's two algorithms beside `peel`, and a batch of trials beside the same trials one by one."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpuconv import convolve
from gpuconv.algorithms.methods.hashing.primes import table_primes
from gpuconv.algorithms.methods.hashing.trials import Schedule, run_trials

from . import inputs
from .internals import planned
from .timing import Row, host_backend, median_time, require, timed


def hashing_methods(quick: bool, seed: int) -> Iterator[Row]:
    """On the `lattice` workload."""
    rng = np.random.default_rng(seed)
    a, b = inputs.lattice(rng, [500] * 2, 9) if quick else inputs.lattice(rng, [20000] * 2, 32)
    expected = convolve(a, b, method="direct", backend=host_backend())
    times = {}
    for method in ("peel", "iterative", "median"):
        work = partial(convolve, a, b, method=method, backend=host_backend())
        runs = sorted((timed(work) for _ in range(1 if quick else 3)), key=lambda run: run[0])
        seconds, result = runs[len(runs) // 2]
        times[method] = seconds
        require(result == expected, f"{method} differs from direct")
        assert result.report is not None
        primes = [prime for level in result.report.primes for prime in level]
        yield {
            "method": method,
            "seconds": seconds,
            "over peel": seconds / times["peel"],
            "trials": len(primes),
            "buckets a term": sum(primes) / result.nnz,
        }


def batching(quick: bool, seed: int) -> Iterator[Row]:
    trials = 24
    a, b = inputs.lattice(np.random.default_rng(seed), [500] * 2, 9)
    run, job, plan = planned(a, b, "median", host_backend())
    level = partial(run_trials, run, job.problem, Schedule(job.arithmetic.widths("median"), 0, plan.memory))

    def one_by_one(primes: list[int]) -> list[np.ndarray]:
        return [level([prime]).cells for prime in primes]

    for buckets in (1000,) if quick else (1000, 10_000, 100_000):
        primes = table_primes(run, job.problem, buckets, trials)
        require(np.array_equal(level(primes).cells, np.concatenate(one_by_one(primes))), "a batch differs")
        batched, single = (
            median_time(partial(work, primes), 1 if quick else 7) for work in (level, one_by_one)
        )
        yield {"trials": trials, "buckets": buckets, "batch seconds": batched, "one by one seconds": single}
