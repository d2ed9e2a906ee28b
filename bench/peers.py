"""Each workload beside its peer, in alternation."""

from collections.abc import Iterator
from statistics import median

import flint
import numpy as np
import scipy.fft

from gpuconv.backends.threads import usable_cpus

from . import inputs
from .timing import Row, host_backend, median_time, require, timed
from .workloads import WORKLOADS, Case, univariate_case

# A slow peer gets fewer rounds. In each round we run several times, as our time varies with the primes.
_PEER_SECONDS = 20
_ROUNDS = range(3, 10)
_RUNS_PER_ROUND = 3


def on_small_inputs(quick: bool, seed: int) -> Iterator[Row]:
    """The same workloads at their quick sizes, where fixed costs count."""
    columns = "workload", "terms", "seconds", "peer seconds", "ratio"
    for row in beside_peers(quick, seed, is_small=True):
        yield {column: row[column] for column in columns}


def on_wide_values(quick: bool, seed: int) -> Iterator[Row]:
    """Scattered terms, where all the work is in multiplying the values."""
    for bits in (512,) if quick else (512, 4096):
        operands = inputs.scattered(np.random.default_rng(seed), [100, 100], bits=bits)
        row = _compare(f"{bits}-bit values", univariate_case(*operands), quick)
        yield {"bits": bits, **{column: row[column] for column in ("seconds", "peer seconds", "ratio")}}


def beside_peers(quick: bool, seed: int, is_small: bool = False) -> Iterator[Row]:
    for name, workload in WORKLOADS.items():
        with scipy.fft.set_workers(usable_cpus()):
            row = _compare(name, workload.make(np.random.default_rng(seed), quick or is_small), quick)
        yield {"workload": name, "peer": workload.peer, "goal": workload.goal, **row}


def _compare(name: str, case: Case, quick: bool) -> Row:
    flint.ctx.threads = usable_cpus()
    backend = host_backend()
    ours, theirs = case.run(backend=backend), timed(case.peer)
    boxing = timed(lambda: ours.values)[0]
    require(case.agrees(ours, theirs[1]), f"{name} differs from its peer")
    rounds = 1 if quick else max(min(int(_PEER_SECONDS / theirs[0]), _ROUNDS[-1]), _ROUNDS[0])
    del theirs
    peer_times, runs, ratios = [], [], []
    for _ in range(rounds):
        peer_times.append(timed(case.peer)[0])
        for _ in range(1 if quick else _RUNS_PER_ROUND):
            seconds, result = timed(lambda: case.run(backend=backend))
            require(result == ours, f"{name} changed between runs")
            assert result.report is not None
            runs.append((seconds, result.report))
            ratios.append(peer_times[-1] / seconds)
            del result
    seconds, report = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
    floor = report.times.get("fft")
    if "threshold" in case.options:
        floor = median_time(lambda: (case.a.max(), case.b.max()), 5)
    return {
        "method": report.method,
        "terms": ours.nnz,
        "seconds": seconds,
        "peer seconds": median(peer_times),
        "ratio": median(ratios),
        "lowest": min(ratios),
        "highest": max(ratios),
        "floor seconds": floor,
        "Python int seconds": boxing if ours.values.dtype == object else None,
        "stages": report.times,
    }
