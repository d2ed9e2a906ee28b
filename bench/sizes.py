"""The ratio to the peer over a range of sizes, to show that there is no cliff between the workloads."""

from collections.abc import Callable, Iterator

import numpy as np

from .dense_jobs import Maker, floats, integers, scattered
from .jobs import Workload
from .peers import beside_peers
from .timing import Row

# What varies, its job, and the first size, the last and their number.
_SWEEPS: dict[str, tuple[Callable[[int], Maker], int, int, int]] = {
    "floats, n by n": (lambda n: floats(n, n), 17, 1_700_000, 11),
    "floats, 300,000 by n": (lambda n: floats(300_000, n), 3, 30_000, 7),
    "30-bit integers, n by n": (lambda n: integers(n, 30), 23, 230_000, 9),
    "300 by 300 integers of n bits": (lambda n: integers(300, n), 45, 45_000, 7),
    "scattered terms, n by n": (scattered, 7, 700, 7),
}


def by_size(quick: bool, seed: int) -> Iterator[Row]:
    for sweep, (maker, first, last, count) in _SWEEPS.items():
        for n in np.geomspace(first, last, 1 if quick else count).round().astype(int).tolist():
            (row,) = beside_peers({sweep: Workload("", None, maker(n))}, quick, seed)
            yield {"sweep": sweep, "n": n} | {
                key: row[key] for key in ("seconds", "ratio", "lowest", "highest")
            }
