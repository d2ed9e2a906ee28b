"""The `cuda` backend, where there is a GPU. Dense floats start and end on it; other inputs on the host."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuconv.backends import best_backend

from .timing import Row, host_backend, median_time, require
from .workloads import WORKLOADS


def finished(work: Callable[[], object]) -> None:
    import cupy

    work()
    cupy.cuda.get_current_stream().synchronize()


def on_gpu(quick: bool, seed: int) -> Iterator[Row]:
    if best_backend() != "cuda":
        return
    import cupy
    from cupyx.scipy.signal import fftconvolve

    def seconds(work: Callable[[], object]) -> float:
        finished(work)  # compiles kernels and plans FFTs
        return median_time(partial(finished, work), 1 if quick else 9)

    device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"].decode()
    for name, workload in WORKLOADS.items():
        case = workload.make(np.random.default_rng(seed), quick)
        ours, peer = case.run(backend="cuda"), None
        if workload.peer == "SciPy":
            require(case.agrees(ours, case.peer()), f"{name} on cuda differs from SciPy")
            case = replace(case, a=cupy.asarray(case.a), b=cupy.asarray(case.b))
            peer = seconds(partial(fftconvolve, case.a, case.b))
        else:
            require(ours == case.run(backend=host_backend()), f"{name} on cuda differs from the host's")
        row = {"workload": name, "GPU": device, "seconds": seconds(partial(case.run, backend="cuda"))}
        yield row | {"CuPy fftconvolve seconds": peer}
