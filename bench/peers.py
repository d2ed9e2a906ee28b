"""Each workload beside its peer."""

from collections.abc import Iterator, Mapping

import numpy as np

from gpuconv.backends import best_backend

from .jobs import Workload, compare
from .timing import Row, host_backend


def beside_peers(workloads: Mapping[str, Workload], quick: bool, seed: int) -> Iterator[Row]:
    options = {} if best_backend() != "cuda" else {"backend": host_backend()}
    for name, workload in workloads.items():
        row = compare(name, workload.make(np.random.default_rng(seed), quick), quick, **options)
        yield {"workload": name, "peer": workload.peer, "goal": workload.goal, **row}
