"""What a choice depends on beside the job: the table of paths, and the prices of the backend."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from .path import Estimator, Job, Work
from .prices import PRICES, ROWS_AT_ONCE

AnyPath = Estimator[Any, Any]


class PathTable:
    """All paths, from the outermost to the innermost.

    A path that is `forced` takes every job that it does not decline, whatever it costs. A split that is
    forced makes at least `forced_parts` parts.
    """

    def __init__(self, paths: Iterable[AnyPath], forced: Collection[str] = (), forced_parts: int = 1) -> None:
        self.paths, self.forced, self.forced_parts = tuple(paths), frozenset(forced), forced_parts
        self.by_name = {path.name: path for path in self.paths}
        self.reported = tuple(path.name for path in self.paths if path.is_reported)
        self.by_job: dict[type[Job], list[AnyPath]] = {}
        for path in self.paths:
            for job_type in path.job_types:
                self.by_job.setdefault(job_type, []).append(path)

    def forcing(self, names: Collection[str], parts: int) -> "PathTable":
        """Return this table with more paths forced, along with those that lead to them.

        Raise `ValueError` for a name that no path has.
        """
        if unknown := set(names) - self.by_name.keys():
            raise ValueError(f"there is no path named {min(unknown)!r}")
        job_types = (job_type for name in names for job_type in self.by_name[name].job_types)
        outer = {name for job_type in job_types for name in job_type.made_by}
        return PathTable(self.paths, self.forced | outer | set(names), parts)


class Machine(NamedTuple):
    """The paths to choose among, and the backend whose prices apply."""

    table: PathTable
    backend: str  # on a cluster, that of the workers
    workers: int = 1  # of a cluster

    @property
    def prices(self) -> Mapping[str, float]:
        """The nanoseconds that each unit of work takes on this backend."""
        return PRICES[self.backend]

    def nanoseconds(self, work: Work) -> Any:
        """Return the time of the work: a float, or an array if an amount is one."""
        prices, total = PRICES[self.backend], 0.0
        for unit, amount in work.items():
            total = total + amount * prices[unit]
        return total

    def rows_at_once(self, rows: float) -> float:
        """Return how many of so many rows the row kernel works on side by side."""
        return max(min(rows, ROWS_AT_ONCE[self.backend]), 1)

    def forces(self, path: AnyPath) -> bool:
        """Return whether a test or a benchmark has forced this path to take every job that it can."""
        return path.name in self.table.forced
