"""The `cuda` backend, where there is a GPU. Dense floats start and end on it; other inputs on the host."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gpuconv.backends import best_backend

from . import batch_jobs, dense_jobs, large_jobs
from .timing import Row, median_time, require


def finished(work: Callable[[], object]) -> None:
    import cupy

    work()
    cupy.cuda.get_current_stream().synchronize()


def on_gpu(quick: bool, seed: int) -> Iterator[Row]:
    if best_backend() != "cuda":
        return
    import cupy

    def seconds(work: Callable[[], object]) -> float:
        finished(work)  # compiles kernels and plans FFTs
        return median_time(partial(finished, work), 1 if quick else 9)

    device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"].decode()
    for name, workload in (large_jobs.JOBS | dense_jobs.INTEGER_JOBS | batch_jobs.JOBS).items():
        job = workload.make(np.random.default_rng(seed), quick)
        require(job.agrees(job.run(backend="cuda"), job.peer()), f"{name} on cuda differs from its peer")
        yield {"workload": name, "GPU": device, "seconds": seconds(partial(job.run, backend="cuda"))}
