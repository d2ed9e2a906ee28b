"""The memory of `peel`, what splitting costs, and what a second worker gains: python -m bench.splitting"""

import argparse
import math
import sys
import time
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

from gpuconv import SparseBatch, SparseVector, convolve, convolve_batch
from gpuconv.backends.host_memory import resident_bytes, trim_heap

from . import inputs
from .pieces import peak_memory

MIB = 1 << 20
Result = SparseVector | SparseBatch
Operands = tuple[Result, Result]


def _timed(operands: Operands, expected: Result | None, **options: Any) -> tuple[Result, float]:
    """The median of three runs."""
    multiply: Any = convolve if isinstance(operands[0], SparseVector) else convolve_batch
    times = []
    for _ in range(3):
        start = time.perf_counter()
        result = multiply(*operands, seed=0, **options)
        times.append(time.perf_counter() - start)
        if expected is not None and result != expected:
            sys.exit(f"the result differs with {options}")
    return result, sorted(times)[1]


def _row(name: str, setting: str, result: Result, seconds: float, ratio: float) -> None:
    assert result.report is not None
    cells = name, result.report.method, f"{len(result.indices):,}", setting, result.report.parts
    print("|", " | ".join(map(str, cells)), f"| {seconds:.2f} s | {ratio:.2f} |", flush=True)


def _header(setting: str, ratio: str) -> None:
    print(f"\n| product | method | terms | {setting} | parts | time | {ratio} |\n|" + " --- |" * 7)


def cost_of_splitting(name: str, operands: inputs.Pair, method: str, limits: list[int]) -> None:
    whole, unsplit = _timed(operands, None, method=method)
    _row(name, "none", whole, unsplit, 1)
    for limit in limits:
        result, seconds = _timed(operands, whole, method=method, memory_limit=limit * MIB)
        _row(name, f"{limit} MiB", result, seconds, seconds / unsplit)


def speed_up(products: dict[str, tuple[Operands, str]]) -> None:
    """Each worker is a process with one thread, on loopback. Speed-ups are against one worker."""
    expected: dict[str, Result] = {}
    alone: dict[str, float] = {}
    for name, (operands, method) in products.items():
        expected[name], seconds = _timed(operands, None, method=method, workers=1)
        _row(name, "no Dask", expected[name], seconds, math.nan)
    for count in (1, 2):
        with (
            LocalCluster(
                n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            Client(cluster) as client,
        ):  # fmt: skip
            for name, (operands, method) in products.items():
                result, seconds = _timed(operands, expected[name], method=method, client=client)
                _row(name, str(count), result, seconds, alone.setdefault(name, seconds) / seconds)


def memory_of(name: str, operands: inputs.Pair) -> None:
    """Must come before any larger work, as a process's peak never falls."""
    trim_heap()
    before = resident_bytes()
    result = convolve(*operands, method="peel", seed=0)
    each = (peak_memory() - before) / result.nnz
    print(f"peel on {name}: {each:.0f} bytes at the peak for each of {result.nnz:,} terms, result included")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.splitting", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small products, to see that it runs")
    parser.add_argument(
        "--only", choices=["memory", "limit", "workers"], help="one measurement, without those of direct"
    )
    arguments = parser.parse_args()
    quick, only = arguments.quick, arguments.only
    rng = np.random.default_rng(0)
    lattice = inputs.lattice(rng, [8000 if quick else 300_000] * 2, 24 if quick else 100, span_bits=50)
    small_lattice = inputs.lattice(rng, [4000 if quick else 100_000] * 2, 20 if quick else 70, span_bits=50)
    scattered = inputs.scattered(rng, [500 if quick else 4000] * 2)
    convolve([1, 2], [3, 4], method="fft")  # imports
    if only in (None, "memory"):
        memory_of("lattice", lattice)
    if only in (None, "limit"):
        _header("memory_limit", "cost")
        cost_of_splitting("lattice", lattice, "peel", [16] if quick else [128])
        if not only:
            cost_of_splitting("scattered", scattered, "direct", [128, 16])
    if only in (None, "workers"):
        _header("workers", "speed-up")
        rows = [inputs.lattice(rng, [300 if quick else 8000] * 2, 24) for _ in range(32)]
        a, b = map(SparseBatch, zip(*rows, strict=True))
        products: dict[str, tuple[Operands, str]] = {
            "small lattice": (small_lattice, "peel"),
            "batch": ((a, b), "auto"),
        }
        speed_up(products)


if __name__ == "__main__":
    main()
