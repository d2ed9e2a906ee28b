"""The `cuda` backend, where there is a GPU. Dense floats start and end on it; other inputs on the host."""

import argparse
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from gpuconv import convolve, convolve_batch
from gpuconv.backends import best_backend, make_backend

from . import batch_jobs, dense_jobs, large_jobs
from .timing import Row, median_time, require

# The operands' shapes, and their type. Those with two axes are batches of rows.
BESIDE_CUPY = {
    "floats-1e3": ((10**3,), (10**3,), float),
    "floats-1e5": ((10**5,), (10**5,), float),
    "floats-1e7": ((10**7,), (10**7,), float),
    "filter-256": ((10**7,), (256,), float),
    "complex-1e6": ((10**6,), (10**6,), complex),
    "batch-100000x32": ((100_000, 32), (100_000, 32), float),
    "batch-2000x500": ((2000, 500), (2000, 500), float),
    "batch-64x65536": ((64, 65_536), (64, 65_536), float),
}
FROM_THE_HOST = large_jobs.JOBS | dense_jobs.INTEGER_JOBS | batch_jobs.JOBS
WORKLOADS = (*BESIDE_CUPY, *FROM_THE_HOST)
_QUICK_SHAPE = (3, 200)

Work = Callable[[], Any]


def _seconds(work: Work, quick: bool) -> float:
    import cupy

    def finished() -> None:
        work()
        cupy.cuda.get_current_stream().synchronize()

    finished()  # compiles kernels and plans FFTs
    return median_time(finished, 1 if quick else 9)


def _beside_cupy(name: str, rng: Generator, quick: bool) -> tuple[Work, Work]:
    import cupy
    from cupyx.scipy.signal import fftconvolve

    *shapes, dtype = BESIDE_CUPY[name]
    if quick:
        shapes = [tuple(map(min, shape, _QUICK_SHAPE[-len(shape) :])) for shape in shapes]
    a, b = (
        cupy.asarray(rng.random(shape) + 1j * rng.random(shape) if dtype is complex else rng.random(shape))
        for shape in shapes
    )

    def ours() -> Any:
        return (convolve_batch if a.ndim == 2 else convolve)(a, b, backend="cuda").to_dense()

    peer = partial(fftconvolve, a, b, axes=-1)
    require(dense_jobs.are_close(ours().get(), peer().get()), f"{name} differs from CuPy's fftconvolve")
    return ours, peer


def _from_the_host(name: str, rng: Generator, quick: bool) -> tuple[Work, None]:
    job = FROM_THE_HOST[name].make(rng, quick)
    require(job.agrees(job.run(backend="cuda"), job.peer()), f"{name} on cuda differs from its peer")
    return partial(job.run, backend="cuda"), None


def on_gpu(quick: bool, seed: int, names: Collection[str] = WORKLOADS) -> Iterator[Row]:
    if best_backend() != "cuda":
        return
    import cupy

    device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"].decode()
    for name in names:
        prepare = _beside_cupy if name in BESIDE_CUPY else _from_the_host
        ours, peer = prepare(name, np.random.default_rng(seed), quick)
        row = {"workload": name, "GPU": device, "seconds": _seconds(ours, quick)}
        yield row | {"CuPy fftconvolve seconds": peer and _seconds(peer, quick)}


def main() -> int:
    """Prints each row as it comes, and goes on after a workload that fails."""
    parser = argparse.ArgumentParser("python -m bench.gpu", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small inputs; times mean nothing")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=WORKLOADS, help="workloads to run")
    arguments, status = parser.parse_args(), 0
    make_backend("cuda")  # says why there is no GPU
    print(f"{'workload':20}{'gpuconv, s':>12}{'CuPy fftconvolve, s':>22}")
    for name in arguments.only:
        try:
            (row,) = on_gpu(arguments.quick, 0, [name])
        except Exception as error:
            line, status = f"FAILED: {type(error).__name__}: {error}", 1
        else:
            peer = row["CuPy fftconvolve seconds"]
            line = f"{row['seconds']:12.3g}" + ("" if peer is None else f"{peer:22.3g}")
        print(f"{name:20}{line}", flush=True)
    return status


if __name__ == "__main__":
    raise SystemExit(main())
