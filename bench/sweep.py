"""Every path that applies to each cell of a grid is timed, and the dispatcher's choice is set beside it."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gpuconv.paths import PATHS, using

from .cells import Cell, cells
from .internals import TooLong, Watched, watching
from .timing import Row, host_backend, timed

_PATIENCE = 25  # a path is not run if it foresees so many times the chosen one's time
_HOPELESS = 3  # and not repeated if it took so many
_SECONDS_FOR_A_CELL, _LEAST_ROUNDS = 0.3, 3
_QUICK_STEP = 25


class Trial(NamedTuple):
    """One call. The last of its jobs is the outermost."""

    seconds: float
    jobs: list[Watched]
    names: tuple[str, ...]  # of the paths that ran

    @property
    def outermost(self) -> Watched:
        """The last job, unless that only read the factors of a chain."""
        return next(job for job in reversed(self.jobs) if job.name != "whole-chain")


def trial(call: Callable[[], Any], forced: tuple[str, ...], most_seconds: float = math.inf) -> Trial | None:
    """Return None if a forced path declines the job, gives up, or foresees too long a time."""
    jobs: list[Watched] = []
    try:
        with using(watching(PATHS.forcing(forced, 4), jobs.append, most_seconds)):
            seconds, result = timed(call)
    except (TooLong, MemoryError):
        if not forced:
            raise
        return None
    reported = result.report.path if hasattr(result, "report") else ()
    names = tuple(dict.fromkeys([*reported, *(job.name for job in reversed(jobs))]))
    return Trial(seconds, jobs, names) if set(forced) <= set(names) else None


def best_trials(cell: Cell, backend: str, is_quick: bool = False) -> dict[str, Trial]:
    """Return the quickest trial of each path that applies, and of "auto". They take turns."""
    call = cell.call(backend=backend)
    call()
    first = trial(call, ())
    assert first is not None
    found = {name: trial(call, (name,), _PATIENCE * first.seconds) for name in cell.paths}
    best = {"auto": first} | {name: x for name, x in found.items() if x}
    rounds, spent = 0, 0.0
    while not is_quick and (rounds < _LEAST_ROUNDS or spent < _SECONDS_FOR_A_CELL):
        least = min(x.seconds for x in best.values())
        for name in [
            name for name, x in best.items() if name == "auto" or x.seconds < _HOPELESS * least or not rounds
        ]:
            if again := trial(call, () if name == "auto" else (name,)):
                best[name], spent = min(best[name], again, key=lambda x: x.seconds), spent + again.seconds
        rounds += 1
    return best


def by_path(quick: bool, seed: int) -> Iterator[Row]:
    """A cell's operands depend on its name alone."""
    for cell in cells()[:: _QUICK_STEP if quick else 1]:
        trials = best_trials(cell, host_backend(), quick)
        chosen = trials.pop("auto")
        ranking = sorted(trials, key=lambda name: trials[name].seconds)
        seconds = [trials[name].seconds for name in ranking]
        yield {
            "cell": cell.name,
            "chosen": next((name for name in chosen.names if name in cell.paths), chosen.names[-1]),
            "best": ranking[0],
            "seconds": chosen.seconds,
            "over the best": chosen.seconds / seconds[0],
            "the next over the best": seconds[1] / seconds[0] if len(seconds) > 1 else None,
        }
